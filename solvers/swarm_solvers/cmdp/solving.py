"""Solving the general problem: choosing a method, and verifying what it finds."""

import math
import time
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swarm_gym.core.cmdp import CMDP
from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_solvers.cmdp.column_generation import solve_with_loops
from swarm_solvers.cmdp.floating_point import MANY_CONSTRAINTS, solve_in_floating_point, suits_floating_point
from swarm_solvers.cmdp.linear_program import LinearProgram, ProgramSolution
from swarm_solvers.cmdp.policy_iteration import GainingLoop, PolicyIteration, Pricing
from swarm_solvers.cmdp.reduction import DISCOUNT_HINT, NOT_TRANSIENT, ReducedCMDP, reduce
from swarm_solvers.cmdp.verification import Candidate, CMDPSolution, verified
from swarm_solvers.errors import InfeasibleError, NumericalError

# HiGHS's verdicts rest on its tolerances, so they are no proof.
_UNPROVEN = (InfeasibleError, NumericalError, ScenarioError)


def solve_cmdp(problem: CMDP, method: str = "auto", *, time_limit: float | None = None) -> CMDPSolution:
    """Find an optimal policy, evaluate it, and prove it optimal by a dual bound.

    Args:
        problem: What to solve.
        method: "policy-iteration" (only without constraints), "column-generation" or "lp". "auto" picks what
            should be quickest, which may also be an interior-point method. If an answer fails its checks,
            column generation in exact arithmetic takes over.
        time_limit: The seconds after which to return the best policy so far that keeps the limits, with its
            gap. The gap is infinite if there is no bound yet.

    Returns:
        The policy, its totals and its gap.

    Raises:
        InfeasibleError: No policy ends every run and keeps the limits.
        ScenarioError: A policy within the limits gains by circling for ever, or an argument is wrong.
        NumericalError: Rounding keeps the answer from being verified.
        TimeoutError: `time_limit` passed before any policy within the limits was found.

    Warns:
        RuntimeWarning: "lp" was asked for, and column generation had to take over.

    Example:
        >>> from swarm_solvers.cmdp import Constraint
        >>> job = CMDP([[0], [0]], rewards=[1, 5], initial=[1], constraints=[Constraint([0, 8], limit=2)])
        >>> solution = solve_cmdp(job)
        >>> solution.value, solution.probabilities, solution.gap < 1e-9
        (2.0, array([0.75, 0.25]), True)
    """
    check_choice("method", method, ["auto", "policy-iteration", "column-generation", "lp"])
    if method == "policy-iteration" and problem.constraints:
        raise ScenarioError("method: policy iteration cannot handle constraints; use 'auto'")
    if time_limit is None:
        time_limit = math.inf
    if time_limit != math.inf:
        check_number("time_limit", time_limit, least=0)
    stop_at = time.monotonic() + time_limit

    whole = reduce(problem.as_transient())
    with np.errstate(over="ignore", invalid="ignore"):  # The checks report an overflow, and say where.
        if method in ("auto", "policy-iteration") and not problem.constraints:
            part, candidate = _by_policy_iteration(whole, stop_at)
            return verified(problem, whole, part, candidate, "policy-iteration")

        part = whole.reachable_part()
        if method == "auto" and suits_floating_point(part):
            with suppress(NumericalError, GainingLoop):
                return solve_in_floating_point(problem, whole, part, stop_at)

        suits_lp = part.budgets.any() or len(part.limits) > MANY_CONSTRAINTS
        lp_failure = None
        if method == "lp" or (method == "auto" and suits_lp):
            optimum = None
            try:
                optimum = LinearProgram(part, stop_at).solve()
                return verified(problem, whole, part, _with_bound(part, optimum, stop_at), "lp")
            except _UNPROVEN as error:
                lp_failure = error
                part = _with_known_deviations(part, optimum, stop_at)

        part, candidate = solve_with_loops(part, stop_at)
        solution = verified(problem, whole, part, candidate, "column-generation")
    if method == "lp":
        message = f"method: 'lp' failed ({lp_failure}), so this answer is from column generation"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return solution


def _by_policy_iteration(whole: ReducedCMDP, stop_at: float) -> tuple[ReducedCMDP, Candidate]:
    """Optimal in every state if that is possible, and otherwise in those that a run can reach."""
    try:
        return whole, _unconstrained_optimum(whole, stop_at)
    except (GainingLoop, NumericalError):
        part = whole.reachable_part()
    try:
        return part, _unconstrained_optimum(part, stop_at)
    except GainingLoop as loop:
        state = part.states[loop.occupation.argmax()]
        raise ScenarioError(f"{NOT_TRANSIENT} through state {state}. {DISCOUNT_HINT}") from None


def _unconstrained_optimum(problem: ReducedCMDP, stop_at: float) -> Candidate:
    iteration = Pricing(problem, stop_at)
    no_prices = np.zeros(0)
    try:
        best = iteration.solve(problem.rewards)
    except TimeoutError:
        occupation = iteration.exact().occupation()
        return Candidate(occupation, math.inf, no_prices, iteration.policy, timed_out=True, is_evaluated=True)
    return Candidate(
        best.occupation, best.bound, no_prices, iteration.policy, is_evaluated=True, values=best.values
    )


def _with_known_deviations(
    problem: ReducedCMDP, optimum: ProgramSolution | None, stop_at: float
) -> ReducedCMDP:
    """The program's answer of the adversary spares column generation hundreds of cuts."""
    if not problem.budgets.any():
        return problem
    if optimum is not None:
        return replace(problem, known_deviations=optimum.deviations)
    try:
        return replace(problem, known_deviations=LinearProgram(problem, stop_at).hardest_deviations())
    except _UNPROVEN:
        return problem


def _with_bound(problem: ReducedCMDP, optimum: ProgramSolution, stop_at: float) -> Candidate:
    """The program's optimum, and the Lagrangian bound at its dual prices."""
    costs = problem.costs + optimum.deviations
    try:
        best = PolicyIteration(problem, stop_at).solve_lagrangian(problem.rewards, optimum.prices, costs)
    except GainingLoop:
        raise NumericalError("a loop gains at the program's dual prices, so they give no bound") from None
    except TimeoutError:
        return Candidate(optimum.occupation, math.inf, optimum.prices, problem.proper, timed_out=True)
    bound = best.bound + float(optimum.prices @ problem.limits)
    return Candidate(optimum.occupation, bound, optimum.prices, problem.proper)
