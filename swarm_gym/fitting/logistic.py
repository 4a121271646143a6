"""Sigmoid safety functions from observed crossings, by logistic regression.

The fit maximises the likelihood of log(S / (1 - S)) = a + b t over b > 0. Where the data leave that without
a useful maximum, as under complete separation, it is the maximum a posteriori under a weak normal prior.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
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
        caveat: None if the log's times are sound. "untimed failures" means that failures lack their intended
            times, so the sigmoid is biased and the bounds are wider. With "times out of range" or "slower
            fails more", the bounds are 0 and 1.
    """

    safety: Sigmoid
    crossings: int
    successes: int
    flag: str | None
    lower: Table | None = None
    upper: Table | None = None
    caveat: str | None = field(default=None, compare=False)


def fit_sigmoid(times: ArrayLike, successes: ArrayLike) -> SafetyFit:
    """Fit one edge, from the time of each attempt to cross it and whether that succeeded."""
    time = np.asarray(times, dtype=float)
    outcome = np.asarray(successes, dtype=float)
    if time.ndim != 1 or time.shape != outcome.shape or not len(time):
        raise ScenarioError("give as many times as successes, and at least one")
    if not (np.isfinite(time) & (time > 0)).all() or not np.isin(outcome, (0, 1)).all():
        raise ScenarioError("each time must be a number above 0, and each success true or false")
    success = outcome == 1
    mean_time = float(time.mean())
    relative_time = time / mean_time - 1
    counts = np.ones(len(time))
    flag = _reason_for_prior(time, success)
    if flag is None:
        # The optimiser converges best on times that are scaled to a standard deviation of one.
        spread = float(relative_time.std())
        no_prior = np.zeros(2)
        weights = posterior_mode(
            relative_time / spread, outcome, counts, _PRIOR_MEAN, no_prior, _LEAST_SLOPE * spread
        )
        intercept, slope = weights.tolist()
        slope /= spread
    else:
        weights = posterior_mode(relative_time, outcome, counts, _PRIOR_MEAN, _PRIOR_PRECISION, _LEAST_SLOPE)
        intercept, slope = weights.tolist()
    safety = Sigmoid(midpoint=mean_time * (1 - intercept / slope), steepness=slope / mean_time)
    return SafetyFit(safety, crossings=len(time), successes=int(success.sum()), flag=flag)


def _reason_for_prior(time: Floats, success: Bools) -> str | None:
    """Why the likelihood alone would have no maximum, or a useless one."""
    success_times = time[success]
    failure_times = time[~success]
    if not len(failure_times):
        return "no failures"
    if not len(success_times):
        return "no successes"
    if len(time) < _FEWEST_CROSSINGS:
        return "few crossings"
    if time.min() == time.max():
        return "one time only"
    if success_times.mean() <= failure_times.mean():
        return "slower is not safer"
    if failure_times.max() <= success_times.min():
        return "outcomes do not overlap"
    if len(failure_times) < _FEWEST_OF_EACH_OUTCOME:
        return "one failure"
    if len(success_times) < _FEWEST_OF_EACH_OUTCOME:
        return "one success"
    return None


def log_likelihood(logits: Floats, successes: Floats, counts: Floats) -> Floats:
    """Of `successes` in `counts` attempts at these log-odds, summed over the last axis."""
    failures = counts - successes
    losses = successes * np.logaddexp(0, -logits) + failures * np.logaddexp(0, logits)
    return np.asarray(-losses.sum(axis=-1))


def posterior_mode(
    x: Floats,
    successes: Floats,
    counts: Floats,
    prior_mean: Floats,
    prior_precision: Floats,
    least_slope: float | None = None,
) -> Floats:
    """The (a, b) of log-odds = a + b x with the greatest posterior, under independent normal priors."""
    from scipy.optimize import minimize  # Slow to load, and importing a map does not need it.

    design = np.column_stack([np.ones_like(x), x])

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        logits = design @ weights
        deviation = weights - prior_mean
        data_loss = (counts * np.logaddexp(0, logits) - successes * logits).sum()
        prior_loss = prior_precision @ deviation**2 / 2
        gradient = design.T @ (counts * expit(logits) - successes) + prior_precision * deviation
        return float(data_loss + prior_loss), gradient

    first_guess = np.array([0.0, 1.0])
    bounds = [(None, None), (least_slope, None)]
    return minimize(loss_and_gradient, first_guess, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13).x
