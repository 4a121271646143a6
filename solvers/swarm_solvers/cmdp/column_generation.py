"""Dantzig-Wolfe column generation over deterministic policies.

An optimal occupation measure is a mixture of those of deterministic policies, plus rounds of loops. The
master finds the best mixture of the columns so far, and its duals are Lagrange multipliers y. Pricing is
policy iteration for the rewards r - y . costs. It gives the next column, and the Lagrangian bound

    optimum <= max over policies of (r - y . costs) . rho + y . limits.

An uncertain constraint is a family of linear ones. Each that a mixture breaks is added as a cut.

A mixture can count flow round a loop that no run enters. If the limits bar the way in, the choices that they
bar are dropped (facial reduction) and the search starts again. Otherwise a tiny share of the runs is sent in,
which comes as near to the supremum as any policy needs to.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_gym.core.errors import ScenarioError
from swarm_solvers.cmdp.master_problem import Master, Unbounded
from swarm_solvers.cmdp.policy_iteration import ROUNDING, GainingLoop, PolicyIteration
from swarm_solvers.cmdp.reachability import reachable
from swarm_solvers.cmdp.reduction import DISCOUNT_HINT, NOT_TRANSIENT, RELAXATION, ReducedCMDP
from swarm_solvers.cmdp.verification import TOLERANCE, Candidate, occupation_of
from swarm_solvers.errors import NumericalError
from swarm_solvers.time_limits import check_time

# The search stops at this gap, as a share of the total of the rewards' magnitudes.
_CLOSE_ENOUGH = 1e-11
# A mixture may use a trace of a policy with vast totals, whose rounding then swamps the bound. At
# multipliers higher by this share that policy clearly loses, and the bound is only that share weaker.
_MULTIPLIER_MARGIN = 1e-10
# A total this near its limit, as a share of their magnitudes, meets it exactly: the rest is rounding.
_AT_THE_LIMIT = 1e-12
# The same for a loop, and below the least gain for which policy iteration reports one.
_BREAKS_EVEN = ROUNDING / 10
# The share by which the runs that are sent into a loop may change any total.
_PERTURBATION = TOLERANCE / 10


class _Column(NamedTuple):
    choices: Ints
    uses: Floats
    is_loop: bool


def solve_with_loops(problem: ReducedCMDP, stop_at: float) -> tuple[ReducedCMDP, Candidate]:
    """Column generation, repeated until every loop in its answer is one that a run enters.

    Returns:
        The part of `problem` that the answer is for, and the answer.

    Raises:
        ScenarioError: A policy within the limits gains by circling for ever.
    """
    while True:
        try:
            candidate = ColumnGeneration(problem, problem.rewards, stop_at).solve()
        except Unbounded:
            candidate = None
        if candidate is not None and _is_entered(problem, candidate.occupation):
            return problem, candidate
        barred = _barred_choices(problem, stop_at)
        if barred.any():
            problem = problem.restricted(~barred)
        elif candidate is None:
            raise ScenarioError(f"{NOT_TRANSIENT}. {DISCOUNT_HINT}")
        else:
            return problem, replace(candidate, occupation=_perturbed(problem, candidate.occupation))


class ColumnGeneration:
    """Maximises `rewards` within the problem's limits.

    Attributes:
        cuts: [cut, choice]: costs that the adversary can bring about, each within one constraint's limit.
        multipliers: The master's dual price of each cut.
    """

    def __init__(self, problem: ReducedCMDP, rewards: Floats, stop_at: float) -> None:
        self._problem = problem
        self._rewards = rewards
        self._stop_at = stop_at
        self._iteration = PolicyIteration(problem, stop_at)
        self.cuts = problem.evenly_raised_costs()
        self._constraint_of_cut = np.arange(len(problem.limits))
        if problem.known_deviations is not None:
            self._add_cuts(problem.costs + problem.known_deviations, np.flatnonzero(problem.budgets))
        self.multipliers = np.zeros(len(self.cuts))
        self._columns: list[_Column] = []
        self._relaxation = 0.0
        self._master = Master(len(self.cuts), stop_at)

    def solve(self) -> Candidate:
        """The optimum or, once the time has run out, the best feasible mixture so far.

        Raises:
            InfeasibleError: The multipliers prove that no policy keeps the limits.
            Unbounded: Loops gain without limit, whether or not a run can enter them.
            TimeoutError: The time ran out before any mixture was feasible.
        """
        bound = math.inf
        incumbent = None
        try:
            self._add_column(self._iteration.occupation(), is_loop=False)
            while True:
                self.multipliers = self._master.prices()
                if not self._master.is_feasible:
                    self._seek_feasibility()
                    continue
                mixture = self._mixture()
                if self._cut_off(mixture):
                    continue
                incumbent = Candidate(mixture, bound, self._prices, self._iteration.policy)
                new_bound, may_improve = self._seek_reward(mixture)
                bound = min(bound, new_bound)
                if not may_improve:
                    return replace(incumbent, bound=bound, policy=self._iteration.policy)
        except TimeoutError:
            if incumbent is None:
                raise
            return replace(incumbent, bound=bound, policy=self._iteration.policy, timed_out=True)

    @property
    def _limits(self) -> Floats:
        """The limit of each cut."""
        return self._problem.limits[self._constraint_of_cut]

    @property
    def _prices(self) -> Floats:
        """The multipliers of each constraint's cuts together."""
        return sum_by(self._constraint_of_cut, self.multipliers, len(self._problem.limits))

    def _seek_feasibility(self) -> None:
        """Add the column that exceeds the weighted limits least, or prove that all exceed them."""
        no_rewards = np.zeros(len(self._rewards))
        try:
            best = self._iteration.solve_lagrangian(no_rewards, self.multipliers, self.cuts)
        except GainingLoop as loop:
            if self._add_column(loop.occupation, is_loop=True):
                return
            raise NumericalError("a loop's costs cancel too nearly to tell whether it helps") from None
        least_total = -best.bound
        least_excess = least_total - self.multipliers @ self._limits
        magnitude = self.multipliers @ (np.abs(self.cuts) @ best.occupation + np.abs(self._limits))
        if least_excess > RELAXATION / 2 * magnitude:
            raise self._problem.infeasibility(self._prices, least_total)
        if self._add_column(best.occupation, is_loop=False):
            return
        if self._relaxation:
            raise NumericalError("the limits are too near the least totals to tell whether they can be kept")
        self._relaxation = RELAXATION
        self._rebuild_master()

    def _seek_reward(self, mixture: Floats) -> tuple[float, bool]:
        """A bound on the optimum, and whether a better mixture may exist."""
        bound = math.inf
        enough = self._rewards @ mixture + _CLOSE_ENOUGH * (np.abs(self._rewards) @ mixture)
        for multipliers in (self.multipliers, self.multipliers * (1 + _MULTIPLIER_MARGIN)):
            try:
                best = self._iteration.solve_lagrangian(self._rewards, multipliers, self.cuts)
            except GainingLoop as loop:
                return bound, self._add_column(loop.occupation, is_loop=True)
            bound = min(bound, best.bound + float(multipliers @ self._limits))
            if bound > enough and self._add_column(best.occupation, is_loop=False):
                return bound, True
            if bound <= enough or not multipliers.any():
                break
        return bound, False

    def _cut_off(self, mixture: Floats) -> bool:
        """Add the adversary's answer to each uncertain constraint that `mixture` breaks. False if none is."""
        problem = self._problem
        if not problem.budgets.any():
            return False
        costs = problem.worst_costs(mixture)
        magnitudes = np.abs(costs) @ mixture + np.abs(problem.limits)
        broken = np.flatnonzero(costs @ mixture - problem.limits > 2 * RELAXATION * magnitudes)
        if len(broken) == 0:
            return False
        self._add_cuts(costs, broken)
        self._rebuild_master()
        return True

    def _add_cuts(self, costs: Floats, constraints: Ints) -> None:
        self.cuts = np.vstack([self.cuts, costs[constraints]])
        self._constraint_of_cut = np.append(self._constraint_of_cut, constraints)

    def _add_column(self, occupation: Floats, *, is_loop: bool) -> bool:
        """False if the master has no use for it."""
        choices = np.flatnonzero(occupation)
        column = _Column(choices, occupation[choices], is_loop)
        self._columns.append(column)
        self._give_to_master(column)
        return self._master.optimise()

    def _rebuild_master(self) -> None:
        self._master = Master(len(self.cuts), self._stop_at)
        for column in self._columns:
            self._give_to_master(column)
        self._master.optimise()

    def _give_to_master(self, column: _Column) -> None:
        weight = 0.0 if column.is_loop else 1.0
        rounding = _BREAKS_EVEN if column.is_loop else _AT_THE_LIMIT
        # The first row is the reward, which has no limit, and the others are the cuts.
        rows = np.vstack([self._rewards[column.choices], self.cuts[:, column.choices]])
        limits = weight * np.append(0.0, self._limits)
        totals = rows @ column.uses - limits
        magnitudes = np.abs(rows) @ column.uses + np.abs(limits)
        if not np.isfinite(magnitudes).all():
            raise NumericalError("a policy's expected total overflows double precision")
        totals[np.abs(totals) <= rounding * magnitudes] = 0.0
        excesses = totals[1:] - weight * self._relaxation * magnitudes[1:]
        self._master.add(totals[0], weight, excesses.tolist())

    def _mixture(self) -> Floats:
        occupation = np.zeros(len(self._rewards))
        for index, amount in self._master.amounts().items():
            column = self._columns[index]
            occupation[column.choices] += amount * column.uses
        return occupation


def _is_entered(problem: ReducedCMDP, occupation: Floats) -> bool:
    """Whether a run can get to every choice that `occupation` uses."""
    used = occupation > 0
    entered = reachable(problem.transitions, problem.states, used, problem.initial)
    return bool(entered[problem.states[used]].all())


def _barred_choices(problem: ReducedCMDP, stop_at: float) -> Bools:
    """Choices that no feasible policy makes: where a limit leaves no slack, those with a reduced cost."""
    for costs, limit in zip(problem.evenly_raised_costs(), problem.limits, strict=True):
        search = ColumnGeneration(problem, -costs, stop_at)
        try:
            cheapest = search.solve().occupation
        except Unbounded:
            continue
        check_time(stop_at)
        slack = limit - costs @ cheapest
        if slack <= _PERTURBATION * (abs(limit) + np.abs(costs) @ cheapest):
            iteration = PolicyIteration(problem, stop_at)
            iteration.solve_lagrangian(-costs, search.multipliers, search.cuts)
            barred = iteration.suboptimal_choices()
            if barred.any():
                return barred
    return np.zeros(problem.choice_count, dtype=bool)


def _perturbed(problem: ReducedCMDP, occupation: Floats) -> Floats:
    """`occupation` with a trace of the uniform policy's, which enters every loop."""
    choice_counts = np.bincount(problem.states, minlength=problem.state_count)
    uniform = occupation_of(problem, 1 / choice_counts[problem.states])
    rows = np.vstack([np.abs(problem.rewards), np.abs(problem.costs) + problem.deviations])
    magnitudes = rows @ occupation + np.append(0.0, np.abs(problem.limits))
    changes = rows @ uniform
    matters = (magnitudes != 0) & (changes != 0)
    share = _PERTURBATION * np.min(magnitudes[matters] / changes[matters], initial=1.0)
    return np.asarray((1 - share) * occupation + share * uniform)
