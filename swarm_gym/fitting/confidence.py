"""Confidence bands: lower and upper safety functions for one edge, which hold at all its times together.

There are two, for two assumptions about the truth: `monotone_band` and `sigmoid_band`. In both, an upper
bound on success is found as a lower bound on failure, with time reversed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit

from swarm_gym.core.arrays import Bools, Floats, sum_by
from swarm_gym.core.safety import Table, outcomes
from swarm_gym.fitting.logistic import SafetyFit, log_likelihood, posterior_mode

ASSUMPTIONS = ("sigmoid", "monotone")
NO_LOWER_BOUND = Table([0], [0])
NO_UPPER_BOUND = Table([0], [1])

# Between its knots a bound is a step, so an edge with more travel times than this loses a little.
_MOST_KNOTS = 41
# Bounds are rounded outwards to six decimals, which keeps the file readable.
_ROUNDING = 10**6

# In simulations of flat to steep sigmoids, Wilks's band missed too often with 120 crossings but not with 360.
_ENOUGH_FOR_WILKS = 360
# On (a, b) in: log-odds = a + b x, where x runs from -1 to 1 over the edge's travel times. It expects about
# 95% at the middle pace, and spans 5% to 99.99% within two standard deviations.
_PRIOR_MEAN = np.array([3.0, 2.0])
_PRIOR_PRECISION = np.array([3.0, 2.0]) ** -2
_QUADRATURE_NODES = 32
_FAR_LOG_ODDS = 20.0  # Beyond this a bound is as good as 0 or 1.
_FAR_LOG_SLOPE = 20.0  # Beyond this a sigmoid is flat or a step.
_BISECTIONS = 21  # The slope is then within 1e-5 of the best, and the likelihood within the square of that.
_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-3

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)


class Band(NamedTuple):
    """The two bounds, and whether the crossings contradict every sigmoid."""

    lower: Table
    upper: Table
    refutes_sigmoid: bool


def confidence_band(
    times: Floats, success: Bools, fit: SafetyFit, travel_times: Floats, risk: float, assume: str
) -> Band:
    """Bounds round the fit that miss the truth with at most `risk`, if it is of the shape `assume`.

    Args:
        times: The time of each crossing.
        success: Whether each succeeded.
        fit: The sigmoid fitted to them.
        travel_times: The times at which the scenario may cross the edge, in rising order.
        risk: The probability that the truth may leave the band anywhere.
        assume: One of `ASSUMPTIONS`.
    """
    evenly_spaced = np.linspace(0, len(travel_times) - 1, _MOST_KNOTS).round().astype(int)
    knots = np.unique(travel_times[evenly_spaced])
    lower, upper = monotone_band(times, success, knots, risk)
    refutes_sigmoid = False
    if assume == "sigmoid":
        sigmoid_lower, sigmoid_upper = sigmoid_band(times, success, fit, knots, risk)
        refutes_sigmoid = bool((sigmoid_lower > upper).any() or (sigmoid_upper < lower).any())
        if refutes_sigmoid:
            # Keeping both bands loses no confidence if the truth is a sigmoid after all.
            lower = np.minimum(lower, sigmoid_lower)
            upper = np.maximum(upper, sigmoid_upper)
        else:
            lower = sigmoid_lower
            upper = sigmoid_upper

    # A scenario needs bounds that enclose its estimate and never fall.
    estimate, _ = outcomes([fit.safety], np.array([0, len(knots)]), knots)
    lower = np.floor(np.minimum(lower, estimate) * _ROUNDING) / _ROUNDING
    upper = np.ceil(np.maximum(upper, estimate) * _ROUNDING) / _ROUNDING
    return Band(
        Table(knots.tolist(), np.maximum.accumulate(lower).tolist(), steps="below"),
        Table(knots.tolist(), np.maximum.accumulate(upper).tolist(), steps="above"),
        refutes_sigmoid,
    )


def monotone_band(times: Floats, success: Bools, knots: Floats, risk: float) -> tuple[Floats, Floats]:
    """Bounds at the times `knots`, which miss a safety function that never falls with at most `risk`.

    Crossings in a window of times that ends at t each succeed with at most S(t), so an exact binomial lower
    bound on their rate (Clopper and Pearson's) is one on S(t). A short window has little bias and a long one
    many crossings, so every window is tried, and they share the risk (Bonferroni).
    """
    least_success = _clopper_pearson_bounds(times, success, knots, risk / 2)
    least_failure = _clopper_pearson_bounds(-times, ~success, -np.flip(knots), risk / 2)
    return least_success, 1 - np.flip(least_failure)


def _clopper_pearson_bounds(times: Floats, success: Bools, knots: Floats, risk: float) -> Floats:
    """At each knot, the best lower bound of any window that ends there or earlier."""
    successes_so_far = _counts_up_to(knots, times[success])
    failures_so_far = _counts_up_to(knots, times[~success])
    starts, ends = np.triu_indices(len(knots) + 1, 1)
    successes = successes_so_far[ends] - successes_so_far[starts]
    failures = failures_so_far[ends] - failures_so_far[starts]
    risk_of_window = risk / len(ends)
    window_bounds = betaincinv(np.maximum(successes, 1), failures + 1, risk_of_window)
    window_bounds[successes == 0] = 0.0
    bounds = np.zeros(len(knots))
    np.maximum.at(bounds, ends - 1, window_bounds)
    return np.maximum.accumulate(bounds)


def _counts_up_to(knots: Floats, times: Floats) -> Floats:
    """Zero, and then the number of times up to and including each knot."""
    return np.append(0.0, np.searchsorted(np.sort(times), knots, side="right"))


def sigmoid_band(
    times: Floats, success: Bools, fit: SafetyFit, knots: Floats, risk: float
) -> tuple[Floats, Floats]:
    """Bounds at the times `knots`, which enclose the fit, and miss a true sigmoid with at most `risk`.

    Let L(w) be the likelihood of the log under the sigmoid with the weights w. The band is the least and the
    greatest safety, at each time, of the rising sigmoids with

        L(w) >= risk * M.

    With many crossings M is the greatest likelihood. This is Wilks's test, as chi-squared with two degrees of
    freedom exceeds -2 log(risk) with the probability `risk`. With few or one-sided data that test misses up
    to twice too often, so M is the mean likelihood under a fixed prior (Robbins's method of mixtures). At the
    true w, M / L(w) then has the mean 1, so Markov's inequality gives the risk for any sample. A poor prior
    only widens the band.
    """
    distinct_times, group = np.unique(times, return_inverse=True)
    successes = sum_by(group, success.astype(np.float64), len(distinct_times))
    counts = sum_by(group, np.ones(len(times)), len(distinct_times))

    centre = (knots[0] + knots[-1]) / 2
    scale = knots[-1] - centre
    if scale == 0:  # The edge has one travel time.
        scale = centre if centre > 0 else 1.0

    fitted_logits = fit.safety.steepness * (distinct_times - fit.safety.midpoint)
    log_m = float(log_likelihood(fitted_logits, successes, counts))
    if fit.flag is not None or fit.crossings < _ENOUGH_FOR_WILKS:
        log_m = min(log_m, _log_evidence((distinct_times - centre) / scale, successes, counts))
    threshold = log_m + np.log(risk)

    # One row for each knot's bound on success, and then one for each knot's bound on failure.
    offsets = (distinct_times - knots[:, None]) / scale
    row_offsets = np.vstack([offsets, -offsets])
    row_successes = np.repeat([successes, counts - successes], len(knots), axis=0)
    log_odds = _least_log_odds(row_offsets, row_successes, counts, threshold)
    of_success, of_failure = np.split(log_odds, 2)
    return expit(of_success), expit(-of_failure)


def _log_evidence(x: Floats, successes: Floats, counts: Floats) -> float:
    """A lower bound on log M, by Jensen's inequality with Laplace's approximation of the posterior."""
    mode = posterior_mode(x, successes, counts, _PRIOR_MEAN, _PRIOR_PRECISION)
    design = np.column_stack([np.ones_like(x), x])
    logits = design @ mode
    variances = counts * expit(logits) * expit(-logits)
    information = design.T @ (design * variances[:, None])
    covariance = np.linalg.inv(information + np.diag(_PRIOR_PRECISION))

    logit_deviations = np.sqrt(((design @ covariance) * design).sum(axis=1))
    at_nodes = log_likelihood(logits + _NODES[:, None] * logit_deviations, successes, counts)
    expected_log_likelihood = np.average(at_nodes, weights=_NODE_WEIGHTS)

    # The Kullback-Leibler divergence of that normal posterior from the prior.
    mean_squares = np.diag(covariance) + (mode - _PRIOR_MEAN) ** 2
    log_volume_ratio = np.log(np.linalg.det(covariance) * _PRIOR_PRECISION.prod())
    divergence = (_PRIOR_PRECISION @ mean_squares - 2 - log_volume_ratio) / 2
    return float(expected_log_likelihood - divergence)


def _least_log_odds(offsets: Floats, successes: Floats, counts: Floats, threshold: float) -> Floats:
    """For each row, the least log-odds at the offset 0 of a rising sigmoid with this log-likelihood.

    The profile likelihood is concave, so Newton's method approaches from outside and errs on the safe side.
    """
    log_odds = np.full(len(offsets), -_FAR_LOG_ODDS)
    active = np.arange(len(offsets))
    for _ in range(_MOST_NEWTON_STEPS):
        logits = _logits_with_best_slope(log_odds[active], offsets[active], successes[active], counts)
        deficit = threshold - log_likelihood(logits, successes[active], counts)
        gradient = (successes[active] - counts * expit(logits)).sum(axis=1)
        step = np.divide(deficit, gradient, out=np.zeros_like(gradient), where=gradient > 0)
        log_odds[active] += step
        active = active[(np.abs(step) > _NEWTON_TOLERANCE) & (log_odds[active] > -_FAR_LOG_ODDS)]
        if len(active) == 0:
            break
    return np.where(log_odds > -_FAR_LOG_ODDS, log_odds, -np.inf)


def _logits_with_best_slope(log_odds: Floats, offsets: Floats, successes: Floats, counts: Floats) -> Floats:
    """The logits of the likeliest rising sigmoid through each of these log-odds, by bisection."""
    log_slope = np.zeros(len(log_odds))
    step = _FAR_LOG_SLOPE
    for _ in range(_BISECTIONS):
        logits = log_odds[:, None] + np.exp(log_slope)[:, None] * offsets
        gradient = np.einsum("ij,ij->i", successes - counts * expit(logits), offsets)
        step /= 2
        log_slope += np.copysign(step, gradient)
    return np.asarray(log_odds[:, None] + np.exp(log_slope)[:, None] * offsets)
