"""Statistics that stay honest with few seeds (Agarwal and others, 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats

_RESAMPLES = 2000


@dataclass(frozen=True)
class Estimate:
    """An interquartile mean and its 95% interval, which single seeds do not have."""

    mean: float
    low: float | None = None
    high: float | None = None


def interquartile_mean(values: ArrayLike) -> Floats:
    """The mean along the last axis without the lowest and the highest quarter, rounded down."""
    ordered = np.sort(values, axis=-1)
    count = ordered.shape[-1]
    quarter = count // 4
    middle = ordered[..., quarter : count - quarter]
    return np.asarray(middle.mean(axis=-1))


def estimate(strata: Sequence[Sequence[float]]) -> Estimate:
    """The interquartile mean of all values, with a percentile bootstrap that resamples each stratum."""
    mean = float(interquartile_mean(np.concatenate(strata)))
    if max(map(len, strata)) < 2:
        return Estimate(mean)
    rng = np.random.default_rng(0)
    resampled = np.hstack([rng.choice(stratum, (_RESAMPLES, len(stratum))) for stratum in strata])
    # Interpolating between quantiles would turn an infinite time into NaN.
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975], method="nearest")
    return Estimate(mean, float(low), float(high))
