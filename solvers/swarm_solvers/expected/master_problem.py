"""The robust program on a growing subset of the moves, in a form that the simplex method finds easy.

The adversary delays the moves whose use is above some level. Measure uses in units of that level, and split
each into a part up to 1, which travels at the move's own time, and the excess, which is fully delayed. The
row that OPT2 needs for each move becomes a bound. What is left is one row for each vertex and one for time:

    flow out - flow in = robots at the start, 0 elsewhere
    time . capped + (1 + ratio) time . excess + budget <= deadline * robots

where `robots` is one over the level. The objective is a ratio, total loss / robots. Dinkelbach's method
minimises it: minimise total loss - best * robots, where `best` is the least ratio so far, and repeat.

A flow that meets the deadline only with a level of zero is out of this form's reach. So that the program
stays feasible, it may run over time for a fine, which is raised for as long as that pays.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model
from swarm_solvers import highs

_TIME_ROW, _START_ROW = 0, 1
# A lower level than one over this is as good as none, and leaving it free would let rounding run away.
_MOST_ROBOTS = 1e7
_DEAREST = 1e9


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
        robots_and_overtime = csc_array(np.array([[-(deadline or 0.0) / time_unit, -1.0], [-1.0, 0.0]]))
        highs.add_columns(self._solver, np.zeros(2), np.array([_MOST_ROBOTS, np.inf]), robots_and_overtime)
        self._fine = 1e3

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
            highs.set_costs(self._solver, np.append([-1.0, self._fine], np.minimum(losses / best, _DEAREST)))
            if highs.run(self._solver, seconds) != highs.Status.kOptimal:
                return None
            solution = self._solver.getSolution()
            amounts = np.maximum(solution.col_value, 0.0)
            robots, overtime, parts = amounts[0], amounts[1], amounts[2:]
            if overtime == 0 or self._solver.getObjectiveValue() >= 0 or self._fine >= _DEAREST:
                break
            self._fine *= 10
        price = max(-solution.row_dual[_TIME_ROW], 0.0) * best / self._time_unit if self._limited else 1.0
        # What a capped part would pay for more room is the delay that keeps it from growing.
        rent = np.maximum(-np.array(solution.col_dual[2::2]), 0.0) * best
        delays = np.minimum(rent / price, model.ratio * model.time[self.moves]) if price > 0 else 0 * rent
        uses = (parts[::2] + parts[1::2]) / robots if robots > highs.TOLERANCE else 0 * rent
        return Round(uses, delays, price)

    def _times(self, moves: Ints) -> Floats:
        """For each move, the time of its capped part and then of its excess."""
        return np.outer(self._model.time[moves], [1.0, 1.0 + self._model.ratio]).ravel()
