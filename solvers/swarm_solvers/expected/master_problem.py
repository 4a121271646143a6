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
from swarm_solvers.expected.linear_program import Columns
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.time_limits import SearchMonitor

_TIME_ROW = 0
_START_ROW = 1
# A lower level than one over this is as good as none, and leaving it free would let rounding run away.
_LARGEST_SCALE = 1e7
# Where few robots get to, the cap is far out of reach, and a huge finite bound upsets HiGHS.
_LARGEST_CAP = 1e9
# The slack is rarely worth this much, and a low start keeps the duals accurate.
_FIRST_SLACK_PENALTY = 1e3
_SLACK_PENALTY_GROWTH = 10
# A first flow may have no success at all, and scaling by that would swamp every other cost.
_LARGEST_GAIN = 100.0


@dataclass(frozen=True)
class MasterSolution:
    """The optimum over `moves`, and its duals: the adversary's delay for each, and the price of time."""

    moves: Ints
    uses: Floats
    delays: Floats
    price: float
    is_interior: bool = False


def loss_unit(best: float, losses: Floats) -> float:
    """What to divide `losses` by, so that a total near `best` is about 1 and no gain is too large."""
    largest_gain = -float(losses.min(initial=0.0))
    return highs.nonzero_unit(max(abs(best), largest_gain / _LARGEST_GAIN))


class Master:
    """Minimises the pricer's loss within `deadline`, or with `deadline=None` the worst-case time itself.

    Its columns are the scale, the slack, and then each move's capped part and excess in turn.
    """

    def __init__(self, pricer: Pricer, deadline: float | None, time_unit: float) -> None:
        model = self._model = pricer.model
        self._pricer = pricer
        self._has_deadline = deadline is not None
        self._time_unit = time_unit
        self._slack_penalty = _FIRST_SLACK_PENALTY
        self.moves: Ints = np.zeros(0, dtype=np.int64)
        self._losses = np.zeros(0)  # For each move, that of its capped part and then of its excess.
        self._row_of_vertex = np.full(model.vertex_count, -1)
        self._row_of_vertex[model.start] = _START_ROW

        if deadline is None:
            time_bound = np.inf
            time_per_scale = 0.0
        else:
            time_bound = -model.budget / time_unit
            time_per_scale = deadline / time_unit
        self._solver = highs.new_solver()
        highs.set_options(self._solver, highs.PRIMAL_SIMPLEX)
        highs.add_rows(self._solver, np.array([-np.inf, 0.0]), np.array([time_bound, 0.0]))
        scale_and_slack = sparse.csc_array(np.array([[-time_per_scale, -1.0], [-1.0, 0.0]]))
        highs.add_columns(self._solver, np.zeros(2), np.array([_LARGEST_SCALE, np.inf]), scale_and_slack)

    def add(self, moves: Ints) -> None:
        """Add those of `moves`, which are distinct, that are new."""
        moves = moves[~np.isin(moves, self.moves)]
        if len(moves) == 0:
            return
        self.moves = np.append(self.moves, moves)
        parts = Columns.of(self._pricer, np.repeat(moves, 2))
        part_count = 2 * len(moves)
        times = parts.times * np.tile([1.0, 1.0 + self._model.ratio], len(moves))
        self._losses = np.append(self._losses, parts.losses if self._has_deadline else times)

        balance = parts.balance.tocoo()
        new_vertices = np.unique(balance.row[self._row_of_vertex[balance.row] < 0])
        self._row_of_vertex[new_vertices] = self._solver.getNumRow() + np.arange(len(new_vertices))
        highs.add_rows(self._solver, np.zeros(len(new_vertices)), np.zeros(len(new_vertices)))

        entries = np.append(times / self._time_unit, balance.data)
        rows = np.append(np.full(part_count, _TIME_ROW), self._row_of_vertex[balance.row])
        columns: Ints = np.append(np.arange(part_count), balance.col)
        matrix = sparse.csc_array((entries, (rows, columns)), shape=(self._solver.getNumRow(), part_count))
        caps = np.tile([1.0, np.inf], len(moves)) / parts.units
        caps[caps > _LARGEST_CAP] = np.inf
        highs.add_columns(self._solver, np.zeros(part_count), caps, matrix)

    def solve(self, best: float, monitor: SearchMonitor) -> MasterSolution | None:
        """One step of Dinkelbach's method, from the least loss so far. None if the time ran out.

        Raises:
            NumericalError: HiGHS found no optimum, though the program has one.
        """
        unit = loss_unit(best, self._losses)
        costs = highs.scaled_costs(self._losses, unit)
        while True:
            highs.set_costs(self._solver, np.append([-best / unit, self._slack_penalty], costs))
            if not highs.optimise(self._solver, monitor.seconds_left()):
                return None
            solution = self._solver.getSolution()
            amounts = np.maximum(solution.col_value, 0.0)
            scale, slack = amounts[:2]
            slack_pays = slack > 0 and self._solver.getObjectiveValue() < 0
            if not slack_pays or self._slack_penalty >= highs.LARGEST_COST:
                break
            self._slack_penalty *= _SLACK_PENALTY_GROWTH

        model = self._model
        capped, excess = amounts[2:].reshape(-1, 2).T
        units = self._pricer.units[model.tail[self.moves]]
        uses = np.zeros(len(units))
        if scale > highs.TOLERANCE:
            uses = (capped + excess) * units / scale
        price = 1.0
        if self._has_deadline:
            price = max(-solution.row_dual[_TIME_ROW], 0.0) * unit / self._time_unit
        delays = np.zeros(len(units))
        if price > 0:
            # The reduced cost of a part at its cap, over the price, is the delay that keeps it from growing.
            reduced_costs, _ = np.reshape(solution.col_dual[2:], (-1, 2)).T
            cap_duals = np.where(capped > 0, np.maximum(-reduced_costs, 0.0), 0.0)
            longest = model.ratio * model.time[self.moves] * units
            delays = np.minimum(cap_duals * (unit / price), longest) / units
        return MasterSolution(self.moves, uses, delays, price)
