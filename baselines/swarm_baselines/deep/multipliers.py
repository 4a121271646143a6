"""The one controller of Lagrange multipliers: PID control, as in Stooke, Achiam and Abbeel (2020).

For each constraint, with e its excess (the cost less the limit):

    integral   = clip(integral + integral gain * e)
    multiplier = clip(integral + proportional gain * e + derivative gain * max(rise in e, 0))

where clip keeps a number from 0 to the ceiling. With only an integral gain this is projected gradient ascent
on the dual.
"""

import math
from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Gains:
    """How firmly multipliers react to their excess, and the `ceiling` that none may pass."""

    integral: float
    proportional: float = 0.0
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
