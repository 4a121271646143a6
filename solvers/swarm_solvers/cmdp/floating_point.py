"""The quick methods for a problem with constraints, and the choice between them.

An interior-point method takes the same few steps for any number of constraints, but each factorises a matrix
of all the states. A search for prices needs only sweeps, but more of them with each constraint. Both round,
so an answer counts only once it has been verified. Neither can tell whether a loop is of any use, so where
one matters they give way to the exact methods.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.cmdp import CMDP
from swarm_solvers.cmdp.discounted import GAP, suits_inexact_iteration
from swarm_solvers.cmdp.interior_point import InteriorPoint, Proposal
from swarm_solvers.cmdp.normal_equations import Band
from swarm_solvers.cmdp.policy_iteration import Pricing
from swarm_solvers.cmdp.price_search import PriceSearch
from swarm_solvers.cmdp.reachability import may_circle
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.cmdp.verification import TOLERANCE, WIDEST_GAP, Candidate, CMDPSolution, verified
from swarm_solvers.errors import InfeasibleError, NumericalError

# With this few constraints, column generation needs so few rounds that nothing is quicker.
_FEW_CONSTRAINTS = 2
# With more constraints than this, exact arithmetic is so slow that it is the last resort.
MANY_CONSTRAINTS = 10
# The interior-point method's band may hold this many numbers, which take 800 MB.
_LARGEST_BAND = 1e8
# With this many constraints, exact arithmetic about doubles the time of column generation.
_EXACT_DOUBLING = 6
# With this few choices exact arithmetic is quick, so it takes over if a limit is broken by this share.
_FEW_CHOICES = 500
_SLIGHT_BREACH = 1e-12
_MOST_PROPOSALS = 12
_MOST_RAISES = 20

_Verifier = Callable[[Candidate, str], CMDPSolution]


def suits_floating_point(problem: ReducedCMDP) -> bool:
    """Whether these methods apply, and should be quicker than column generation in exact arithmetic."""
    if problem.budgets.any() or problem.choice_count == 0:
        return False
    return len(problem.limits) > _FEW_CONSTRAINTS or suits_inexact_iteration(problem)


def solve_in_floating_point(
    problem: CMDP, whole: ReducedCMDP, part: ReducedCMDP, stop_at: float
) -> CMDPSolution:
    """The verified optimum of `part`, which is the reachable part of the `whole` reduced problem.

    Raises:
        InfeasibleError: No policy keeps the limits.
        NumericalError: No answer passed the checks, or the exact methods should be quicker.
        GainingLoop: A loop gains at the prices that were found.
        TimeoutError: The time ran out before any policy kept the limits.
    """
    banned = np.asarray(part.costs[part.is_ban].any(axis=0))
    if not banned.any():
        return _by_either_method(part, partial(_closely_verified, problem, whole, part), stop_at)

    # No rounded answer spends exactly nothing, so the banned choices have to go first.
    try:
        allowed = part.restricted(~banned)
        solution = _by_either_method(allowed, partial(_closely_verified, problem, whole, allowed), stop_at)
    except InfeasibleError as error:
        bans = " and ".join(np.array(part.cost_names)[part.is_ban])
        raise InfeasibleError(f"{error}, given the limit of 0 on {bans}") from None
    with suppress(TimeoutError):
        return _with_prices_on_bans(solution, part, stop_at)
    return solution


def _closely_verified(
    problem: CMDP, whole: ReducedCMDP, part: ReducedCMDP, candidate: Candidate, method: str
) -> CMDPSolution:
    """As `verified`, but without its allowance for the limits' rounding if exact arithmetic is affordable.

    Near the least total that any policy has, prices are so high that this rounding buys a visible reward.
    """
    solution = verified(problem, whole, part, candidate, method)
    if candidate.timed_out or len(part.limits) > MANY_CONSTRAINTS:
        return solution
    uses = solution.occupation.ravel()[part.choices]
    reward_sizes = np.abs(part.rewards)
    size = reward_sizes @ uses + reward_sizes.max(initial=0)
    if abs(candidate.bound - solution.value) > WIDEST_GAP * size:
        raise NumericalError("the prices are too high for floating point to resolve the value")
    if part.choice_count <= _FEW_CHOICES:
        breaches = solution.worst_case_costs - part.limits
        if (breaches > _SLIGHT_BREACH * (np.abs(part.costs) @ uses)).any():
            raise NumericalError("floating point left a limit broken")
    return solution


def _by_either_method(part: ReducedCMDP, verify: _Verifier, stop_at: float) -> CMDPSolution:
    """First by the one that should be quicker."""
    has_loops = may_circle(part.transitions, part.states, part.exits > 0)

    def by_price_search() -> CMDPSolution:
        if has_loops:
            raise NumericalError("the search for prices needs every policy to end every run")
        return verify(PriceSearch(part, stop_at).solve(), "column-generation")

    if len(part.limits) <= _FEW_CONSTRAINTS:
        return by_price_search()
    band = Band(part)
    if len(band.states) * band.width > _LARGEST_BAND:
        return by_price_search()
    by_interior_point = partial(_by_interior_point, part, band, verify, stop_at)
    if has_loops:
        exact_seconds = _price_search_seconds(part) * (1 + (len(part.limits) / _EXACT_DOUBLING) ** 3)
        if exact_seconds < _interior_point_seconds(part, band):
            raise NumericalError("column generation in exact arithmetic should be quicker")
        return _without_idling(by_interior_point(), part)
    if _price_search_seconds(part) < _interior_point_seconds(part, band):
        with suppress(NumericalError):
            return by_price_search()
        return by_interior_point()
    with suppress(NumericalError):
        return by_interior_point()
    return by_price_search()


def _without_idling(solution: CMDPSolution, part: ReducedCMDP) -> CMDPSolution:
    """`solution`, unless it uses a loop: an interior point goes round every one that costs nothing."""
    unused = solution.occupation.ravel()[part.choices] == 0
    if may_circle(part.transitions, part.states, (part.exits > 0) | unused):
        raise NumericalError("the interior-point method's policy may circle for nothing")
    return solution


def _price_search_seconds(problem: ReducedCMDP) -> float:
    """A rough estimate, which serves only to choose a method."""
    count = len(problem.limits)
    rounds = 5 * count**1.3
    return float(rounds * (1e-3 + 1e-7 * problem.transitions.nnz + 1e-9 * count * problem.choice_count))


def _interior_point_seconds(problem: ReducedCMDP, band: Band) -> float:
    """Likewise."""
    border = len(problem.limits) + len(band.hubs)
    size = len(band.states) * band.width
    operations = size * (band.width / 2 + 10 * border) + problem.choice_count * border * (border + 100)
    return 25 * (3e-4 + 5e-11 * operations)


def _by_interior_point(part: ReducedCMDP, band: Band, verify: _Verifier, stop_at: float) -> CMDPSolution:
    """The first proposal that passes the checks or, once the time has run out, the last feasible point."""
    pricing = Pricing(part, stop_at)
    search = InteriorPoint(part, band, stop_at)
    try:
        for proposal in islice(search.proposals(), _MOST_PROPOSALS):
            if not proposal.occupations:
                pricing.check_feasible(proposal.prices)
                continue
            prices, bound = _prices_and_bound(proposal, pricing)
            for occupation in proposal.occupations:
                with suppress(NumericalError):
                    candidate = Candidate(occupation, bound, prices, pricing.policy)
                    return verify(candidate, "interior-point")
    except TimeoutError:
        if search.incumbent is None:
            raise
        candidate = Candidate(
            search.incumbent, math.inf, np.zeros(len(part.limits)), part.proper, timed_out=True
        )
        return verify(candidate, "interior-point")
    raise NumericalError("none of the interior-point method's proposals passed the checks")


def _prices_and_bound(proposal: Proposal, pricing: Pricing) -> tuple[Floats, float]:
    """A limit with room to spare gets a price of 0, if the bound is as good that way."""
    bound = pricing.solve_lagrangian(proposal.prices).bound
    if not proposal.is_binding.all():
        plain_prices = proposal.prices * proposal.is_binding
        plain_bound = pricing.solve_lagrangian(plain_prices).bound
        if plain_bound <= bound + GAP * abs(bound):
            return plain_prices, plain_bound
    return proposal.prices, bound


def _with_prices_on_bans(solution: CMDPSolution, part: ReducedCMDP, stop_at: float) -> CMDPSolution:
    """Raise the prices of the limits of 0 until no banned choice pays, so that the prices prove the gap."""
    pricing = Pricing(part, stop_at)
    largest_costs = part.costs.max(axis=1)
    weights = np.divide(part.is_ban, largest_costs, out=np.zeros(len(part.limits)), where=largest_costs > 0)
    size = np.abs(part.rewards) @ solution.occupation.ravel()[part.choices]
    size += solution.prices @ np.abs(part.limits)
    prices = solution.prices
    for attempt in range(_MOST_RAISES):
        best = pricing.solve_lagrangian(prices)
        gap = best.bound - solution.value
        if gap <= solution.gap + TOLERANCE * size:
            return replace(solution, prices=prices, gap=max(gap, solution.gap))
        spent = weights @ part.costs @ best.occupation
        if not spent > 0:
            break
        # The first raise is the least that can do, and the later ones grow bolder.
        prices = prices + 4**attempt * (gap - solution.gap) / spent * weights
    raise NumericalError("no price on the limits of 0 gives a bound")
