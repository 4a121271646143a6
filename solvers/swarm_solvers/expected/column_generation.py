"""Column generation for the robust problem.

The restricted master problem holds some of the moves. Its duals give a price of time and the adversary's
delays d, and pricing finds the policy x of the least f . x + price * (t + d) . x. If its reduced cost is
negative its moves join the master. Otherwise the master's optimum is that of the whole problem.
"""

import math

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.expected.master_problem import Master
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import Watch

# A flow that is late by more than this share of the deadline is wrong, not just rounded.
_MOST_REPAIRED = 1e-5
# Ten times the tolerance of the simplex method, which cannot close a smaller gap.
_RELATIVE_GAP = 1e-9
# Past this, the duals that chose the routes are too stale to be worth following.
_MOST_ROUTES_A_ROUND = 500


class ColumnGeneration:
    """Improves on `flow`. The loss is failure within `deadline`, or without one the worst-case time.

    At any moment `flow` is the best so far, and `bound`, proven at `price`, is below every flow's loss.
    """

    def __init__(
        self, pricer: Pricer, flow: Flow, bound: float, deadline: float | None, watch: Watch
    ) -> None:
        self._pricer, self._model, self._watch = pricer, pricer.model, watch
        self._deadline = deadline
        self._penalty = 0.0 if deadline is None else 1.0
        self._route_time = deadline or pricer.worst_time(flow) or float(self._model.time.max())
        self._master = Master(self._model, deadline, self._route_time)
        self._master.add(flow.moves)
        self.flow, self.loss, self.bound, self.price = flow, self._loss(flow), bound, 0.0

    def is_proven(self) -> bool:
        return self.loss - self.bound <= _RELATIVE_GAP * self.loss

    def improve(self) -> bool:
        """One round. False if another would change nothing."""
        model, master = self._model, self._master
        aim = self.loss * (1 - _RELATIVE_GAP / 2)
        if self.is_proven() or (found := master.solve(aim, self._watch.seconds_left())) is None:
            return False
        flow = self._repaired(Flow.without_noise(model, master.moves, found.uses))
        loss = self._loss(flow) if len(flow.moves) else math.inf
        improved = loss < aim
        if improved:
            self.flow, self.loss = flow, loss

        allowance = found.price * (self._deadline or 0.0)
        delays = np.zeros(model.move_count)
        delays[master.moves] = found.delays
        spread, new_moves = self._price_columns(delays, found.price, to_beat=aim + allowance)
        # Any delays within the budget prove a bound. The duals may overspend it until `aim` has settled.
        if spread.sum() > model.budget:
            spread = delays * (model.budget / max(delays.sum(), model.budget))
        cheapest = self._pricer.best(found.price, model.time + spread, penalty=self._penalty)
        if (bound := cheapest.cost(found.price, self._penalty) - allowance) >= self.bound:
            self.bound, self.price = bound, found.price
        return not self.is_proven() and (master.add(new_moves) or improved)

    def _repaired(self, flow: Flow) -> Flow:
        """Nearly riskless loops cost the simplex method digits. A trace of the quickest flow makes up."""
        if self._deadline is None:
            return flow
        late = self._pricer.worst_time(flow) - self._deadline
        if not TIME_TOLERANCE * self._deadline < late < _MOST_REPAIRED * self._deadline:
            return flow
        quickest = self._pricer.quickest()
        early = self._deadline - self._pricer.worst_time(quickest)
        return flow.mixed(quickest, late / (late + early)) if early > 0 else flow

    def _loss(self, flow: Flow) -> float:
        worst = self._pricer.worst_time(flow)
        if self._deadline is None:
            return worst
        return flow.failure if worst <= self._deadline * (1 + TIME_TOLERANCE) else math.inf

    def _price_columns(self, delays: Floats, price: float, to_beat: float) -> tuple[Floats, Ints]:
        """Delay, one after another, the routes of negative reduced cost; give the delays and the new moves.

        The larger the budget, the more routes the optimum needs. Budget to spare would soon meet more still.
        """
        model, known = self._model, self._master.has_move.copy()
        delays, times, spare = delays.copy(), model.time + delays, model.budget - delays.sum()
        enough = 4 + 5 * math.sqrt(model.budget / (model.ratio * self._route_time))
        for count in range(_MOST_ROUTES_A_ROUND):
            if (count >= enough and spare < 0) or self._watch.seconds_left() == 0:
                break
            route = self._pricer.best(price, times, penalty=self._penalty)
            new = route.moves[~known[route.moves]]
            raised = new if len(new) else route.moves
            full = model.ratio * model.time[raised]
            rise = float((full - delays[raised]).sum())
            if route.cost(price, self._penalty) >= to_beat or (len(new) == 0 and rise == 0):
                break
            delays[raised], times[raised], known[raised] = full, model.time[raised] + full, True
            spare -= rise
        return delays, np.flatnonzero(known & ~self._master.has_move)
