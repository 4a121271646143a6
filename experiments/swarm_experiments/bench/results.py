"""What a run records, and its files."""

import hashlib
import json
import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    model_validator,
)

from swarm_experiments.bench.scores import (
    FamilyScore,
    Score,
    SquadScore,
    TeamScore,
    family_score,
    figures,
    worst_maps,
)
from swarm_gym.core.field_types import Count, Number
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike

FORMAT = "swarm-gym-run/2"

_UNBOUNDED = ("expected_time", "worst_case_time", "violation")


def _infinity_as_null(score: Score) -> dict[str, float | None]:
    return {name: None if value == math.inf else value for name, value in figures(score).items()}


def _null_as_infinity(stored: object) -> object:
    if not isinstance(stored, dict):
        return stored
    return stored | {name: math.inf for name in _UNBOUNDED if name in stored and stored[name] is None}


# JSON has no infinity.
_StoredScore = Annotated[Score, BeforeValidator(_null_as_infinity), PlainSerializer(_infinity_as_null)]


class _Record(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


class Settings(_Record):
    """All that decides a run's outcome. Runs with equal settings are the same run."""

    scenario: str
    scenario_fingerprint: str
    target: str | None  # None for a team or a family.
    algo: str
    algo_fingerprint: str
    seed: Count
    steps: Count
    shaping: bool
    swarm_gym_version: str
    # The defaults are what format 1 implied. They stay out of the digest, so that its runs are still found.
    observation: str = "vertex"
    objective: str = "expected"
    learner_settings: dict[str, JsonValue] = {}
    robots: Count | None = None
    family: bool = False
    training_maps: Count | None = None  # None if they are endless.

    @property
    def digest(self) -> str:
        return digest(self.model_dump(exclude_defaults=True))

    def __hash__(self) -> int:
        return hash((self.scenario, self.algo, self.seed))

    def __str__(self) -> str:
        return f"{self.scenario}, {self.algo}, seed {self.seed}"


class Checkpoint(_Record):
    step: Count
    multiplier: Number | None
    last: _StoredScore
    average: _StoredScore
    kept: Number | None = None  # On a family, the share of the validation maps that are at most 2% late.


class MapScore(_Record):
    split: str
    seed: Count
    score: _StoredScore


class StoredSquad(_Record):
    target: str
    robots: Count
    score: _StoredScore


class Run(_Record):
    """A finished run. Its last checkpoint is the policy that the learner returned.

    `steps_taken` and `observations_used` are None for a run of format 1, which did not record them.
    Only a family's run has `maps`, and `unscored`: why a split is missing. Only a team's has `squads`.
    """

    settings: Settings
    versions: dict[str, str]
    optimum: Number
    deadline: Number
    time_price: Number | None
    training_seconds: Number
    steps_taken: Count | None
    observations_used: list[str] | None
    checkpoints: list[Checkpoint] = Field(min_length=1)
    maps: list[MapScore] = []
    unscored: dict[str, str] = {}
    squads: list[StoredSquad] = []

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.settings.family != any(each.split == "test" for each in self.maps):
            raise ValueError("maps: a family's run must have test maps, and no other run may")
        if sum(squad.robots for squad in self.squads) != (self.settings.robots or 0):
            raise ValueError("squads: their robots must sum to settings.robots")
        return self

    @cached_property
    def splits(self) -> dict[str, FamilyScore]:
        return {
            split: family_score({each.seed: each.score for each in self.maps if each.split == split})
            for split in dict.fromkeys(each.split for each in self.maps)
        }

    @cached_property
    def score(self) -> Score:
        """The run's result. On a family it is that of the test maps, which no checkpoint has seen."""
        if self.squads:
            squads = tuple(SquadScore(squad.target, squad.robots, squad.score) for squad in self.squads)
            return TeamScore(**figures(self.final.last), squads=squads)
        return self.splits["test"] if self.maps else self.final.last

    @property
    def policy_names(self) -> list[str]:
        """Of the tables that are stored beside it: the only one, the squads', or those of the worst maps."""
        if self.maps:
            return [map_file(seed) for seed in worst_maps(self.splits["test"])]
        return [squad_file(place) for place in range(len(self.squads))] or [""]

    @property
    def final(self) -> Checkpoint:
        return self.checkpoints[-1]

    @property
    def overspent(self) -> bool:
        return self.steps_taken is not None and self.steps_taken > self.settings.steps

    def save(self, path: PathLike) -> None:
        write_document(path, FORMAT, self.model_dump())


@dataclass(frozen=True)
class Failure:
    """A run that did not finish. `details` is a traceback, if there is one."""

    settings: Settings
    message: str
    details: str = ""


def load_run(path: PathLike) -> Run:
    return validate(Run, read_document(path, FORMAT, older={"swarm-gym-run/1": _without_counts}), path)


def _without_counts(document: dict[str, Any]) -> dict[str, Any]:
    return {"steps_taken": None, "observations_used": None} | document


@dataclass(frozen=True)
class RunFiles:
    """Where a run's files go. The names end in a digest of the settings, so that runs never collide."""

    folder: Path
    settings: Settings

    @property
    def result(self) -> Path:
        return self._path("json")

    def policy(self, name: str = "") -> Path:
        return self._path(f"{name}.policy.json".lstrip("."))

    @property
    def error(self) -> Path:
        return self._path("error.txt")

    @property
    def name(self) -> Path:
        """SCENARIO/ALGO-seedN-DIGEST, which is also the run's name in TensorBoard."""
        settings = self.settings
        stem = f"{file_name(settings.algo)}-seed{settings.seed}-{settings.digest[:12]}"
        return Path(file_name(settings.scenario), stem)

    def _path(self, ending: str) -> Path:
        return self.folder / "runs" / f"{self.name}.{ending}"


def map_file(seed: int) -> str:
    return f"map{seed}"


def squad_file(place: int) -> str:
    return f"squad{place}"


def digest(content: Any) -> str:
    """The SHA-256 of JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def file_name(text: str) -> str:
    """A user's name as part of a file name that is valid everywhere and cannot leave its folder."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:50] or "unnamed"
