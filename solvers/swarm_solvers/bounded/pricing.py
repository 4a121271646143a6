"""The pricing problem: the route with the greatest guaranteed success less a price on its worst time."""

from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model
from swarm_gym.core.shortest_paths import quickest_paths
from swarm_solvers.bounded import hulls
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.solution import SearchMonitor

# The room for all hulls together, which limits a search to a few seconds. A search that needs more is
# repeated with more slack, so large maps have a wider gap.
_MOST_PAIRS = 2_000_000
_PAIRS_A_VERTEX = 8, 512
_SLACK_GROWTH = 4
# Ctrl-C and the time limit are noticed only between compiled calls.
_PAIRS_A_CALL = 100_000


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
        self._lower, self._upper = model.at_lower_bound(), model.at_upper_bound()
        self._pricer = Pricer(self._upper)
        time_to_go = quickest_paths(model)[0][: model.vertex_count]
        order = np.argsort(time_to_go, kind="stable")
        self._order = order[order != model.target]
        self._room = int(np.clip(_MOST_PAIRS // model.vertex_count, *_PAIRS_A_VERTEX))
        self.least_slack, self.work = 0.0, 0

    def best(
        self, price: float, times: Floats, floor: float, slack: float, monitor: SearchMonitor
    ) -> PricingResult | None:
        """The best route with these `times`, if its value is above `floor`. None if the time ran out."""
        model = self._upper
        moves = hulls.Moves(model.offsets, model.head, times, self._lower.success, model.success)
        # Giving up is worth minus the least expected time. Above a floor of zero it cannot matter.
        least_times, give_up = np.zeros(model.vertex_count), None
        if floor < 0:
            least_times, choice = self._pricer.values(1.0, times, loss=NO_LOSS, everywhere=True)
            quickest = self._pricer.flow(choice, times)
            give_up = Column(0.0, quickest.moves, quickest.uses)
        # A route's success is at most the share of its worth that is left at any vertex.
        least_worth = min(max(floor / price + least_times[model.start], 0.0), 1 / price)

        while True:
            slack = max(slack, self.least_slack)
            found = self._started(least_times, least_worth, 1 / price)
            if self._settle(moves, found, slack, monitor):
                break
            if monitor.seconds_left() == 0:
                return None
            self.least_slack = _SLACK_GROWTH * slack

        top = model.start, found.size[model.start] - 1
        ceiling = max(float(found.success[top] - price * found.time[top]), floor)
        route = self._traced(moves, found) if found.success[top] > 0 else give_up
        beats = route is not None and route.success - price * route.uses @ times[route.moves] > floor
        return PricingResult(route if beats else None, ceiling, slack)

    def _started(self, least_times: Floats, least_worth: float, most_worth: float) -> hulls.Hulls:
        model = self._upper
        success, time = np.empty((2, model.vertex_count, self._room))
        success[:, 0], time[:, 0] = 0.0, least_times
        success[model.target, 0] = 1.0
        return hulls.Hulls(success, time, np.ones(len(time), dtype=np.int64), float(least_worth), most_worth)

    def _settle(self, moves: hulls.Moves, found: hulls.Hulls, slack: float, monitor: SearchMonitor) -> bool:
        """Sweep until nothing changes. False if the room or the time runs out first."""
        order = self._order[np.isfinite(found.time[self._order, 0])]
        parts = np.array_split(order, len(order) * self._room // _PAIRS_A_CALL + 1)
        changed_at, round_ = np.full(len(found.size), -1), 0
        changed_at[self._upper.target] = 0
        while changed_at.max() == round_:
            round_ += 1
            for part in parts:
                tried = hulls.sweep(moves, found, part, changed_at, round_, slack)
                if tried == hulls.FULL or monitor.seconds_left() == 0:
                    return False
                self.work += tried
        return True

    def _traced(self, moves: hulls.Moves, found: hulls.Hulls) -> Column | None:
        model = self._upper
        route, visited = np.empty(model.vertex_count, dtype=np.int64), np.zeros(model.vertex_count, bool)
        route = route[: hulls.trace(moves, found, model.start, model.target, visited, route)].copy()
        if len(route) == 0:
            return None
        uses = np.cumprod(np.append(1.0, moves.upper[route[:-1]]))
        return Column(float(moves.lower[route].prod()), route, uses, is_path=True)
