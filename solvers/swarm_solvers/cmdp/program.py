"""The linear program over occupation measures, and its robust form.

With rho(c) the expected number of uses of choice c, it maximises rewards . rho subject to

    the flow out of each state = initial + the flow into it
    costs . rho + deviations . excess + budget * level <= limit     for each constraint
    rho(c) <= excess(c) + level                                     for each choice with a deviation

The terms in `excess` and `level` are the dual of the adversary's knapsack. They replace one constraint for
each corner of the uncertainty set (Chow, Pavone, Sadler and Carpin call this OPT2).
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_solvers import highs
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.errors import InfeasibleError, NumericalError
from swarm_solvers.highs import Status

NOT_TRANSIENT = "the problem is not transient: a policy gains by circling for ever"
# Once the objective is scaled to about 1, a choice this dear is unusable, and a dearer one upsets HiGHS.
_DEAREST = 1e9
# A total loss below this share of the objective's scale is solved for again at its own, short of underflow.
_SMALL_LOSS, _LEAST_LOSS = 1e-3, 1e-290
# A limit is the unit of its row, unless that would make a coefficient larger than this.
_LARGEST_COEFFICIENT = 1e6


@dataclass(frozen=True)
class Optimum:
    occupation: Floats
    prices: Floats  # The reward that one more unit of each limit buys.
    deviations: Floats  # [constraint, choice]: the adversary's side of the saddle point.


class Program:
    """The program in HiGHS. Columns are rho, then each uncertain constraint's excesses and level."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._stop_at = stop_at
        self._problem = problem
        self._units = np.array([_unit(*pair) for pair in zip(problem.limits, problem.costs, strict=True)])
        self._uncertain = [
            np.flatnonzero(row * budget)
            for row, budget in zip(problem.deviations, problem.budgets, strict=True)
        ]
        matrix = self._matrix()
        initial = problem.initial
        upper = np.concatenate(
            [initial, problem.limits / self._units, np.zeros(sum(map(len, self._uncertain)))]
        )
        self._upper = upper
        self._column_count = matrix.shape[1]
        self._solver = highs.new_solver()
        highs.add_rows(self._solver, np.append(initial, np.full(len(upper) - len(initial), -np.inf)), upper)
        self._scale = float(np.abs(problem.rewards).max(initial=0)) or 1.0
        costs = self._padded(-problem.rewards / self._scale)
        highs.add_columns(self._solver, costs, np.full(len(costs), np.inf), matrix)

    def solve(self) -> Optimum:
        """The optimum with the shortest runs."""
        self._optimise()
        losses = -self._problem.rewards
        # Tolerances are absolute, so a total loss of 1e-12 is resolved only once it is scaled up.
        while (
            losses.min(initial=0) >= 0
            and _LEAST_LOSS < (total := float(losses @ self._occupation())) < _SMALL_LOSS * self._scale
        ):
            self._scale = total
            highs.set_costs(self._solver, self._padded(np.minimum(losses, _DEAREST * total) / total))
            self._optimise()
        prices, deviations = self._duals()
        return Optimum(self._break_ties(), prices, deviations)

    def hardest_deviations(self) -> Floats:
        """The adversary's answer to the policy that exceeds the limits least. This uses the program up."""
        excess = np.zeros((len(self._upper), 1))
        excess[self._problem.state_count + np.arange(len(self._units))] = -1.0
        highs.set_costs(self._solver, np.zeros(self._column_count))
        highs.add_columns(self._solver, np.ones(1), np.array([np.inf]), sparse.csc_array(excess))
        self._optimise()
        return self._duals()[1]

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
        status = highs.run(self._solver, self._stop_at - time.monotonic())
        if status == Status.kTimeLimit:
            raise TimeoutError("time_limit: the time ran out before the linear program was solved")
        if status == Status.kInfeasible:
            raise InfeasibleError("no policy ends every run and meets the constraints")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise ScenarioError(NOT_TRANSIENT)

    def _occupation(self) -> Floats:
        return np.maximum(self._solver.getSolution().col_value[: self._problem.choice_count], 0.0)

    def _duals(self) -> tuple[Floats, Floats]:
        problem = self._problem
        duals = (
            np.maximum(-np.array(self._solver.getSolution().row_dual[problem.state_count :]), 0) * self._scale
        )
        prices, rest = duals[: len(self._units)] / self._units, duals[len(self._units) :]
        deviations = np.zeros_like(problem.deviations)
        for index, uncertain in enumerate(self._uncertain):
            if prices[index] > 0:
                deviations[index, uncertain] = rest[: len(uncertain)] / prices[index]
            rest = rest[len(uncertain) :]
        # Nothing is taken on trust: the deviations are forced into the uncertainty set.
        return prices, problem.within_budgets(np.minimum(deviations, problem.deviations))

    def _break_ties(self) -> Floats:
        """Optimise again on the optimal face, where a loop without risk would otherwise be free."""
        first, solution = self._occupation(), self._solver.getSolution()
        highs.fix_at_zero(self._solver, np.flatnonzero(np.array(solution.col_dual) > highs.TOLERANCE))
        for row in np.flatnonzero(np.abs(solution.row_dual) > highs.TOLERANCE):
            highs.set_row_bounds(self._solver, int(row), self._upper[row], self._upper[row])
        highs.set_costs(self._solver, self._padded(np.ones(self._problem.choice_count)))
        try:
            self._optimise()
        except (InfeasibleError, NumericalError, ScenarioError, TimeoutError):
            return first  # It is optimal too.
        second = self._occupation()
        return second if self._problem.rewards @ (first - second) <= highs.TOLERANCE * self._scale else first


def _unit(limit: float, costs: Floats) -> float:
    """What to divide a constraint by, so that tolerances mean the same in seconds and in years."""
    return max(abs(limit), float(np.abs(costs).max(initial=0)) / _LARGEST_COEFFICIENT) or 1.0
