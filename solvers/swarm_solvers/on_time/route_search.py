"""The safest route within a limit on its duration: a resource-constrained shortest path.

A failure ends the run, so the best on-time plan is one route with fixed speeds. With the hazard h = -log S,

    minimise  the sum of h(m) over the route's moves  subject to  the sum of duration(m) <= limit

Lagrangian relaxation of the limit (Handler and Zang) gives a bound, and routes on either side of the limit.
Changing speeds edge by edge brings those to the limit. Label setting, pruned by the relaxation's costs to
go, closes the rest of the gap.

Where very many routes nearly tie, exact labels are too many. A label is then dropped if an earlier one at its
vertex is less safe by no more than the *allowance* of its last move. The allowances of any timely route sum
to a known amount, so the bound falls by no more than that, and the labels are polynomially many.
If they are still too many, a few large choices have usually spoilt the bound, and branching settles those.
"""

import copy
import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.model import Model
from swarm_solvers.compiled import lazily_compiled
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.shortest_path_kernels import EVERY_VERTEX, NO_MOVE, Graph, follow, search_back
from swarm_solvers.loss import hazards
from swarm_solvers.time_limits import SearchMonitor

# Hazards that differ by less than this share are the same sum in another order.
_ROUNDING = 1e-13
# Labels take under a microsecond each. So many are always worth trying, and Python gets a turn between them.
_BATCH = 100_000
# The labels that are worth making for a gap that is small beside the success, and not only beside 1.
_RELATIVE_EFFORT = 5_000_000
# The labels that are kept at once, which take under a gigabyte.
_MOST_LABELS = 20_000_000
# The share of a tolerance that goes to allowances. The rest lowers the ceiling.
_ALLOWANCE_SHARE = 0.75
# Each costs two relaxations.
_MOST_BRANCHINGS = 200
# Looser searches are cheap, and leave a good route in case a tighter one is given up.
_TOLERANCE_MULTIPLES = (100, 10, 1)
# A hard search is also pruned by the relaxations at these multiples of the best price.
_PRICE_MULTIPLES = (1.0, 0.0, 0.99, 1.01, 0.8, 1.25, 0.4, 2.5)
# Labels multiply quickly with the room that they get, so they first get these shares of the gap.
_SHARES_OF_GAP = (1 / 64, 1 / 16, 1 / 4, 1.0)
# Bisection in the logarithm of the price, within this factor of the relaxation's, to the last digit.
_PRICE_RANGE = 1e12
_BISECTIONS = 56
# This far below a price, all edges that tie there slow down, whatever the rounding.
_TIE_MARGIN = 1e-9


class Route(NamedTuple):
    moves: Ints
    hazard: float
    duration: float


NO_ROUTE = Route(np.zeros(0, dtype=np.int64), math.inf, math.inf)


def has_choice_of_speeds(model: Model) -> bool:
    """Whether some arc has more than one move."""
    arc_count = len(model.arc_offsets) - 1
    return model.move_count > arc_count


class _Pruning(NamedTuple):
    """What is known of the way from each vertex to the target."""

    least_duration: Floats
    prices: Floats
    priced_cost: Floats  # The least hazard + price * duration, as [vertex, price].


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
        self._price = 0.0
        self._slow = NO_ROUTE  # The relaxation's routes on either side of the limit.
        self._fast = NO_ROUTE
        self._pruning = _Pruning(np.empty(0), np.empty(0), np.empty((0, 0)))

    def gap(self) -> float:
        """How much more success any route could have."""
        if self.is_proven():
            return 0.0
        return -math.exp(-self.bound) * math.expm1(self.bound - self.route.hazard)

    def is_proven(self) -> bool:
        return self.bound >= self.route.hazard * (1 - _ROUNDING)

    def relax(self, monitor: SearchMonitor) -> None:
        """Find a first route and bound. If there is no route after this, it is proven that none exists."""
        least_duration, fast = self._quickest()
        if fast.duration > self._limit:
            return
        least_hazard, slow = self._shortest(self._graph, 0.0)
        self.route = slow if slow.duration <= self._limit else fast
        self.bound = slow.hazard

        price = 0.0
        to_go = least_hazard
        while not self.is_proven() and not monitor.should_stop(self.gap()):
            price = (fast.hazard - slow.hazard) / (slow.duration - fast.duration)
            to_go, rival = self._shortest(self._graph, price)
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
        if price > 0 and has_choice_of_speeds(self._model) and not self.is_proven():
            self._consider(self._with_best_speeds(slow, price))
            self._consider(self._with_best_speeds(fast, price))
        self._price = price
        self._slow = slow
        self._fast = fast
        priced_cost = np.stack([to_go, least_hazard], axis=1)
        self._pruning = _Pruning(least_duration, np.array([price, 0.0]), priced_cost)

    def prove(self, effort: int, monitor: SearchMonitor) -> None:
        """After `relax`, look for the exact optimum with about `effort` labels."""
        self._set_labels(0.0, effort, monitor)

    def narrow(self, largest_gap: float, monitor: SearchMonitor) -> None:
        """After `relax`, bring `gap` down to `largest_gap`, and if that is cheap to this share of success."""
        if self._is_within(largest_gap) or monitor.timed_out():
            return
        prices = self._price * np.array(_PRICE_MULTIPLES)
        priced_cost = np.stack([self._shortest(self._graph, price)[0] for price in prices], axis=1)
        self._pruning = _Pruning(self._pruning.least_duration, prices, priced_cost)
        for multiple in _TOLERANCE_MULTIPLES:
            self._set_labels(multiple * largest_gap, _RELATIVE_EFFORT, monitor)
            if not self._is_within(multiple * largest_gap):
                break
        if self.gap() > largest_gap:
            self._branch(largest_gap, monitor)
        if self.gap() > largest_gap:
            most_success = math.exp(-self.bound)
            self._set_labels(largest_gap / most_success, math.inf, monitor)

    def _branch(self, tolerance: float, monitor: SearchMonitor) -> None:
        """Branch and bound: split the routes in two by how they leave one vertex, and relax each part."""
        parts = [self._without(np.zeros(self._model.move_count, dtype=bool), monitor)]
        for _ in range(_MOST_BRANCHINGS):
            weakest = min(parts, key=lambda part: part.bound)
            self.bound = max(self.bound, weakest.bound)
            if self._is_within(tolerance) or monitor.should_stop(self.gap()):
                return
            parts.remove(weakest)
            for excluded in weakest._largest_choice():
                part = weakest._without(excluded, monitor)
                self._consider(part.route)
                parts.append(part)

    def _without(self, excluded: Bools, monitor: SearchMonitor) -> Self:
        """The relaxed search among the routes that make none of these moves."""
        hazard = np.where(excluded, np.inf, self._graph.failure)
        hazard.flags.writeable = False
        part = copy.copy(self)
        part._graph = self._graph._replace(failure=hazard)
        part.route = NO_ROUTE
        part.bound = math.inf
        part.relax(monitor.silent())
        return part

    def _largest_choice(self) -> tuple[Bools, Bools]:
        """Two sets of the moves out of the vertex where the slow and the fast route differ most in time."""
        model = self._model
        slow = self._slow.moves
        fast = self._fast.moves
        _, in_slow, in_fast = np.intersect1d(model.tail[slow], model.tail[fast], return_indices=True)
        along_slow = np.argsort(in_slow)
        in_slow = in_slow[along_slow]
        in_fast = in_fast[along_slow]
        slow_to_go = np.cumsum(self._durations[slow][::-1])[::-1]
        fast_to_go = np.cumsum(self._durations[fast][::-1])[::-1]
        lead = slow_to_go[in_slow] - fast_to_go[in_fast]
        at_stake = np.abs(np.diff(lead, append=0.0))
        largest = np.where(slow[in_slow] != fast[in_fast], at_stake, -1.0).argmax()
        slow_move = slow[in_slow[largest]]
        fast_move = fast[in_fast[largest]]

        like_slow = model.head == model.head[slow_move]
        if like_slow[fast_move]:
            like_slow &= self._durations > (self._durations[slow_move] + self._durations[fast_move]) / 2
        leaves = model.tail == model.tail[slow_move]
        return leaves & like_slow, leaves & ~like_slow

    def _is_within(self, tolerance: float) -> bool:
        return self.is_proven() or self.route.hazard - self.bound <= tolerance

    def _quickest(self) -> tuple[Floats, Route]:
        """Each vertex's least duration to the target by moves that can succeed, and the start's route."""
        hazard = np.where(np.isinf(self._graph.failure), np.inf, 0.0)
        hazard.flags.writeable = False
        return self._shortest(self._graph._replace(failure=hazard), 1.0)

    def _shortest(self, graph: Graph, price: float) -> tuple[Floats, Route]:
        """Each vertex's least `hazard + price * duration` to the target, and the start's route."""
        model = self._model
        anywhere = np.ones(model.vertex_count, dtype=bool)
        to_go, choice = search_back(graph, self._durations, 1.0, 0.0, price, EVERY_VERTEX, anywhere)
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

    def _set_labels(self, tolerance: float, effort: float, monitor: SearchMonitor) -> None:
        """Set labels under rising ceilings, until the hazard is within `tolerance` of the bound."""
        if self._is_within(tolerance):
            return
        lost = _ALLOWANCE_SHARE * tolerance
        allowances = self._allowances(lost)
        spare = (tolerance - lost) / 2
        lowest_ceiling = self.bound + lost
        labels = 0
        for share in _SHARES_OF_GAP:
            if self._is_within(tolerance) or monitor.should_stop(self.gap()) or labels >= effort:
                return
            highest_ceiling = self.route.hazard * (1 - _ROUNDING) - spare
            ceiling = min(lowest_ceiling + share * (self.route.hazard - lowest_ceiling), highest_ceiling)
            reports = _label_setting(
                self._graph,
                self._durations,
                allowances,
                self._model.start,
                self._limit,
                self._pruning,
                ceiling,
            )
            for moves, bound, kept in reports:
                if len(moves):
                    self._consider(self._route(moves))
                elif bound > -math.inf:
                    self.bound = max(self.bound, bound - lost)
                else:
                    labels += _BATCH
                    if monitor.should_stop(self.gap()) or labels >= effort or kept >= _MOST_LABELS:
                        return

    def _allowances(self, total: float) -> Floats:
        """An amount for each move. They sum to at most `total` on a timely route without loops."""
        if total == 0:
            return np.zeros(self._model.move_count)
        by_duration = self._durations / self._limit if self._limit > 0 else np.zeros(self._model.move_count)
        # The first term suits a short route on a large map, and the second one with moves of uneven length.
        return np.asarray(total / 2 * (by_duration + 1 / self._model.vertex_count))


@lazily_compiled()
def _label_setting(
    graph: Graph,
    durations: Floats,
    allowances: Floats,
    start: int,
    limit: float,
    pruning: _Pruning,
    ceiling: float,
) -> Iterator[tuple[Ints, float, int]]:
    """Extend, in order of duration, every beginning of a route whose hazard may stay below `ceiling`.

    It yields the moves of each better route, no moves after each batch, and lastly a bound on every route's
    hazard plus its allowances. With each comes the number of labels that it keeps.
    """
    least_duration, prices, priced_cost = pruning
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
        allowance = 0.0 if last == NO_MOVE else allowances[last]
        if hazard + allowance >= safest[vertex] * (1 - _ROUNDING):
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
            yield moves[first:].copy(), -np.inf, len(settled) + len(queue)
            continue

        for move in range(offsets[vertex], offsets[vertex + 1]):
            after = head[move]
            new_duration = duration + durations[move]
            new_hazard = hazard + hazards[move]
            if new_duration + least_duration[after] > limit or new_hazard + allowances[move] >= safest[after]:
                continue
            least = new_hazard
            for column in range(len(prices)):
                hazard_to_go = priced_cost[after, column] - prices[column] * (limit - new_duration)
                least = max(least, new_hazard + hazard_to_go)
            if least >= ceiling:
                bound = min(bound, least)
                continue
            heapq.heappush(queue, (new_duration, new_hazard, move, len(settled) - 1))
            label_count += 1
            if label_count % _BATCH == 0:
                yield no_moves, -np.inf, len(settled) + len(queue)
    yield no_moves, bound, 0
