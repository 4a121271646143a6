"""Sigmoid safety functions from observed crossings, by logistic regression.

The fit maximises the likelihood of log(S / (1 - S)) = a + b t over b > 0. Where the data leave that without
a useful maximum, as under complete separation, it is the maximum a posteriori under a weak normal prior.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.safety import Sigmoid, Table

# With less than this, two parameters follow the noise, so the prior is added.
_FEWEST_CROSSINGS = 10
_FEWEST_OF_EACH_OUTCOME = 2
# A weak prior on (a, b) in: log-odds = a + b * (time / mean time - 1). It expects slower to be safer.
_PRIOR_MEAN = np.array([0.0, 4.0])
_PRIOR_PRECISION = np.array([2.5, 2.5]) ** -2
# A sigmoid of no steepness is stuck at one half, so a flat curve needs a little.
_LEAST_SLOPE = 0.01


@dataclass(frozen=True)
class SafetyFit:
    """What a log says of one edge.

    Attributes:
        safety: The fitted sigmoid.
        crossings: The number of attempts.
        successes: How many of them succeeded.
        flag: None for a plain maximum-likelihood fit. Otherwise it says why a weak prior was added.
        lower: With a `confidence`, the lower safety function.
        upper: With a `confidence`, the upper one.
    """

    safety: Sigmoid
    crossings: int
    successes: int
    flag: str | None
    lower: Table | None = None
    upper: Table | None = None


def fit_sigmoid(times: ArrayLike, successes: ArrayLike) -> SafetyFit:
    """Fit one edge, from the time of each attempt to cross it and whether that succeeded."""
    time, outcome = np.asarray(times, dtype=float), np.asarray(successes, dtype=float)
    if time.ndim != 1 or time.shape != outcome.shape or not len(time):
        raise ScenarioError("give as many times as successes, and at least one")
    if not (np.isfinite(time) & (time > 0)).all() or not np.isin(outcome, (0, 1)).all():
        raise ScenarioError("each time must be a number above 0, and each success true or false")
    success, scale = outcome == 1, float(time.mean())
    relative = time / scale - 1
    flag, once = _flag(time, success), np.ones(len(time))
    if flag is None:
        spread = float(relative.std())
        intercept, slope = most_probable(
            relative / spread, outcome, once, _PRIOR_MEAN, np.zeros(2), _LEAST_SLOPE * spread
        ).tolist()
        slope /= spread
    else:
        intercept, slope = most_probable(
            relative, outcome, once, _PRIOR_MEAN, _PRIOR_PRECISION, _LEAST_SLOPE
        ).tolist()
    safety = Sigmoid(midpoint=scale * (1 - intercept / slope), steepness=slope / scale)
    return SafetyFit(safety, len(time), int(success.sum()), flag)


def _flag(time: Floats, success: Bools) -> str | None:
    """Why the likelihood alone would have no maximum, or a useless one."""
    if success.all() or not success.any():
        return "no failures" if success.all() else "no successes"
    if len(time) < _FEWEST_CROSSINGS:
        return "few crossings"
    if time.min() == time.max():
        return "one time only"
    if time[success].mean() <= time[~success].mean():
        return "slower is not safer"
    if time[~success].max() <= time[success].min():
        return "outcomes do not overlap"
    if min(success.sum(), (~success).sum()) < _FEWEST_OF_EACH_OUTCOME:
        return "one failure" if success.mean() > 0.5 else "one success"
    return None


def log_likelihood(logits: Floats, successes: Floats, counts: Floats) -> Floats:
    """Of `successes` in `counts` attempts at these log-odds, summed over the last axis."""
    surprise = successes * np.logaddexp(0, -logits) + (counts - successes) * np.logaddexp(0, logits)
    return np.asarray(-surprise.sum(axis=-1))


def most_probable(
    x: Floats,
    successes: Floats,
    counts: Floats,
    mean: Floats,
    precision: Floats,
    least_slope: float | None = None,
) -> Floats:
    """The (a, b) of log-odds = a + b x with the greatest posterior, under independent normal priors."""
    design = np.column_stack([np.ones_like(x), x])

    def loss(weights: Floats) -> tuple[float, Floats]:
        logits, offset = design @ weights, weights - mean
        value = (counts * np.logaddexp(0, logits) - successes * logits).sum() + precision @ offset**2 / 2
        return float(value), design.T @ (counts * expit(logits) - successes) + precision * offset

    bounds = [(None, None), (least_slope, None)]
    return minimize(loss, np.array([0.0, 1.0]), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13).x
