"""Dantzig-Wolfe column generation over deterministic policies.

An optimal occupation measure is a mixture of those of deterministic policies, plus rounds of loops. The
master finds the best mixture of the columns so far, and its duals are Lagrange multipliers y. Pricing is
policy iteration for the rewards r - y . costs. It gives the next column, and the Lagrangian bound

    optimum <= max over policies of (r - y . costs) . rho + y . limits.

An uncertain constraint is a family of linear ones. Each that a mixture breaks is added as a cut.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_solvers.cmdp.bellman import ROUNDING
from swarm_solvers.cmdp.iteration import Best, GainingLoop, PolicyIteration
from swarm_solvers.cmdp.master import Master
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.errors import InfeasibleError, NumericalError

# The search stops at this gap, as a share of the total of the rewards' magnitudes.
_CLOSE_ENOUGH = 1e-11
# A mixture may use a sliver of a policy with vast totals, whose rounding then swamps the bound. At
# multipliers higher by this share that policy clearly loses, and the bound is only that share weaker.
_SURCHARGE = 1e-10
# A total this near its limit, as a share of their sizes, meets it exactly: the rest is rounding.
_AT_THE_LIMIT = 1e-12
# The same for a loop, and below the least gain for which policy iteration reports one.
_BREAKS_EVEN = ROUNDING / 10
# Limits that only rounding keeps from being met together are eased by this share.
_EASING = 1e-10


@dataclass(frozen=True)
class Candidate:
    """What a method proposes: an occupation measure, and the dual solution that bounds the optimum."""

    occupation: Floats
    bound: float
    prices: Floats
    policy: Ints  # For the states that the occupation measure does not visit.
    timed_out: bool = False
    is_evaluated: bool = False  # Whether the occupation measure came from the Markov chain of `policy`.


class _Column(NamedTuple):
    choices: Ints
    uses: Floats
    weight: float  # 1 for a policy, and 0 for a loop.


def price(iteration: PolicyIteration, rewards: Floats, multipliers: Floats, costs: Floats) -> Best:
    """The optimum of the Lagrangian, without its constant term."""
    return iteration.solve(rewards - multipliers @ costs, np.abs(rewards) + multipliers @ np.abs(costs))


class ColumnGeneration:
    """Maximises `rewards` within the problem's limits.

    Attributes:
        cuts: [cut, choice]: costs that the adversary can bring about, each within one constraint's limit.
        multipliers: the master's dual price of each cut.
    """

    def __init__(self, problem: ReducedCMDP, rewards: Floats, stop_at: float) -> None:
        self._problem, self._rewards, self._stop_at = problem, rewards, stop_at
        self._iteration = PolicyIteration(problem, stop_at)
        self.cuts, self._constraints = problem.evenly_raised_costs(), np.arange(len(problem.limits))
        if problem.known_deviations is not None:
            uncertain = np.flatnonzero(problem.budgets)
            self.cuts = np.vstack([self.cuts, (problem.costs + problem.known_deviations)[uncertain]])
            self._constraints = np.append(self._constraints, uncertain)
        self.multipliers = np.zeros(len(self.cuts))
        self._columns: list[_Column] = []
        self._easing = 0.0
        self._master = Master(len(self.cuts), stop_at)

    def solve(self) -> Candidate:
        """The optimum or, once the time has run out, the best feasible mixture so far.

        Raises:
            InfeasibleError: if the multipliers prove that no policy keeps the limits.
            Unbounded: if loops gain without limit, whether or not a run can enter them.
            TimeoutError: if the time runs out before any mixture is feasible.
        """
        bound, best = math.inf, None
        try:
            self._add(self._iteration.occupation(), weight=1.0)
            while True:
                self.multipliers = self._master.prices()
                if not self._master.is_feasible:
                    self._seek_feasibility()
                elif not self._cut_off(occupation := self._mixture()):
                    best = occupation, sum_by(self._constraints, self.multipliers, len(self._problem.limits))
                    new_bound, may_improve = self._seek_reward(occupation)
                    bound = min(bound, new_bound)
                    if not may_improve:
                        return Candidate(best[0], bound, best[1], self._iteration.policy)
        except TimeoutError:
            if best is None:
                raise
            return Candidate(best[0], bound, best[1], self._iteration.policy, timed_out=True)

    def _seek_feasibility(self) -> None:
        limits = self._problem.limits[self._constraints]
        try:
            best = price(self._iteration, np.zeros(len(self._rewards)), self.multipliers, self.cuts)
        except GainingLoop as loop:
            if self._add(loop.occupation, weight=0.0):
                return
            raise NumericalError("a loop's costs cancel too nearly to tell whether it helps") from None
        least_excess = -best.bound - self.multipliers @ limits
        size = self.multipliers @ (np.abs(self.cuts) @ best.occupation + np.abs(limits))
        if least_excess > _EASING / 2 * size:
            raise InfeasibleError(self._infeasibility(-best.bound))
        if not self._add(best.occupation, weight=1.0):
            if self._easing:
                raise NumericalError(
                    "the limits are too near the least totals to tell whether they can be kept"
                )
            self._easing = _EASING
            self._rebuild()

    def _seek_reward(self, mixture: Floats) -> tuple[float, bool]:
        """A bound on the optimum, and whether a better mixture may exist."""
        limits, bound = self._problem.limits[self._constraints], math.inf
        enough = self._rewards @ mixture + _CLOSE_ENOUGH * (np.abs(self._rewards) @ mixture)
        for multipliers in (self.multipliers, self.multipliers * (1 + _SURCHARGE)):
            try:
                best = price(self._iteration, self._rewards, multipliers, self.cuts)
            except GainingLoop as loop:
                return bound, self._add(loop.occupation, weight=0.0)
            bound = min(bound, best.bound + float(multipliers @ limits))
            if bound > enough and self._add(best.occupation, weight=1.0):
                return bound, True
            if bound <= enough or not multipliers.any():
                break
        return bound, False

    def _cut_off(self, mixture: Floats) -> bool:
        """Add the adversary's answer to each uncertain constraint that `mixture` breaks. False if none is."""
        if not self._problem.budgets.any():
            return False
        costs, limits = self._problem.worst_costs(mixture), self._problem.limits
        broken = costs @ mixture - limits > 2 * _EASING * (np.abs(costs) @ mixture + np.abs(limits))
        if broken.any():
            self.cuts = np.vstack([self.cuts, costs[broken]])
            self._constraints = np.append(self._constraints, np.flatnonzero(broken))
            self._rebuild()
        return bool(broken.any())

    def _add(self, occupation: Floats, weight: float) -> bool:
        """Add a column. False if the master has no use for it."""
        choices = np.flatnonzero(occupation)
        self._columns.append(_Column(choices, occupation[choices], weight))
        self._enter(self._columns[-1])
        return self._master.optimise()

    def _rebuild(self) -> None:
        self._master = Master(len(self.cuts), self._stop_at)
        for column in self._columns:
            self._enter(column)
        self._master.optimise()

    def _enter(self, column: _Column) -> None:
        figures = np.vstack([self._rewards[column.choices], self.cuts[:, column.choices]])
        limits = column.weight * np.append(0.0, self._problem.limits[self._constraints])
        totals, sizes = figures @ column.uses - limits, np.abs(figures) @ column.uses + np.abs(limits)
        if not np.isfinite(sizes).all():
            raise NumericalError("a policy's expected total overflows double precision")
        totals[np.abs(totals) <= (_AT_THE_LIMIT if column.weight else _BREAKS_EVEN) * sizes] = 0.0
        self._master.add(
            totals[0], column.weight, (totals - column.weight * self._easing * sizes)[1:].tolist()
        )

    def _mixture(self) -> Floats:
        occupation = np.zeros(len(self._rewards))
        for index, amount in self._master.amounts().items():
            occupation[self._columns[index].choices] += amount * self._columns[index].uses
        return occupation

    def _infeasibility(self, least_total: float) -> str:
        involved = np.unique(self._constraints[self.multipliers > 0])
        names = " and ".join(f"constraints[{index}]" for index in involved)
        cause = f"{names} cannot all be kept"
        if len(involved) == 1:
            least, limit = least_total / self.multipliers.sum(), self._problem.limits[involved[0]]
            cause = f"the total of {names} is at least {least:.10g}, and its limit is {limit:.10g}"
        return f"no policy ends every run and meets the constraints: {cause}"
