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
from swarm_solvers.expected.pricing import Flow, Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.time_limits import SearchMonitor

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
        self._pricer = pricer
        self._monitor = monitor
        self._deadline = deadline
        self._priced_loss = NO_LOSS if deadline is None else pricer.loss
        # The scale of a route's time: the first of these that is not zero.
        typical_times = deadline, pricer.worst_time(flow), float(model.time.max())
        self._time_unit = next((time for time in typical_times if time), 1.0)
        self._master = Master(pricer, deadline, self._time_unit)
        self._known = np.zeros(model.move_count, dtype=bool)
        self._known[flow.moves] = True
        ways_out = np.bincount(model.tail[model.arc_offsets[:-1]], minlength=model.vertex_count)
        self._is_wide = ways_out >= _WIDE_JUNCTION
        self._largest_batch = len(flow.moves)  # The most moves that one route or junction has brought.
        self._interior_runs = 0.0  # Since the simplex method last ran. Infinite once one was of no use.

        self.flow = flow
        self.loss = self._loss(flow)
        self.bound = bound
        self.price = 0.0

    def is_proven(self) -> bool:
        return self.loss - self.bound <= _RELATIVE_GAP * abs(self.loss)

    def improve(self) -> bool:
        """One round. False if another would change nothing, the time has run out, or both methods failed."""
        if self.is_proven():
            return False
        loss_to_beat = self._loss_to_beat()
        optimum = self._solve_master(loss_to_beat)
        if optimum is None:
            return False
        improved = self._consider(optimum, loss_to_beat)
        if optimum.is_interior:  # Its duals are those of its own optimum, and not of a step towards it.
            loss_to_beat = self._loss_to_beat()

        duals = np.zeros(self._model.move_count)
        duals[optimum.moves] = optimum.delays
        deadline_value = 0.0 if self._deadline is None else optimum.price * self._deadline
        delays, new_moves = self._price_columns(optimum, duals, loss_to_beat + deadline_value)
        self._known[new_moves] = True
        # Any delays within the budget prove a bound. The duals may overspend it until the loss has settled.
        budget = self._model.budget
        if delays.sum() > budget:
            delays = duals * (budget / max(duals.sum(), budget))
        cheapest = self._pricer.best(optimum.price, self._model.time + delays, loss=self._priced_loss)
        bound = cheapest.cost(optimum.price, self._priced_loss) - deadline_value
        if bound >= self.bound:
            self.bound = bound
            self.price = optimum.price

        if optimum.is_interior and len(new_moves) == 0 and math.isfinite(self._interior_runs):
            self._interior_runs = math.inf  # The simplex method may yet find the last digits.
            return not self.is_proven()
        return not self.is_proven() and (len(new_moves) > 0 or improved)

    def _loss_to_beat(self) -> float:
        """The loss that counts as an improvement."""
        return self.loss - abs(self.loss) * _RELATIVE_GAP / 2

    def _consider(self, optimum: MasterSolution, loss_to_beat: float) -> bool:
        """Keep the master's flow if it is feasible and an improvement, and say whether it was."""
        flow = Flow.without_noise(self._model, optimum.moves, optimum.uses, self._pricer.units)
        if optimum.is_interior:
            flow = self._balanced(flow)
        flow = self._repaired(flow)
        loss = self._loss(flow) if len(flow.moves) else math.inf
        improved = loss < loss_to_beat
        if improved:
            self.flow = flow
            self.loss = loss
            self._known[flow.moves] = True
        return improved

    def _solve_master(self, loss_to_beat: float) -> MasterSolution | None:
        """By interior points while they cost less than catching up by pivots, or if HiGHS gives up."""
        moves = np.flatnonzero(self._known)
        backlog = len(moves) - len(self._master.moves)
        # Many short routes make pivots sparse and rounds many, which suits the simplex method's warm start.
        if self._largest_batch >= _MOVES_A_RUN and backlog >= _MOVES_A_RUN * (self._interior_runs + 1):
            optimum = self._solve_by_interior_point(moves)
            if optimum is not None:
                return optimum
        elif math.isfinite(self._interior_runs):
            self._interior_runs = 0.0
        try:
            self._master.add(moves)
            return self._master.solve(loss_to_beat, self._monitor)
        except NumericalError:
            self._master = Master(self._pricer, self._deadline, self._time_unit)
            return self._solve_by_interior_point(moves)

    def _solve_by_interior_point(self, moves: Ints) -> MasterSolution | None:
        model = self._model
        arcs = np.searchsorted(model.arc_offsets, moves, side="right") - 1
        first = np.maximum(moves - _NEIGHBOURS, model.arc_offsets[arcs])
        after = np.minimum(moves + _NEIGHBOURS + 1, model.arc_offsets[arcs + 1])
        with_neighbours = np.unique(ranges(first, after - first))
        optimum = interior_point.solve_master(
            self._pricer, with_neighbours, self._deadline, self._time_unit, self.loss, self._monitor
        )
        if optimum is None:
            self._interior_runs = math.inf
        else:
            self._interior_runs += 1
        return optimum

    def _balanced(self, flow: Flow) -> Flow:
        """The exact flow of the same policy. An interior point keeps the balance only to its tolerance."""
        uses = evaluate_model(self._model, self._pricer.policy(flow)).occupation
        if not np.isfinite(uses).all():
            return self.flow
        moves = np.flatnonzero(uses)
        return Flow.of(self._model, moves, uses[moves])

    def _repaired(self, flow: Flow) -> Flow:
        """Nearly riskless loops cost the simplex method digits. A trace of the quickest flow makes up."""
        if self._deadline is None:
            return flow
        late = self._pricer.worst_time(flow) - self._deadline
        if not TIME_TOLERANCE * self._deadline < late < _MOST_REPAIRED * self._deadline:
            return flow
        quickest = self._pricer.quickest()
        early = self._deadline - self._pricer.worst_time(quickest)
        if early <= 0:
            return flow
        return flow.mixed(quickest, late / (late + early))

    def _loss(self, flow: Flow) -> float:
        """What is minimised. It is infinite for a flow that is late."""
        worst_time = self._pricer.worst_time(flow)
        if self._deadline is None:
            return worst_time
        if worst_time <= self._deadline * (1 + TIME_TOLERANCE):
            return self._priced_loss.of(flow)
        return math.inf

    def _price_columns(self, optimum: MasterSolution, duals: Floats, to_beat: float) -> tuple[Floats, Ints]:
        """Delay, one after another, the routes of negative reduced cost; give the delays and the new moves.

        The larger the budget, the more routes the optimum needs. Budget to spare would soon meet more still.
        """
        model = self._model
        price = optimum.price
        in_master = np.zeros(model.move_count, dtype=bool)
        in_master[optimum.moves] = True
        known = in_master.copy()
        delays = duals.copy()
        times = model.time + delays
        spare_budget = model.budget - delays.sum()
        routes_in_budget = model.budget / (model.ratio * self._time_unit)
        enough_routes = 4 + 5 * math.sqrt(routes_in_budget)
        for count in range(_MOST_ROUTES_A_ROUND):
            if (count >= enough_routes and spare_budget < 0) or self._monitor.timed_out():
                break
            route = self._pricer.best(price, times, loss=self._priced_loss)
            margin = to_beat - route.cost(price, self._priced_loss)
            if margin <= 0:
                break
            new_moves = route.moves[~known[route.moves]]
            if len(new_moves) and self._is_wide[model.tail[route.moves]].any():
                new_moves = np.union1d(new_moves, self._side_routes(route, price, times, margin, known))
            self._largest_batch = max(self._largest_batch, len(new_moves))

            delayed = new_moves if len(new_moves) else route.moves
            longest = model.ratio * model.time[delayed]
            added_delay = float((longest - delays[delayed]).sum())
            if len(new_moves) == 0 and added_delay == 0:
                break
            delays[delayed] = longest
            times[delayed] = model.time[delayed] + longest
            known[delayed] = True
            spare_budget -= added_delay
        return delays, np.flatnonzero(known & ~in_master)

    def _side_routes(self, route: Flow, price: float, times: Floats, margin: float, known: Bools) -> Ints:
        """The new moves of the routes that leave `route` at a wide junction and cost under `margin` more."""
        model = self._model
        value, choice = self._pricer.values(price, times, loss=self._priced_loss, everywhere=True)
        at_junction = self._is_wide[model.tail[route.moves]]
        junctions = model.tail[route.moves[at_junction]]
        move_counts = np.diff(model.offsets)[junctions]
        moves = ranges(model.offsets[junctions], move_counts)

        own_costs = self._priced_loss.penalty * model.failure[moves] + price * times[moves]
        costs_to_go = np.where(model.success[moves] > 0, value[model.head[moves]], 0.0)
        action_values = own_costs + model.success[moves] * costs_to_go
        visits = np.repeat(route.uses[at_junction], move_counts)
        moves = moves[visits * (action_values - value[model.tail[moves]]) < margin]

        # From each of those moves, follow the best ones on.
        taken = np.zeros(model.move_count, dtype=bool)
        while len(moves):
            taken[moves] = True
            heads = model.head[moves[model.success[moves] > 0]]
            moves = choice[np.unique(heads[heads != model.target])]
            moves = moves[~taken[moves]]
        return np.flatnonzero(taken & ~known)
