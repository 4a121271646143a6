"""The one controller of Lagrange multipliers: PID control, as in Stooke, Achiam and Abbeel (2020).

For each constraint, with e its excess (the cost less the limit):

    integral   = clip(integral + integral gain * e)
    multiplier = clip(integral + proportional gain * e + derivative gain * max(rise in e, 0))

where clip keeps a number from 0 to the ceiling. With only an integral gain this is projected gradient ascent
on the dual.

Fixed gains suit only some prices. If the price is steep, even the slowest policy is only a little late, so
the multiplier creeps and the run ends first. `StallWatch` notices that, and raises the gains.
"""

import dataclasses
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import check_count

PATIENCE = 50  # The learners' default. In a healthy run the excess falls well within so many updates.
# In limits. A smaller excess is close enough, and a larger one moves a multiplier quickly as it is.
_LEAST_STALLED_EXCESS = 0.01
_LARGEST_STALLED_EXCESS = 0.25
# An excess has stalled if its mean over the later half of the updates is this share of that over the earlier.
_STALLED_SHARE = 0.9
# A quick integral term would swing the policy from one extreme to the other without this much damping.
_LEAST_DAMPING = 6.0


@dataclass(frozen=True, kw_only=True)
class Gains:
    """How firmly multipliers react to their excess, and the `ceiling` that none may pass."""

    integral: float | Floats
    proportional: float | Floats = 0.0
    derivative: float = 0.0
    ceiling: float = math.inf


# Saved models hold an instance, so the names of the class and its attributes must stay.
class MultiplierController:
    """A multiplier for each of several constraints, such as limits, maps or targets.

    The gains are no part of its state, so a learner's settings may change between two updates.

    Args:
        count: The number of constraints.
        initial: Where every multiplier starts.

    Attributes:
        multipliers: The current ones.
        integrals: Their integral terms.
        previous_excesses: Those of the last update, or None before the first.
    """

    def __init__(self, count: int, initial: float = 0.0) -> None:
        self.multipliers: Floats = np.full(count, initial, dtype=float)
        self.integrals: Floats = np.full(count, initial, dtype=float)
        self.previous_excesses: Floats | None = None

    def update(self, excesses: Floats, gains: Gains) -> None:
        """React to a new estimate of each constraint's cost less its limit."""
        self.integrals = np.clip(self.integrals + gains.integral * excesses, 0.0, gains.ceiling)
        damping = gains.proportional * excesses
        if self.previous_excesses is not None:
            # The derivative term resists a rising cost and leaves a falling one alone.
            rises = np.maximum(excesses - self.previous_excesses, 0.0)
            damping = damping + gains.derivative * rises
        self.multipliers = np.clip(self.integrals + damping, 0.0, gains.ceiling)
        self.previous_excesses = excesses.copy()


class StallWatch:
    """Notices an excess that stays above 1% and does not fall, and raises the gains to suit it.

    Until then the gains stay exactly as they are, so a run that never stalls follows the plain rule.

    Args:
        count: The number of constraints.
        patience: For how many updates an excess must stall. With None it never does.
        largest: An excess that is larger than this never counts as stalled.

    Raises:
        ScenarioError: If `patience` is not a whole number of at least 2.
    """

    def __init__(self, count: int, patience: int | None, largest: float = _LARGEST_STALLED_EXCESS) -> None:
        if patience is not None:
            check_count("patience", patience, least=2)
        self._stalled_excesses: Floats = np.ones(count)  # 1 where there has been no stall.
        self._patience = patience
        self._largest = largest
        self._recent: deque[Floats] = deque(maxlen=None if patience is None else int(patience))

    def update(self, excesses: Floats) -> Bools:
        """Take in each constraint's excess, as a share of its limit, and say which have just stalled."""
        stalled = np.zeros(len(excesses), dtype=bool)
        if self._patience is None:
            return stalled
        self._recent.append(excesses.copy())
        if len(self._recent) < self._patience:
            return stalled

        recent = np.array(self._recent)
        earlier, later = (half.mean(axis=0) for half in np.array_split(recent, 2))
        is_small = (recent.min(axis=0) > _LEAST_STALLED_EXCESS) & (later < self._largest)
        stalled = is_small & (later >= _STALLED_SHARE * earlier)
        self._stalled_excesses[stalled] = np.minimum(self._stalled_excesses, later)[stalled]
        for past in self._recent:  # The new gains get as long to show their effect.
            past[stalled] = 0.0
        return np.asarray(stalled)

    def raised(self, gains: Gains) -> Gains:
        """The gains that react to a stalled excess as `gains` would to one of a whole limit, with damping."""
        has_stalled = self._stalled_excesses < 1
        proportional = np.where(
            has_stalled, np.maximum(gains.proportional, _LEAST_DAMPING), gains.proportional
        )
        return dataclasses.replace(
            gains,
            integral=gains.integral / self._stalled_excesses,
            proportional=proportional / self._stalled_excesses,
        )
