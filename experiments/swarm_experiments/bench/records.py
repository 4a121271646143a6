"""What the stored runs of every format are made of."""

import hashlib
import json
import math
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from swarm_experiments.bench.scores import ERRORS, Score, stated_figures

# JSON has no infinity. A shortfall is unknown only on the curve of a family's run of format 2.
_NULL_MEANS = {
    **dict.fromkeys(("expected_time", "worst_case_time", "violation", *ERRORS), math.inf),
    "shortfall": math.nan,
}


class Record(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


def _to_json(score: Score) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in stated_figures(score).items()}


def _from_json(stored: object) -> object:
    if not isinstance(stored, dict):
        return stored
    return stored | {name: meant for name, meant in _NULL_MEANS.items() if stored.get(name, 0) is None}


StoredScore = Annotated[Score, BeforeValidator(_from_json), PlainSerializer(_to_json)]


def digest(content: Any) -> str:
    """The SHA-256 of JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
