"""The states of the convoy problem: the clock on which they fit the limits, and where each is stored."""

import math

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


def check_size(scenario: Scenario, robots: int) -> None:
    """Refuse what is too large on any clock, before anything is computed."""
    targets = len(scenario.targets)
    _check("targets", targets, MAX_TARGETS)
    _check("robots", robots, MAX_ROBOTS)
    # Each pair takes several arrays to lay out.
    _check("pairs of a vertex and a set of targets", len(scenario.vertices) << targets, MAX_STATES // 10)


def choose_clock(scenario: Scenario, robots: int) -> Clock:
    """A clock on which all travel times are whole if that fits the limits, and else a fine one that does."""
    check_size(scenario, robots)
    model, spans = shared_model(scenario), _spans(scenario)
    span = float(spans.max())
    least, most = _windows(scenario, model, model.time, spans)
    shares = np.maximum(most - least, 0) / (span or 1.0)
    # For each pair of team sizes a state tries every split. Few moves get past their bound.
    pairs = (robots + 1) ** 2 / 2
    operations = 2.0 ** (_set_sizes(len(spans))[:, None] - 1) * pairs + np.diff(model.offsets) * (
        4 * robots + pairs / 4
    )
    limits: dict[str, tuple[Floats | int, int]] = {
        "states": (robots + 1, MAX_STATES),
        "operations": (operations, MAX_OPERATIONS),
    }
    moves = max(len(quickest_route(scenario.model(target))) for target in scenario.targets) or 1
    affordable = MAX_STATES / least.size * 10  # Even a state that is not stored is looked at.
    for each, limit in limits.values():
        if a_tick := float((shares * each).sum()):
            affordable = min(affordable, (limit - ((most >= least) * each).sum()) / a_tick)
    fewest = _FEWEST_TICKS_A_MOVE * moves
    ticks = max(int(affordable), fewest)
    clock = Clock.covering(
        span, model.time, ticks, min(ticks, max(_ENOUGH_TICKS_A_MOVE * moves, int(_CHEAP_SHARE * affordable)))
    )
    for name, (each, limit) in limits.items():
        _check(name, math.floor(((shares * clock.ticks + (most >= least)) * each).sum()), limit)
    return clock


def lay_out(scenario: Scenario, robots: int, clock: Clock) -> tuple[Problem, Floats]:
    """The problem on this clock, and a table with room for its values."""
    model, count = shared_model(scenario), len(scenario.targets)
    needed = np.where(model.failure < 1, clock.rounded_up(model.time), clock.ticks + 1).astype(np.int64)
    spans = np.minimum(np.floor(_spans(scenario) / clock.tick + TIME_TOLERANCE), clock.ticks)
    windows = _windows(scenario, model, needed.astype(float), spans)
    least, most = (np.clip(bound, -1, clock.ticks + 1).astype(np.int64) for bound in windows)
    lengths = np.maximum(most - least + 1, 0)
    rows = lengths.cumsum().reshape(lengths.shape) - lengths - least
    goals = np.full(1 << count, NONE)
    goals[1 << np.arange(count)] = [scenario.index(target) for target in scenario.targets]
    teams = np.arange(robots + 1)
    arrays = (
        model.offsets.astype(np.int64),
        model.head.astype(np.int64),
        needed,
        model.success.copy(),
        model.failure.copy(),
    )
    problem = Problem(
        *arrays,
        goals,
        _set_sizes(count),
        least,
        most,
        rows,
        np.asarray(comb(teams[:, None], teams), dtype=np.float64),
    )
    return problem, np.empty((lengths.sum(), robots + 1))


def _windows(scenario: Scenario, model: Model, durations: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """The least time left that a group needs [set, vertex], and the most that it can have [vertex]."""
    size, moves = model.vertex_count, np.flatnonzero((model.failure < 1) & (durations > 0))
    moves = moves[cheapest_arcs(model.tail[moves], model.head[moves], durations[moves], size)]
    graph = csr_array((durations[moves], (model.tail[moves], model.head[moves])), shape=(size, size))
    to_go = dijkstra(graph.T, indices=[scenario.index(target) for target in scenario.targets])
    least = np.zeros((1, size))
    for needs in to_go + (spans.max() - spans)[:, None]:
        least = np.vstack([least, np.maximum(least, needs)])
    least[0] = np.inf  # No group is without a target.
    return least, spans.max() - dijkstra(graph, indices=[model.start])[0]


def _spans(scenario: Scenario) -> Floats:
    """Each target's usable time. They differ when the budget of delays does."""
    return np.array([usable_time(scenario.model(target)) for target in scenario.targets])


def _set_sizes(targets: int) -> Ints:
    return np.array([subset.bit_count() for subset in range(1 << targets)], dtype=np.int64)


def _check(name: str, count: int, limit: int) -> None:
    if count > limit:
        raise ScenarioError(
            f"coordination: a convoy plan with {count:,} {name} is over the limit of {limit:,}; "
            "use fewer targets or robots, a smaller map, or fixed assignment"
        )
