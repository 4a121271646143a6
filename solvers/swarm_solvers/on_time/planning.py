"""The best on-time policy: which clock it gets, and which method finds it.

A plan rounds travel times up to whole ticks, so it is never late. Its bound uses the true times.
"""

import math

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import DEFAULT_CELLS, Clock, usable_time
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import FAILURE, MINUS_SUCCESS
from swarm_solvers.on_time.dynamic_programming import OptimalTable, best_table
from swarm_solvers.on_time.route_search import Route, RouteSearch
from swarm_solvers.solution import SearchResult, Solution
from swarm_solvers.time_limits import SearchMonitor

# A whole table for this many ticks times moves takes about a third of a second.
_SMALL_MAP_WORK = 200_000_000
# Rounding to so many ticks costs a route of a thousand edges a ten-thousandth of its time at most.
_FINE_TICKS = 10_000_000
# Off a grid, the search may stop within this hazard, or share of the success, of its bound. The default
# clock, which needs no argument, may cost as much again. Together they leave a gap of 0.001.
_TOLERANCE = 5e-4


def solve_on_time(model: Model, monitor: SearchMonitor, ticks: int | None) -> Solution:
    """The policy with the best chance of arriving by the deadline, for a model without bounds on safety.

    Raises:
        ScenarioError: The model has further costs, or `ticks` is out of range.
    """
    refuse_further_costs(model, "the on-time objective")
    return _search(Pricer(model), monitor, ticks).evaluated(model, "on-time")


def _search(pricer: Pricer, monitor: SearchMonitor, ticks: int | None) -> SearchResult:
    model = pricer.model
    clock = Clock.for_model(model, ticks)
    is_exact = _is_exact(model, clock)
    table_fits = clock.ticks * (model.vertex_count + 1) <= DEFAULT_CELLS
    is_small = clock.ticks * model.move_count <= _SMALL_MAP_WORK
    if table_fits and (is_small or ticks is not None):
        table = best_table(pricer, clock, monitor)
        if table is not None:
            bound = table.hazard if is_exact else _search_with_true_times(pricer, monitor).bound
            return _table_result(table, bound)

    if is_exact:
        search = _search_on(pricer, clock, 0.0, monitor)
        # Where nearly all routes tie, labels run out. The table is slower, but sure to finish.
        if table_fits and not search.is_proven():
            table = best_table(pricer, clock, monitor)
            if table is not None:
                return _table_result(table, table.hazard)
        return _route_result(_policy(pricer, search.route, clock), search.bound)

    fine_clock = Clock.for_model(model, _FINE_TICKS) if ticks is None else clock
    if _is_exact(model, fine_clock):
        search = _search_on(pricer, fine_clock, 0.0, monitor)
        rounded = _route_on(clock, pricer, search.route, math.inf, monitor)
        return _route_result(_policy_for_both(pricer, search.route, fine_clock, rounded, clock), search.bound)
    return _search_off_grid(pricer, clock, fine_clock, monitor)


def _search_off_grid(pricer: Pricer, clock: Clock, fine_clock: Clock, monitor: SearchMonitor) -> SearchResult:
    """Where no clock is exact. The policy gets the fine one only if the other would cost too much."""
    search = _search_with_true_times(pricer, monitor)
    if fine_clock == clock:
        route = _route_on(clock, pricer, search.route, _TOLERANCE, monitor)
        return _route_result(_policy(pricer, route, clock), search.bound)

    route = _route_on(clock, pricer, search.route, math.inf, monitor)
    if route.hazard > search.route.hazard + _TOLERANCE:
        finer = _route_on(fine_clock, pricer, search.route, _TOLERANCE, monitor)
        if finer.hazard < route.hazard:
            return _route_result(_policy_for_both(pricer, finer, fine_clock, route, clock), search.bound)
    return _route_result(_policy(pricer, route, clock), search.bound)


def _is_exact(model: Model, clock: Clock) -> bool:
    """Whether every move that could be part of a timely route takes a whole number of ticks."""
    usable = (model.success > 0) & (model.time <= usable_time(model) * (1 + TIME_TOLERANCE))
    times = model.time[usable]
    return bool((clock.rounded_up(times) == clock.rounded_down(times)).all())


def _search_with_true_times(pricer: Pricer, monitor: SearchMonitor) -> RouteSearch:
    limit = usable_time(pricer.model) * (1 + TIME_TOLERANCE)
    search = RouteSearch(pricer, pricer.model.time, limit)
    search.run(_TOLERANCE, monitor)
    return search


def _search_on(pricer: Pricer, clock: Clock, tolerance: float, monitor: SearchMonitor) -> RouteSearch:
    ticks_needed = clock.rounded_up(pricer.model.time).astype(float)
    search = RouteSearch(pricer, ticks_needed, float(clock.ticks))
    search.run(tolerance, monitor)
    return search


def _route_on(clock: Clock, pricer: Pricer, route: Route, tolerance: float, monitor: SearchMonitor) -> Route:
    """`route` if it is on time by this clock, or else the best that a search finds."""
    if clock.rounded_up(pricer.model.time[route.moves]).sum() <= clock.ticks:
        return route
    return _search_on(pricer, clock, tolerance, monitor.silent()).route


def _policy(pricer: Pricer, route: Route, clock: Clock) -> Policy:
    """The route passes no vertex twice, so its policy need not look at the ticks left."""
    return Policy.by_vertex(_actions(pricer, route), pricer.model.action_count, clock)


def _policy_for_both(pricer: Pricer, route: Route, clock: Clock, rounded: Route, default: Clock) -> Policy:
    """`route` on its fine clock, and in an environment with the `default` clock the `rounded` route.

    The ticks left tell the two apart: the fine clock has so few only at the very end of a run.
    """
    if default.ticks >= clock.ticks:
        return _policy(pricer, route, clock)
    model = pricer.model
    needed = clock.rounded_up(model.time[route.moves])
    ticks_left = clock.ticks - (np.cumsum(needed) - needed)
    last_vertices = model.tail[route.moves[ticks_left <= default.ticks]]

    with_many_ticks = _actions(pricer, route)
    with_few_ticks = _actions(pricer, rounded)
    with_few_ticks[last_vertices] = with_many_ticks[last_vertices]
    actions = np.append(with_few_ticks, with_many_ticks)
    return Policy.from_rows(
        sizes=np.ones(len(actions), dtype=np.int64),
        actions=actions,
        weights=np.ones(len(actions)),
        action_count=model.action_count,
        clock=clock,
        every_tick=True,
        last_ticks=default.ticks,
    )


def _actions(pricer: Pricer, route: Route) -> Ints:
    """An action for each vertex and for "failed": that of the route, and off it the safest."""
    model = pricer.model
    actions = np.append(pricer.safest_actions(), 0)
    tails = model.tail[route.moves]
    actions[tails] = route.moves - model.offsets[tails]
    return actions


def _table_result(table: OptimalTable, least_hazard: float) -> SearchResult:
    return _result(table.policy, least_hazard, "dynamic-programming")


def _route_result(policy: Policy, least_hazard: float) -> SearchResult:
    return _result(policy, least_hazard, "route-search")


def _result(policy: Policy, least_hazard: float, method: str) -> SearchResult:
    """The bound is on whichever chance is the smaller, and so has more digits."""
    if least_hazard < 1:
        return SearchResult(policy, -math.expm1(-least_hazard), loss=FAILURE, method=method)
    return SearchResult(policy, -math.exp(-least_hazard), loss=MINUS_SUCCESS, method=method)
