"""The restricted master problem of column generation, in a form that the simplex method finds easy.

The adversary delays the moves whose use is above some level. Measure uses in units of that level, and split
each into a part up to 1, which travels at the move's own time, and the excess, which is fully delayed. The
row that OPT2 needs for each move becomes a bound. What is left is one row for each vertex and one for time:

    flow out - flow in = scale at the start, 0 elsewhere
    time . capped + (1 + ratio) time . excess + budget <= deadline * scale

where `scale` is one over the level (a Charnes-Cooper transformation). The objective is a ratio, total loss
over scale. Dinkelbach's method minimises it: minimise total loss - best * scale, where `best` is the least
ratio so far, and repeat.

A flow that meets the deadline only with a level of zero is out of this form's reach. So that the program
stays feasible, the time row has an elastic slack, whose penalty is raised for as long as using it pays.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers import highs
from swarm_solvers.expected.flow_program import LARGEST_COST, Columns, loss_unit
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import SearchMonitor

_TIME_ROW, _START_ROW = 0, 1
# A lower level than one over this is as good as none, and leaving it free would let rounding run away.
_LARGEST_SCALE = 1e7
# Where few robots get to, the cap is far out of reach, and a huge finite bound upsets HiGHS.
_LARGEST_CAP = 1e9
# The slack is rarely worth this much, and a low start keeps the duals accurate.
_FIRST_SLACK_PENALTY = 1e3


@dataclass(frozen=True)
class MasterSolution:
    """The optimum over `moves`, and its duals: the adversary's delay for each, and the price of time."""

    moves: Ints
    uses: Floats
    delays: Floats
    price: float
    is_interior: bool = False


class Master:
    """Minimises the pricer's loss within `deadline`, or with `deadline=None` the worst-case time itself."""

    def __init__(self, pricer: Pricer, deadline: float | None, time_unit: float) -> None:
        model = self._model = pricer.model
        self._pricer, self._limited, self._time_unit = pricer, deadline is not None, time_unit
        self.moves: Ints = np.zeros(0, dtype=np.int64)
        self._losses = np.zeros(0)  # For each move, that of its capped part and then of its excess.
        self._row = np.full(model.vertex_count, -1)
        self._row[model.start] = _START_ROW
        self._solver = highs.new_solver()
        # New columns and new costs both leave the last basis feasible.
        highs.set_options(self._solver, {"presolve": "off", "simplex_strategy": highs.PRIMAL_SIMPLEX})
        room = np.inf if deadline is None else -model.budget / time_unit
        highs.add_rows(self._solver, np.array([-np.inf, 0.0]), np.array([room, 0.0]))
        scale_and_slack = sparse.csc_array(np.array([[-(deadline or 0.0) / time_unit, -1.0], [-1.0, 0.0]]))
        highs.add_columns(self._solver, np.zeros(2), np.array([_LARGEST_SCALE, np.inf]), scale_and_slack)
        self._slack_penalty = _FIRST_SLACK_PENALTY

    def add(self, moves: Ints) -> None:
        """Add those of `moves`, which are distinct, that are new."""
        moves = moves[~np.isin(moves, self.moves)]
        if len(moves) == 0:
            return
        model, count = self._model, 2 * len(moves)
        self.moves = np.append(self.moves, moves)
        parts = Columns.of(model, np.repeat(moves, 2), self._pricer.units, self._pricer.loss)
        balance, row_count = parts.balance.tocoo(), self._solver.getNumRow()
        vertices = np.unique(balance.row[self._row[balance.row] < 0])
        self._row[vertices] = row_count + np.arange(len(vertices))
        highs.add_rows(self._solver, np.zeros(len(vertices)), np.zeros(len(vertices)))

        times = parts.times * np.tile([1.0, 1.0 + model.ratio], len(moves))
        self._losses = np.append(self._losses, parts.losses if self._limited else times)
        rows = np.append(np.full(count, _TIME_ROW), self._row[balance.row])
        matrix = sparse.csc_array(
            (
                np.append(times / self._time_unit, balance.data),
                (rows, np.append(np.arange(count), balance.col)),
            ),
            shape=(row_count + len(vertices), count),
        )
        caps = np.tile([1.0, np.inf], len(moves)) / parts.units
        caps[caps > _LARGEST_CAP] = np.inf
        highs.add_columns(self._solver, np.zeros(count), caps, matrix)

    def solve(self, best: float, monitor: SearchMonitor) -> MasterSolution | None:
        """One step of Dinkelbach's method, from the least loss so far. None if the time ran out.

        Raises:
            NumericalError: HiGHS found no optimum, though the program has one.
        """
        model, unit = self._model, loss_unit(best, self._losses)
        costs = np.minimum(self._losses, LARGEST_COST * unit) / unit
        while True:
            highs.set_costs(self._solver, np.append([-best / unit, self._slack_penalty], costs))
            if not highs.optimise(self._solver, monitor.seconds_left()):
                return None
            solution = self._solver.getSolution()
            amounts = np.maximum(solution.col_value, 0.0)
            scale, slack, parts = amounts[0], amounts[1], amounts[2:]
            if slack == 0 or self._solver.getObjectiveValue() >= 0 or self._slack_penalty >= LARGEST_COST:
                break
            self._slack_penalty *= 10
        price = max(-solution.row_dual[_TIME_ROW], 0.0) * unit / self._time_unit if self._limited else 1.0
        units = self._pricer.units[model.tail[self.moves]]
        uses, delays = np.zeros(len(units)), np.zeros(len(units))
        if scale > highs.TOLERANCE:
            uses = (parts[::2] + parts[1::2]) * units / scale
        if price > 0:
            # The reduced cost of a part at its cap, over the price, is the delay that keeps it from growing.
            cap_duals = np.where(parts[::2] > 0, np.maximum(-np.array(solution.col_dual[2::2]), 0.0), 0.0)
            delays = (
                np.minimum(cap_duals * (unit / price), model.ratio * model.time[self.moves] * units) / units
            )
        return MasterSolution(self.moves, uses, delays, price)
