"""The worst case within the budgeted uncertainty set of Bertsimas and Sim."""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model


def worst_deviations(flows: Floats | Ints, bounds: Floats, budget: float) -> Floats:
    """The deviations within `bounds`, summing to at most `budget`, that add most to `flows @ deviations`.

    This is a fractional knapsack: the budget goes to the largest flows first.
    """
    order = np.argsort(-flows, kind="stable")
    spent_before = np.cumsum(bounds[order]) - bounds[order]
    deviations = np.zeros(len(flows))
    deviations[order] = np.clip(budget - spent_before, 0.0, bounds[order])
    return deviations


def worst_total(flows: Floats, costs: Floats, bounds: Floats, budget: float) -> float:
    """The largest value of `flows @ (costs + deviations)`."""
    return float(flows @ (costs + worst_deviations(flows, bounds, budget)))


def worst_time(model: Model, moves: Ints | slice, uses: Floats) -> float:
    """The expected time under the worst delays, if each of `moves` (distinct) is made `uses` times."""
    times = model.time[moves]
    return worst_total(uses, times, model.ratio * times, model.budget)
