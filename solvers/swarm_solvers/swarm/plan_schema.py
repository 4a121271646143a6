"""What all plan files share: the header with its checks, and a move in the map's own terms."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.graph import VertexId
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_gym.io.scenario_file import FORMATS as SCENARIO_FORMATS
from swarm_gym.io.scenario_file import EmbeddedScenario, embedded_scenario, scenario_format
from swarm_solvers.swarm.itineraries import leg_of
from swarm_solvers.swarm.team_plan import TeamPlan

FORMAT_1 = "swarm-gym-plan/1"
# It adds convoys, and scenarios with bounds on safety.
FORMAT_2 = "swarm-gym-plan/2"
# Other software may write numbers back with fewer digits.
REWRITE_TOLERANCE = 1e-6

_Plan = TypeVar("_Plan", bound=TeamPlan)


class Record(BaseModel):
    """An object in a plan file. A key that it does not know is an error."""

    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


class PlanFile(Record, Generic[_Plan]):
    """The header of every plan file. Each kind of plan adds its own keys in a subclass."""

    # The first format that has this kind of plan.
    first_format: ClassVar[str]

    objective: Literal["expected", "on-time"]
    coordination: str = "fixed"
    success_probability: Number
    start: VertexId
    scenario: EmbeddedScenario

    @classmethod
    def format_for(cls, plan: _Plan) -> str:
        """The oldest format that can hold the plan, so that as many releases as possible open it."""
        if scenario_format(plan.scenario) == SCENARIO_FORMATS[0]:
            return cls.first_format
        return FORMAT_2

    @classmethod
    def content(cls, plan: _Plan) -> dict[str, Any]:
        """All keys of the plan's file but `format`, with the short ones first."""
        return {
            "objective": plan.objective,
            **cls._settings(plan),
            "success_probability": plan.success_probability,
            "start": plan.scenario.start,
            **cls._instructions(plan),
            "scenario": embedded_scenario(plan.scenario),
        }

    def to_plan(self) -> _Plan:
        """The plan that the file describes. A `ScenarioError` names the place of any contradiction."""
        if self.start != self.scenario.start:
            raise ScenarioError(f"start: {self.start!r} is not the scenario's start, {self.scenario.start!r}")
        return self._read_instructions()

    def broken_promises(self, plan: _Plan) -> Iterator[str]:
        """What the file says that `plan`, which was read from it, does not do."""
        if not math.isclose(plan.success_probability, self.success_probability, abs_tol=POLICY_TOLERANCE):
            yield (
                f"success_probability: the file says {self.success_probability:.6g}, "
                f"but its robots and rules give {plan.success_probability:.6g}"
            )

    @classmethod
    @abstractmethod
    def _settings(cls, plan: _Plan) -> dict[str, Any]:
        """The keys that say how this kind of plan was made."""

    @classmethod
    @abstractmethod
    def _instructions(cls, plan: _Plan) -> dict[str, Any]:
        """The keys that tell the robots what to do."""

    @abstractmethod
    def _read_instructions(self) -> _Plan:
        """The plan that those keys describe, once they are checked."""


class StoredMove(Record):
    """Take the `edge` to the vertex `to` in so much `time`. The `speed` follows from those."""

    to: VertexId
    edge: Count
    time: Number
    speed: Number | None = None

    def find(self, scenario: Scenario, model: Model, vertex: int, place: str) -> int:
        """The move from `vertex` that this describes. All keys must agree, or robots would run another plan.

        An error begins with `place`, which is where the file has this move.
        """
        moves = np.arange(model.offsets[vertex], model.offsets[vertex + 1])
        moves = moves[model.edge[moves] == self.edge]
        if len(moves) == 0:
            at = scenario.vertices[vertex].id
            raise ScenarioError(f"{place}.edge: edge {self.edge} does not leave {at!r}")
        nearest = int(moves[np.abs(model.time[moves] - self.time).argmin()])

        leg = leg_of(scenario, model, nearest)
        self.check_key("to", leg.to, place)
        self.check_key("time", leg.time, place)
        if self.speed is not None:
            self.check_key("speed", leg.speed, place)
        return nearest

    def check_key(self, key: str, expected: object, place: str) -> None:
        """Require that a key has the value that the scenario gives it."""
        given = getattr(self, key)
        if isinstance(given, float) and isinstance(expected, float):
            agrees = math.isclose(given, expected, rel_tol=REWRITE_TOLERANCE)
        else:
            agrees = given == expected
        if not agrees:
            raise ScenarioError(
                f"{place}.{key}: the nearest move on edge {self.edge} has {expected!r}, not {given!r}"
            )


def move_keys(scenario: Scenario, model: Model, move: int) -> dict[str, Any]:
    """The keys of the `StoredMove` for a move."""
    leg = leg_of(scenario, model, move)
    keys = {"to": leg.to, "edge": leg.edge, "time": leg.time}
    if leg.speed is not None:
        keys["speed"] = leg.speed
    return keys


def find_vertex(scenario: Scenario, vertex: str, place: str) -> int:
    """The position of a vertex that the file names at `place`."""
    try:
        return scenario.index(vertex)
    except ScenarioError:
        raise ScenarioError(f"{place}: unknown vertex {vertex!r}") from None
