"""A convoy plan and its exact figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from swarm_gym.core.adversary import worst_deviations
from swarm_gym.core.arrays import Floats
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.convoy.orders import NONE, Order, OrderTable, shared_model
from swarm_solvers.swarm.itineraries import Leg, leg_of
from swarm_solvers.swarm.plan import Plan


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
    """What `deploy` returns for convoys: orders that depend on how many robots of a group are left.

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
        team = f"a team of {self.team_size:,}"
        return f"<ConvoyPlan for {self.scenario.name!r}: {team}, success {self.success_probability:.6g}>"

    @property
    def success_probability(self) -> float:
        """The chance that every target has a robot by the deadline."""
        return self._chances[0]

    @property
    def failure_probability(self) -> float:
        """One minus `success_probability`, with its own digits when it is tiny."""
        return self._chances[1]

    @property
    def estimated_success_probability(self) -> float:
        """The chance under the estimated safety. With bounds on that, the other figures are guarantees."""
        return self._chances_in(shared_model(self.scenario, estimated=True))[0]

    @property
    def robots(self) -> dict[str, int]:
        """The robots that each target gets if none fails."""
        ends = {part.targets[0]: part.robots for part in self.stretches() if len(part.targets) == 1}
        return {target: ends.get(target, 0) for target in self.scenario.targets}

    @cached_property
    def occupation(self) -> Floats:
        """The expected number of robots that make each move."""
        from swarm_solvers.swarm.convoy.evaluation import occupation

        model = shared_model(self.scenario, estimated=True)
        return occupation(self.table, model.success, model.failure)

    @property
    def worst_case_delays(self) -> Floats:
        """The delay of each move that adds most to the robots' total time, within every target's budget."""
        budget = min(self.scenario.model(target).budget for target in self.scenario.targets)
        return worst_deviations(self.occupation, self.model.ratio * self.model.time, budget)

    def stretches(self) -> list[Stretch]:
        """What the team does if no robot fails. Each stretch is followed by those into which it splits."""
        stretches: list[Stretch] = []
        pending = [(0, self.team_size, 0)]
        while pending:
            number, robots, depth = pending.pop()
            first, legs = self.orders[number], []
            while number != NONE and (move := self.orders[number].move) != NONE:
                legs.append(leg_of(self.scenario, move))
                number = self.table.then.item(number, robots)
            split = None if number == NONE else self.orders[number].split
            if legs or split is None:
                start = self.scenario.vertices[first.vertex].id
                stretches.append(Stretch(depth, robots, target_ids(self.scenario, first), start, tuple(legs)))
                depth += 1
            if split is not None:
                sent = min(split[0], robots)
                pending += [(split[2], robots - sent, depth), (split[1], sent, depth)]
        return stretches

    @cached_property
    def model(self) -> Model:
        """The moves that the orders number."""
        return shared_model(self.scenario)

    @cached_property
    def table(self) -> OrderTable:
        """The orders as arrays."""
        return OrderTable.of(self.scenario, self.orders, self.team_size)

    @cached_property
    def _chances(self) -> tuple[float, float]:
        return self._chances_in(self.model)

    def _chances_in(self, model: Model) -> tuple[float, float]:
        # Imported here because loading numba takes longer than importing the whole package.
        from swarm_solvers.swarm.convoy.evaluation import chances

        return chances(self.table, model.success, model.failure)


def target_ids(scenario: Scenario, order: Order) -> tuple[str, ...]:
    return tuple(target for place, target in enumerate(scenario.targets) if order.targets >> place & 1)
