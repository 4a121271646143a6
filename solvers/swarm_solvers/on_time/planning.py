"""The best on-time policy: which clock it gets, and which method finds it.

A plan rounds travel times up to whole ticks, so it is never late. Its bound uses the true times.
"""

import math

import numpy as np

from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import DEFAULT_CELLS, Clock, usable_time
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.sparse_policy import SparsePolicy
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import FAILURE, MINUS_SUCCESS
from swarm_solvers.on_time.dynamic_programming import best_table
from swarm_solvers.on_time.route_search import Route, RouteSearch
from swarm_solvers.solution import SearchMonitor, SearchResult

# A whole table for this many ticks times moves takes about a third of a second.
_SMALL_MAP_WORK = 200_000_000
# Rounding to so many ticks costs a route of a thousand edges a ten-thousandth of its time at most.
_FINE_TICKS = 10_000_000
# Off a grid, the search may stop within this hazard, or share of the success, of its bound. The default
# clock, which needs no argument, may cost as much again. Together they leave a gap of 0.001.
_TOLERANCE = 5e-4


def solve_on_time(pricer: Pricer, ticks: int | None, monitor: SearchMonitor) -> tuple[SearchResult, str]:
    """The answer, and the name of the method that found its policy."""
    model, clock = pricer.model, Clock.for_model(pricer.model, ticks)
    exact = _is_exact(model, clock)
    table_fits = clock.ticks * (model.vertex_count + 1) <= DEFAULT_CELLS
    small = ticks is not None or clock.ticks * model.move_count <= _SMALL_MAP_WORK
    if table_fits and small and (table := best_table(pricer, clock, monitor)):
        bound = table.hazard if exact else _true_search(pricer, monitor).bound
        return _answer(table.policy, bound), "dynamic-programming"

    finest = clock if exact or ticks is not None else Clock.for_model(model, _FINE_TICKS)
    if exact or _is_exact(model, finest):
        search = _search_on(pricer, finest, 0.0, monitor)
        if not exact and finest != clock:
            rounded = _fitted(pricer, search.route, clock, math.inf, monitor)
            policy = _policy_for_both(pricer, search.route, finest, rounded, clock)
            return _answer(policy, search.bound), "route-search"
        # Where nearly all routes tie, labels run out. The table is slower, but sure to finish.
        if exact and table_fits and not search.is_proven() and (table := best_table(pricer, clock, monitor)):
            return _answer(table.policy, table.hazard), "dynamic-programming"
        return _answer(_policy(pricer, search.route, clock), search.bound), "route-search"

    search = _true_search(pricer, monitor)
    route = _fitted(pricer, search.route, clock, _TOLERANCE if finest == clock else math.inf, monitor)
    if route.hazard > search.route.hazard + _TOLERANCE and finest != clock:
        finer = _fitted(pricer, search.route, finest, _TOLERANCE, monitor)
        if finer.hazard < route.hazard:
            return _answer(
                _policy_for_both(pricer, finer, finest, route, clock), search.bound
            ), "route-search"
    return _answer(_policy(pricer, route, clock), search.bound), "route-search"


def _is_exact(model: Model, clock: Clock) -> bool:
    times = model.time[(model.success > 0) & (model.time <= usable_time(model) * (1 + TIME_TOLERANCE))]
    return bool((clock.rounded_up(times) == clock.rounded_down(times)).all())


def _true_search(pricer: Pricer, monitor: SearchMonitor) -> RouteSearch:
    search = RouteSearch(pricer, pricer.model.time, usable_time(pricer.model) * (1 + TIME_TOLERANCE))
    search.run(_TOLERANCE, monitor)
    return search


def _search_on(pricer: Pricer, clock: Clock, tolerance: float, monitor: SearchMonitor) -> RouteSearch:
    search = RouteSearch(pricer, clock.rounded_up(pricer.model.time).astype(float), float(clock.ticks))
    search.run(tolerance, monitor)
    return search


def _fitted(pricer: Pricer, route: Route, clock: Clock, tolerance: float, monitor: SearchMonitor) -> Route:
    """`route` if it is on time by this clock, or else a search for one that is."""
    if clock.rounded_up(pricer.model.time[route.moves]).sum() <= clock.ticks:
        return route
    return _search_on(pricer, clock, tolerance, monitor.silent()).route


def _policy(pricer: Pricer, route: Route, clock: Clock) -> Policy:
    """The route passes no vertex twice, so its policy need not look at the ticks left."""
    return SparsePolicy.by_vertex(_actions(pricer, route), pricer.model.action_count, clock)


def _policy_for_both(pricer: Pricer, route: Route, clock: Clock, rounded: Route, default: Clock) -> Policy:
    """`route` on its fine clock, and in an environment with the `default` clock the `rounded` route.

    The ticks left tell the two apart: the fine clock has so few only at the very end of a run.
    """
    if default.ticks >= clock.ticks:
        return _policy(pricer, route, clock)
    model = pricer.model
    fine, coarse = _actions(pricer, route), _actions(pricer, rounded)
    needed = clock.rounded_up(model.time[route.moves])
    ending = model.tail[route.moves[clock.ticks - (np.cumsum(needed) - needed) <= default.ticks]]
    coarse[ending] = fine[ending]
    actions, ones = np.append(coarse, fine), np.ones(2 * len(fine), dtype=np.int64)
    return SparsePolicy(
        ones,
        actions,
        np.ones(len(ones)),
        model.action_count,
        clock,
        every_tick=True,
        last_ticks=default.ticks,
    )


def _actions(pricer: Pricer, route: Route) -> Ints:
    model, actions = pricer.model, np.append(pricer.safest_actions(), 0)
    tails = model.tail[route.moves]
    actions[tails] = route.moves - model.offsets[tails]
    return actions


def _answer(policy: Policy, least_hazard: float) -> SearchResult:
    if least_hazard < 1:
        return SearchResult(policy, -math.expm1(-least_hazard), loss=FAILURE)
    return SearchResult(policy, -math.exp(-least_hazard), loss=MINUS_SUCCESS)
