"""The pricing problem: the route with the greatest guaranteed success less a price on its worst time."""

from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model
from swarm_gym.core.shortest_paths import quickest_paths
from swarm_solvers.bounded import hulls
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.time_limits import SearchMonitor

# The room for all hulls together, which limits a search to a few seconds. A search that needs more is
# repeated with more slack, so large maps have a wider gap.
_MOST_PAIRS = 2_000_000
_FEWEST_PAIRS_A_VERTEX = 8
_MOST_PAIRS_A_VERTEX = 520  # With a power of two, all hulls would compete for one part of the cache.
_SLACK_GROWTH = 4
# With less slack, hulls are large unless their range of weights is narrowed. With more, the gap is wide,
# and the work that narrowing saves would only buy columns that make the master slow.
_NARROWED_BELOW_SLACK = 1e-5
# Ctrl-C and the time limit are noticed only between compiled calls.
_PAIRS_A_CALL = 400_000


@dataclass(frozen=True, eq=False)
class Column:
    """A route, or any policy: its success under the lower bounds and its moves' uses under the upper."""

    success: float
    moves: Ints
    uses: Floats
    is_path: bool = False  # Whether it is one path from the start to the target.


@dataclass(frozen=True)
class PricingResult:
    """A route worth adding, if any. None has a `success - price * (1 + slack) * time` above `ceiling`."""

    column: Column | None
    ceiling: float
    slack: float


class RoutePricer:
    """Searches one model. `work` counts the moves tried so far."""

    def __init__(self, model: Model) -> None:
        self._lower = model.at_lower_bound()
        self._upper = model.at_upper_bound()
        self._pricer = Pricer(self._upper)
        self._first_arc = np.searchsorted(model.arc_offsets, model.offsets)
        self._arc_heads = model.head[model.arc_offsets[:-1]]
        time_to_go, _ = quickest_paths(model)
        self._shortest_trip = float(time_to_go[model.start])
        order = np.argsort(time_to_go, kind="stable")
        self._order = order[order != model.target]
        affordable = _MOST_PAIRS // model.vertex_count
        self._hull_size = min(max(affordable, _FEWEST_PAIRS_A_VERTEX), _MOST_PAIRS_A_VERTEX)
        self._pairs = np.empty((2, model.vertex_count, self._hull_size))  # Each search overwrites it.
        self._width = _relative_width(self._lower.success, self._upper.success)
        self._least_slack = 0.0
        self.work = 0

    def best(
        self, price: float, times: Floats, floor: float, slack: float, monitor: SearchMonitor
    ) -> PricingResult | None:
        """The best route with these `times`, if its value is above `floor`. None if the time ran out."""
        model = self._upper
        moves = hulls.Moves(
            first_arc=self._first_arc,
            first_move=model.arc_offsets,
            head=self._arc_heads,
            least_time=np.minimum.reduceat(times, model.arc_offsets[:-1]),
            time=times,
            lower=self._lower.success,
            upper=model.success,
        )
        # Giving up is worth minus the least expected time. Above a floor of zero it cannot matter.
        least_times = np.zeros(model.vertex_count)
        give_up = None
        if floor < 0:
            least_times, choice = self._pricer.values(1.0, times, loss=NO_LOSS, everywhere=True)
            quickest = self._pricer.flow(choice, times)
            give_up = Column(0.0, quickest.moves, quickest.uses)
        to_beat = floor
        if slack < _NARROWED_BELOW_SLACK:
            if floor < 0:
                to_beat = max(floor, self._value_of_a_good_route(price, times))
            least_weight = self._least_weight(price, to_beat, least_times[model.start])
        else:
            # A route's success is at most the share of its weight that is left at any vertex.
            least_weight = float(min(max(floor / price + least_times[model.start], 0.0), 1 / price))

        while True:
            slack = max(slack, self._least_slack)
            found = self._first_hulls(least_times, least_weight, 1 / price)
            if self._settle(moves, found, slack, monitor):
                break
            if monitor.timed_out():
                return None
            self._least_slack = _SLACK_GROWTH * slack

        top = model.start, found.size[model.start] - 1
        ceiling = max(float(found.success[top] - price * found.time[top]), to_beat)
        route = self._traced(moves, found) if found.success[top] > 0 else give_up
        if route is not None and route.success - price * route.uses @ times[route.moves] > floor:
            return PricingResult(route, ceiling, slack)
        return PricingResult(None, ceiling, slack)

    def _value_of_a_good_route(self, price: float, times: Floats) -> float:
        """The true value of the route that would be the best if safety were at its upper bounds."""
        flow = self._pricer.best(price, times)
        success = 0.0
        if flow.success_probability > 0:
            success = float(self._lower.success[flow.moves].prod())
        return success - price * flow.time

    def _least_weight(self, price: float, to_beat: float, least_time: float) -> float:
        """A weight that every route with a value above `to_beat` keeps all along."""
        least_success = max(to_beat + price * least_time, 0.0)
        # Each success takes at least the shortest trip's time.
        worth_of_success = 1 - price * self._shortest_trip
        if worth_of_success > 0:
            least_success = max(least_success, to_beat / worth_of_success)
        return float(min(least_success, 1.0) ** self._width / price)

    def _first_hulls(self, least_times: Floats, least_weight: float, most_weight: float) -> hulls.Hulls:
        """One pair at each vertex: giving up there, or at the target having arrived."""
        model = self._upper
        success, time = self._pairs
        success[:, 0] = 0.0
        time[:, 0] = least_times
        success[model.target, 0] = 1.0
        sizes = np.ones(model.vertex_count, dtype=np.int64)
        return hulls.Hulls(success, time, sizes, least_weight, most_weight)

    def _settle(self, moves: hulls.Moves, found: hulls.Hulls, slack: float, monitor: SearchMonitor) -> bool:
        """Sweep until nothing changes. False if the room or the time runs out first."""
        order = self._order[np.isfinite(found.time[self._order, 0])]
        parts = np.array_split(order, len(order) * self._hull_size // _PAIRS_A_CALL + 1)
        round_ = 0
        changed_at = np.full(len(found.size), -1)
        changed_at[self._upper.target] = 0
        tried_at = np.full(len(moves.head), -1)
        while changed_at.max() == round_:
            round_ += 1
            for part in parts:
                tried = hulls.sweep(moves, found, part, changed_at, tried_at, round_, slack)
                if tried == hulls.FULL or monitor.timed_out():
                    return False
                self.work += tried
        return True

    def _traced(self, moves: hulls.Moves, found: hulls.Hulls) -> Column | None:
        """The start's best route, or None if following the hulls does not arrive."""
        model = self._upper
        route = np.empty(model.vertex_count, dtype=np.int64)
        visited = np.zeros(model.vertex_count, dtype=bool)
        length = hulls.trace(moves, found, model.start, model.target, visited, route)
        if length == 0:
            return None
        route = route[:length].copy()
        uses = np.cumprod(np.append(1.0, moves.upper[route[:-1]]))
        return Column(float(moves.lower[route].prod()), route, uses, is_path=True)


def _relative_width(lower: Floats, upper: Floats) -> float:
    """The least k for which `lower / upper >= lower**k` at every move, and so along every route."""
    is_uncertain = (lower > 0) & (lower < upper)
    shares = 1 - np.log(upper[is_uncertain]) / np.log(lower[is_uncertain])
    return float(shares.max(initial=0.0))
