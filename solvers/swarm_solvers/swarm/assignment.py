"""How many robots go to each target, and how many are needed.

With K robots, of which each fails on its way to target j with the chance p_j:

    maximise  prod_j (1 - p_j ** n_j)   subject to  sum_j n_j = K,  n_j >= 1 whole.

The product is the *coverage*. In logarithms this is a separable concave resource allocation, and everything
stays in logarithms, because the chance of missing a target underflows in a large team.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.team import check_team_size, even_split
from swarm_solvers.errors import InfeasibleError

# Counts pass through doubles, which hold whole numbers exactly up to 9e15.
MAX_ROBOTS = 10**15
# Branch and bound takes some seconds at this size.
_MOST_BRANCHES = 300_000_000
# Below this the chance of missing two targets at once is lost in rounding: it is under half the square.
_RARE_MISS = 1e-7


@dataclass(frozen=True, eq=False)
class Assignment:
    """What `assign` returns.

    Attributes:
        robots: the robots for each target. Under random assignment they are the mean numbers, rounded so
            that the total is kept.
        success_probability: the chance that every target is reached.
        failure_probability: the chance that one is not, with its own digits when it is tiny.
    """

    robots: Ints
    success_probability: float
    failure_probability: float


def assign(failure_probabilities: ArrayLike, robots: int, method: str = "optimal") -> Assignment:
    """Split a team among targets, so that all are reached with the greatest chance.

    Args:
        failure_probabilities: for each target, the chance that one robot fails on its way there.
        robots: the size of the team, at least one for each target.
        method: "optimal" (greedy, and exact), "branch-and-bound" (the paper's exact search), "relaxed" (its
            continuous relaxation, rounded) or "random" (each robot draws its target uniformly).

    Returns:
        The robots for each target, with the exact chance that all targets are reached.

    Raises:
        ScenarioError: if a probability, the team's size or the method is not valid.

    Example:
        >>> assign([0.5, 0.1], 6).robots
        array([4, 2])
    """
    check_choice("method", method, ASSIGNMENTS)
    failure = _checked(failure_probabilities)
    check_team_size(robots, len(failure), MAX_ROBOTS)
    counts = even_split(robots, len(failure))
    # A second robot changes nothing for a target that is certain or hopeless.
    is_uncertain = (failure > 0) & (failure < 1)
    if method != "random" and is_uncertain.any():
        counts[~is_uncertain] = 1
        robots_left = int(robots - (~is_uncertain).sum())
        rates = -np.log(failure[is_uncertain])
        counts[is_uncertain] = _SPLITS[method](rates, robots_left)
    return evaluate_assignment(failure, counts, method)


def evaluate_assignment(failure: Floats, counts: Ints, method: str) -> Assignment:
    """Given counts with their chances. Under random assignment only their total matters."""
    if method == "random":
        log_chance = _log_random_coverage(failure, int(counts.sum()))
    else:
        log_chance = log_coverage(failure, counts)
    return Assignment(counts, math.exp(log_chance), abs(math.expm1(log_chance)))


def smallest_team(failure_probabilities: ArrayLike, success: float, method: str = "optimal") -> int:
    """The fewest robots with which `assign` reaches all targets with a given chance.

    Args:
        failure_probabilities: for each target, the chance that one robot fails on its way there.
        success: the least acceptable chance that all targets are reached.
        method: as in `assign`.

    Returns:
        The size of the team.

    Raises:
        InfeasibleError: if no team is large enough.
        ScenarioError: if an argument is not valid.

    Example:
        >>> smallest_team([0.5, 0.1], 0.9)
        6
    """
    check_choice("method", method, ASSIGNMENTS)
    check_success(success)
    failure = _checked(failure_probabilities)
    if failure.max() == 1:
        raise InfeasibleError(f"no team is large enough: no robot can reach target {failure.argmax()}")
    can_be_certain = failure.max() == 0 and (method != "random" or len(failure) == 1)
    if success == 1 and not can_be_certain:
        raise InfeasibleError("no team is certain to succeed; ask for a success probability below 1")

    def suffices(robots: int, method: str) -> bool:
        return assign(failure, robots, method).success_probability >= least_accepted(success)

    # Rounding can make a larger team worse under "relaxed", so bisection could pass over its smallest. It
    # finds the smallest optimal team instead, from which the search goes on one robot at a time.
    monotone = "random" if method == "random" else "optimal"
    enough = len(failure)
    while not suffices(enough, monotone):
        if enough == MAX_ROBOTS:
            raise InfeasibleError(f"a success probability of {success} needs over {MAX_ROBOTS:,} robots")
        enough = min(2 * enough, MAX_ROBOTS)
    robots = bisect_left(range(enough), True, lo=len(failure), key=lambda size: suffices(size, monotone))
    while not suffices(robots, method):
        robots += 1
    return robots


def least_accepted(success: float) -> float:
    """A wanted chance less its rounding: two robots that fail with 0.1 do reach 0.99."""
    return float(success) - 1e-14 * min(float(success), 1 - float(success))


def check_success(success: float) -> None:
    """Require a wanted chance above 0 and at most 1."""
    check_number("success", success, positive=True)
    if success > 1:
        raise ScenarioError(f"success must be a probability of at most 1, such as 0.8, not {success}")


def _checked(failure_probabilities: ArrayLike) -> Floats:
    try:
        failure = np.asarray(failure_probabilities, dtype=np.float64)
    except (TypeError, ValueError):
        raise ScenarioError("failure_probabilities: expected a list of numbers") from None
    if failure.ndim != 1 or len(failure) == 0:
        raise ScenarioError(
            f"failure_probabilities: expected one for each target, not the shape {failure.shape}"
        )
    valid = (failure >= 0) & (failure <= 1)
    if not valid.all():
        wrong = valid.argmin()
        raise ScenarioError(f"failure_probabilities[{wrong}] must be from 0 to 1, not {failure[wrong]}")
    return failure


# The coverage.


def log_coverage(failure: Floats, robots: Ints) -> float:
    """Its logarithm, when target j gets `robots[j]` robots that each fail with `failure[j]`."""
    with np.errstate(divide="ignore"):
        log_missed = robots * np.log(failure)
        # Each form keeps the digits that the other cancels.
        log_reached = np.where(log_missed < -1, np.log1p(-np.exp(log_missed)), np.log(-np.expm1(log_missed)))
    return float(log_reached.sum())


def _log_random_coverage(failure: Floats, robots: int) -> float:
    """Its logarithm, when each robot picks its target uniformly.

    Let the team's size be Poisson with any mean. The targets then receive independent Poisson numbers of
    arrivals, and the chance for exactly K robots is P(all covered and size K) / P(size K).
    """
    from scipy.optimize import brentq

    # The chance that a given robot picks a target and reaches it.
    reach = (1 - failure) / len(failure)
    if len(failure) == 1 or reach.min() == 0:
        return log_coverage(failure, np.full(len(failure), robots))
    expected_misses = float(np.exp(robots * np.log1p(-reach)).sum())
    if expected_misses < _RARE_MISS:
        return math.log1p(-expected_misses)

    def excess_size(mean: float) -> float:
        """By how much a team that covers every target exceeds K + 1/2, on average."""
        arrivals = reach * mean
        added_by_covering = float((arrivals * np.exp(-arrivals) / -np.expm1(-arrivals)).sum())
        return mean - robots - 0.5 + added_by_covering

    # With this mean the teams that cover every target have about K robots, so the series cannot cancel.
    mean = brentq(excess_size, 0.1, robots + 1.0)
    log_joint = _log_size_and_coverage(reach, mean, robots)
    # P(size K) is found for the mean K, where its series cannot cancel either, and then shifted.
    shift = mean - robots
    log_size_at_k = _log_size_and_coverage(np.zeros(0), robots, robots)
    log_size = log_size_at_k + robots * math.log1p(shift / robots) - shift
    return min(log_joint - log_size, 0.0)


def _log_size_and_coverage(reach: Floats, mean: float, robots: int) -> float:
    """log P(a Poisson team has `robots` robots and covers every target), by inverting its Fourier series.

    The sum over n angles also counts the sizes K + n, K - n and so on, which are over 12 standard deviations
    away. Angles at which the terms are below exp(-60) are left out, so at most about 200 remain.
    """
    angle_count = math.ceil(12 * math.sqrt(mean)) + 40
    widest = math.pi if mean <= 120 else 2 * math.asin(math.sqrt(60 / mean))
    kept = min(angle_count, 2 * math.ceil(angle_count * widest / (2 * math.pi)) + 1)
    angles = (np.arange(kept) - kept // 2) * (2 * math.pi / angle_count)

    log_size = mean * (-2 * np.sin(angles / 2) ** 2 + 1j * (np.sin(angles) - angles))
    log_covered = np.log(-np.expm1(-np.outer(mean * np.exp(1j * angles), reach))).sum(axis=1)
    log_terms = log_size + 1j * (mean - robots) * angles + log_covered
    peak = float(log_terms.real.max())
    return peak + math.log(np.exp(log_terms - peak).real.sum() / angle_count)


# Three ways to split a team. Each takes the targets' `rates`, -log(failure), all positive and finite:
# n robots miss a target with the chance exp(-n rate).


def _greedy_split(rates: Floats, robots: int) -> Ints:
    """The greedy split, which is exact because each further robot gains a target less than the one before.

    A target takes every robot that multiplies the coverage by at least 1 + exp(-level), and the level is
    found by bisection: it is the Lagrange multiplier of the team's size, in logarithms.
    """
    log_success = np.log(-np.expm1(-rates))

    def wanted(level: float) -> Floats:
        return np.asarray(1 + np.floor(np.logaddexp(0, level + log_success) / rates))

    fewer, more = _bisect_level(wanted, robots)
    # The robots between the two levels gain equally much, and go to the first targets that want them.
    tied = np.minimum(more - fewer, robots)
    taken_earlier = np.cumsum(tied) - tied
    extras = np.clip(robots - fewer.sum() - taken_earlier, 0, tied)
    return np.asarray(fewer + extras, dtype=np.int64)


def _relaxed_split(rates: Floats, robots: int) -> Ints:
    """The paper's approximation: share out all but one robot a target in fractions, and round up.

    The paper leaves open where the rest go. Here they go one each to the targets that gain most.
    """
    fractions = _fractional_split(rates, robots - len(rates))
    counts = np.maximum(np.ceil(fractions), 1).astype(np.int64)
    log_gains = np.log(-np.expm1(-rates)) - counts * rates - np.log(-np.expm1(-counts * rates))
    by_gain = np.argsort(-log_gains, kind="stable")
    each, rest = divmod(robots - int(counts.sum()), len(rates))
    counts[by_gain[:rest]] += 1
    return counts + each


def _branch_and_bound_split(rates: Floats, robots: int) -> Ints:
    """An exact search that fixes one target's robots at each depth, minimising the loss -log(coverage).

    No optimum gives a target less than the relaxation rounded down, so only the robots beyond that are
    searched over: at most two a target, however large the team.
    """
    target_count = len(rates)
    fractions = _fractional_split(rates, robots - target_count)
    base = np.maximum(np.floor(fractions), 1).astype(np.int64)
    spare = robots - int(base.sum())
    if target_count * spare**2 > _MOST_BRANCHES:
        raise ScenarioError(
            f"assignment: {target_count:,} targets are too many for 'branch-and-bound'; 'optimal' is as exact"
        )
    extras = np.arange(spare + 1)
    log_losses = _log_loss(rates[:, None] * (base[:, None] + extras))  # [target, extra robots]
    # The bound on the loss of the targets after each one lets every one of them have all the robots left.
    later_bounds = np.full_like(log_losses, -np.inf)
    for target in reversed(range(target_count - 1)):
        later_bounds[target] = np.logaddexp(later_bounds[target + 1], log_losses[target + 1])
    incumbent = _relaxed_split(rates, robots)
    loss_to_beat = np.logaddexp.reduce(_log_loss(rates * incumbent))

    # For each open branch: the robots that it leaves, its loss so far, and its extras for each target so far.
    left = np.array([spare])
    loss = np.array([-np.inf])
    chosen = np.zeros((1, 0), dtype=np.int64)
    for target in range(target_count):
        is_last = target == target_count - 1
        is_allowed = extras == left[:, None] if is_last else extras <= left[:, None]
        parents, extra = np.nonzero(is_allowed)
        left = left[parents] - extra
        loss = np.logaddexp(loss[parents], log_losses[target, extra])

        hopeful = np.flatnonzero(np.logaddexp(loss, later_bounds[target, left]) < loss_to_beat)
        best_first = hopeful[np.argsort(loss[hopeful], kind="stable")]
        # Of the branches that leave equally many robots, only the best so far can win.
        _, firsts = np.unique(left[best_first], return_index=True)
        kept = best_first[firsts]
        left = left[kept]
        loss = loss[kept]
        chosen = np.column_stack([chosen[parents[kept]], extra[kept]])
    if len(chosen) == 0:
        return incumbent
    return np.asarray(base + chosen[0])


def _fractional_split(rates: Floats, total: int) -> Floats:
    """The best real-valued counts (the paper's k + 1) that sum to `total`; its multiplier is -exp(-level)."""
    if total == 0:
        return np.zeros(len(rates))
    log_rates = np.log(rates)
    counts, _ = _bisect_level(lambda level: np.logaddexp(0, level + log_rates) / rates, total)
    return counts


def _bisect_level(counts_at: Callable[[float], Floats], total: int) -> tuple[Floats, Floats]:
    """The counts at two adjacent floating-point levels, of which only the first sum to `total` or less."""
    low = -100.0
    high = 100.0
    while counts_at(high).sum() <= total:
        high *= 2
    middle = (low + high) / 2
    while low < middle < high:
        if counts_at(middle).sum() <= total:
            low = middle
        else:
            high = middle
        middle = (low + high) / 2
    return counts_at(low), counts_at(high)


def _log_loss(exponents: Floats) -> Floats:
    """log(-log(1 - exp(-x))), which is -x to the last digit once x is large."""
    x = np.minimum(exponents, 40)
    loss = np.where(x > 1, -np.log1p(-np.exp(-np.maximum(x, 1))), -np.log(-np.expm1(-x)))
    return np.asarray(np.log(loss) - (exponents - x))


_SPLITS = {"optimal": _greedy_split, "branch-and-bound": _branch_and_bound_split, "relaxed": _relaxed_split}
ASSIGNMENTS = (*_SPLITS, "random")
