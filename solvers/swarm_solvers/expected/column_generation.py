"""Column generation for the robust problem.

The restricted master problem holds some of the moves. Its duals give a price of time and the adversary's
delays d, and pricing finds the policy x of the least f . x + price * (t + d) . x. If its reduced cost is
negative its moves join the master. Otherwise the master's optimum is that of the whole problem.
"""

import math

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, ranges
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.errors import NumericalError
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.expected import interior_point
from swarm_solvers.expected.master_problem import Master, MasterSolution
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.solution import SearchMonitor

# A flow that is late by more than this share of the deadline is wrong, not just rounded.
_MOST_REPAIRED = 1e-5
# Ten times the tolerance of the simplex method, which cannot close a smaller gap.
_RELATIVE_GAP = 1e-9
# Past this, the duals that chose the routes are too stale to be worth following.
_MOST_ROUTES_A_ROUND = 500
# One run of the interior-point method costs about as much as the pivots for this many new moves.
_MOVES_A_RUN = 700
# A column costs that method little, so it takes this many neighbouring speeds on either side too.
_NEIGHBOURS = 10
# At a vertex with this many ways out, one search for each would cost more than adding them all.
_WIDE_JUNCTION = 32


class ColumnGeneration:
    """Improves on `flow`. The loss is the pricer's within `deadline`, or without one the worst-case time.

    At any moment `flow` is the best so far, and `bound`, proven at `price`, is below every flow's loss.
    """

    def __init__(
        self, pricer: Pricer, flow: Flow, bound: float, deadline: float | None, monitor: SearchMonitor
    ) -> None:
        model = self._model = pricer.model
        self._pricer, self._monitor, self._deadline = pricer, monitor, deadline
        self._priced = NO_LOSS if deadline is None else pricer.loss
        self._route_time = deadline or pricer.worst_time(flow) or float(model.time.max())
        self._master = Master(pricer, deadline, self._route_time)
        self._known = np.zeros(model.move_count, dtype=bool)
        self._known[flow.moves] = True
        self._wide = (
            np.bincount(model.tail[model.arc_offsets[:-1]], minlength=model.vertex_count) >= _WIDE_JUNCTION
        )
        self._largest_batch = len(flow.moves)  # The most moves that one route or junction has brought.
        self._interior_runs = 0.0  # Since the simplex method last ran. Infinite once one was of no use.
        self.flow, self.loss, self.bound, self.price = flow, self._loss(flow), bound, 0.0

    def is_proven(self) -> bool:
        return self.loss - self.bound <= _RELATIVE_GAP * abs(self.loss)

    def improve(self) -> bool:
        """One round. False if another would change nothing, the time has run out, or both methods failed."""
        if self.is_proven():
            return False
        model, aim = self._model, self._aim()
        found = self._solve_master(aim)
        if found is None:
            return False
        interior = found.is_interior
        flow = Flow.without_noise(model, found.moves, found.uses, self._pricer.units)
        flow = self._repaired(self._balanced(flow) if interior else flow)
        loss = self._loss(flow) if len(flow.moves) else math.inf
        improved = loss < aim
        if improved:
            self.flow, self.loss = flow, loss
            self._known[flow.moves] = True

        allowance = found.price * (self._deadline or 0.0)
        to_beat = self._aim() if interior else aim
        delays = np.zeros(model.move_count)
        delays[found.moves] = found.delays
        spread, new_moves = self._price_columns(found, delays, to_beat + allowance)
        self._known[new_moves] = True
        # Any delays within the budget prove a bound. The duals may overspend it until `aim` has settled.
        if spread.sum() > model.budget:
            spread = delays * (model.budget / max(delays.sum(), model.budget))
        cheapest = self._pricer.best(found.price, model.time + spread, loss=self._priced)
        if (bound := cheapest.cost(found.price, self._priced) - allowance) >= self.bound:
            self.bound, self.price = bound, found.price
        if interior and len(new_moves) == 0 and math.isfinite(self._interior_runs):
            self._interior_runs = math.inf  # The simplex method may yet find the last digits.
            return not self.is_proven()
        return not self.is_proven() and (len(new_moves) > 0 or improved)

    def _aim(self) -> float:
        """The loss that counts as an improvement."""
        return self.loss - abs(self.loss) * _RELATIVE_GAP / 2

    def _solve_master(self, aim: float) -> MasterSolution | None:
        """By interior points while they cost less than catching up by pivots, or if HiGHS gives up."""
        moves = np.flatnonzero(self._known)
        backlog = len(moves) - len(self._master.moves)
        # Many short routes make pivots sparse and rounds many, which suits the simplex method's warm start.
        if self._largest_batch >= _MOVES_A_RUN and backlog >= _MOVES_A_RUN * (self._interior_runs + 1):
            if (found := self._solve_interior(moves)) is not None:
                return found
        elif math.isfinite(self._interior_runs):
            self._interior_runs = 0.0
        try:
            self._master.add(moves)
            return self._master.solve(aim, self._monitor)
        except NumericalError:
            self._master = Master(self._pricer, self._deadline, self._route_time)
            return self._solve_interior(moves)

    def _solve_interior(self, moves: Ints) -> MasterSolution | None:
        model = self._model
        arcs = np.searchsorted(model.arc_offsets, moves, side="right") - 1
        first = np.maximum(moves - _NEIGHBOURS, model.arc_offsets[arcs])
        after = np.minimum(moves + _NEIGHBOURS + 1, model.arc_offsets[arcs + 1])
        moves = np.unique(ranges(first, after - first))
        found = interior_point.solve_master(
            self._pricer, moves, self._deadline, self._route_time, self.loss, self._monitor
        )
        self._interior_runs += math.inf if found is None else 1
        return found

    def _balanced(self, flow: Flow) -> Flow:
        """The exact flow of the same policy. An interior point keeps the balance only to its tolerance."""
        uses = evaluate_model(self._model, self._pricer.policy(flow)).occupation
        moves = np.flatnonzero(uses)
        return Flow.of(self._model, moves, uses[moves]) if np.isfinite(uses).all() else self.flow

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
        return self._priced.of(flow) if worst <= self._deadline * (1 + TIME_TOLERANCE) else math.inf

    def _price_columns(self, found: MasterSolution, delays: Floats, to_beat: float) -> tuple[Floats, Ints]:
        """Delay, one after another, the routes of negative reduced cost; give the delays and the new moves.

        The larger the budget, the more routes the optimum needs. Budget to spare would soon meet more still.
        """
        model, price = self._model, found.price
        given = np.zeros(model.move_count, dtype=bool)
        given[found.moves] = True
        known, delays, times = given.copy(), delays.copy(), model.time + delays
        spare = model.budget - delays.sum()
        enough = 4 + 5 * math.sqrt(model.budget / (model.ratio * self._route_time))
        for count in range(_MOST_ROUTES_A_ROUND):
            if (count >= enough and spare < 0) or self._monitor.seconds_left() == 0:
                break
            route = self._pricer.best(price, times, loss=self._priced)
            if (margin := to_beat - route.cost(price, self._priced)) <= 0:
                break
            new = route.moves[~known[route.moves]]
            if len(new) and self._wide[model.tail[route.moves]].any():
                new = np.union1d(new, self._side_routes(route, price, times, margin, known))
            self._largest_batch = max(self._largest_batch, len(new))
            raised = new if len(new) else route.moves
            full = model.ratio * model.time[raised]
            rise = float((full - delays[raised]).sum())
            if len(new) == 0 and rise == 0:
                break
            delays[raised], times[raised], known[raised] = full, model.time[raised] + full, True
            spare -= rise
        return delays, np.flatnonzero(known & ~given)

    def _side_routes(self, route: Flow, price: float, times: Floats, margin: float, known: Bools) -> Ints:
        """The new moves of the routes that leave `route` at a wide junction and cost under `margin` more."""
        model = self._model
        value, choice = self._pricer.values(price, times, loss=self._priced, everywhere=True)
        wide = self._wide[model.tail[route.moves]]
        junctions = model.tail[route.moves[wide]]
        counts = np.diff(model.offsets)[junctions]
        moves = ranges(model.offsets[junctions], counts)
        later = np.where(model.success[moves] > 0, value[model.head[moves]], 0.0)
        offers = (
            self._priced.penalty * model.failure[moves] + price * times[moves] + model.success[moves] * later
        )
        moves = moves[np.repeat(route.uses[wide], counts) * (offers - value[model.tail[moves]]) < margin]
        taken = np.zeros(model.move_count, dtype=bool)
        while len(moves := moves[~taken[moves]]):
            taken[moves] = True
            heads = model.head[moves[model.success[moves] > 0]]
            moves = choice[np.unique(heads[heads != model.target])]
        return np.flatnonzero(taken & ~known)
