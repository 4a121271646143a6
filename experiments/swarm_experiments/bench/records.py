"""What the stored runs of every format are made of."""

import hashlib
import json
import math
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from swarm_experiments.bench.scores import Score, figures

_UNBOUNDED = ("expected_time", "worst_case_time", "violation")


class Record(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


def _infinity_as_null(score: Score) -> dict[str, float | None]:
    return {name: None if value == math.inf else value for name, value in figures(score).items()}


def _null_as_infinity(stored: object) -> object:
    if not isinstance(stored, dict):
        return stored
    return stored | {name: math.inf for name in _UNBOUNDED if name in stored and stored[name] is None}


# JSON has no infinity.
StoredScore = Annotated[Score, BeforeValidator(_null_as_infinity), PlainSerializer(_infinity_as_null)]


def digest(content: Any) -> str:
    """The SHA-256 of JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
