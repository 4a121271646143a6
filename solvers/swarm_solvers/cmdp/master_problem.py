"""The restricted master problem: the best mixture of some policies and loops, in exact arithmetic.

    maximise sum_j x_j reward_j  subject to  sum_j x_j weight_j = 1,  sum_j x_j excess_ij <= 0,  x >= 0

A policy has the weight 1 and a loop 0. The program has few rows, but its numbers may lie hundreds of orders
of magnitude apart, which no solver with tolerances can take. This is the revised simplex method in integers
(Edmonds' pivoting), with the lexicographic rule against cycling.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats
from swarm_solvers.errors import NumericalError
from swarm_solvers.time_limits import check_time

# Python's own integers, which never overflow.
_Integers = NDArray[Any]
_ARTIFICIAL_COLUMN = 0


class Unbounded(Exception):
    """Some loops together gain reward and use up no limit."""


class Master:
    """Its first columns are an artificial policy, which stands in until one is feasible, and the slacks."""

    def __init__(self, limit_count: int, stop_at: float) -> None:
        self._row_count = limit_count + 1
        self._stop_at = stop_at
        # Each column and its reward are multiplied by a scale that makes them whole.
        self._columns = np.identity(self._row_count, dtype=object)  # [column, row]
        self._rewards = [0] * self._row_count
        self._scales = [1] * self._row_count
        self._basis = list(range(self._row_count))
        # The inverse of the basis is the ratio of these two.
        self._adjugate = np.identity(self._row_count, dtype=object)
        self._determinant = 1

    @property
    def is_feasible(self) -> bool:
        return _ARTIFICIAL_COLUMN not in self._basis

    def add(self, reward: float, weight: float, excesses: Sequence[float]) -> None:
        """Add a column, with the amount by which it exceeds each limit."""
        numbers = [Fraction(number) for number in (reward, weight, *excesses)]
        scale = math.lcm(*(number.denominator for number in numbers))
        scaled_reward, *column = (int(number * scale) for number in numbers)
        self._columns = np.vstack([self._columns, np.array(column, dtype=object)])
        self._rewards.append(scaled_reward)
        self._scales.append(scale)

    def optimise(self) -> bool:
        """Pivot to the optimum. False if the basis was optimal already."""
        pivoted = False
        while True:
            objective = self._objective()
            reduced = objective * self._determinant - self._columns @ self._duals(objective)
            gaining = [
                column for column in range(_ARTIFICIAL_COLUMN + 1, len(reduced)) if reduced[column] > 0
            ]
            if not gaining:
                return pivoted
            check_time(self._stop_at)
            self._pivot(max(gaining, key=lambda column: reduced[column] // self._scales[column]))
            pivoted = True

    def amounts(self) -> dict[int, float]:
        """The x of each added column that is in use, by the order in which they were added."""
        return {
            column - self._row_count: self._adjugate[row, 0] * self._scales[column] / self._determinant
            for row, column in enumerate(self._basis)
            if column >= self._row_count and self._adjugate[row, 0] > 0
        }

    def prices(self) -> Floats:
        """Each limit's dual price. While infeasible: weights under which every column exceeds the limits."""
        duals = self._duals(self._objective())[1:]
        unit = self._determinant if self.is_feasible else max([1, *duals])
        try:
            return np.array([dual / unit for dual in duals], dtype=np.float64)
        except OverflowError:
            raise NumericalError(
                "a limit's price overflows: the costs are too small beside the rewards"
            ) from None

    def _objective(self) -> _Integers:
        """The rewards, or in the first phase a penalty on the artificial policy."""
        if self.is_feasible:
            return np.array(self._rewards, dtype=object)
        penalties = np.zeros(len(self._rewards), dtype=object)
        penalties[_ARTIFICIAL_COLUMN] = -1
        return penalties

    def _duals(self, objective: _Integers) -> _Integers:
        """The dual of each row, times the determinant."""
        return np.asarray(objective[self._basis] @ self._adjugate)

    def _pivot(self, entering: int) -> None:
        direction = self._adjugate @ self._columns[entering]
        row = self._leaving_row(direction)
        pivot_row = self._adjugate[row].copy()
        eliminated = self._adjugate * direction[row] - np.outer(direction, pivot_row)
        self._adjugate = eliminated // self._determinant  # It divides without remainder.
        self._adjugate[row] = pivot_row
        self._determinant = direction[row]
        self._basis[row] = entering

    def _leaving_row(self, direction: _Integers) -> int:
        """The ratio test, with ties broken by the later columns of the inverse."""
        rows = [row for row in range(self._row_count) if direction[row] > 0]
        if not rows:
            raise Unbounded
        for column in range(self._row_count):
            ratios = {row: Fraction(self._adjugate[row, column], direction[row]) for row in rows}
            least = min(ratios.values())
            rows = [row for row in rows if ratios[row] == least]
            if len(rows) == 1:
                break
        return rows[0]
