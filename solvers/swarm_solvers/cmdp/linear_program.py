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
from swarm_solvers.cmdp.reduction import INFEASIBLE, NOT_TRANSIENT, ReducedCMDP
from swarm_solvers.errors import InfeasibleError, NumericalError
from swarm_solvers.highs import Status

# A limit is the unit of its row, unless that would make a coefficient larger than this.
_LARGEST_COEFFICIENT = 1e6


@dataclass(frozen=True)
class ProgramSolution:
    occupation: Floats
    prices: Floats  # The reward that one more unit of each limit buys.
    deviations: Floats  # [constraint, choice]: the adversary's side of the saddle point.


class LinearProgram:
    """The program in HiGHS. Columns are rho, then each constraint's excesses and level."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._stop_at = stop_at
        self._problem = problem
        # Dividing by these makes tolerances mean the same in seconds and in years.
        largest_costs = np.abs(problem.costs).max(axis=1, initial=0)
        self._cost_units = np.maximum(np.abs(problem.limits), largest_costs / _LARGEST_COEFFICIENT)
        self._cost_units[self._cost_units == 0] = 1.0
        self._reward_unit = highs.nonzero_unit(np.abs(problem.rewards).max(initial=0))
        self._uncertain_choices = [
            np.flatnonzero(deviations * budget)
            for deviations, budget in zip(problem.deviations, problem.budgets, strict=True)
        ]

        matrix = self._matrix()
        row_count, self._column_count = matrix.shape
        coupling_count = sum(map(len, self._uncertain_choices))
        limits = problem.limits / self._cost_units
        self._upper = np.concatenate([problem.initial, limits, np.zeros(coupling_count)])
        lower = np.append(problem.initial, np.full(row_count - problem.state_count, -np.inf))
        costs = self._padded(-problem.rewards / self._reward_unit)
        self._solver = highs.new_solver()
        highs.add_rows(self._solver, lower, self._upper)
        highs.add_columns(self._solver, costs, np.full(len(costs), np.inf), matrix)

    def solve(self) -> ProgramSolution:
        """The optimum with the shortest runs."""
        self._optimise()
        if (self._problem.rewards <= 0).all():
            self._resolve_small_loss()
        prices, deviations = self._duals()
        return ProgramSolution(self._shortest_optimum(), prices, deviations)

    def hardest_deviations(self) -> Floats:
        """The adversary's answer to the policy that exceeds the limits least. This uses the program up."""
        excess = np.zeros((len(self._upper), 1))
        excess[self._problem.state_count + np.arange(len(self._cost_units))] = -1.0
        highs.set_costs(self._solver, np.zeros(self._column_count))
        highs.add_columns(self._solver, np.ones(1), np.array([np.inf]), sparse.csc_array(excess))
        self._optimise()
        _, deviations = self._duals()
        return deviations

    def _matrix(self) -> "sparse.csc_array[np.float64]":
        problem = self._problem
        count = problem.choice_count
        constraint_count = len(self._cost_units)
        identity = sparse.eye_array(count, format="csr")
        flow_out = sparse.csr_array(
            (np.ones(count), (problem.states, np.arange(count))), shape=(problem.state_count, count)
        )
        balance_rows: list[Any] = [flow_out - problem.transitions.T] + [None] * constraint_count
        limit_rows: list[list[Any]] = []
        coupling_rows: list[list[Any]] = []
        for index, uncertain in enumerate(self._uncertain_choices):
            # Only this constraint's own excesses and level enter its rows.
            before = [None] * index
            after = [None] * (constraint_count - index - 1)
            unit = self._cost_units[index]
            costs = sparse.csr_array(problem.costs[[index]] / unit)
            protection = np.append(problem.deviations[index, uncertain], problem.budgets[index])
            limit_rows.append([costs, *before, sparse.csr_array(protection[None] / unit), *after])
            level = sparse.coo_array(np.ones((len(uncertain), 1)))
            excess_and_level: Any = sparse.hstack([sparse.eye_array(len(uncertain)), level])
            coupling_rows.append([identity[uncertain], *before, -excess_and_level, *after])
        return sparse.csc_array(sparse.block_array([balance_rows, *limit_rows, *coupling_rows]))

    def _padded(self, costs: Floats) -> Floats:
        return np.append(costs, np.zeros(self._column_count - len(costs)))

    def _optimise(self) -> None:
        status = highs.run(self._solver, self._stop_at - time.monotonic())
        if status == Status.kTimeLimit:
            raise TimeoutError("time_limit: the time ran out before the linear program was solved")
        if status == Status.kInfeasible:
            raise InfeasibleError(INFEASIBLE)
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise ScenarioError(NOT_TRANSIENT)

    def _resolve_small_loss(self) -> None:
        """Tolerances are absolute, so a total loss of 1e-12 is resolved only once it is scaled up."""
        losses = -self._problem.rewards
        while True:
            total = float(losses @ self._occupation())
            if not highs.needs_rescaling(total, self._reward_unit):
                return
            self._reward_unit = total
            highs.set_costs(self._solver, self._padded(highs.scaled_costs(losses, total)))
            self._optimise()

    def _occupation(self) -> Floats:
        return np.maximum(self._solver.getSolution().col_value[: self._problem.choice_count], 0.0)

    def _duals(self) -> tuple[Floats, Floats]:
        """The price of each limit, and the adversary's deviations."""
        problem = self._problem
        row_duals = np.array(self._solver.getSolution().row_dual[problem.state_count :])
        duals = np.maximum(-row_duals, 0) * self._reward_unit
        first = len(self._cost_units)
        prices = duals[:first] / self._cost_units
        deviations = np.zeros_like(problem.deviations)
        for index, uncertain in enumerate(self._uncertain_choices):
            if prices[index] > 0:
                deviations[index, uncertain] = duals[first : first + len(uncertain)] / prices[index]
            first += len(uncertain)
        # Nothing is taken on trust: the deviations are forced into the uncertainty set.
        return prices, problem.within_budgets(np.minimum(deviations, problem.deviations))

    def _shortest_optimum(self) -> Floats:
        """Optimise again on the optimal face, where a loop without risk would otherwise be free."""
        first = self._occupation()
        highs.restrict_to_optimal_face(self._solver, self._upper)
        highs.set_costs(self._solver, self._padded(np.ones(self._problem.choice_count)))
        try:
            self._optimise()
        except (InfeasibleError, NumericalError, ScenarioError, TimeoutError):
            return first  # It is optimal too.
        second = self._occupation()
        lost = self._problem.rewards @ (first - second)
        return second if lost <= highs.TOLERANCE * self._reward_unit else first
