"""The plain reference: the whole linear program over occupation measures, given to HiGHS.

With uncertainty, the dual of the adversary's knapsack replaces one constraint for each corner of the
uncertainty set. Chow, Pavone, Sadler and Carpin call the result OPT2:

    t . x + ratio * t . excess + budget * level <= D
    x(m) <= excess(m) + level                              for each move m
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers import highs
from swarm_solvers.errors import InfeasibleError, NumericalError
from swarm_solvers.expected.pricing import Flow, Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.solution import SearchResult
from swarm_solvers.time_limits import SearchMonitor

# Breaking ties may cost this much loss, which is rounding.
_TIE_TOLERANCE = 1e-9
# The deadline is the unit of time, unless it is below this share of the longest move's.
_LEAST_TIME_UNIT = 1e-6


@dataclass(frozen=True)
class Columns:
    """Some moves as variables of a program. A move's uses are its variable times its entry in `units`.

    The restricted master problems are built from these too.
    """

    units: Floats
    times: Floats
    losses: Floats
    # [vertex, move]: the flow out minus the flow in. The target has none.
    balance: "sparse.csc_array[np.float64]"

    @classmethod
    def of(cls, pricer: Pricer, moves: Ints) -> Self:
        model = pricer.model
        count = len(moves)
        tails = model.tail[moves]
        heads = model.head[moves]
        units = pricer.units[tails]
        passing = model.success[moves] * (heads != model.target) * (units / pricer.units[heads])
        entries = np.append(np.ones(count), -passing)
        places = np.append(tails, heads), np.tile(np.arange(count), 2)
        balance = sparse.csc_array((entries, places), shape=(model.vertex_count, count))
        balance.eliminate_zeros()
        return cls(units, units * model.time[moves], units * pricer.loss.of_moves(model, moves), balance)


def solve_lp(pricer: Pricer, monitor: SearchMonitor) -> SearchResult:
    """The bound takes nothing on trust: the duals are forced into the uncertainty set and priced afresh.

    Raises:
        TimeoutError: The time ran out. The program has no feasible policy until it ends.
    """
    model = pricer.model
    program = WholeProgram(pricer, monitor)
    try:
        price, delays = program.minimise_loss()
    except NumericalError:  # On an infeasible program HiGHS may just give up.
        least_time, delays = WholeProgram(pricer, monitor).minimise_time()
        quickest = pricer.best(1.0, model.time + delays, loss=NO_LOSS)
        if quickest.time > model.deadline:
            raise InfeasibleError.for_deadline(model.deadline, least_time) from None
        raise
    flow = Flow.without_noise(model, program.moves, program.quickest_optimum(), pricer.units)
    return SearchResult(pricer.policy(flow), pricer.dual_bound(price, delays), price, pricer.loss, "lp")


class WholeProgram:
    """Rows are the vertices, the time and the moves. Columns are x, then the excesses and the level."""

    def __init__(self, pricer: Pricer, monitor: SearchMonitor) -> None:
        model = self._model = pricer.model
        self._monitor = monitor
        self.moves = np.flatnonzero(model.tail != model.target)
        self._columns = Columns.of(pricer, self.moves)
        # So that tolerances mean the same in seconds and in years.
        longest = float(model.time[self.moves].max())
        self._time_unit = highs.nonzero_unit(max(model.deadline, _LEAST_TIME_UNIT * longest))
        self._loss_unit = highs.nonzero_unit(np.abs(self._columns.losses).max())

        matrix = self._matrix()
        self._time_row = model.vertex_count
        (self._time_costs,) = matrix[[self._time_row]].toarray()
        self._upper = np.zeros(matrix.shape[0])
        self._upper[model.start] = 1.0
        self._upper[self._time_row] = model.deadline / self._time_unit
        lower = self._upper.copy()
        lower[self._time_row :] = -np.inf  # Only the vertices' rows are equations.
        costs = self._padded(self._columns.losses / self._loss_unit)
        self.solver = highs.new_solver()
        highs.add_rows(self.solver, lower, self._upper)
        highs.add_columns(self.solver, costs, np.full(len(costs), np.inf), matrix)

    def minimise_loss(self) -> tuple[float, Floats]:
        """Solve, and give the duals: the price of time and the adversary's delays."""
        losses = self._columns.losses
        while True:
            self._optimise()
            total = abs(float(losses @ self._variables()))
            gains_would_overflow = losses.min() < -highs.LARGEST_COST * total
            if gains_would_overflow or not highs.needs_rescaling(total, self._loss_unit):
                break
            self._loss_unit = total
            highs.set_costs(self.solver, self._padded(highs.scaled_costs(losses, total)))
        dual = max(-self.solver.getSolution().row_dual[self._time_row], 0.0)
        return dual * self._loss_unit / self._time_unit, self._delays(dual)

    def minimise_time(self) -> tuple[float, Floats]:
        """The least worst-case time, and the delays that prove it. This uses the program up."""
        highs.set_row_bounds(self.solver, self._time_row, -np.inf, np.inf)
        highs.set_costs(self.solver, self._time_costs)
        self._optimise()
        return self.solver.getObjectiveValue() * self._time_unit, self._delays(1.0)

    def quickest_optimum(self) -> Floats:
        """The uses of the optimum with the least time. A loop without risk would otherwise be free."""
        columns = self._columns
        first = self._variables()
        highs.restrict_to_optimal_face(self.solver, self._upper)
        # Scaled times would leave a loop free where few robots get to.
        times = self._model.time[self.moves]
        highs.set_costs(self.solver, self._padded(times / highs.nonzero_unit(times.max())))
        try:
            self._optimise()
        except (NumericalError, TimeoutError):
            return first * columns.units
        second = self._variables()
        is_tied = columns.losses @ (second - first) <= _TIE_TOLERANCE * self._loss_unit
        best = second if is_tied else first
        return best * columns.units

    def _matrix(self) -> "sparse.csc_array[np.float64]":
        model = self._model
        balance = self._columns.balance
        times = self._columns.times[None] / self._time_unit
        blocks: list[list[Any]] = [[balance], [times]]
        if model.budget > 0:
            units = sparse.diags_array(self._columns.units)
            blocks = [
                [balance, None, None],
                [times, model.ratio * times, np.array([[model.budget / self._time_unit]])],
                [units, -units, -np.ones((len(self.moves), 1))],
            ]
        return sparse.csc_array(sparse.block_array(blocks))

    def _optimise(self) -> None:
        if not highs.optimise(self.solver, self._monitor.seconds_left()):
            raise TimeoutError

    def _variables(self) -> Floats:
        return np.maximum(self.solver.getSolution().col_value[: len(self.moves)], 0.0)

    def _delays(self, time_dual: float) -> Floats:
        """The adversary's delays, read from the duals and forced into the uncertainty set."""
        model = self._model
        delays = np.zeros(model.move_count)
        if model.budget > 0 and time_dual > 0:
            duals = -np.array(self.solver.getSolution().row_dual[self._time_row + 1 :])
            longest = model.ratio * model.time[self.moves]
            delays[self.moves] = np.clip(duals * self._time_unit / time_dual, 0.0, longest)
            delays *= model.budget / max(delays.sum(), model.budget)
        return delays

    def _padded(self, costs: Floats) -> Floats:
        return np.append(costs, np.zeros(len(self._time_costs) - len(costs)))
