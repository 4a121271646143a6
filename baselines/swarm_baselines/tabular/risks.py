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
_SHORTEST_SHARE = 1e-3  # Of the mean time. It gives instant moves a logarithm.
_LARGEST_RISK = 1 - 1e-6  # A move that was survived is not certain to fail.


@dataclass(frozen=True)
class Risks:
    """Posterior means and standard deviations [vertex, action]. A move never survived has the risk 1."""

    mean: Floats
    deviation: Floats

    def optimistic(self, deviations: float) -> Floats:
        return np.asarray(np.maximum(self.mean - deviations * self.deviation, 0.0))


def estimate_risks(counts: Counts) -> Risks:
    """The risks that the counts suggest, with failures taken as Poisson events."""
    risks = Risks(np.ones(counts.tries.shape), np.zeros(counts.tries.shape))
    moves, offsets = counts.arcs()
    if len(moves) == 0:
        return risks
    tries, failures = counts.tries.take(moves), counts.failures.take(moves)
    arcs = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    features = _features(counts.times.take(moves), offsets[1:][arcs] - 1)
    trend, arc_shape = _fit_trend(features, arcs, tries, failures)

    # The arc's other paces make the prior for each move, so that no failure is counted twice.
    expected = trend * tries
    evidence = arc_shape + np.bincount(arcs, failures)[arcs] - failures
    prior = trend * evidence / (arc_shape + np.bincount(arcs, expected)[arcs] - expected)
    shape = max(
        (1 / (1 / evidence + 1 / move_shape) for move_shape in _SHAPES),
        key=lambda shape: _log_likelihood(shape, prior * tries, failures),
    )
    mean = np.minimum((shape + failures) / (shape / prior + tries), _LARGEST_RISK)
    risks.mean.flat[moves], risks.deviation.flat[moves] = mean, mean / np.sqrt(shape + failures)
    return risks


def _features(times: Floats, slowest: Ints) -> Floats:
    """[feature, move]. The time of an arc's slowest move stands in for its length, which is not observed."""
    log_times = np.log(np.maximum(times / (times.mean() or 1.0), _SHORTEST_SHARE))
    length = log_times[slowest]
    pace = log_times - length
    pace -= pace.mean()
    return np.stack([np.ones(len(times)), length - length.mean(), pace, pace**2])


def _fit_trend(features: Floats, arcs: Ints, tries: Floats, failures: Floats) -> tuple[Floats, float]:
    """Negative binomial regression: each move's risk by the trend, and the shape of the arcs' factors."""
    guess = np.array([np.log((failures.sum() + 0.5) / tries.sum()), *_PRIOR_SLOPES, _PRIOR_LOG_SHAPE])
    observed, moments = np.bincount(arcs, failures), features @ failures
    struck = observed[observed > 0].astype(float)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        slopes, shape, surprise = parameters[:-1], np.exp(parameters[-1]), parameters - guess
        expected = tries * np.exp(slopes @ features)
        totals = np.bincount(arcs, expected)
        factors, growth = (shape + observed) / (shape + totals), np.log1p(totals / shape)
        fit = slopes @ moments - (shape + observed) @ growth + _log_rising(shape, struck).sum()
        by_shape = (digamma(shape + struck) - digamma(shape)).sum() + (1 - factors - growth).sum()
        gradient = np.append(moments - features @ (expected * factors[arcs]), shape * by_shape)
        return surprise @ surprise / (2 * _PRIOR_VARIANCE) - fit, surprise / _PRIOR_VARIANCE - gradient

    # The bounds on the slopes only keep a line search from overflowing.
    bounds = [*((value - 10, value + 10) for value in guess[:-1]), tuple(np.log(_SHAPES[[0, -1]]))]
    best = minimize(loss, guess, jac=True, method="L-BFGS-B", bounds=bounds).x
    return np.minimum(np.exp(best[:-1] @ features), 1.0), float(np.exp(best[-1]))


def _log_likelihood(shape: Floats, expected: Floats, failures: Floats) -> float:
    """Of negative binomial counts, leaving out the terms that do not depend on the shape."""
    struck = failures > 0
    rising = _log_rising(shape[struck], failures[struck]).sum()
    return float(rising - (shape + failures) @ np.log1p(expected / shape))


def _log_rising(shape: Floats | float, failures: Floats) -> Floats:
    return np.asarray(gammaln(shape + failures) - gammaln(shape) - failures * np.log(shape))
