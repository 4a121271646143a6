"""The risk of each move, estimated with the help of all the others (empirical Bayes).

A risk is the product of three things: a trend in the arc's length and the move's pace, fitted to the whole
map; a factor for the arc; and a factor for the move. The factors have gamma priors with mean 1, whose shapes
are fitted too. So evidence is shared as far as the map proves regular, and in the end a move's own counts
decide.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from swarm_baselines.tabular.counts import Counts
from swarm_gym.core.arrays import Floats, Ints

# A shape is worth that many failures of a factor's own. The largest keeps counts able to overrule the trend.
_SHAPES = np.geomspace(0.3, 300, 7)
# Before any failure is seen, risk is taken to grow with length and to fall with a slower pace. These are
# the slopes of its logarithm on log length, log pace and the square of log pace.
_PRIOR_SLOPES = (1.0, -2.0, 0.0)
_PRIOR_LOG_SHAPE = 1.0
_PRIOR_VARIANCE = 4.0  # Wide: a few dozen failures outweigh it.
_SEARCH_WIDTH = 10  # How far a slope may be from its prior. It only keeps a line search from overflowing.
_SHORTEST_SHARE = 1e-3  # Of the mean time. It gives instant moves a logarithm.
_LARGEST_RISK = 1 - 1e-6  # A move that was survived is not certain to fail.


@dataclass(frozen=True)
class Risks:
    """Posterior means and standard deviations [vertex, action]. A move never survived has the risk 1."""

    mean: Floats
    deviation: Floats

    def optimistic(self, deviations: float) -> Floats:
        """The means less so many standard deviations."""
        return np.asarray(np.maximum(self.mean - deviations * self.deviation, 0.0))


def estimate_risks(counts: Counts) -> Risks:
    """The risks that the counts suggest, with failures taken as Poisson events."""
    risks = Risks(np.ones(counts.tries.shape), np.zeros(counts.tries.shape))
    moves, offsets = counts.arcs()
    if len(moves) == 0:
        return risks
    tries = counts.tries.take(moves)
    failures = counts.failures.take(moves)
    arcs = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    slowest_of_arc = offsets[arcs + 1] - 1
    features = _features(counts.times.take(moves), slowest_of_arc)
    trend, arc_shape = _fit_trend(features, arcs, tries, failures)

    # The arc's other paces make the prior for each move, so that no failure is counted twice.
    expected = trend * tries
    factor_shapes = arc_shape + np.bincount(arcs, failures)[arcs] - failures
    factor_rates = arc_shape + np.bincount(arcs, expected)[arcs] - expected
    prior_means = trend * factor_shapes / factor_rates

    # The variances of the arc's factor and the move's own add up, and each is one over its shape.
    candidates = [1 / (1 / factor_shapes + 1 / move_shape) for move_shape in _SHAPES]
    prior_shapes = max(candidates, key=lambda shapes: _log_likelihood(shapes, prior_means * tries, failures))

    shapes = prior_shapes + failures
    rates = prior_shapes / prior_means + tries
    means = np.minimum(shapes / rates, _LARGEST_RISK)
    risks.mean.flat[moves] = means
    risks.deviation.flat[moves] = means / np.sqrt(shapes)
    return risks


def _features(times: Floats, slowest_of_arc: Ints) -> Floats:
    """[feature, move]. The time of an arc's slowest move stands in for its length, which is not observed."""
    unit = times.mean() if times.any() else 1.0
    log_times = np.log(np.maximum(times / unit, _SHORTEST_SHARE))
    log_lengths = log_times[slowest_of_arc]
    log_paces = log_times - log_lengths
    log_paces -= log_paces.mean()
    return np.stack([np.ones(len(times)), log_lengths - log_lengths.mean(), log_paces, log_paces**2])


def _fit_trend(features: Floats, arcs: Ints, tries: Floats, failures: Floats) -> tuple[Floats, float]:
    """Negative binomial regression: each move's risk by the trend, and the shape of the arcs' factors.

    The parameters are a slope for each feature, and lastly the logarithm of that shape.
    """
    log_overall_risk = np.log((failures.sum() + 0.5) / tries.sum())
    prior = np.array([log_overall_risk, *_PRIOR_SLOPES, _PRIOR_LOG_SHAPE])
    arc_failures = np.bincount(arcs, failures)
    nonzero_failures = arc_failures[arc_failures > 0].astype(float)
    observed_moments = features @ failures

    def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
        """The negative logarithm of the posterior."""
        slopes = parameters[:-1]
        shape = np.exp(parameters[-1])
        expected = tries * np.exp(slopes @ features)
        arc_expected = np.bincount(arcs, expected)
        arc_factors = (shape + arc_failures) / (shape + arc_expected)
        log_rate_ratios = np.log1p(arc_expected / shape)

        log_likelihood = slopes @ observed_moments - (shape + arc_failures) @ log_rate_ratios
        log_likelihood += _log_rising(shape, nonzero_failures).sum()
        by_slopes = observed_moments - features @ (expected * arc_factors[arcs])
        by_shape = (digamma(shape + nonzero_failures) - digamma(shape)).sum()
        by_shape += (1 - arc_factors - log_rate_ratios).sum()
        gradient = np.append(by_slopes, shape * by_shape)

        from_prior = parameters - prior
        loss = from_prior @ from_prior / (2 * _PRIOR_VARIANCE) - log_likelihood
        return loss, from_prior / _PRIOR_VARIANCE - gradient

    bounds = [(slope - _SEARCH_WIDTH, slope + _SEARCH_WIDTH) for slope in prior[:-1]]
    bounds.append((np.log(_SHAPES.min()), np.log(_SHAPES.max())))
    best = minimize(loss_and_gradient, prior, jac=True, method="L-BFGS-B", bounds=bounds).x
    trend = np.minimum(np.exp(best[:-1] @ features), 1.0)
    return trend, float(np.exp(best[-1]))


def _log_likelihood(shapes: Floats, expected: Floats, failures: Floats) -> float:
    """Of negative binomial counts, leaving out the terms that do not depend on the shapes."""
    has_failed = failures > 0
    rising = _log_rising(shapes[has_failed], failures[has_failed]).sum()
    return float(rising - (shapes + failures) @ np.log1p(expected / shapes))


def _log_rising(shape: Floats | float, failures: Floats) -> Floats:
    """The logarithm of the rising factorial of `shape` with `failures` factors, over `shape ** failures`."""
    return np.asarray(gammaln(shape + failures) - gammaln(shape) - failures * np.log(shape))
