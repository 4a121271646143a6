"""Confidence bands: lower and upper safety functions for one edge, which hold at all its times together.

There are two, for two assumptions about the truth: `monotone_band` and `sigmoid_band`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtrc, chdtri, expit, rel_entr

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
# The level of the test that each bound from a sigmoid must also pass on the crossings at its own time.
_LOCAL_RISK = 0.1
# That test is stricter if the sigmoid's fit has a p-value below this. A plateau can hide behind a poor fit
# that is not yet refuted, whereas a true sigmoid's band is usually the wider one in any case.
_DOUBTFUL_FIT = 0.25
_LOCAL_RISK_IN_DOUBT = 0.01
# The test of a sigmoid's fit compares so many classes of time, at this share of the edge's risk.
_MISFIT_CLASSES = 8
_MISFIT_SHARE = 0.2

# In simulations of flat to steep sigmoids, Wilks's band missed too often with 120 crossings but not with 360.
_ENOUGH_FOR_WILKS = 360
# On (a, b) in: log-odds = a + b x, where x runs from -1 to 1 over the edge's travel times. It expects about
# 95% at the middle pace, and spans 5% to 99.99% within two standard deviations.
_PRIOR_MEAN = np.array([3.0, 2.0])
_PRIOR_PRECISION = np.array([3.0, 2.0]) ** -2
_QUADRATURE_NODES = 32

_MOST_DISTINCT_TIMES = 48  # More than this are pooled in as many narrow bins.
_FAR_LOG_ODDS = 20.0  # Beyond this a bound is as good as 0 or 1.
_STEEPEST = 200.0  # In log-odds over the edge's range. Beyond this a sigmoid is a step.
_GRID_POINTS = 28  # For each of the two parameters of a curve's shape.
_MOST_ZOOMS = 8
_ZOOM_MARGIN = 4.0  # In log-likelihood. A grid's point may be this much worse than the shapes around it.
_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-3

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)


class Band(NamedTuple):
    """The two bounds, and whether the crossings contradict every sigmoid."""

    lower: Table
    upper: Table
    refutes_sigmoid: bool


def confidence_band(
    times: Floats,
    success: Bools,
    fit: SafetyFit,
    travel_times: Floats,
    risk: float,
    assume: str,
    untimed_failures: int = 0,
) -> Band:
    """Bounds round the fit that miss the truth with at most `risk`, if it is of the shape `assume`.

    Args:
        times: The time that each crossing was meant to take.
        success: Whether each succeeded.
        fit: The sigmoid fitted to them.
        travel_times: The times at which the scenario may cross the edge, in rising order.
        risk: The probability that the truth may leave the band anywhere.
        assume: One of `ASSUMPTIONS`.
        untimed_failures: Further failures, at unknown speeds. No curve can be fitted to those, so with any
            the band is the monotone one.
    """
    knots = _knots_among(travel_times)
    lower, upper = monotone_band(times, success, knots, risk, untimed_failures)
    refutes_sigmoid = False
    if assume == "sigmoid" and not untimed_failures:
        sigmoid_lower, sigmoid_upper, p_value = sigmoid_band(times, success, fit, knots, risk)
        bands_are_apart = (sigmoid_lower > upper).any() or (sigmoid_upper < lower).any()
        refutes_sigmoid = bool(bands_are_apart or p_value < _MISFIT_SHARE * risk)
        if not refutes_sigmoid:
            local_risk = _LOCAL_RISK_IN_DOUBT if p_value < _DOUBTFUL_FIT else _LOCAL_RISK
            lower, upper = _local_band(times, success, knots, local_risk)
        # Taking the wider of two bands loses no confidence if the truth is a sigmoid after all.
        lower = np.minimum(lower, sigmoid_lower)
        upper = np.maximum(upper, sigmoid_upper)

    # A scenario needs bounds that enclose its estimate and never fall.
    estimate, _ = outcomes([fit.safety], np.array([0, len(knots)]), knots)
    lower = np.floor(np.minimum(lower, estimate) * _ROUNDING) / _ROUNDING
    upper = np.ceil(np.maximum(upper, estimate) * _ROUNDING) / _ROUNDING
    return Band(
        Table(knots.tolist(), np.maximum.accumulate(lower).tolist(), steps="below"),
        Table(knots.tolist(), np.maximum.accumulate(upper).tolist(), steps="above"),
        refutes_sigmoid,
    )


def _knots_among(travel_times: Floats) -> Floats:
    """The travel times at which an edge gets bounds: all, unless they are very many."""
    evenly_spaced = np.linspace(0, len(travel_times) - 1, _MOST_KNOTS).round().astype(int)
    return np.unique(travel_times[evenly_spaced])


def nearest(values: Floats, times: Floats) -> Floats:
    """For each of the times, the nearest of the rising `values`."""
    midpoints = (values[:-1] + values[1:]) / 2
    return values[np.searchsorted(midpoints, times)]


# Safety that never falls


def monotone_band(
    times: Floats, success: Bools, knots: Floats, risk: float, untimed_failures: int = 0
) -> tuple[Floats, Floats]:
    """Bounds at the times `knots`, which miss a safety function that never falls with at most `risk`.

    Crossings in a window of times that ends at t each succeed with at most S(t), so an exact binomial lower
    bound on their rate (Clopper and Pearson's) is one on S(t). A short window has little bias and a long one
    many crossings, so every window is tried, and they share the risk (Bonferroni).

    An untimed failure counts in every window, so the bounds are outside those that its true time would give.
    """
    windows_a_side = len(knots) * (len(knots) + 1) // 2
    risk_of_window = risk / (2 * windows_a_side)
    lower = _lower_bounds(times, success, knots, risk_of_window, untimed_failures)
    return lower, _upper_bounds(times, success, knots, risk_of_window)


def _local_band(times: Floats, success: Bools, knots: Floats, risk_of_window: float) -> tuple[Floats, Floats]:
    """What the crossings bear out at each knot with no curve to help, by a lenient test.

    A plan may rely on any knot. This keeps a sigmoid from vouching for a speed that was hardly tried, or
    whose own crossings went worse than the curve says.
    """
    at_knots = nearest(knots, times)
    lower = _lower_bounds(at_knots, success, knots, risk_of_window)
    return lower, _upper_bounds(at_knots, success, knots, risk_of_window)


def _lower_bounds(
    times: Floats, success: Bools, knots: Floats, risk_of_window: float, untimed_failures: int = 0
) -> Floats:
    """At each knot, the best Clopper-Pearson lower bound of any window that ends there or earlier."""
    successes_so_far = _counts_up_to(knots, times[success])
    failures_so_far = _counts_up_to(knots, times[~success])
    starts, ends = np.triu_indices(len(knots) + 1, 1)
    successes = successes_so_far[ends] - successes_so_far[starts]
    failures = failures_so_far[ends] - failures_so_far[starts] + untimed_failures
    window_bounds = betaincinv(np.maximum(successes, 1), failures + 1, risk_of_window)
    window_bounds[successes == 0] = 0.0
    bounds = np.zeros(len(knots))
    np.maximum.at(bounds, ends - 1, window_bounds)
    return np.maximum.accumulate(bounds)


def _upper_bounds(times: Floats, success: Bools, knots: Floats, risk_of_window: float) -> Floats:
    """An upper bound on success is a lower bound on failure, with time reversed."""
    least_failure = _lower_bounds(-times, ~success, -np.flip(knots), risk_of_window)
    return 1 - np.flip(least_failure)


def _counts_up_to(knots: Floats, times: Floats) -> Floats:
    """Zero, and then the number of times up to and including each knot."""
    return np.append(0.0, np.searchsorted(np.sort(times), knots, side="right"))


# A sigmoid with a floor of risk


class _Tally(NamedTuple):
    """The crossings at each distinct time."""

    times: Floats
    successes: Floats
    counts: Floats


class SigmoidBand(NamedTuple):
    """The bounds at each knot, and the chance that crossings of the likeliest curve would fit it as badly."""

    lower: Floats
    upper: Floats
    p_value: float


def sigmoid_band(times: Floats, success: Bools, fit: SafetyFit, knots: Floats, risk: float) -> SigmoidBand:
    """Bounds at the times `knots`, which miss the truth with at most `risk` if it is c * sigmoid(a + b t).

    The sigmoid rises, and 1 - c is a floor of risk that no slowness removes. It may be anything from 0 up, so
    the band allows for each floor that the log does not rule out. Let L(w) be the likelihood of the log under
    the curve w. The band is the least and the greatest safety, at each time, of the curves whose L(w) reaches
    a threshold.

    With many crossings that is Wilks's, a margin below the greatest L. With few or one-sided data his test
    misses up to twice too often, so the threshold is `risk * M`, where M is the mean likelihood under a fixed
    prior (Robbins's method of mixtures). At the true w, M / L(w) has the mean 1, so Markov's inequality gives
    the risk for any sample. A poor prior only widens the band.

    A curve is a shape and a level. The likelihood is concave in the level but not in the shape, so shapes are
    searched on a grid, which closes in on those that pass.
    """
    tally = _tally(times, success)
    fastest = min(knots[0], tally.times[0])
    slowest = max(knots[-1], tally.times[-1])
    span = slowest - fastest if slowest > fastest else 1.0
    haste_of_crossings = (slowest - tally.times) / span
    haste_of_knots = (slowest - knots) / span

    if fit.flag is None and len(times) >= _ENOUGH_FOR_WILKS:
        allowance = _wilks_allowance(risk, len(knots))
        log_m = np.inf
    else:
        allowance = -np.log(risk)
        log_m = _log_evidence(_centred(tally.times, knots), tally.successes, tally.counts)

    axes = [np.linspace(0, np.arcsinh(_STEEPEST), _GRID_POINTS)] * 2
    for _ in range(_MOST_ZOOMS):
        rise, bend = np.sinh(np.meshgrid(*axes, indexing="ij")).reshape(2, -1, 1)
        shapes = _shapes(rise, bend, haste_of_crossings)
        best_levels = _likeliest_levels(shapes, tally)
        likelihoods = log_likelihood(best_levels[:, None] + shapes, tally.successes, tally.counts)
        threshold = min(log_m, likelihoods.max()) - allowance
        closer_axes = _axes_around(axes, likelihoods >= threshold - _ZOOM_MARGIN)
        if closer_axes is None:
            break
        axes = closer_axes

    passes = likelihoods >= threshold
    at_knots = _shapes(rise[passes], bend[passes], haste_of_knots)
    least_levels = _extreme_levels(shapes[passes], tally, threshold, -_FAR_LOG_ODDS)
    greatest_levels = _extreme_levels(shapes[passes], tally, threshold, _FAR_LOG_ODDS)
    least_log_odds = (least_levels[:, None] + at_knots).min(axis=0)
    greatest_log_odds = (greatest_levels[:, None] + at_knots).max(axis=0)
    lower = np.where(least_log_odds > -_FAR_LOG_ODDS, expit(least_log_odds), 0.0)
    best = likelihoods.argmax()
    p_value = _goodness_of_fit(tally, expit(best_levels[best] + shapes[best]))
    return SigmoidBand(lower, expit(greatest_log_odds), p_value)


def _goodness_of_fit(tally: _Tally, chances: Floats) -> float:
    """The p-value of the deviance, over classes of neighbouring times."""
    class_count = min(len(tally.times), _MISFIT_CLASSES)
    time_class = np.arange(len(tally.times)) * class_count // len(tally.times)
    counts = sum_by(time_class, tally.counts, class_count)
    successes = sum_by(time_class, tally.successes, class_count)
    expected = sum_by(time_class, tally.counts * chances, class_count)
    deviance = 2 * (rel_entr(successes, expected) + rel_entr(counts - successes, counts - expected)).sum()
    # The floor is often 0, at the end of its range, so it does not count as a fitted parameter.
    return float(chdtrc(max(class_count - 2, 1), max(deviance, 0)))


def _wilks_allowance(risk: float, knot_count: int) -> float:
    """How far below the greatest log-likelihood a curve may be, and still pass.

    One test of all three parameters covers every knot, and so does a test at each knot with a share of the
    risk; the narrower serves. Less than -log(risk) would be too little where nothing failed.
    """
    chi_squared = min(chdtri(3, risk), chdtri(1, risk / knot_count))
    return float(max(chi_squared / 2, -np.log(risk)))


def _tally(times: Floats, success: Bools) -> _Tally:
    distinct, group = np.unique(times, return_inverse=True)
    if len(distinct) > _MOST_DISTINCT_TIMES:
        bin_centres = np.linspace(distinct[0], distinct[-1], _MOST_DISTINCT_TIMES)
        distinct, group = np.unique(nearest(bin_centres, times), return_inverse=True)
    counts = sum_by(group, np.ones(len(times)), len(distinct))
    mean_times = sum_by(group, times, len(distinct)) / counts
    return _Tally(mean_times, sum_by(group, success.astype(np.float64), len(distinct)), counts)


def _centred(times: Floats, knots: Floats) -> Floats:
    """The times on a scale that runs from -1 to 1 over the knots."""
    centre = (knots[0] + knots[-1]) / 2
    scale = knots[-1] - centre
    if scale == 0:  # The edge has one travel time.
        scale = centre if centre > 0 else 1.0
    return np.asarray((times - centre) / scale)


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


def _shapes(rise: Floats, bend: Floats, haste: Floats) -> Floats:
    """Each curve's log-odds of success, less those at the slowest time.

    Under c * sigmoid(a + b t), the odds of failure are a constant plus an exponential in the time. `haste`
    runs from 0 at the slowest time to 1 at the fastest. Over that range the log-odds change by `rise`, and
    would by `rise + bend` without the floor. Data settle these two more separately than they do b and c.
    """
    slope = np.maximum(rise + bend, 1e-9)
    share_of_rise = np.expm1(slope * haste) / np.expm1(slope)
    return np.asarray(-np.log1p(np.expm1(rise) * share_of_rise))


def _likeliest_levels(shapes: Floats, tally: _Tally) -> Floats:
    """For each shape, the log-odds at the slowest time that fit best, by Newton's method in a bracket."""
    low = np.full(len(shapes), -_FAR_LOG_ODDS)
    high = np.full(len(shapes), _FAR_LOG_ODDS)
    levels = np.zeros(len(shapes))
    active = np.arange(len(shapes))
    for _ in range(_MOST_NEWTON_STEPS):
        level = levels[active]
        chances = expit(level[:, None] + shapes[active])
        gradient = tally.successes.sum() - chances @ tally.counts
        curvature = (chances * (1 - chances)) @ tally.counts
        low[active] = np.where(gradient > 0, level, low[active])
        high[active] = np.where(gradient > 0, high[active], level)
        newton = level + gradient / np.maximum(curvature, 1e-12)
        in_bracket = (low[active] <= newton) & (newton <= high[active])
        levels[active] = np.where(in_bracket, newton, (low[active] + high[active]) / 2)
        active = active[np.abs(levels[active] - level) > _NEWTON_TOLERANCE]
        if len(active) == 0:
            break
    return levels


def _axes_around(axes: list[Floats], is_kept: Bools) -> list[Floats] | None:
    """A grid over the points to keep and their neighbours, or None if it would be hardly finer."""
    kept_indices = np.nonzero(is_kept.reshape(_GRID_POINTS, _GRID_POINTS))
    closer_axes = []
    is_finer = False
    for axis, indices in zip(axes, kept_indices, strict=True):
        first = max(indices.min() - 2, 0)
        last = min(indices.max() + 2, _GRID_POINTS - 1)
        closer_axes.append(np.linspace(axis[first], axis[last], _GRID_POINTS))
        is_finer |= last - first < 0.7 * _GRID_POINTS
    return closer_axes if is_finer else None


def _extreme_levels(shapes: Floats, tally: _Tally, threshold: float, far_level: float) -> Floats:
    """For each shape, the level towards `far_level` at which the log-likelihood falls to the threshold.

    It is concave, so Newton's method approaches from outside and errs on the safe side. Where `far_level`
    itself passes, the result is infinite.
    """
    levels = np.full(len(shapes), far_level)
    for _ in range(_MOST_NEWTON_STEPS):
        logits = levels[:, None] + shapes
        deficit = threshold - log_likelihood(logits, tally.successes, tally.counts)
        gradient = tally.successes.sum() - expit(logits) @ tally.counts
        must_move = (deficit > 0) & (gradient * far_level < 0)
        step = np.divide(deficit, gradient, out=np.zeros_like(deficit), where=must_move)
        levels += step
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return np.where(levels == far_level, far_level * np.inf, levels)
