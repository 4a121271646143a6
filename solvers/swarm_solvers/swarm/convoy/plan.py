"""A convoy plan and its exact figures.

`evaluation` is imported where it is used: loading numba takes longer than importing the whole package.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from swarm_gym.core.adversary import worst_deviations
from swarm_gym.core.arrays import Floats
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import TravelTimes
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import TeamDelays
from swarm_solvers.evaluation.exact import Evaluation
from swarm_solvers.solution import Solution
from swarm_solvers.swarm.convoy.orders import NONE, Order, OrderTable, shared_model, target_ids
from swarm_solvers.swarm.convoy.simulation import ConvoySimulator, sample_runs
from swarm_solvers.swarm.fixed.plan import Plan
from swarm_solvers.swarm.itineraries import Leg, leg_of
from swarm_solvers.swarm.outcomes import Itinerary, RobotRun, Simulator
from swarm_solvers.swarm.team_plan import describe


@dataclass(frozen=True)
class Stretch:
    """The way of one group, from one split to the next.

    Attributes:
        depth: how many stretches lead up to it.
        robots: the size of the group.
        targets: the ids of the targets that it must cover.
        start: the id of the vertex where it forms.
        legs: the edges that it drives together; none if it stays at `start`.
    """

    depth: int
    robots: int
    targets: tuple[str, ...]
    start: str
    legs: tuple[Leg, ...]


@dataclass(frozen=True, eq=False, repr=False)
class ConvoyPlan:
    """The `TeamPlan` in which robots travel in groups, with orders that depend on how many are left.

    Attributes:
        scenario: the map and mission.
        team_size: the number of robots.
        orders: the graph of orders, in an internal form. `save_plan` writes them for others to read.
        fixed: the best plan with fixed assignment for the same team; None if this one was read from a file.
        rounding: the clock to which travel times were rounded up in planning; None if none was rounded, or
            the plan was read from a file. The plan's figures are exact either way.
    """

    scenario: Scenario
    team_size: int
    orders: Sequence[Order]
    fixed: Plan | None = None
    rounding: Clock | None = None
    objective: str = field(default="on-time", init=False)

    def __repr__(self) -> str:
        return describe(self)

    @property
    def coordination(self) -> str:
        """The kind of plan, which is "convoy"."""
        return "convoy"

    @property
    def success_probability(self) -> float:
        """The chance that every target has a robot by the deadline."""
        success, _ = self._chances
        return success

    @property
    def failure_probability(self) -> float:
        """One minus `success_probability`, with its own digits when it is tiny."""
        _, failure = self._chances
        return failure

    @property
    def estimated_success_probability(self) -> float:
        """The chance under the estimated safety. With bounds on that, the other figures are guarantees."""
        success, _ = self._chances_in(self._estimated_model)
        return success

    @property
    def gap(self) -> float:
        """A proven bound on the success that the `rounding` of travel times has cost.

        It is NaN for a plan that was read from a file. However a team of n cooperates, it misses a target at
        least as often as n robots that each take the best route there. That is the bound, and it is loose.
        """
        if self.fixed is None:
            return math.nan
        if self.rounding is None:
            return 0.0
        least_failure = 0.0
        for alone in self.fixed.evaluations.values():
            if isinstance(alone, Solution):
                least_alone = max(alone.failure_probability - alone.gap, 0.0)
                least_failure = max(least_failure, least_alone**self.team_size)
        return max(self.failure_probability - least_failure, 0.0)

    @property
    def robots(self) -> dict[str, int]:
        """The robots that each target gets if none fails."""
        robots = dict.fromkeys(self.scenario.targets, 0)
        for stretch in self.stretches():
            if len(stretch.targets) == 1:
                robots[stretch.targets[0]] = stretch.robots
        return robots

    @property
    def evaluations(self) -> Mapping[str, Evaluation]:
        """Empty, since no robot travels on its own."""
        return {}

    @cached_property
    def occupation(self) -> Floats:
        """The expected number of robots that make each move, under the estimated safety."""
        from swarm_solvers.swarm.convoy.evaluation import occupation

        return occupation(self.table, self._estimated_model.success, self._estimated_model.failure)

    @property
    def worst_case_delays(self) -> Floats:
        """The delay of each move that adds most to the robots' total time, within every target's budget."""
        budget = min(self.scenario.model(target).budget for target in self.scenario.targets)
        return worst_deviations(self.occupation, self.model.ratio * self.model.time, budget)

    @cached_property
    def model(self) -> Model:
        """The moves that the orders number."""
        return shared_model(self.scenario)

    @cached_property
    def table(self) -> OrderTable:
        """The orders as arrays."""
        return OrderTable.of(self.scenario, self.orders, self.team_size)

    def stretches(self) -> list[Stretch]:
        """What the team does if no robot fails. Each stretch is followed by those into which it splits."""
        stretches = []
        pending = [(0, self.team_size, 0)]
        while pending:
            number, robots, depth = pending.pop()
            first = self.orders[number]
            legs, last = self._drive_without_loss(number, robots)
            # Splits in a row, with no drive between them, read as one.
            if legs or last.split is None:
                targets = target_ids(self.scenario, first.targets)
                start = self.scenario.vertices[first.vertex].id
                stretches.append(Stretch(depth, robots, targets, start, legs))
                depth += 1
            if last.split is not None:
                sent = min(last.split.robots, robots)
                pending.append((last.split.others, robots - sent, depth))
                pending.append((last.split.order, sent, depth))
        return stretches

    def simulator(self, delays: TeamDelays) -> Simulator:
        """Prepare many trials, as `TeamPlan.simulator` describes.

        Args:
            delays: as in `simulate`, but not by target.
        """
        if isinstance(delays, Mapping):
            raise ScenarioError(
                "delays: a convoy's moves serve several targets, so give one set of delays for all"
            )
        travel_times = TravelTimes(_model_with_least_delays(self.scenario), delays)
        return ConvoySimulator(
            self.table,
            self.team_size,
            len(self.scenario.targets),
            self._estimated_model.failure,
            travel_times,
        )

    def sample_runs(self, seeds: Sequence[int]) -> Iterator[RobotRun]:
        """Play one trial, as `TeamPlan.sample_runs` describes.

        Args:
            seeds: one for each robot.
        """
        if self.success_probability == 0:
            raise ScenarioError(
                "this plan's success is 0 and its convoys stay at the start, so there is nothing to replay"
            )
        runs = sample_runs(self.scenario, self.orders, self.table, self._estimated_model.failure, seeds)
        # An edited plan may leave robots at the start.
        return (run for run in runs if run.moves)

    def draw_itineraries(self, rng: np.random.Generator) -> list[Itinerary]:
        """Refuse, since a convoy's way is not known in advance.

        Args:
            rng: not used.

        Raises:
            ScenarioError: always.
        """
        raise ScenarioError(
            "plan: convoys need decisions on the way, by how many robots are left, and a fixed route cannot "
            "hold those; export a plan with fixed assignment"
        )

    def _drive_without_loss(self, number: int, robots: int) -> tuple[tuple[Leg, ...], Order]:
        """The legs that a group drives from an order on, and the order at which it splits or stops."""
        legs = []
        while self.orders[number].move != NONE:
            legs.append(leg_of(self.scenario, self.model, self.orders[number].move))
            follower = self.table.then.item(number, robots)
            if follower == NONE:
                break
            number = follower
        return tuple(legs), self.orders[number]

    @cached_property
    def _estimated_model(self) -> Model:
        return shared_model(self.scenario, estimated=True)

    @cached_property
    def _chances(self) -> tuple[float, float]:
        return self._chances_in(self.model)

    def _chances_in(self, model: Model) -> tuple[float, float]:
        from swarm_solvers.swarm.convoy.evaluation import chances

        return chances(self.table, model.success, model.failure)


def _model_with_least_delays(scenario: Scenario) -> Model:
    """The model of the target whose random delays are shortest, so that they keep every target's budget."""

    def share_of_largest_delays(model: Model) -> float:
        if model.budget == 0:
            return 0.0
        # A budget that is given as a factor has the same share for every target, up to rounding.
        return round(model.budget / model.largest_budget, 12)

    return min((scenario.model(target) for target in scenario.targets), key=share_of_largest_delays)
