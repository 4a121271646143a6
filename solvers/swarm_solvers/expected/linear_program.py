"""The plain reference: the whole linear program over occupation measures, given to HiGHS.

With uncertainty, the dual of the adversary's knapsack replaces one constraint for each corner of the
uncertainty set. Chow, Pavone, Sadler and Carpin call the result OPT2:

    t . x + ratio * t . excess + budget * level <= D
    x(m) <= excess(m) + level                              for each move m
"""

from typing import Any

import numpy as np
from scipy import sparse

from swarm_gym.core.arrays import Floats
from swarm_solvers import highs
from swarm_solvers.errors import InfeasibleError, NumericalError
from swarm_solvers.expected.flow_program import LARGEST_COST, Columns
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import NO_LOSS
from swarm_solvers.solution import SearchMonitor, SearchResult

# HiGHS's tolerances are absolute, so a total loss below this share of its unit is solved for again.
_RESCALED_BELOW = 1e-3
# Breaking ties may cost this much loss, which is rounding.
_TIE_TOLERANCE = 1e-9


def solve_lp(pricer: Pricer, monitor: SearchMonitor) -> SearchResult:
    """The bound takes nothing on trust: the duals are forced into the uncertainty set and priced afresh.

    Raises:
        TimeoutError: The time ran out. The program has no feasible policy until it ends.
    """
    model, program = pricer.model, WholeProgram(pricer, monitor)
    try:
        price, delays = program.minimise_loss()
    except NumericalError:  # On an infeasible program HiGHS may just give up.
        least, delays = WholeProgram(pricer, monitor).minimise_time()
        if pricer.best(1.0, model.time + delays, loss=NO_LOSS).time > model.deadline:
            raise InfeasibleError.for_deadline(model.deadline, least) from None
        raise
    flow = Flow.without_noise(model, program.moves, program.quickest_optimum(), pricer.units)
    return SearchResult(pricer.policy(flow), pricer.dual_bound(price, delays), price, pricer.loss)


class WholeProgram:
    """Rows are the vertices, the time and the moves. Columns are x, then the excesses and the level."""

    def __init__(self, pricer: Pricer, monitor: SearchMonitor) -> None:
        model = self._model = pricer.model
        self._monitor = monitor
        self.moves = np.flatnonzero(model.tail != model.target)
        columns = self._columns = Columns.of(model, self.moves, pricer.units, pricer.loss)
        # So that tolerances mean the same in seconds and in years.
        self._time_unit = max(model.deadline, 1e-6 * float(model.time[self.moves].max())) or 1.0
        self._loss_unit = float(np.abs(columns.losses).max()) or 1.0
        times = columns.times[None] / self._time_unit
        blocks: list[list[Any]] = [[columns.balance], [times]]
        if model.budget > 0:
            units = sparse.diags_array(columns.units)
            blocks[0] += [None, None]
            blocks[1] += [model.ratio * times, np.array([[model.budget / self._time_unit]])]
            blocks.append([units, -units, -np.ones((len(self.moves), 1))])
        matrix = sparse.csc_array(sparse.block_array(blocks))
        self._time_row, self._time_costs = model.vertex_count, matrix[[model.vertex_count]].toarray()[0]
        self._upper = np.zeros(matrix.shape[0])
        self._upper[[model.start, self._time_row]] = 1.0, model.deadline / self._time_unit
        self.solver = highs.new_solver()
        lower = np.where(np.arange(len(self._upper)) < self._time_row, self._upper, -np.inf)
        highs.add_rows(self.solver, lower, self._upper)
        costs = self._padded(columns.losses / self._loss_unit)
        highs.add_columns(self.solver, costs, np.full(len(costs), np.inf), matrix)

    def minimise_loss(self) -> tuple[float, Floats]:
        """Solve, and give the duals: the price of time and the adversary's delays."""
        losses = self._columns.losses
        self._optimise()
        while 1e-290 < (total := abs(float(losses @ self._variables()))) < _RESCALED_BELOW * self._loss_unit:
            if losses.min() < -LARGEST_COST * total:
                break
            self._loss_unit = total
            highs.set_costs(self.solver, self._padded(np.minimum(losses, LARGEST_COST * total) / total))
            self._optimise()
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
        columns, first, solution = self._columns, self._variables(), self.solver.getSolution()
        highs.fix_at_zero(self.solver, np.flatnonzero(np.array(solution.col_dual) > highs.TOLERANCE))
        for row in np.flatnonzero(np.abs(solution.row_dual) > highs.TOLERANCE):
            highs.set_row_bounds(self.solver, int(row), self._upper[row], self._upper[row])
        # Scaled times would leave a loop free where few robots get to.
        times = self._model.time[self.moves]
        highs.set_costs(self.solver, self._padded(times / (times.max() or 1.0)))
        try:
            self._optimise()
        except (NumericalError, TimeoutError):
            return first * columns.units
        second = self._variables()
        tied = columns.losses @ (second - first) <= _TIE_TOLERANCE * self._loss_unit
        return (second if tied else first) * columns.units

    def _optimise(self) -> None:
        if not highs.optimise(self.solver, self._monitor.seconds_left()):
            raise TimeoutError

    def _variables(self) -> Floats:
        return np.maximum(self.solver.getSolution().col_value[: len(self.moves)], 0.0)

    def _delays(self, time_dual: float) -> Floats:
        model, delays = self._model, np.zeros(self._model.move_count)
        if model.budget > 0 and time_dual > 0:
            duals = -np.array(self.solver.getSolution().row_dual[self._time_row + 1 :])
            most = model.ratio * model.time[self.moves]
            delays[self.moves] = np.clip(duals * self._time_unit / time_dual, 0.0, most)
            delays *= model.budget / max(delays.sum(), model.budget)
        return delays

    def _padded(self, costs: Floats) -> Floats:
        return np.append(costs, np.zeros(len(self._time_costs) - len(costs)))
