"""What every kind of plan offers, so that saving, simulating, exporting and replaying know no kinds.

A kind of plan is a folder, as `fixed` and `convoy` are. It has a class that follows `TeamPlan`, and a
subclass of `PlanFile` that `plan_file` lists under the plan's `coordination`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import TeamDelays
from swarm_solvers.evaluation.exact import Evaluation
from swarm_solvers.swarm.outcomes import Itinerary, RobotRun, Simulator


class TeamPlan(Protocol):
    """What `Plan` and `ConvoyPlan` have in common. `simulate`, `save_plan` and `export_plan` take either."""

    @property
    def scenario(self) -> Scenario:
        """The map and mission."""

    @property
    def coordination(self) -> str:
        """The kind of plan, as `deploy` and the plan file name it."""

    @property
    def objective(self) -> str:
        """Whether the deadline limits the "expected" time, or robots must be "on-time"."""

    @property
    def team_size(self) -> int:
        """The number of robots."""

    @property
    def robots(self) -> Mapping[str, int]:
        """The robots that each target gets if none fails."""

    @property
    def success_probability(self) -> float:
        """The chance that all targets are covered. With bounds on safety, it is a guarantee."""

    @property
    def failure_probability(self) -> float:
        """One minus `success_probability`, with its own digits when it is tiny."""

    @property
    def estimated_success_probability(self) -> float:
        """The chance that all targets are covered, under the estimated safety."""

    @property
    def evaluations(self) -> Mapping[str, Evaluation]:
        """The exact figures of one robot, for each target whose robots travel on their own."""

    @property
    def occupation(self) -> Floats:
        """The expected number of times that the team's robots make each move, under the estimated safety."""

    @property
    def worst_case_delays(self) -> TeamDelays:
        """The adversary's delays, in the form that `simulate` takes."""

    def simulator(self, delays: TeamDelays) -> Simulator:
        """Prepare many trials of the whole team. `simulate` runs them.

        Args:
            delays: as in `simulate`.

        Raises:
            ScenarioError: if the delays do not suit the plan.
        """

    def sample_runs(self, seeds: Sequence[int]) -> Iterator[RobotRun]:
        """Play one trial move by move, for a replay.

        Args:
            seeds: for each robot, a seed that fixes the luck of its first move, its second and so on.

        Yields:
            The run of each robot that sets out.

        Raises:
            ScenarioError: if the plan has nothing to replay.
        """

    def draw_itineraries(self, rng: np.random.Generator) -> list[Itinerary]:
        """Make every random choice of the plan in advance, for an export.

        Args:
            rng: the source of the draws.

        Returns:
            The moves of each robot.

        Raises:
            ScenarioError: if some choice depends on what happens on the way.
        """


def check_plan(plan: object) -> None:
    """Refuse what is no plan. `isinstance` with a protocol would compute every figure of one that is."""
    if not hasattr(plan, "draw_itineraries"):
        raise ScenarioError(f"plan: expected what deploy or load_plan returns, not {plan!r:.60}")


def describe(plan: TeamPlan) -> str:
    """The `repr` of a plan."""
    figures = f"a team of {plan.team_size:,}, success {plan.success_probability:.6g}"
    return f"<{type(plan).__name__} for {plan.scenario.name!r}: {figures}>"
