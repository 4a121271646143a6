"""From the runs of earlier releases to the present format.

Those formats knew three kinds of problem by name. This module describes them as they were, and must not
follow later changes to the kinds.
"""

from typing import Any, Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from swarm_experiments.bench.records import Record, StoredScore, digest
from swarm_gym.core.field_types import Count
from swarm_gym.io.documents import validate
from swarm_gym.io.files import PathLike


class _Settings2(Record):
    scenario: str
    scenario_fingerprint: str
    target: str | None
    algo: str
    algo_fingerprint: str
    seed: Count
    steps: Count
    shaping: bool
    swarm_gym_version: str
    # The defaults are what format 1 implied. They stayed out of the digest.
    observation: str = "vertex"
    objective: str = "expected"
    learner_settings: dict[str, JsonValue] = Field(default={})
    robots: Count | None = None
    family: bool = False
    training_maps: Count | None = None


class _Checkpoint2(Record):
    model_config = ConfigDict(extra="ignore")  # The other keys are checked after the migration.

    last: StoredScore


class _Map2(Record):
    split: str
    seed: Count
    score: StoredScore


class _Squad2(Record):
    target: str
    robots: Count
    score: StoredScore


class _Run2(Record):
    model_config = ConfigDict(extra="ignore")

    settings: _Settings2
    checkpoints: list[_Checkpoint2] = Field(min_length=1)
    maps: list[_Map2] = Field(default=[])
    squads: list[_Squad2] = Field(default=[])

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.settings.family != any(each.split == "test" for each in self.maps):
            raise ValueError("maps: a family's run must have test maps, and no other run may")
        robots = 0 if self.settings.robots is None else self.settings.robots
        if sum(squad.robots for squad in self.squads) != robots:
            raise ValueError("squads: their robots must sum to settings.robots")
        return self


def from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Format 2 added the count of steps, and the kinds of observation that were used."""
    return {"steps_taken": None, "observations_used": None} | document


def from_format_2(document: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """Format 3 has a kind with its options in place of each kind's own settings, and parts for its scores."""
    run = validate(_Run2, document, path)
    old = run.settings
    settings = old.model_dump(exclude={"target", "shaping", "robots", "family", "training_maps"})
    settings["former_digest"] = digest(old.model_dump(exclude_defaults=True))
    mean_of = None
    if old.family:
        settings |= {"kind": "family", "options": {"training_maps": old.training_maps}}
        parts = _map_parts(run.maps)
        mean_of = "test"
        document = document | {"checkpoints": list(map(_without_shortfall, document["checkpoints"]))}
    elif old.robots is not None:
        settings |= {"kind": "team", "options": {"robots": old.robots}}
        parts = [
            {"label": squad.target, "weight": squad.robots, "table": f"squad{place}", "score": squad.score}
            for place, squad in enumerate(run.squads)
        ]
    else:
        settings |= {"kind": "scenario", "options": {"target": old.target, "shaping": old.shaping}}
        parts = [{"label": old.target, "table": "", "score": run.checkpoints[-1].last}]
    unchanged = {key: value for key, value in document.items() if key not in ("maps", "squads")}
    return unchanged | {"settings": settings, "parts": parts, "mean_of": mean_of}


def format_2_digest(settings: dict[str, Any]) -> str:
    """The digest by which formats 1 and 2 named the files of a run, from its settings in the present form."""
    flat = {"target": None, "shaping": False, "family": settings["kind"] == "family"}
    flat |= settings | settings["options"]
    old = _Settings2.model_construct(**{key: flat[key] for key in _Settings2.model_fields if key in flat})
    return digest(old.model_dump(exclude_defaults=True, warnings=False))


def _without_shortfall(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """A mean shortfall does not follow from the means of the other figures, which are all that was stored."""
    unknown = {}
    for key in ("last", "average"):
        if isinstance(checkpoint.get(key), dict):
            unknown[key] = checkpoint[key] | {"shortfall": None}
    return checkpoint | unknown


def _map_parts(maps: list[_Map2]) -> list[dict[str, Any]]:
    """Tables were stored for the test map with the largest regret, and for the latest of the others."""
    tested = [each for each in maps if each.split == "test"]
    stored = [max(tested, key=lambda each: each.score.regret)]
    tested.remove(stored[0])
    if tested:
        tested.sort(key=lambda each: (each.score.violation, each.score.regret))
        stored.append(tested[-1])
    return [
        {
            "label": str(each.seed),
            "group": each.split,
            "table": f"map{each.seed}" if each in stored else None,
            "score": each.score,
        }
        for each in maps
    ]
