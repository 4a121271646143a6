"""What the stored runs of every format are made of."""

import hashlib
import json
import math
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from swarm_experiments.bench.scores import ERRORS, Score, figures, stated_figures

_UNBOUNDED = ("expected_time", "worst_case_time", "violation", *ERRORS)
# JSON has no infinity. A shortfall is unknown only on the curve of a family's run of format 2.
_NULL_MEANS = dict.fromkeys(_UNBOUNDED, math.inf) | {"shortfall": math.nan}
_LARGEST_CHANCE = 1000  # An unbiased estimate of a chance may exceed 1.


class Record(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


def _to_json(score: Score) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in stated_figures(score).items()}


def _from_json(stored: object) -> object:
    if not isinstance(stored, dict):
        return stored
    return stored | {name: meant for name, meant in _NULL_MEANS.items() if stored.get(name, 0) is None}


def _check_figures(score: Score) -> Score:
    """Refuse what no report could show. Whether the figures are true is for `verify_run` to say."""
    for name, value in figures(score).items():
        if name in _UNBOUNDED or name == "episodes":
            is_valid = value >= 0
        elif name == "shortfall" and math.isnan(value):
            is_valid = True
        else:
            is_valid = abs(value) <= _LARGEST_CHANCE
        if not is_valid:
            raise ValueError(f"{name} cannot be {value}")
    return score


StoredScore = Annotated[
    Score, BeforeValidator(_from_json), AfterValidator(_check_figures), PlainSerializer(_to_json)
]


def digest(content: Any) -> str:
    """The SHA-256 of JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
