"""The chance that every target is reached by at least one robot."""

import math

import numpy as np
from scipy.optimize import brentq

from swarm_gym.core.arrays import Floats, Ints

# Below this the chance of missing two targets at once is lost in rounding: it is under half the square.
_RARE_MISS = 1e-7


def log_coverage(failure: Floats, robots: Ints) -> float:
    """The logarithm of the chance, when target j gets `robots[j]` robots that each fail with `failure[j]`."""
    with np.errstate(divide="ignore"):
        log_missed = robots * np.log(failure)
        # Each form keeps the digits that the other cancels.
        terms = np.where(log_missed < -1, np.log1p(-np.exp(log_missed)), np.log(-np.expm1(log_missed)))
    return float(terms.sum())


def log_random_coverage(failure: Floats, robots: int) -> float:
    """The logarithm of the chance, when each robot picks its target uniformly.

    Let the team's size be Poisson with any mean. The targets then receive independent Poisson numbers of
    arrivals, and the chance for exactly K robots is P(all covered and size K) / P(size K).
    """
    hit = (1 - failure) / len(failure)
    if len(failure) == 1 or hit.min() == 0:
        return log_coverage(failure, np.full(len(failure), robots))
    expected_misses = float(np.exp(robots * np.log1p(-hit)).sum())
    if expected_misses < _RARE_MISS:
        return math.log1p(-expected_misses)

    def surplus(mean: float) -> float:
        arrivals = hit * mean
        return mean - robots - 0.5 + float((arrivals * np.exp(-arrivals) / -np.expm1(-arrivals)).sum())

    # With this mean the teams that cover every target have about K robots, so the sum below cannot cancel.
    mean = brentq(surplus, 0.1, robots + 1.0)
    shortfall = mean - robots
    log_size_chance = (
        _log_joint(hit[:0], robots, robots) + robots * math.log1p(shortfall / robots) - shortfall
    )
    return min(_log_joint(hit, mean, robots) - log_size_chance, 0.0)


def _log_joint(hit: Floats, mean: float, robots: int) -> float:
    """log P(a Poisson team has `robots` robots and covers every target), by inverting its Fourier series.

    The sum over n angles also counts the sizes K + n, K - n and so on, which are over 12 standard deviations
    away. Angles at which the terms are below exp(-60) are left out, so at most about 200 remain.
    """
    angle_count = math.ceil(12 * math.sqrt(mean)) + 40
    widest = math.pi if mean <= 120 else 2 * math.asin(math.sqrt(60 / mean))
    kept = min(angle_count, 2 * math.ceil(angle_count * widest / (2 * math.pi)) + 1)
    angles = (np.arange(kept) - kept // 2) * (2 * math.pi / angle_count)
    log_size = mean * (-2 * np.sin(angles / 2) ** 2 + 1j * (np.sin(angles) - angles))
    log_covered = np.log(-np.expm1(-np.outer(mean * np.exp(1j * angles), hit))).sum(axis=1)
    log_terms = log_size + 1j * (mean - robots) * angles + log_covered
    peak = float(log_terms.real.max())
    return peak + math.log(np.exp(log_terms - peak).real.sum() / angle_count)
