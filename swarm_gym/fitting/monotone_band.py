"""A confidence band that assumes only that slower is no less safe, from Clopper-Pearson intervals.

Crossings in a window of times that ends at t each succeed with at most S(t), so an exact binomial lower bound
on their rate is one on S(t). A short window has little bias and a long one many crossings, so every window
is tried, and they share the risk (Bonferroni). Upper bounds are the mirror image.
"""

import numpy as np
from scipy.special import betaincinv

from swarm_gym.core.arrays import Bools, Floats


def monotone_band(times: Floats, success: Bools, knots: Floats, risk: float) -> tuple[Floats, Floats]:
    """Bounds at the times `knots`, which miss a safety function that never falls with at most `risk`."""
    lower = _lower_bounds(times, success, knots, risk / 2)
    return lower, 1 - _lower_bounds(-times, ~success, -knots[::-1], risk / 2)[::-1]


def _lower_bounds(times: Floats, success: Bools, knots: Floats, risk: float) -> Floats:
    def up_to_each_knot(counted: Floats) -> Floats:
        return np.append(0.0, np.searchsorted(np.sort(counted), knots, side="right"))

    starts, ends = np.triu_indices(len(knots) + 1, 1)
    good, bad = (
        totals[ends] - totals[starts] for totals in map(up_to_each_knot, (times[success], times[~success]))
    )
    rates = np.where(good > 0, betaincinv(np.maximum(good, 1), bad + 1, risk / len(ends)), 0.0)
    bounds = np.zeros(len(knots))
    np.maximum.at(bounds, ends - 1, rates)
    return np.maximum.accumulate(bounds)
