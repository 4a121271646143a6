"""The safest route within a limit on its duration: a resource-constrained shortest path.

A failure ends the run, so the best on-time plan is one route with fixed speeds. With the hazard h = -log S,

    minimise  the sum of h(m) over the route's moves  subject to  the sum of duration(m) <= limit

Lagrangian relaxation of the limit (Handler and Zang) gives a bound, and routes on either side of the limit.
Changing speeds edge by edge brings those to the limit. Label setting, pruned by the relaxation's costs to
go, closes the rest of the gap.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.compiled import lazily_compiled
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.shortest_path_kernels import EVERY_VERTEX, NO_MOVE, Graph, follow, search_back
from swarm_solvers.loss import hazards
from swarm_solvers.time_limits import SearchMonitor

# Hazards that differ by less than this share are the same sum in another order.
_ROUNDING = 1e-13
# Labels take under a microsecond each. So many are always worth trying, and Python gets a turn between them.
_BATCH = 100_000
# About half a gigabyte.
_MOST_LABELS = 10_000_000
# Labels multiply quickly with the room that they get, so they first get these shares of the gap.
_SHARES_OF_GAP = (1 / 64, 1 / 16, 1 / 4, 1.0)
# Bisection in the logarithm of the price, within this factor of the relaxation's, to the last digit.
_PRICE_RANGE = 1e12
_BISECTIONS = 56
# This far below a price, all edges that tie there slow down, whatever the rounding.
_TIE_MARGIN = 1e-9
# The columns of the costs to go that prune labels.
_PRICED_COST = 0
_HAZARD = 1
_DURATION = 2


class Route(NamedTuple):
    moves: Ints
    hazard: float
    duration: float


NO_ROUTE = Route(np.zeros(0, dtype=np.int64), math.inf, math.inf)


class RouteSearch:
    """At any moment `route` is the safest so far within `limit`, and no route is safer than `bound`."""

    def __init__(self, pricer: Pricer, durations: Floats, limit: float) -> None:
        model = self._model = pricer.model
        certain = np.ones(model.move_count)
        self._durations = durations.view()
        self._limit = limit
        # Numba would compile a second copy of a kernel for writable arrays.
        certain.flags.writeable = False
        self._durations.flags.writeable = False
        # With certain moves whose "failure" is the hazard, the pricing kernel finds plain shortest paths.
        self._graph = pricer.graph._replace(success=certain, failure=hazards(model))
        self.route = NO_ROUTE
        self.bound = math.inf

    def gap(self) -> float:
        """How much more success any route could have."""
        if self.is_proven():
            return 0.0
        return -math.exp(-self.bound) * math.expm1(self.bound - self.route.hazard)

    def is_proven(self) -> bool:
        return self.bound >= self.route.hazard * (1 - _ROUNDING)

    def run(self, tolerance: float, monitor: SearchMonitor) -> None:
        """Search until the hazard is within `tolerance` of the bound, and further while that is cheap."""
        least_duration, fast = self._shortest(0.0, 1.0)
        if fast.duration > self._limit:
            return
        least_hazard, slow = self._shortest(1.0, 0.0)
        self.route = slow if slow.duration <= self._limit else fast
        self.bound = slow.hazard

        price = 0.0
        to_go = least_hazard
        while not self.is_proven() and not monitor.should_stop(self.gap()):
            price = (fast.hazard - slow.hazard) / (slow.duration - fast.duration)
            to_go, rival = self._shortest(1.0, price)
            self.bound = max(self.bound, rival.hazard + price * (rival.duration - self._limit))
            self._consider(rival)
            if to_go[self._model.start] >= (fast.hazard + price * fast.duration) * (1 - _ROUNDING):
                break
            if rival.duration in (slow.duration, fast.duration):  # Only rounding made it look cheaper.
                break
            if rival.duration > self._limit:
                slow = rival
            else:
                fast = rival
        if price > 0:
            self._consider(self._with_best_speeds(slow, price))
            self._consider(self._with_best_speeds(fast, price))

        def should_stop(labels: int) -> bool:
            settled = labels > 0 and self.route.hazard - self.bound <= tolerance
            return monitor.should_stop(self.gap()) or settled or labels >= _MOST_LABELS

        costs_to_go = np.stack([to_go, least_hazard, least_duration], axis=1)
        self._set_labels(price, costs_to_go, should_stop)

    def _shortest(self, weight: float, price: float) -> tuple[Floats, Route]:
        """Each vertex's least `weight * hazard + price * duration` to the target, and the start's route."""
        model = self._model
        anywhere = np.ones(model.vertex_count, dtype=bool)
        to_go, choice = search_back(self._graph, self._durations, weight, 0.0, price, EVERY_VERTEX, anywhere)
        if choice[model.start] == NO_MOVE:
            return to_go, NO_ROUTE
        moves, _ = follow(self._graph, choice, model.start)
        return to_go, self._route(moves)

    def _route(self, moves: Ints) -> Route:
        return Route(moves, float(self._graph.failure[moves].sum()), float(self._durations[moves].sum()))

    def _consider(self, route: Route) -> None:
        if route.duration <= self._limit and route.hazard < self.route.hazard:
            self.route = route

    def _with_best_speeds(self, route: Route, price: float) -> Route:
        """The same edges, at speeds that use up the limit: a multiple-choice knapsack, filled greedily."""
        offsets = self._model.arc_offsets
        arcs = np.searchsorted(offsets, route.moves, side="right") - 1
        speeds = np.arange((offsets[arcs + 1] - offsets[arcs]).max())
        options = np.minimum(offsets[arcs, None] + speeds, offsets[arcs + 1, None] - 1)
        hazard = self._graph.failure[options]
        duration = self._durations[options]

        def moves_at(price: float) -> Ints:
            cheapest = (hazard + price * duration).argmin(axis=1)
            return np.asarray(options[np.arange(len(arcs)), cheapest])

        low = price / _PRICE_RANGE
        high = price * _PRICE_RANGE
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low) * math.sqrt(high)
            if self._durations[moves_at(middle)].sum() <= self._limit:
                high = middle
            else:
                low = middle

        moves = moves_at(high)
        slower = moves_at(low * (1 - _TIE_MARGIN))
        spare = self._limit - self._durations[moves].sum()
        extra = self._durations[slower] - self._durations[moves]
        longest_first = np.argsort(-extra, kind="stable")
        for place in longest_first[: np.count_nonzero(extra)]:
            if extra[place] <= spare:
                moves[place] = slower[place]
                spare -= extra[place]
        return self._route(moves)

    def _set_labels(self, price: float, to_go: Floats, should_stop: Callable[[int], bool]) -> None:
        """Close the gap by label setting under rising ceilings. `should_stop` gets the labels so far."""
        labels = 0
        relaxed_bound = self.bound
        for share in _SHARES_OF_GAP:
            if self.is_proven() or should_stop(labels):
                return
            ceiling = relaxed_bound + share * (self.route.hazard - relaxed_bound)
            ceiling = min(ceiling, self.route.hazard * (1 - _ROUNDING))
            reports = _label_setting(
                self._graph, self._durations, self._model.start, self._limit, price, to_go, ceiling
            )
            for moves, bound in reports:
                if len(moves):
                    self._consider(self._route(moves))
                elif bound > -math.inf:
                    self.bound = max(self.bound, bound)
                else:
                    labels += _BATCH
                    if should_stop(labels):
                        return


@lazily_compiled()
def _label_setting(
    graph: Graph, durations: Floats, start: int, limit: float, price: float, to_go: Floats, ceiling: float
) -> Iterator[tuple[Ints, float]]:
    """Extend, in order of duration, every beginning of a route whose hazard may stay below `ceiling`.

    The columns of `to_go` are each vertex's least priced cost, least hazard and least duration. It yields
    the moves of each better route, no moves after each batch, and lastly a bound on every route's hazard.
    """
    offsets = graph.offsets
    head = graph.head
    hazards = graph.failure
    no_moves = np.empty(0, dtype=np.int64)
    bound = np.inf
    label_count = 0
    safest = np.full(len(offsets) - 1, np.inf)  # Of the labels so far, which all took no longer.
    settled = [(NO_MOVE, -1)]  # A label's last move, and the label before it.
    queue = [(0.0, 0.0, NO_MOVE, 0)]
    while queue:
        duration, hazard, last, parent = heapq.heappop(queue)
        vertex = start if last == NO_MOVE else head[last]
        if hazard >= safest[vertex] * (1 - _ROUNDING):
            continue
        safest[vertex] = hazard
        settled.append((last, parent))

        if vertex == graph.target:
            moves = np.empty(len(safest), dtype=np.int64)
            first = len(moves)
            label = len(settled) - 1
            while settled[label][0] != NO_MOVE:
                first -= 1
                moves[first], label = settled[label]
            ceiling = min(ceiling, hazard)
            bound = min(bound, hazard)
            yield moves[first:].copy(), -np.inf
            continue

        for move in range(offsets[vertex], offsets[vertex + 1]):
            after = head[move]
            new_duration = duration + durations[move]
            new_hazard = hazard + hazards[move]
            if new_duration + to_go[after, _DURATION] > limit or new_hazard >= safest[after]:
                continue
            lagrangian_bound = to_go[after, _PRICED_COST] - price * (limit - new_duration)
            least = new_hazard + max(lagrangian_bound, to_go[after, _HAZARD])
            if least >= ceiling:
                bound = min(bound, least)
                continue
            heapq.heappush(queue, (new_duration, new_hazard, move, len(settled) - 1))
            label_count += 1
            if label_count % _BATCH == 0:
                yield no_moves, -np.inf
    yield no_moves, bound
