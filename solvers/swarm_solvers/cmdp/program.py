"""The linear program over occupation measures, and its robust form.

With rho(c) the expected number of uses of choice c, it maximises rewards . rho subject to

    the flow out of each state = initial + the flow into it
    costs . rho + deviations . excess + budget * level <= limit     for each constraint
    rho(c) <= excess(c) + level                                     for each choice with a deviation

The terms in `excess` and `level` are the dual of the adversary's knapsack. They replace one constraint for
each corner of the uncertainty set (Chow, Pavone, Sadler and Carpin call this OPT2).
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_solvers import highs
from swarm_solvers.cmdp.problem import CMDP
from swarm_solvers.errors import InfeasibleError, NumericalError
from swarm_solvers.highs import Status

NOT_TRANSIENT = "the problem is not transient: a policy gains by circling for ever"
# Once the objective is scaled to about 1, a choice this dear is unusable, and a dearer one upsets HiGHS.
_DEAREST = 1e9


@dataclass(frozen=True)
class Optimum:
    occupation: Floats
    prices: Floats  # The reward that one more unit of each limit buys.
    deviations: Floats  # [constraint, choice]: the adversary's side of the saddle point.


class Program:
    """A `CMDP` in HiGHS. Columns are rho, then each uncertain constraint's excesses and level.

    Its methods raise `TimeoutError` once `seconds` have passed since it was made.
    """

    def __init__(self, problem: CMDP, seconds: float = math.inf) -> None:
        self._stop_at = time.monotonic() + seconds
        self._problem = problem
        self._units = np.array([_unit(*pair) for pair in zip(problem.limits, problem.costs, strict=True)])
        self._uncertain = [
            np.flatnonzero(row * budget)
            for row, budget in zip(problem.deviations, problem.budgets, strict=True)
        ]
        matrix = self._matrix()
        initial = problem.initial * problem.has_choice
        upper = np.concatenate(
            [initial, problem.limits / self._units, np.zeros(sum(map(len, self._uncertain)))]
        )
        self._upper = upper
        self._column_count = matrix.shape[1]
        self.solver: highspy.Highs = highs.new_solver()
        highs.add_rows(self.solver, np.append(initial, np.full(len(upper) - len(initial), -np.inf)), upper)
        self._scale = float(np.abs(problem.rewards).max()) or 1.0
        costs = self._padded(-problem.rewards / self._scale)
        highs.add_columns(self.solver, costs, np.full(len(costs), np.inf), matrix)

    def solve(self, tie_break: Floats) -> Optimum:
        """The optimum with the least `tie_break @ occupation`."""
        self._optimise()
        losses = -self._problem.rewards
        # Tolerances are absolute, so a total loss of 1e-12 is resolved only once it is scaled up.
        while (
            losses.min() >= 0 and 1e-290 < (total := float(losses @ self._occupation())) < 1e-3 * self._scale
        ):
            self._scale = total
            highs.set_costs(self.solver, self._padded(np.minimum(losses, _DEAREST * total) / total))
            self._optimise()
        prices, deviations = self._duals()
        return Optimum(self._break_ties(tie_break), prices, deviations)

    def least_total(self, constraint: int) -> float:
        """The least worst-case total that a constraint can have. This uses the program up."""
        row = self._problem.state_count + constraint
        highs.set_row_bounds(self.solver, row, -np.inf, np.inf)
        highs.set_costs(self.solver, self._matrix().tocsr()[[row]].toarray()[0])
        self._optimise()
        return float(self.solver.getObjectiveValue() * self._units[constraint])

    def _matrix(self) -> "sparse.csc_array[np.float64]":
        problem, count = self._problem, self._problem.choice_count
        choices = sparse.eye_array(count, format="csr")
        made_in = sparse.csr_array(
            (np.ones(count), (problem.states, np.arange(count))), shape=(problem.state_count, count)
        )
        constraint_count = len(self._units)
        blocks: list[list[Any]] = [[made_in - problem.transitions.T] + [None] * constraint_count]
        couplings = []
        for index, (uncertain, unit) in enumerate(zip(self._uncertain, self._units, strict=True)):
            before, after = [None] * index, [None] * (constraint_count - index - 1)
            protection = np.append(problem.deviations[index, uncertain], problem.budgets[index])
            costs = sparse.csr_array(problem.costs[[index]] / unit)
            blocks.append([costs, *before, sparse.csr_array(protection[None] / unit), *after])
            cover: Any = sparse.hstack(
                [sparse.eye_array(len(uncertain)), sparse.coo_array(np.ones((len(uncertain), 1)))]
            )
            couplings.append([choices[uncertain], *before, -cover, *after])
        return sparse.csc_array(sparse.block_array(blocks + couplings))

    def _padded(self, costs: Floats) -> Floats:
        return np.append(costs, np.zeros(self._column_count - len(costs)))

    def _optimise(self) -> None:
        status = highs.run(self.solver, self._stop_at - time.monotonic())
        if status == Status.kTimeLimit:
            raise TimeoutError("time_limit: the time ran out before the linear program was solved")
        if status == Status.kInfeasible:
            raise InfeasibleError("no policy ends every run and meets the constraints")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise ScenarioError(NOT_TRANSIENT)

    def _occupation(self) -> Floats:
        return np.maximum(self.solver.getSolution().col_value[: self._problem.choice_count], 0.0)

    def _duals(self) -> tuple[Floats, Floats]:
        problem = self._problem
        duals = (
            np.maximum(-np.array(self.solver.getSolution().row_dual[problem.state_count :]), 0) * self._scale
        )
        prices, rest = duals[: len(self._units)] / self._units, duals[len(self._units) :]
        deviations = np.zeros_like(problem.deviations)
        for index, uncertain in enumerate(self._uncertain):
            if prices[index] > 0:
                deviations[index, uncertain] = rest[: len(uncertain)] / prices[index]
            rest = rest[len(uncertain) :]
        return prices, deviations

    def _break_ties(self, tie_break: Floats) -> Floats:
        """Optimise again on the optimal face, where a loop without risk would otherwise be free."""
        first, solution = self._occupation(), self.solver.getSolution()
        highs.fix_at_zero(self.solver, np.flatnonzero(np.array(solution.col_dual) > highs.TOLERANCE))
        for row in np.flatnonzero(np.abs(solution.row_dual) > highs.TOLERANCE):
            highs.set_row_bounds(self.solver, int(row), self._upper[row], self._upper[row])
        highs.set_costs(self.solver, self._padded(tie_break / (np.abs(tie_break).max() or 1.0)))
        try:
            self._optimise()
        except (InfeasibleError, NumericalError, ScenarioError, TimeoutError):
            return first  # It is optimal too.
        second = self._occupation()
        return second if self._problem.rewards @ (first - second) <= 1e-9 * self._scale else first


def _unit(limit: float, costs: Floats) -> float:
    """What to divide a constraint by, so that tolerances mean the same in seconds and in years."""
    return max(abs(limit), 1e-6 * float(np.abs(costs).max())) or 1.0
