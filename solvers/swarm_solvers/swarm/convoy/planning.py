"""From the table of optimal values to a plan."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.scenario import Scenario
from swarm_solvers.solution import Solution
from swarm_solvers.swarm.assignment import least_accepted
from swarm_solvers.swarm.convoy.dynamic_programming import decide, fill, state_number
from swarm_solvers.swarm.convoy.orders import (
    MAX_ROBOTS,
    NONE,
    Branch,
    Order,
    Split,
    all_targets,
    shared_model,
)
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.convoy.state_space import check_size, choose_clock, lay_out
from swarm_solvers.swarm.fixed import planning as fixed_planning
from swarm_solvers.swarm.fixed.plan import Plan
from swarm_solvers.swarm.itineraries import draw_moves

# A plan's file takes about 200 bytes an order.
MAX_ORDERS = 1_000_000


def check_affordable(scenario: Scenario, robots: int) -> None:
    """Refuse convoys that are over a limit, before any time is spent on solving."""
    choose_clock(scenario, robots)


def plan_for_team(scenario: Scenario, solutions: Mapping[str, Solution], robots: int) -> ConvoyPlan:
    """The best convoys for a team, given one on-time robot's optimum for each target."""
    fixed = fixed_planning.plan_for_team(scenario, solutions, robots)
    return ConvoySolution(scenario, robots).plan(fixed)


def plan_for_success(scenario: Scenario, solutions: Mapping[str, Solution], success: float) -> ConvoyPlan:
    """The convoys of the smallest team for `success`, given one on-time robot's optimum for each target."""
    fixed_team = fixed_planning.team_for(solutions, success)
    solution = ConvoySolution(scenario, min(fixed_team, MAX_ROBOTS))
    robots = solution.smallest_team(success)
    if robots is None:  # Rounding has cost more than convoys gain, or the team is over the limit.
        robots = fixed_team
        check_size(scenario, robots)
    return solution.plan(fixed_planning.plan_for_team(scenario, solutions, robots))


class _Decision(NamedTuple):
    """What `decide` returns."""

    targets: int
    vertex: int
    move: int
    sent: int
    next_states: list[int]


class ConvoySolution:
    """The optimum for every team of up to `robots`.

    Attributes:
        failure: for each size of the team, the least chance of missing a target.
    """

    def __init__(self, scenario: Scenario, robots: int) -> None:
        self._scenario = scenario
        self._clock = choose_clock(scenario, robots)
        self._problem, self._values = lay_out(scenario, robots, self._clock)
        fill(self._problem, self._values)

        self._targets = all_targets(scenario)
        self._start = scenario.index(scenario.start)
        self._ticks = self._problem.most_ticks.item(self._start)
        if self._ticks < self._problem.least_ticks[self._targets, self._start]:
            self.failure = np.ones(robots + 1)
        else:
            row = self._problem.rows[self._targets, self._start] + self._ticks
            self.failure = self._values[row].copy()

    def smallest_team(self, success: float) -> int | None:
        """The fewest robots that cover all targets with this chance, if the table has so many."""
        suffices = 1 - self.failure >= least_accepted(success)
        return int(suffices.argmax()) if suffices.any() else None

    def plan(self, fixed: Plan) -> ConvoyPlan:
        """The plan for the team of `fixed`. If rounding has cost more than convoys gain, it is that plan."""
        orders = self._orders(fixed.team_size)
        convoys = ConvoyPlan(self._scenario, fixed.team_size, orders, fixed, self._rounding())
        if fixed.success_probability == 0:
            return convoys
        apart = dataclasses.replace(convoys, orders=_split_at_the_start(fixed))
        # The smaller of the two chances has the digits.
        if fixed.success_probability < 0.5:
            is_better_apart = apart.success_probability > convoys.success_probability
        else:
            is_better_apart = apart.failure_probability < convoys.failure_probability
        return apart if is_better_apart else convoys

    def _rounding(self) -> Clock | None:
        """The clock, if it rounds the time of any move that is of use."""
        model = shared_model(self._scenario)
        clock = self._clock
        is_of_use = (model.failure < 1) & (clock.rounded_down(model.time) <= clock.ticks)
        times = model.time[is_of_use]
        is_exact = (clock.rounded_up(times) == clock.rounded_down(times)).all()
        return None if is_exact else clock

    def _orders(self, robots: int) -> list[Order]:
        """An order for each state that the team can meet. States that lead to the same future share one."""
        first = state_number(self._problem, self._values, self._targets, self._start, self._ticks, robots)
        if first == NONE:
            return [Order(self._start, self._targets)]
        decisions = self._decisions_from(first)

        numbers: dict[Order, int] = {}
        number_of_state = {NONE: NONE}
        # In this sequence a state comes after all those that it leads to.
        for state in sorted(decisions):
            decision = decisions[state]
            followers = [number_of_state[next_state] for next_state in decision.next_states]
            order = _order_for(decision, followers)
            number_of_state[state] = numbers.setdefault(order, len(numbers))
        last_to_first = list(numbers)[: number_of_state[first] + 1]
        return _reversed(last_to_first)

    def _decisions_from(self, first: int) -> dict[int, _Decision]:
        """The best decision in the state `first`, and in every state to which those decisions can lead."""
        decisions: dict[int, _Decision] = {}
        pending = {first}
        while pending:
            state = pending.pop()
            targets, vertex, move, sent, successors = decide(self._problem, self._values, state)
            next_states = successors.tolist()
            decisions[state] = _Decision(targets, vertex, move, sent, next_states)
            pending.update(each for each in next_states if each != NONE and each not in decisions)
            if len(decisions) > MAX_ORDERS:
                raise ScenarioError(
                    f"coordination: the convoy plan is over the limit of {MAX_ORDERS:,} orders; "
                    "use fewer targets or robots, or fixed assignment"
                )
        return decisions


def _order_for(decision: _Decision, followers: Sequence[int]) -> Order:
    """A decision as an order, given the order for each of its next states."""
    if decision.move != NONE:
        # Only a group that is too small has no order, and larger groups that share one need one branch.
        branches = []
        previous = NONE
        for survivors, follower in enumerate(followers):
            if follower != previous:
                branches.append(Branch(survivors, follower))
            previous = follower
        return Order(decision.vertex, decision.targets, decision.move, tuple(branches))
    if followers:
        return Order(decision.vertex, decision.targets, split=Split(decision.sent, *followers))
    return Order(decision.vertex, decision.targets)


def _split_at_the_start(fixed: Plan) -> list[Order]:
    """Fixed assignment as orders, which are built from the targets backwards."""
    orders = []
    earlier_targets = 0
    earlier_order = NONE  # The one that serves all of `earlier_targets` from the start.
    for place, target in enumerate(fixed.scenario.targets):
        model = fixed.scenario.model(target)
        own = 1 << place
        # An on-time policy has one route, so the draw is certain.
        moves, _ = draw_moves(model, fixed.policies[target], np.random.default_rng(0))
        orders.append(Order(model.target, own))
        for move in reversed(moves):
            go_on = Branch(survivors=1, order=len(orders) - 1)
            orders.append(Order(model.tail.item(move), own, move, then=(go_on,)))
        if earlier_targets:
            split = Split(fixed.robots[target], order=len(orders) - 1, others=earlier_order)
            orders.append(Order(model.start, own | earlier_targets, split=split))
        earlier_targets |= own
        earlier_order = len(orders) - 1
    return _reversed(orders)


def _reversed(orders: Sequence[Order]) -> list[Order]:
    """The orders in the opposite sequence, with their references renumbered."""
    last = len(orders) - 1
    renumbered = []
    for order in reversed(orders):
        then = tuple(Branch(branch.survivors, last - branch.order) for branch in order.then)
        split = order.split
        if split is not None:
            split = Split(split.robots, last - split.order, last - split.others)
        renumbered.append(Order(order.vertex, order.targets, order.move, then, split))
    return renumbered
