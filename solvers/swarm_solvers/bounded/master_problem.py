"""The best mixture of the routes found so far: the master problem of a Dantzig-Wolfe decomposition.

With a share x(r) of the robots on route r, and uses(m) = sum of x(r) uses(r, m) under the upper bounds:

    maximise    sum of x(r) success(r)
    subject to  sum of x(r) = 1
                sum of uses(m) time(m) + budget * level + sum of ratio * time(m) * excess(m) <= deadline
                uses(m) <= level + excess(m)    for each move m

`level` and `excess` are the dual of the adversary's choice of delays (Bertsimas and Sim). Without delays
only the first two rows remain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_gym.core.model import Model
from swarm_solvers import highs
from swarm_solvers.bounded.pricing import Column

_SHARES_ROW = 0
_TIME_ROW = 1
_LEVEL_COLUMN = 0


@dataclass(frozen=True, eq=False)
class Mixture:
    """The master's optimum, with its duals: the price of time, and the adversary's delay of every move."""

    column: Column
    parts: list[Column]
    price: float
    delays: Floats


class Master:
    """The program. Its costs are distances below `ceiling` in units of `scale`, so tiny ones keep digits."""

    def __init__(self, model: Model, ceiling: float, scale: float) -> None:
        self._model = model
        self._ceiling = ceiling
        self._scale = scale
        self._time_unit = highs.nonzero_unit(model.deadline)
        self._columns: dict[int, Column] = {}
        self._seen: set[bytes] = set()
        self._row_of_move = np.full(model.move_count, -1)
        self._solver = highs.new_solver()
        highs.set_options(self._solver, highs.PRIMAL_SIMPLEX)
        limit = model.deadline / self._time_unit
        highs.add_rows(self._solver, np.array([1.0, -np.inf]), np.array([1.0, limit]))
        self._add_variable(0.0, np.array([_TIME_ROW]), np.array([model.budget / self._time_unit]))

    @property
    def columns(self) -> list[Column]:
        return list(self._columns.values())

    def add(self, column: Column) -> bool:
        """Add a column. False if the program has that one already."""
        identity = column.moves.tobytes() + column.uses.tobytes()
        if identity in self._seen:
            return False
        self._seen.add(identity)
        model = self._model
        rows = np.array([_SHARES_ROW, _TIME_ROW])
        entries = np.array([1.0, column.uses @ model.time[column.moves] / self._time_unit])
        if model.budget:
            self._add_rows(column.moves[self._row_of_move[column.moves] < 0])
            rows = np.append(rows, self._row_of_move[column.moves])
            entries = np.append(entries, column.uses)
        self._columns[self._solver.getNumCol()] = column
        self._add_variable((self._ceiling - column.success) / self._scale, rows, entries)
        return True

    def solve(self, seconds: float) -> Mixture | None:
        """The optimum over the columns so far. None if the time ran out."""
        if not highs.optimise(self._solver, seconds):
            return None
        model = self._model
        solution = self._solver.getSolution()
        duals = np.maximum(-np.array(solution.row_dual), 0.0) * self._scale
        price = float(duals[_TIME_ROW] / self._time_unit)
        delays = np.zeros(model.move_count)
        if price > 0 and model.budget:
            known = np.flatnonzero(self._row_of_move >= 0)
            longest = model.ratio * model.time[known]
            delays[known] = np.minimum(duals[self._row_of_move[known]] / price, longest)
            delays *= model.budget / max(delays.sum(), model.budget)

        amounts = solution.col_value
        parts = [(amounts[place], column) for place, column in self._columns.items() if amounts[place] > 0]
        moves, groups = np.unique(np.concatenate([column.moves for _, column in parts]), return_inverse=True)
        uses = sum_by(groups, np.concatenate([share * column.uses for share, column in parts]), len(moves))
        success = sum(share * column.success for share, column in parts)
        return Mixture(Column(success, moves, uses), [column for _, column in parts], price, delays)

    def _add_rows(self, moves: Ints) -> None:
        """A row and an `excess` for each of these moves."""
        count = len(moves)
        if count == 0:
            return
        first = self._solver.getNumRow()
        rows = first + np.arange(count)
        self._row_of_move[moves] = rows
        highs.add_rows(self._solver, np.full(count, -np.inf), np.zeros(count))
        for row in rows.tolist():
            self._solver.changeCoeff(row, _LEVEL_COLUMN, -1.0)
        longest = self._model.ratio * self._model.time[moves] / self._time_unit
        entries = np.column_stack([longest, -np.ones(count)]).ravel()
        entry_rows = np.column_stack([np.full(count, _TIME_ROW), rows]).ravel()
        excess = csc_array((entries, entry_rows, 2 * np.arange(count + 1)), shape=(first + count, count))
        highs.add_columns(self._solver, np.zeros(count), np.full(count, np.inf), excess)

    def _add_variable(self, cost: float, rows: Ints, entries: Floats) -> None:
        order = np.argsort(rows)
        shape = self._solver.getNumRow(), 1
        matrix = csc_array((entries[order], rows[order], np.array([0, len(rows)])), shape=shape)
        highs.add_columns(self._solver, np.array([cost]), np.array([np.inf]), matrix)
