"""How many robots go to each target, and how many are needed.

With K robots, of which each fails on its way to target j with the chance p_j:

    maximise  prod_j (1 - p_j ** n_j)   subject to  sum_j n_j = K,  n_j >= 1 whole.

This is a separable concave resource allocation in logarithms. `splits` has the methods.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.team import check_team_size, even_split
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.swarm import splits
from swarm_solvers.swarm.coverage import log_coverage, log_random_coverage

_SPLITS = {"optimal": splits.optimal, "branch-and-bound": splits.branch_and_bound, "relaxed": splits.relaxed}
ASSIGNMENTS = (*_SPLITS, "random")

# Counts pass through doubles, which hold whole numbers exactly up to 9e15.
MAX_ROBOTS = 10**15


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
    is_open = (failure > 0) & (failure < 1)
    if method != "random" and is_open.any():
        counts[~is_open] = 1
        counts[is_open] = _SPLITS[method](-np.log(failure[is_open]), int(robots - (~is_open).sum()))
    return scored(failure, counts, method)


def scored(failure: Floats, counts: Ints, method: str) -> Assignment:
    """Given counts with their chances. Under random assignment only their total matters."""
    at_random = method == "random"
    log_chance = (
        log_random_coverage(failure, int(counts.sum())) if at_random else log_coverage(failure, counts)
    )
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
    if success == 1 and (failure.max() > 0 or (method == "random" and len(failure) > 1)):
        raise InfeasibleError("no team is certain to succeed; ask for a success probability below 1")

    least = least_accepted(success)

    def suffices(robots: int, method: str) -> bool:
        return assign(failure, robots, method).success_probability >= least

    monotone = "random" if method == "random" else "optimal"
    enough = len(failure)
    while not suffices(enough, monotone):
        if enough == MAX_ROBOTS:
            raise InfeasibleError(f"a success probability of {success} needs over {MAX_ROBOTS:,} robots")
        enough = min(2 * enough, MAX_ROBOTS)
    robots = bisect_left(range(enough), True, lo=len(failure), key=lambda size: suffices(size, monotone))
    # Rounding can make a larger team worse under "relaxed", so bisection could pass over its smallest.
    while not suffices(robots, method):
        robots += 1
    return robots


def least_accepted(success: float) -> float:
    """A wanted chance less its rounding: two robots that fail with 0.1 do reach 0.99."""
    return float(success) - 1e-14 * min(float(success), 1 - float(success))


def check_success(success: float) -> None:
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
