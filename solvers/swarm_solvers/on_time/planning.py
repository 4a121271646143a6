"""The best on-time policy, and the proof of its gap.

A plan rounds travel times up to whole ticks, so it is never late. Its clock depends on the model and `ticks`
alone, so the environment finds the same one without solving. The default clock loses no timely route.
"""

import dataclasses
import math
import warnings

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import DEFAULT_CELLS, Clock, usable_time
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioWarning
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.evaluation.transitions import single_route
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import FAILURE, MINUS_SUCCESS
from swarm_solvers.on_time.dynamic_programming import best_table
from swarm_solvers.on_time.route_search import Route, RouteSearch, has_choice_of_speeds
from swarm_solvers.solution import SearchResult, Solution
from swarm_solvers.time_limits import SearchMonitor

LARGEST_GAP = 1e-3
# The search aims a little lower, since the evaluator sums in another order.
_SOUGHT_GAP = 0.999 * LARGEST_GAP
# A table within these costs no more than a search, and also has the best action off the route.
_CHEAP_CELLS = 50_000
_CHEAP_STEPS = 1_000_000
# Within these, one robot's solution is worth a table too, which takes a few hundredths of a second.
_SMALL_VERTICES = 300
_SMALL_STEPS = 20_000_000
# The labels that an exact optimum is worth. On a grid many routes take the same time, so they need fewer.
_EFFORT = 100_000
_EFFORT_ON_GRID = 2_000_000
_FINEST_GRID = 10_000_000


def solve_on_time(model: Model, monitor: SearchMonitor, ticks: int | None) -> Solution:
    """The policy with the best chance of arriving by the deadline, for a model without bounds on safety.

    Raises:
        ScenarioError: The model has further costs, or `ticks` is out of range.

    Warns:
        ScenarioWarning: With neither `ticks` nor a time limit to blame, the gap is over `LARGEST_GAP`.
    """
    refuse_further_costs(model, "the on-time objective")
    clock = Clock.lossless(model) if ticks is None else Clock.for_model(model, ticks)
    cells = clock.ticks * (model.vertex_count + 1)
    if ticks is None:
        wants_table = cells <= _CHEAP_CELLS and clock.ticks * model.move_count <= _CHEAP_STEPS
    else:
        wants_table = cells <= DEFAULT_CELLS

    pricer = Pricer(model)
    result = _by_table(pricer, clock, monitor) if wants_table else None
    if result is None:
        result = _by_route(pricer, clock, monitor)
    result.policy.start = model.start
    solution = result.evaluated(model, "on-time")
    if solution.gap > LARGEST_GAP and ticks is None and not monitor.timed_out():
        warnings.warn(
            f"too many routes nearly tie: the on-time optimum is proven only to within {solution.gap:.3g}",
            ScenarioWarning,
            stacklevel=4,
        )
    return solution


def with_best_actions_off_route(model: Model, solution: Solution) -> Solution:
    """On a small map, a route's solution with the best action in every state of `SwarmGym/OnTime-v0`.

    The route stays, and so do the figures. A team's plan does without, since it has a policy for each target.
    """
    route = solution.policy
    coarse = Clock.for_model(model)
    steps = coarse.ticks * model.move_count
    # With one speed the search is so quick that all but the cheapest table would take many times as long.
    most_steps = _SMALL_STEPS if has_choice_of_speeds(model) else _CHEAP_STEPS
    is_small = model.vertex_count <= _SMALL_VERTICES and steps <= most_steps
    if not is_small or not route.every_tick or route.clock is None:
        return solution
    if route.clock.is_fine and route.last_ticks is None:  # No route is on time by the coarse clock.
        return solution

    table = best_table(Pricer(model.at_lower_bound()), coarse, SearchMonitor())
    assert table is not None
    actions = table.policy.actions.ravel()
    places = model.vertex_count + 1
    if route.clock.is_fine:
        with_many_ticks, _ = route.support(route.stored_observations()[places:])
        actions = np.append(actions, with_many_ticks.astype(actions.dtype))

    on_route = single_route(Dynamics(model, route.clock), route)
    assert on_route is not None
    in_table = on_route[on_route < table.policy.observation_count]
    _, actions[in_table], _ = route.choices(in_table)

    policy = Policy.from_rows(
        np.broadcast_to(1, len(actions)),
        actions,
        np.broadcast_to(1.0, len(actions)),
        model.action_count,
        route.clock,
        every_tick=route.clock.is_fine,
        last_ticks=route.last_ticks,
    )
    policy.last_table = route.clock.is_fine
    policy.start = model.start
    return dataclasses.replace(solution, **vars(evaluate_model(model, policy)), policy=policy)


def has_timely_route(model: Model) -> bool:
    """Whether some robot could arrive by the deadline, however small its chance."""
    # The quickest route decides, and the search finds that before it first looks at the time.
    search = _search_with_true_times(Pricer(model), SearchMonitor(time_limit=0))
    return math.isfinite(search.bound)


def _by_table(pricer: Pricer, clock: Clock, monitor: SearchMonitor) -> SearchResult | None:
    """The best action for every vertex and tick, or None if the time runs out."""
    table = best_table(pricer, clock, monitor)
    if table is None:
        return None
    least_hazard = table.hazard
    if not clock.loses_nothing(pricer.model):
        least_hazard = _finished(_search_with_true_times(pricer, monitor), monitor).bound
    return _result(table.policy, least_hazard, "dynamic-programming")


def _by_route(pricer: Pricer, clock: Clock, monitor: SearchMonitor) -> SearchResult:
    """The best route on `clock`, with a bound on all routes that are truly on time."""
    model = pricer.model
    grid = _grid(model, clock)
    if grid is not None:
        search = _search_on(pricer, grid, monitor)
        search.prove(_EFFORT_ON_GRID, monitor)
        if not search.is_proven() and clock.ticks * (model.vertex_count + 1) <= DEFAULT_CELLS:
            exact = None if monitor.timed_out() else _by_table(pricer, clock, monitor)
            if exact is not None:
                return exact
        search.narrow(_SOUGHT_GAP, monitor)
    elif clock.loses_nothing(model):
        search = _finished(_search_on(pricer, clock, monitor), monitor)
    else:
        search = _finished(_search_with_true_times(pricer, monitor), monitor)

    route = search.route
    if not _fits(model, route, clock):
        route = _finished(_search_on(pricer, clock, monitor.silent()), monitor.silent()).route
    return _result(_policy(pricer, route, clock, monitor.silent()), search.bound, "route-search")


def _grid(model: Model, clock: Clock) -> Clock | None:
    """A clock on which all travel times are whole: `clock` itself, or for a fine one any that there is."""
    if clock.is_fine:
        clock = Clock.covering(usable_time(model), model.time, _FINEST_GRID, 1)
    return clock if clock.loses_nothing(model) else None


def _search_with_true_times(pricer: Pricer, monitor: SearchMonitor) -> RouteSearch:
    limit = usable_time(pricer.model) * (1 + TIME_TOLERANCE)
    search = RouteSearch(pricer, pricer.model.time, limit)
    search.relax(monitor)
    return search


def _search_on(pricer: Pricer, clock: Clock, monitor: SearchMonitor) -> RouteSearch:
    ticks_needed = clock.rounded_up(pricer.model.time).astype(float)
    search = RouteSearch(pricer, ticks_needed, float(clock.ticks))
    search.relax(monitor)
    return search


def _finished(search: RouteSearch, monitor: SearchMonitor) -> RouteSearch:
    search.prove(_EFFORT, monitor)
    search.narrow(_SOUGHT_GAP, monitor)
    return search


def _fits(model: Model, route: Route, clock: Clock) -> bool:
    return bool(clock.rounded_up(model.time[route.moves]).sum() <= clock.ticks)


def _policy(pricer: Pricer, route: Route, clock: Clock, monitor: SearchMonitor) -> Policy:
    """The route passes no vertex twice, so its policy need not look at the ticks left.

    On a fine clock it also gets a route for `SwarmGym/OnTime-v0` if there is one, since programs that were
    written for that id run a solution there.
    """
    model = pricer.model
    if clock.is_fine:
        coarse = Clock.for_model(model)
        rounded = route
        if not _fits(model, route, coarse):
            search = _search_on(pricer, coarse, monitor)
            if search.gap() > LARGEST_GAP:
                search.prove(_EFFORT_ON_GRID, monitor)
            rounded = search.route
        can_arrive = len(rounded.moves) > 0
        if can_arrive or len(route.moves) == 0:
            return _policy_for_both(pricer, route, clock, rounded, coarse)
    return Policy.by_vertex(_actions(pricer, route), model.action_count, clock)


def _policy_for_both(pricer: Pricer, route: Route, clock: Clock, rounded: Route, coarse: Clock) -> Policy:
    """`route` on its fine clock, and in an environment with the `coarse` clock the `rounded` route.

    The ticks left tell the two apart: the fine clock has so few only at the very end of a run.
    """
    model = pricer.model
    needed = clock.rounded_up(model.time[route.moves])
    ticks_left = clock.ticks - (np.cumsum(needed) - needed)
    last_vertices = model.tail[route.moves[ticks_left <= coarse.ticks]]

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
        last_ticks=coarse.ticks,
    )


def _actions(pricer: Pricer, route: Route) -> Ints:
    """An action for each vertex and for "failed": that of the route, and off it the safest."""
    model = pricer.model
    actions = np.append(pricer.safest_actions(), 0)
    tails = model.tail[route.moves]
    actions[tails] = route.moves - model.offsets[tails]
    return actions


def _result(policy: Policy, least_hazard: float, method: str) -> SearchResult:
    """The bound is on whichever chance is the smaller, and so has more digits."""
    if least_hazard < 1:
        return SearchResult(policy, -math.expm1(-least_hazard), loss=FAILURE, method=method)
    most_success = math.exp(-least_hazard)
    if math.isfinite(least_hazard):  # A bound of 0 says that no route exists, so it must not underflow.
        most_success = max(most_success, math.ulp(0.0))
    return SearchResult(policy, -most_success, loss=MINUS_SUCCESS, method=method)
