"""Column generation in floating point, for a large problem in which every policy ends every run.

It is the method of `column_generation`, with three things traded for speed. HiGHS solves the master problem.
Pricing is only as accurate as the gap needs. And each round prices part of the way from the best prices so
far to the master's, which swing wildly when there are many constraints (Wentges' smoothing).

The master may break a limit at a penalty, which rises until it does not, or until the prices prove that it
must. The answer is only a proposal, for the caller to evaluate.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers import highs
from swarm_solvers.cmdp.discounted import GAP
from swarm_solvers.cmdp.policy_iteration import Pricing
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.cmdp.verification import TOLERANCE, Candidate
from swarm_solvers.errors import NumericalError

# The search stops at this gap, as a share of the value's size.
_CLOSE_ENOUGH = 1e-9
_SMOOTHING = 0.8
# In the master's units, in which the first policy's reward and costs have a size of 1.
_FIRST_PENALTY = 10.0
_PENALTY_GROWTH = 10.0
# A column is forgotten once this many rounds, for each row of the master, have had no use for it.
_PATIENCE = 4
_MOST_ROUNDS_A_ROW = 200


@dataclass
class _Column:
    choices: Ints
    uses: Floats
    last_used: int


class PriceSearch:
    """The master's first variables are its breaches of the limits, and the rest are policies."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._problem = problem
        self._stop_at = stop_at
        self._pricing = Pricing(problem, stop_at)
        self._cost_sizes = np.abs(problem.costs)
        self._count = len(problem.limits)
        self._columns: list[_Column] = []
        self._round = 0
        self._bound = math.inf
        self._best_prices = np.zeros(self._count)
        self._incumbent: Floats | None = None

    def solve(self) -> Candidate:
        """The optimum or, once the time has run out, the best feasible mixture so far.

        Raises:
            InfeasibleError: The prices prove that no policy keeps the limits.
            NumericalError: The search did not converge.
            TimeoutError: The time ran out before any mixture was feasible.
        """
        try:
            occupation = self._search()
        except TimeoutError:
            if self._incumbent is None:
                raise
            return Candidate(
                self._incumbent, self._bound, self._best_prices, self._pricing.policy, timed_out=True
            )
        return Candidate(occupation, self._bound, self._best_prices, self._pricing.policy)

    def _search(self) -> Floats:
        problem = self._problem
        first = self._priced(self._best_prices, GAP)
        self._start_master(first)
        self._add_column(first)
        while self._round < _MOST_ROUNDS_A_ROW * (self._count + 1):
            self._round += 1
            mixture, prices, penalised_value = self._solve_master()
            sizes = self._cost_sizes @ mixture + np.abs(problem.limits)
            is_feasible = (problem.costs @ mixture - problem.limits <= TOLERANCE / 2 * sizes).all()
            if is_feasible:
                self._incumbent = mixture
            size = float(np.abs(problem.rewards) @ mixture + self._best_prices @ sizes / 4)
            gap = self._bound - penalised_value
            if is_feasible and gap <= _CLOSE_ENOUGH * size:
                return mixture
            relative_gap = gap / size if size else math.inf
            is_stuck = gap <= _CLOSE_ENOUGH * size
            if not is_stuck:
                is_stuck = not self._add_better_column(prices, penalised_value, relative_gap)
            if is_stuck and is_feasible:
                return mixture
            # Once the gap is small beside the penalty that is paid, more columns will not end the breach.
            if not is_feasible and (is_stuck or 10 * gap < problem.rewards @ mixture - penalised_value):
                self._pricing.check_feasible(self._best_prices)
                self._raise_penalty()
        raise NumericalError("the search for prices did not converge")

    def _add_better_column(self, prices: Floats, value: float, relative_gap: float) -> bool:
        """Add a policy that earns more than `value` at the master's `prices`. False if there is none."""
        problem = self._problem
        accuracy = np.clip(relative_gap / 100, GAP, 1e-4)
        for smoothing in (_SMOOTHING, _SMOOTHING / 2, 0.0):
            occupation = self._priced(smoothing * self._best_prices + (1 - smoothing) * prices, accuracy)
            excesses = problem.costs @ occupation - problem.limits
            if problem.rewards @ occupation - prices @ excesses > value:
                self._add_column(occupation)
                return True
        return False

    def _priced(self, prices: Floats, accuracy: float) -> Floats:
        """The uses of the best policy at these prices. Their bound is kept if it is the best."""
        best = self._pricing.solve_lagrangian(prices, accuracy)
        if best.bound < self._bound:
            self._bound = best.bound
            self._best_prices = prices
        return best.occupation

    def _start_master(self, first: Floats) -> None:
        problem = self._problem
        self._reward_unit = highs.nonzero_unit(float(np.abs(problem.rewards) @ first))
        sizes = np.where(problem.limits != 0, np.abs(problem.limits), self._cost_sizes @ first)
        self._cost_units = np.where(sizes > 0, sizes, 1.0)
        self._penalty = _FIRST_PENALTY
        self._master = highs.new_solver()
        highs.set_options(self._master, highs.PRIMAL_SIMPLEX)
        # A row for each limit, and a last one in which the policies' shares sum to 1.
        lower = np.append(np.full(self._count, -np.inf), 1.0)
        upper = np.append(np.where(problem.is_vacuous, 1.0, 0.0), 1.0)
        highs.add_rows(self._master, lower, upper)
        breaches = csc_array(-np.eye(self._count + 1, self._count))
        highs.add_columns(
            self._master, np.full(self._count, self._penalty), np.full(self._count, np.inf), breaches
        )

    def _add_column(self, occupation: Floats) -> None:
        problem = self._problem
        choices = np.flatnonzero(occupation)
        self._columns.append(_Column(choices, occupation[choices], self._round))
        loss = -problem.rewards @ occupation / self._reward_unit
        excesses = (problem.costs @ occupation - problem.limits) / self._cost_units
        entries = csc_array(np.append(excesses, 1.0)[:, None])
        highs.add_columns(self._master, np.array([loss]), np.array([np.inf]), entries)

    def _raise_penalty(self) -> None:
        self._penalty *= _PENALTY_GROWTH
        if self._penalty > highs.LARGEST_COST:
            raise NumericalError("the limits are too near the least totals for the search for prices")
        highs.set_costs(self._master, np.full(self._count, self._penalty))

    def _solve_master(self) -> tuple[Floats, Floats, float]:
        """The best mixture, the prices, and the mixture's reward less its penalty."""
        if not highs.optimise(self._master, self._stop_at - time.monotonic()):
            raise TimeoutError("time_limit: the time ran out before a policy within the limits was found")
        solution = self._master.getSolution()
        value = -self._master.getObjectiveValue() * self._reward_unit
        prices = np.maximum(-np.array(solution.row_dual[:-1]), 0) * self._reward_unit / self._cost_units
        mixture = np.zeros(self._problem.choice_count)
        for column, share in zip(self._columns, solution.col_value[self._count :], strict=True):
            if share > 0:
                mixture[column.choices] += share * column.uses
                column.last_used = self._round
        self._forget_idle_columns()
        return mixture, prices, value

    def _forget_idle_columns(self) -> None:
        oldest = self._round - _PATIENCE * (self._count + 1)
        idle = [
            self._count + index for index, column in enumerate(self._columns) if column.last_used < oldest
        ]
        if len(idle) > self._count:
            highs.delete_columns(self._master, idle)
            self._columns = [column for column in self._columns if column.last_used >= oldest]
