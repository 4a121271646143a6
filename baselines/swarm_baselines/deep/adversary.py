"""The worst delays, estimated from a learner's own visits."""

import numpy as np

from swarm_gym.core.adversary import worst_deviations
from swarm_gym.core.arrays import Floats, Ints, sum_by

_INTEGRAL_GAIN = 0.05
_PROPORTIONAL_GAIN = 0.5
_BISECTIONS = 30


# Saved models hold an instance, so the names of the module, the class and its attributes must stay.
class Adversary:
    """Spends a budget of delay on the pairs of observation and action that are visited most.

    Its best response jumps between near-equal pairs, which is just where a robust optimum lies. So `delays`,
    which the learner trains against, follows projected gradient ascent, damped by a proportional term.
    """

    def __init__(self, pair_count: int, ratio: float, budget: float) -> None:
        self._ratio = ratio
        self._budget = budget
        self._bounds = np.zeros(pair_count)  # The longest delay of each pair; zero until it is visited.
        self._shares = np.zeros(pair_count)  # How much of its bound each pair suffers.
        self.delays = np.zeros(pair_count)

    def respond(self, pairs: Ints, costs: Floats) -> float:
        """Move `delays` towards the worst for these steps, and return their worst cost over their nominal."""
        visits = np.bincount(pairs, minlength=len(self.delays))
        spent = sum_by(pairs, costs, len(visits))
        visited = visits > 0
        self._bounds[visited] = self._ratio * np.maximum(spent[visited], 0) / visits[visited]

        gradient = visits / visits.max()
        self._shares = self._within_budget(self._shares + _INTEGRAL_GAIN * gradient)
        damped_shares = self._within_budget(self._shares + _PROPORTIONAL_GAIN * gradient)
        self.delays = self._bounds * damped_shares

        nominal_cost = spent.sum()
        if nominal_cost <= 0:
            return 1.0
        worst_delays = worst_deviations(visits, self._bounds, self._budget)
        return float(1 + visits @ worst_delays / nominal_cost)

    def _within_budget(self, shares: Floats) -> Floats:
        """Shift all shares alike, each kept from 0 to 1, to spend as much of the budget as they can."""
        low = shares.min() - 1
        high = shares.max()
        for _ in range(_BISECTIONS):
            shift = (low + high) / 2
            total_delay = self._bounds @ np.clip(shares - shift, 0, 1)
            if total_delay > self._budget:
                low = shift
            else:
                high = shift
        return np.asarray(np.clip(shares - high, 0, 1))
