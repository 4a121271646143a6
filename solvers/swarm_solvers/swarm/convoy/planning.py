"""From the table of optimal values to a plan."""

import dataclasses
from collections.abc import Mapping
from itertools import groupby

import numpy as np

from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.scenario import Scenario
from swarm_solvers.solution import Solution
from swarm_solvers.swarm.assignment import least_accepted, smallest_team
from swarm_solvers.swarm.convoy.dynamic_programming import decide, fill, state_of
from swarm_solvers.swarm.convoy.orders import MAX_ROBOTS, NONE, Order, shared_model
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.convoy.state_space import check_size, choose_clock, lay_out
from swarm_solvers.swarm.deployment import plan_from, solve_for_team
from swarm_solvers.swarm.itineraries import draw_moves
from swarm_solvers.swarm.plan import Plan, failure_chances

# A plan's file takes about 200 bytes an order.
MAX_ORDERS = 1_000_000


def plan_convoys(scenario: Scenario, robots: int | None, success: float | None, method: str) -> ConvoyPlan:
    """`deploy` for convoys, with checked arguments."""
    choose_clock(scenario, robots or len(scenario.targets))  # It refuses before any time is spent.
    solutions = solve_for_team(scenario, method, "on-time", must_succeed=robots is None)
    if robots is not None:
        return ConvoySolution(scenario, robots).plan(plan_from(scenario, solutions, "optimal", robots))
    assert success is not None
    return smallest_convoys(scenario, solutions, success)


def smallest_convoys(scenario: Scenario, solutions: Mapping[str, Solution], success: float) -> ConvoyPlan:
    """The plan of the smallest team for `success`, given one on-time robot's optimum for each target."""
    enough = smallest_team(failure_chances(solutions), success)
    solution = ConvoySolution(scenario, min(enough, MAX_ROBOTS))
    robots = solution.smallest_team(success) or enough
    check_size(scenario, robots)
    return solution.plan(plan_from(scenario, solutions, "optimal", robots))


class ConvoySolution:
    """The optimum for every team of up to `robots`.

    Attributes:
        failure: for each size of the team, the least chance of missing a target.
    """

    def __init__(self, scenario: Scenario, robots: int) -> None:
        self._scenario, self._clock = scenario, choose_clock(scenario, robots)
        self._problem, self._table = lay_out(scenario, robots, self._clock)
        fill(self._problem, self._table)
        self._start, self._all = scenario.index(scenario.start), (1 << len(scenario.targets)) - 1
        self._ticks = self._problem.most_ticks.item(self._start)
        self.failure = np.ones(robots + 1)
        if self._ticks >= self._problem.least_ticks[self._all, self._start]:
            self.failure = self._table[self._problem.rows[self._all, self._start] + self._ticks].copy()

    def smallest_team(self, success: float) -> int | None:
        """The fewest robots that cover all targets with this chance, if the table has so many."""
        suffices = 1 - self.failure >= least_accepted(success)
        return int(suffices.argmax()) if suffices.any() else None

    def plan(self, fixed: Plan) -> ConvoyPlan:
        """The plan for the team of `fixed`. If rounding has cost more than convoys gain, it is that plan."""
        scenario, robots = self._scenario, fixed.team_size
        plans = [ConvoyPlan(scenario, robots, self._orders(robots), fixed, self._rounding())]
        if fixed.success_probability > 0:
            plans.append(dataclasses.replace(plans[0], orders=_split_at_the_start(fixed)))
        if fixed.success_probability < 0.5:  # The smaller of the two chances has the digits.
            return max(plans, key=lambda plan: plan.success_probability)
        return min(plans, key=lambda plan: plan.failure_probability)

    def _rounding(self) -> Clock | None:
        model, clock = shared_model(self._scenario), self._clock
        times = model.time[(model.failure < 1) & (clock.rounded_down(model.time) <= clock.ticks)]
        return clock if (clock.rounded_up(times) != clock.rounded_down(times)).any() else None

    def _orders(self, robots: int) -> list[Order]:
        """An order for each state that the team can meet. States that lead to the same future share one."""
        first = state_of(self._problem, self._table, self._all, self._start, self._ticks, robots)
        if first == NONE:
            return [Order(self._start, self._all)]
        decisions: dict[int, tuple[int, int, int, int, list[int]]] = {}
        pending = {first}
        while pending:
            state = pending.pop()
            targets, vertex, move, sent, after = decide(self._problem, self._table, state)
            decisions[state] = targets, vertex, move, sent, (later := after.tolist())
            pending.update(each for each in later if each != NONE and each not in decisions)
            if len(decisions) > MAX_ORDERS:
                raise ScenarioError(
                    f"coordination: the convoy plan is over the limit of {MAX_ORDERS:,} orders; "
                    "use fewer targets or robots, or fixed assignment"
                )
        numbers: dict[Order, int] = {}
        by_state = {NONE: NONE}
        for state in sorted(decisions):
            targets, vertex, move, sent, later = decisions[state]
            later = [by_state[each] for each in later]
            runs = (next(run) for _, run in groupby(enumerate(later), key=lambda pair: pair[1]))
            if move != NONE:
                order = Order(vertex, targets, move, tuple(run for run in runs if run[1] != NONE))
            else:
                order = Order(vertex, targets, split=(sent, later[0], later[1]) if later else None)
            by_state[state] = numbers.setdefault(order, len(numbers))
        return _first_to_last(list(numbers)[: by_state[first] + 1])


def _split_at_the_start(fixed: Plan) -> list[Order]:
    """Fixed assignment as orders. An on-time policy has one route, so the draw is certain."""
    scenario, orders, rest = fixed.scenario, list[Order](), NONE
    for place, target in enumerate(scenario.targets):
        model = scenario.model(target)
        orders.append(Order(model.target, 1 << place))
        for move in reversed(draw_moves(model, fixed.policies[target], np.random.default_rng(0))[0]):
            orders.append(Order(model.tail.item(move), 1 << place, move, ((1, len(orders) - 1),)))
        if place:
            orders.append(
                Order(model.start, (2 << place) - 1, split=(fixed.robots[target], len(orders) - 1, rest))
            )
        rest = len(orders) - 1
    return _first_to_last(orders)


def _first_to_last(orders: list[Order]) -> list[Order]:
    """Reverse orders that were built from the targets backwards."""
    last = len(orders) - 1
    return [
        order._replace(
            then=tuple((survivors, last - later) for survivors, later in order.then),
            split=order.split and (order.split[0], last - order.split[1], last - order.split[2]),
        )
        for order in reversed(orders)
    ]
