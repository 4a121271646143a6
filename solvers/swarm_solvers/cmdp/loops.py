"""Loops that gain, but that no run enters.

The program over occupation measures can count flow round a loop without any flow into it. If the limits bar
the way in, the choices that they bar are dropped (facial reduction) and the search starts again. Otherwise a
sliver of the runs is sent in, which comes as near to the supremum as any policy needs to.
"""

from dataclasses import replace

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, sum_by
from swarm_gym.core.errors import ScenarioError
from swarm_solvers.cmdp.column_generation import Candidate, ColumnGeneration, price
from swarm_solvers.cmdp.iteration import PolicyIteration
from swarm_solvers.cmdp.master import Unbounded
from swarm_solvers.cmdp.program import NOT_TRANSIENT
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.cmdp.termination import reachable
from swarm_solvers.cmdp.verification import TOLERANCE, occupation_of
from swarm_solvers.interruptible import check_time

# The share by which the runs that are sent into a loop may change any total.
_SLIVER = TOLERANCE / 10


def solve_with_loops(problem: ReducedCMDP, stop_at: float) -> tuple[ReducedCMDP, Candidate]:
    """Column generation, and the part of `problem` that its answer is for."""
    while True:
        try:
            candidate = ColumnGeneration(problem, problem.rewards, stop_at).solve()
        except Unbounded:
            candidate = None
        if candidate is not None and _is_entered(problem, candidate.occupation):
            return problem, candidate
        if (barred := _barred_choices(problem, stop_at)).any():
            problem = problem.restricted(~barred)
        elif candidate is None:
            raise ScenarioError(NOT_TRANSIENT)
        else:
            return problem, replace(candidate, occupation=_with_sliver(problem, candidate.occupation))


def _is_entered(problem: ReducedCMDP, occupation: Floats) -> bool:
    used = occupation > 0
    return bool(
        reachable(problem.transitions, problem.states, used, problem.initial)[problem.states[used]].all()
    )


def _barred_choices(problem: ReducedCMDP, stop_at: float) -> Bools:
    """Choices that no feasible policy makes: where a limit leaves no slack, those with a reduced cost."""
    for costs, limit in zip(problem.evenly_raised_costs(), problem.limits, strict=True):
        search = ColumnGeneration(problem, -costs, stop_at)
        try:
            least = search.solve().occupation
        except Unbounded:
            continue
        check_time(stop_at)
        if limit - costs @ least <= _SLIVER * (abs(limit) + np.abs(costs) @ least):
            iteration = PolicyIteration(problem, stop_at)
            price(iteration, -costs, search.multipliers, search.cuts)
            if (barred := iteration.losing_choices()).any():
                return barred
    return np.zeros(problem.choice_count, dtype=bool)


def _with_sliver(problem: ReducedCMDP, occupation: Floats) -> Floats:
    choice_counts = sum_by(problem.states, np.ones(len(occupation)), problem.state_count)
    everywhere = occupation_of(problem, 1 / choice_counts[problem.states])
    figures = np.abs(np.vstack([problem.rewards, np.abs(problem.costs) + problem.deviations]))
    sizes, changes = figures @ occupation + np.append(0.0, np.abs(problem.limits)), figures @ everywhere
    share = _SLIVER * min(
        [1.0, *(size / change for size, change in zip(sizes, changes, strict=True) if size and change)]
    )
    return np.asarray((1 - share) * occupation + share * everywhere)
