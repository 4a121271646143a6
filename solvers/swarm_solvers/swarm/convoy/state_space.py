"""The states of the convoy problem: the clock on which they fit the limits, and where each is stored."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import comb

from swarm_gym.core.arrays import Floats, Ints, cheapest_arcs
from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.shortest_paths import quickest_route
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.swarm.convoy.dynamic_programming import Problem
from swarm_solvers.swarm.convoy.orders import MAX_ROBOTS, NONE, shared_model

# The work grows as 3 to the number of targets.
MAX_TARGETS = 12
# These are 400 MB, and about half a minute.
MAX_STATES = 50_000_000
MAX_OPERATIONS = 40_000_000_000
# Rounding up wastes half a tick a move on average. A route may lose 2.5% of the deadline to that, and a tenth
# of it is little enough. A clock is finer still only while it uses a small share of the limits.
_FEWEST_TICKS_A_MOVE = 20
_ENOUGH_TICKS_A_MOVE = 200
_CHEAP_SHARE = 0.05


class _Demand(NamedTuple):
    """How much of something limited the problem needs: `base`, and `per_tick` for each tick of the clock."""

    name: str
    base: float
    per_tick: float
    limit: int

    def affordable_ticks(self) -> float:
        if self.per_tick == 0:
            return math.inf
        return (self.limit - self.base) / self.per_tick


def check_size(scenario: Scenario, robots: int) -> None:
    """Refuse what is too large on any clock, before anything is computed."""
    target_count = len(scenario.targets)
    _check_limit("targets", target_count, MAX_TARGETS)
    _check_limit("robots", robots, MAX_ROBOTS)
    # Each pair takes several arrays to lay out.
    _check_limit("pairs of a vertex and a set of targets", _pair_count(scenario), MAX_STATES // 10)


def choose_clock(scenario: Scenario, robots: int) -> Clock:
    """A clock on which all travel times are whole if that fits the limits, and else a fine one that does."""
    check_size(scenario, robots)
    model = shared_model(scenario)
    spans = _usable_times(scenario)
    demands = _demands(scenario, model, spans, robots)

    # Even a state that is not stored is looked at, on every tick.
    affordable = MAX_STATES / _pair_count(scenario) * 10
    affordable = min(affordable, *(demand.affordable_ticks() for demand in demands))
    route_moves = max(1, *(len(quickest_route(scenario.model(target))) for target in scenario.targets))
    most_ticks = max(int(affordable), _FEWEST_TICKS_A_MOVE * route_moves)
    enough_ticks = max(int(_CHEAP_SHARE * affordable), _ENOUGH_TICKS_A_MOVE * route_moves)
    clock = Clock.covering(float(spans.max()), model.time, most_ticks, min(most_ticks, enough_ticks))

    for demand in demands:
        _check_limit(demand.name, math.floor(demand.base + demand.per_tick * clock.ticks), demand.limit)
    return clock


def lay_out(scenario: Scenario, robots: int, clock: Clock) -> tuple[Problem, Floats]:
    """The problem on this clock, and a table with room for its values."""
    model = shared_model(scenario)
    too_many_ticks = clock.ticks + 1
    move_ticks = np.where(model.failure < 1, clock.rounded_up(model.time), too_many_ticks).astype(np.int64)
    spans = np.minimum(np.floor(_usable_times(scenario) / clock.tick + TIME_TOLERANCE), clock.ticks)
    least, most = _time_windows(scenario, model, move_ticks.astype(float), spans)
    least_ticks = np.clip(least, -1, too_many_ticks).astype(np.int64)
    most_ticks = np.clip(most, -1, too_many_ticks).astype(np.int64)

    # Each pair of a set and a vertex has a row for each tick of its window.
    row_counts = np.maximum(most_ticks - least_ticks + 1, 0)
    first_rows = row_counts.cumsum().reshape(row_counts.shape) - row_counts

    goals = np.full(1 << len(scenario.targets), NONE)
    for place, target in enumerate(scenario.targets):
        goals[1 << place] = scenario.index(target)
    team_sizes = np.arange(robots + 1)
    # The copies are writable, so that numba compiles for one type of array only.
    problem = Problem(
        offsets=model.offsets.astype(np.int64),
        head=model.head.astype(np.int64),
        move_ticks=move_ticks,
        success=model.success.copy(),
        failure=model.failure.copy(),
        goals=goals,
        set_sizes=_set_sizes(len(scenario.targets)),
        least_ticks=least_ticks,
        most_ticks=most_ticks,
        rows=first_rows - least_ticks,
        binomials=np.asarray(comb(team_sizes[:, None], team_sizes), dtype=np.float64),
    )
    return problem, np.empty((row_counts.sum(), robots + 1))


def _demands(scenario: Scenario, model: Model, spans: Floats, robots: int) -> list[_Demand]:
    """The states that are stored and the operations that fill them in, as they grow with the clock."""
    least, most = _time_windows(scenario, model, model.time, spans)
    # A pair of a set and a vertex has one row if it can be met, and more for its window's share of the ticks.
    can_be_met = most >= least
    window_shares = np.maximum(most - least, 0)
    if spans.max() > 0:
        window_shares /= spans.max()

    # For each pair of team sizes a row tries every split. Few moves get past their bound.
    size_pairs = (robots + 1) ** 2 / 2
    split_counts = 2.0 ** (_set_sizes(len(spans)) - 1)
    move_counts = np.diff(model.offsets)
    operations = split_counts[:, None] * size_pairs + move_counts * (4 * robots + size_pairs / 4)

    def demand(name: str, per_row: Floats | int, limit: int) -> _Demand:
        base = float((can_be_met * per_row).sum())
        per_tick = float((window_shares * per_row).sum())
        return _Demand(name, base, per_tick, limit)

    return [demand("states", robots + 1, MAX_STATES), demand("operations", operations, MAX_OPERATIONS)]


def _time_windows(
    scenario: Scenario, model: Model, durations: Floats, spans: Floats
) -> tuple[Floats, Floats]:
    """The least time left that a group needs [set, vertex], and the most that it can have [vertex].

    The time left counts down from the longest of `spans`, which are the usable times of the targets.
    """
    size = model.vertex_count
    moves = np.flatnonzero((model.failure < 1) & (durations > 0))
    moves = moves[cheapest_arcs(model.tail[moves], model.head[moves], durations[moves], size)]
    graph = csr_array((durations[moves], (model.tail[moves], model.head[moves])), shape=(size, size))
    from_start = dijkstra(graph, indices=[model.start])[0]
    to_targets = dijkstra(graph.T, indices=[scenario.index(target) for target in scenario.targets])

    # Each target doubles the sets: those without it, then the same ones with it.
    least = np.zeros((1, size))
    for to_target, span in zip(to_targets, spans, strict=True):
        needed = to_target + (spans.max() - span)
        least = np.vstack([least, np.maximum(least, needed)])
    least[0] = np.inf  # No group is without a target.
    return least, spans.max() - from_start


def _usable_times(scenario: Scenario) -> Floats:
    """Each target's usable time. They differ when the budget of delays does."""
    return np.array([usable_time(scenario.model(target)) for target in scenario.targets])


def _pair_count(scenario: Scenario) -> int:
    """The pairs of a vertex and a set of targets."""
    return len(scenario.vertices) << len(scenario.targets)


def _set_sizes(target_count: int) -> Ints:
    return np.array([targets.bit_count() for targets in range(1 << target_count)], dtype=np.int64)


def _check_limit(name: str, count: int, limit: int) -> None:
    if count > limit:
        raise ScenarioError(
            f"coordination: a convoy plan with {count:,} {name} is over the limit of {limit:,}; "
            "use fewer targets or robots, a smaller map, or fixed assignment"
        )
