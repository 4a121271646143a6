"""Lower and upper safety functions for one edge, which hold at all its travel times together."""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.safety import Table, outcomes
from swarm_gym.fitting.logistic import SafetyFit
from swarm_gym.fitting.monotone_band import monotone_band
from swarm_gym.fitting.sigmoid_band import sigmoid_band

ASSUMPTIONS = ("sigmoid", "monotone")
# Between its knots a bound is a step, so an edge with more travel times than this loses a little.
_MOST_KNOTS = 41
# Bounds are rounded outwards to six decimals, which keeps the file readable.
_PARTS = 10**6

NO_LOWER_BOUND, NO_UPPER_BOUND = Table([0], [0]), Table([0], [1])


class Band(NamedTuple):
    lower: Table
    upper: Table
    refutes_sigmoid: bool


def confidence_band(
    times: Floats, success: Bools, fit: SafetyFit, travel_times: Floats, risk: float, assume: str
) -> Band:
    """Bounds round the fit that miss the truth with at most `risk`, if it is of the shape `assume`."""
    knots = np.unique(travel_times[np.linspace(0, len(travel_times) - 1, _MOST_KNOTS).round().astype(int)])
    lower, upper = monotone_band(times, success, knots, risk)
    refuted = False
    if assume == "sigmoid":
        least, most = sigmoid_band(times, success, fit, knots, risk)
        refuted = bool((least > upper).any() or (most < lower).any())
        # Keeping both bands loses no confidence if the truth is a sigmoid after all.
        lower, upper = (np.minimum(lower, least), np.maximum(upper, most)) if refuted else (least, most)
    estimated, _ = outcomes([fit.safety], np.array([0, len(knots)]), knots)
    lower = np.maximum.accumulate(np.floor(np.minimum(lower, estimated) * _PARTS)) / _PARTS
    upper = np.maximum.accumulate(np.ceil(np.maximum(upper, estimated) * _PARTS)) / _PARTS
    return Band(
        Table(knots.tolist(), lower.tolist(), steps="below"),
        Table(knots.tolist(), upper.tolist(), steps="above"),
        refuted,
    )
