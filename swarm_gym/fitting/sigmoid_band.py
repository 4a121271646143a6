"""A confidence band for a safety function that is assumed to be a sigmoid, by likelihood ratios.

Let L(w) be the likelihood of the log under the sigmoid with the weights w. The band is the least and the
greatest safety, at each time, of the rising sigmoids with

    L(w) >= risk * M.

With many crossings M is the greatest likelihood. This is Wilks's test, as chi-squared with two degrees of
freedom exceeds -2 log(risk) with the probability `risk`. With few or one-sided data that test misses up to
twice too often, so M is the mean likelihood under a fixed prior (Robbins's method of mixtures). At the
true w, M / L(w) then has the mean 1, so Markov's inequality gives the risk for any sample. A poor prior only
widens the band.
"""

import numpy as np
from scipy.special import expit

from swarm_gym.core.arrays import Bools, Floats, sum_by
from swarm_gym.fitting.logistic import SafetyFit, log_likelihood, most_probable

# In simulations of flat to steep sigmoids, Wilks's band missed too often with 120 crossings but not with 360.
_ENOUGH_FOR_WILKS = 360
# On (a, b) in: log-odds = a + b x, where x runs from -1 to 1 over the edge's travel times. It expects about
# 95% at the middle pace, and spans 5% to 99.99% within two standard deviations.
_PRIOR_MEAN, _PRIOR_PRECISION = np.array([3.0, 2.0]), np.array([3.0, 2.0]) ** -2
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
# Beyond these log-odds a bound is as good as 0 or 1, and beyond these log-slopes a sigmoid is flat or a step.
_FAR_LOG_ODDS, _FAR_LOG_SLOPE = 20.0, 20.0
# The slope is then within 1e-5 of the best, and the likelihood within the square of that.
_BISECTIONS = 21
_MOST_NEWTON_STEPS, _SETTLED = 50, 1e-3


def sigmoid_band(
    times: Floats, success: Bools, fit: SafetyFit, knots: Floats, risk: float
) -> tuple[Floats, Floats]:
    """Bounds at the times `knots`, which enclose the fit, and miss a true sigmoid with at most `risk`."""
    centre = (knots[0] + knots[-1]) / 2
    scale = (knots[-1] - centre) or centre or 1.0
    distinct, group = np.unique(times, return_inverse=True)
    successes = sum_by(group, success.astype(np.float64), len(distinct))
    counts = sum_by(group, np.ones(len(times)), len(distinct))
    x = (distinct - centre) / scale
    reference = float(
        log_likelihood(fit.safety.steepness * (distinct - fit.safety.midpoint), successes, counts)
    )
    if fit.flag is not None or fit.crossings < _ENOUGH_FOR_WILKS:
        reference = min(reference, _log_evidence(x, successes, counts))
    least = reference + np.log(risk)

    # An upper bound on success is a lower bound on failure, with time reversed.
    offsets = (distinct - knots[:, None]) / scale
    mirrored = np.repeat([successes, counts - successes], len(knots), axis=0)
    log_odds = _least_log_odds(np.vstack([offsets, -offsets]), mirrored, counts, least).reshape(2, -1)
    return expit(log_odds[0]), expit(-log_odds[1])


def _log_evidence(x: Floats, successes: Floats, counts: Floats) -> float:
    """A lower bound on log M, by Jensen's inequality with Laplace's approximation of the posterior."""
    mode = most_probable(x, successes, counts, _PRIOR_MEAN, _PRIOR_PRECISION)
    design = np.column_stack([np.ones_like(x), x])
    logits = design @ mode
    information = design.T @ (design * (counts * expit(logits) * expit(-logits))[:, None])
    covariance = np.linalg.inv(information + np.diag(_PRIOR_PRECISION))
    spread = np.sqrt(((design @ covariance) * design).sum(axis=1))
    at_nodes = log_likelihood(logits + _NODES[:, None] * spread, successes, counts)
    divergence = _PRIOR_PRECISION @ (np.diag(covariance) + (mode - _PRIOR_MEAN) ** 2) - 2
    divergence -= np.log(np.linalg.det(covariance) * _PRIOR_PRECISION.prod())
    return float(np.average(at_nodes, weights=_NODE_WEIGHTS) - divergence / 2)


def _least_log_odds(offsets: Floats, successes: Floats, counts: Floats, least: float) -> Floats:
    """For each row, the least log-odds at the offset 0 of any rising sigmoid whose log-likelihood is `least`.

    The profile likelihood is concave, so Newton's method approaches from outside and errs on the safe side.
    """
    log_odds = np.full(len(offsets), -_FAR_LOG_ODDS)
    moving = np.arange(len(offsets))
    for _ in range(_MOST_NEWTON_STEPS):
        logits = _with_best_slope(log_odds[moving], offsets[moving], successes[moving], counts)
        shortfall = least - log_likelihood(logits, successes[moving], counts)
        slope = (successes[moving] - counts * expit(logits)).sum(axis=1)
        step = np.divide(shortfall, slope, out=np.zeros_like(slope), where=slope > 0)
        log_odds[moving] += step
        moving = moving[(np.abs(step) > _SETTLED) & (log_odds[moving] > -_FAR_LOG_ODDS)]
        if len(moving) == 0:
            break
    return np.where(log_odds > -_FAR_LOG_ODDS, log_odds, -np.inf)


def _with_best_slope(log_odds: Floats, offsets: Floats, successes: Floats, counts: Floats) -> Floats:
    """The logits of the likeliest rising sigmoid through each of these log-odds, by bisection."""
    log_slope, width = np.zeros(len(log_odds)), _FAR_LOG_SLOPE
    for _ in range(_BISECTIONS):
        logits = log_odds[:, None] + np.exp(log_slope)[:, None] * offsets
        width /= 2
        log_slope += np.copysign(width, np.einsum("ij,ij->i", successes - counts * expit(logits), offsets))
    return np.asarray(log_odds[:, None] + np.exp(log_slope)[:, None] * offsets)
