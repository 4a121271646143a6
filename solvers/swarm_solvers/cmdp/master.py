"""The restricted master problem: the best mixture of some policies and loops, in exact arithmetic.

    maximise sum_j x_j reward_j  subject to  sum_j x_j weight_j = 1,  sum_j x_j excess_ij <= 0,  x >= 0

A policy has the weight 1 and a loop 0. The program has few rows, but its numbers may lie hundreds of orders
of magnitude apart, which no solver with tolerances can take. This is the revised simplex method in integers
(Edmonds' pivoting), with the lexicographic rule against cycling.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_solvers.interruptible import check_time


class Unbounded(Exception):
    """Some loops together gain reward and use up no limit."""


class Master:
    """Its first columns are an artificial policy, which stands in until one is feasible, and the slacks."""

    def __init__(self, limit_count: int, stop_at: float) -> None:
        self._size, self._stop_at = limit_count + 1, stop_at
        self._columns = np.identity(self._size, dtype=object)  # [column, row], each column times its scale.
        self._rewards, self._scales = [0] * self._size, [1] * self._size
        self._basis = list(range(self._size))
        self._inverse, self._determinant = (
            np.identity(self._size, dtype=object),
            1,
        )  # The inverse is their ratio.

    @property
    def is_feasible(self) -> bool:
        return 0 not in self._basis

    def add(self, reward: float, weight: float, excesses: Sequence[float]) -> None:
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
            reduced = objective * self._determinant - self._columns @ (objective[self._basis] @ self._inverse)
            gaining = [column for column in range(1, len(reduced)) if reduced[column] > 0]
            if not gaining:
                return pivoted
            check_time(self._stop_at)
            self._pivot(max(gaining, key=lambda column: reduced[column] // self._scales[column]))
            pivoted = True

    def amounts(self) -> dict[int, float]:
        """The x of each added column that is in use, by the order in which they were added."""
        return {
            column - self._size: self._inverse[row, 0] * self._scales[column] / self._determinant
            for row, column in enumerate(self._basis)
            if column >= self._size and self._inverse[row, 0] > 0
        }

    def prices(self) -> Floats:
        """Each limit's dual price. While infeasible: weights under which every column exceeds the limits."""
        duals = (self._objective()[self._basis] @ self._inverse)[1:]
        unit = self._determinant if self.is_feasible else max(duals, default=0) or 1
        return np.array([dual / unit for dual in duals], dtype=np.float64)

    def _objective(self) -> Floats:
        return np.array(
            self._rewards if self.is_feasible else [-1] + [0] * (len(self._rewards) - 1), dtype=object
        )

    def _pivot(self, entering: int) -> None:
        direction = self._inverse @ self._columns[entering]
        rows = [row for row in range(self._size) if direction[row] > 0]
        if not rows:
            raise Unbounded
        for place in range(self._size):
            ratios = {row: Fraction(self._inverse[row, place], direction[row]) for row in rows}
            least = min(ratios.values())
            if len(rows := [row for row in rows if ratios[row] == least]) == 1:
                break
        (row,) = rows
        pivot_row = self._inverse[row].copy()
        self._inverse = (self._inverse * direction[row] - np.outer(direction, pivot_row)) // self._determinant
        self._inverse[row], self._determinant, self._basis[row] = pivot_row, direction[row], entering
