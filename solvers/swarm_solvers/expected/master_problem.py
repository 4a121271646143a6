"""The restricted master problem of column generation, in a form that the simplex method finds easy.

The adversary delays the moves whose use is above some level. Measure uses in units of that level, and split
each into a part up to 1, which travels at the move's own time, and the excess, which is fully delayed. The
row that OPT2 needs for each move becomes a bound. What is left is one row for each vertex and one for time:

    flow out - flow in = scale at the start, 0 elsewhere
    time . capped + (1 + ratio) time . excess + budget <= deadline * scale

where `scale` is one over the level (a Charnes-Cooper transformation).
The objective is a ratio, total loss / scale. Dinkelbach's method minimises it: minimise
total loss - best * scale, where `best` is the least ratio so far, and repeat.

A flow that meets the deadline only with a level of zero is out of this form's reach. So that the program
stays feasible, the time row has an elastic slack, whose penalty is raised for as long as using it pays.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model
from swarm_solvers import highs

_TIME_ROW, _START_ROW = 0, 1
# A lower level than one over this is as good as none, and leaving it free would let rounding run away.
_LARGEST_SCALE = 1e7
# Costs are scaled to about 1. A column this dear is never used, and a dearer one upsets HiGHS.
_LARGEST_COST = 1e9
# The slack is rarely worth this much, and a low start keeps the duals accurate.
_FIRST_SLACK_PENALTY = 1e3


@dataclass(frozen=True)
class Round:
    """The optimum over the moves so far. Both arrays follow `Master.moves`."""

    uses: Floats
    delays: Floats
    price: float


class Master:
    """Minimises failure within `deadline`, or with `deadline=None` the worst-case time itself."""

    def __init__(self, model: Model, deadline: float | None, time_unit: float) -> None:
        self._model, self._limited, self._time_unit = model, deadline is not None, time_unit
        self.moves: Ints = np.zeros(0, dtype=np.int64)
        self.has_move = np.zeros(model.move_count, dtype=bool)
        self._row = np.full(model.vertex_count, -1)
        self._row[model.start] = _START_ROW
        self._solver = highs.new_solver()
        self._solver.setOptionValue("presolve", "off")
        # New columns and new costs both leave the last basis feasible.
        self._solver.setOptionValue("simplex_strategy", highs.PRIMAL_SIMPLEX)
        room = np.inf if deadline is None else -model.budget / time_unit
        highs.add_rows(self._solver, np.array([-np.inf, 0.0]), np.array([room, 0.0]))
        scale_and_slack = csc_array(np.array([[-(deadline or 0.0) / time_unit, -1.0], [-1.0, 0.0]]))
        highs.add_columns(self._solver, np.zeros(2), np.array([_LARGEST_SCALE, np.inf]), scale_and_slack)
        self._slack_penalty = _FIRST_SLACK_PENALTY

    def add(self, moves: Ints) -> bool:
        """Add those of `moves` that are new. False if none is."""
        model = self._model
        moves = np.unique(moves[~self.has_move[moves]])
        if len(moves) == 0:
            return False
        self.has_move[moves] = True
        self.moves = np.append(self.moves, moves)
        passing = model.success[moves] * (model.head[moves] != model.target)
        ends = np.append(model.tail[moves], model.head[moves][passing > 0])
        vertices, row_count = np.unique(ends[self._row[ends] < 0]), self._solver.getNumRow()
        self._row[vertices] = row_count + np.arange(len(vertices))
        highs.add_rows(self._solver, np.zeros(len(vertices)), np.zeros(len(vertices)))

        both, count = np.repeat(moves, 2), 2 * len(moves)
        entries = np.concatenate(
            [self._times(moves) / self._time_unit, np.ones(count), -np.repeat(passing, 2)]
        )
        rows = np.concatenate(
            [np.full(count, _TIME_ROW), self._row[model.tail[both]], self._row[model.head[both]]]
        )
        columns, real = np.tile(np.arange(count), 3), entries != 0
        matrix = csc_array(
            (entries[real], (rows[real], columns[real])), shape=(row_count + len(vertices), count)
        )
        highs.add_columns(self._solver, np.zeros(count), np.tile([1.0, np.inf], len(moves)), matrix)
        return True

    def solve(self, best: float, seconds: float) -> Round | None:
        """One step of Dinkelbach's method, from the least loss so far. None if the time ran out."""
        model = self._model
        losses = np.repeat(model.failure[self.moves], 2) if self._limited else self._times(self.moves)
        while True:
            highs.set_costs(
                self._solver, np.append([-1.0, self._slack_penalty], np.minimum(losses / best, _LARGEST_COST))
            )
            if highs.run(self._solver, seconds) != highs.Status.kOptimal:
                return None
            solution = self._solver.getSolution()
            amounts = np.maximum(solution.col_value, 0.0)
            scale, slack, parts = amounts[0], amounts[1], amounts[2:]
            if slack == 0 or self._solver.getObjectiveValue() >= 0 or self._slack_penalty >= _LARGEST_COST:
                break
            self._slack_penalty *= 10
        price = max(-solution.row_dual[_TIME_ROW], 0.0) * best / self._time_unit if self._limited else 1.0
        # The reduced cost of a part at its cap, over the price, is the delay that keeps it from growing.
        bound_duals = np.maximum(-np.array(solution.col_dual[2::2]), 0.0) * best
        delays = (
            np.minimum(bound_duals / price, model.ratio * model.time[self.moves])
            if price > 0
            else 0 * bound_duals
        )
        uses = (parts[::2] + parts[1::2]) / scale if scale > highs.TOLERANCE else 0 * bound_duals
        return Round(uses, delays, price)

    def _times(self, moves: Ints) -> Floats:
        """For each move, the time of its capped part and then of its excess."""
        return np.outer(self._model.time[moves], [1.0, 1.0 + self._model.ratio]).ravel()
