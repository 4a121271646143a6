"""Means over seeds and problems, and intervals that stay honest with few seeds.

Seeds are trimmed within each problem (Agarwal and others, 2021). Problems never are: the worst one may be all
that is wrong with a learner. A percentile bootstrap is far too narrow with few seeds, so an interval is
Student's, with Welch's degrees of freedom, and with Yuen's variance for trimmed means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from swarm_gym.core.arrays import Floats

# Two seeds of a learner with two outcomes agree half the time, and then look certain.
FEWEST_SEEDS_TO_COMPARE = 3
_RESAMPLES = 2000


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% interval, which single seeds do not have.

    Attributes:
        from_episodes: Whether any figure behind it was estimated, and is not exact.
    """

    mean: float
    low: float | None = None
    high: float | None = None
    from_episodes: bool = False

    def within(self, least: float, most: float) -> "Estimate":
        """With its interval cut to the values that the figure can take."""
        if self.low is None or self.high is None:
            return self
        low = min(max(self.low, least), self.mean)
        high = max(min(self.high, most), self.mean)
        return Estimate(self.mean, low, high, self.from_episodes)


class Seeds(NamedTuple):
    """One figure of one learner on one problem.

    Attributes:
        values: That of each seed.
        errors: The standard errors of those that were estimated from episodes.
        is_fixed: Whether the figure depends on no seed, so that one value says all.
    """

    values: Sequence[float]
    errors: Sequence[float] = ()
    is_fixed: bool = False


class _Variance(NamedTuple):
    value: float
    degrees_of_freedom: float


def interquartile_mean(values: ArrayLike) -> Floats:
    """The mean along the last axis without the lowest and the highest quarter, rounded down."""
    ordered = np.sort(values, axis=-1)
    count = ordered.shape[-1]
    quarter = count // 4
    middle = ordered[..., quarter : count - quarter]
    return np.asarray(middle.mean(axis=-1))


def estimate(problems: Sequence[Seeds]) -> Estimate:
    """The mean over problems of the interquartile mean over each one's seeds."""
    mean = _mean(problems)
    from_episodes = any(seeds.errors for seeds in problems)
    varying = [seeds for seeds in problems if not seeds.is_fixed]
    if not varying or min(len(seeds.values) for seeds in varying) < 2:
        return Estimate(mean, from_episodes=from_episodes)
    if not all(np.isfinite(seeds.values).all() for seeds in problems):
        return Estimate(mean, fmean(min(seeds.values) for seeds in problems), math.inf, from_episodes)
    reach = _half_width(varying) / len(problems)
    return Estimate(mean, mean - reach, mean + reach, from_episodes)


def difference(first: Sequence[Seeds], second: Sequence[Seeds]) -> Estimate:
    """One learner's `estimate` of a finite figure minus another's, on the same problems.

    It has an interval only if both have enough seeds on every problem.
    """
    mean = _mean(first) - _mean(second)
    from_episodes = any(seeds.errors for seeds in (*first, *second))
    varying = [seeds for seeds in (*first, *second) if not seeds.is_fixed]
    if any(len(seeds.values) < FEWEST_SEEDS_TO_COMPARE for seeds in varying):
        return Estimate(mean, from_episodes=from_episodes)
    reach = _half_width(varying) / len(first)
    return Estimate(mean, mean - reach, mean + reach, from_episodes)


def _mean(problems: Sequence[Seeds]) -> float:
    return fmean(float(interquartile_mean(seeds.values)) for seeds in problems)


def _half_width(terms: Sequence[Seeds]) -> float:
    """Half the 95% interval of a sum of independent interquartile means."""
    variances = [variance for seeds in terms for variance in _variances(seeds)]
    total = sum(variance.value for variance in variances)
    if total in (0, math.inf):
        return total
    doubt = sum((variance.value / total) ** 2 / variance.degrees_of_freedom for variance in variances)
    degrees = 1 / doubt if doubt > 0 else math.inf
    return float(stdtrit(degrees, 0.975)) * math.sqrt(total)


def _variances(seeds: Seeds) -> list[_Variance]:
    """What the seeds add to the variance of their interquartile mean, and what the episodes add."""
    ordered = np.sort(seeds.values)
    with np.errstate(over="ignore", invalid="ignore"):
        of_seeds = _variance_over_seeds(ordered - ordered[0])  # Equal seeds then give exactly 0.
    # The spread of the seeds shows this noise too, but a few seeds can agree by luck.
    of_episodes = sum(error * error for error in seeds.errors) / len(ordered) ** 2
    return [of_seeds, _Variance(of_episodes, math.inf)]


def _variance_over_seeds(ordered: Floats) -> _Variance:
    """The larger of two estimates, since each is too small for some learners that have two outcomes."""
    count = len(ordered)
    quarter = count // 4
    middle = count - 2 * quarter
    winsorised = np.clip(ordered, ordered[quarter], ordered[count - quarter - 1])
    by_yuen = float(np.var(winsorised)) * count / (middle * (middle - 1))
    if quarter == 0:  # That is the usual variance of a mean.
        return _Variance(by_yuen, count - 1)
    resampled = np.random.default_rng(0).choice(ordered, (_RESAMPLES, count))
    by_bootstrap = float(np.var(interquartile_mean(resampled))) * count / (count - 1)
    # Four seeds must not tell less than three.
    return _Variance(max(by_yuen, by_bootstrap), max(middle - 1, 2))
