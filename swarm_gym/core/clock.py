"""Time in whole ticks, for the objective of arriving by the deadline."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.core.model import Model

# A move's ticks, and one more, must fit in 32 bits.
MAX_TICKS = 1_000_000_000
# A time within this many ticks of a whole number counts as whole: 0.3 / 0.1 is not 3 in binary.
_ROUNDING = 1e-9
# Defaults keep planning to about a second: it costs ticks * moves steps and ticks * vertices cells.
_DEFAULT_TICKS = 4_000
DEFAULT_CELLS = 20_000_000


@dataclass(frozen=True)
class Clock:
    """A robot starts with `ticks` ticks of length `tick`; each move uses its time, rounded up.

    Attributes:
        tick: The length of one tick, in the scenario's unit of time.
        ticks: The number of ticks at the start.
    """

    tick: float
    ticks: int

    @classmethod
    def for_model(cls, model: Model, ticks: int | None = None) -> Self:
        """An exact clock if travel times lie on a grid that is coarse enough, else one of `ticks` ticks.

        Args:
            model: The model whose deadline and travel times the clock is for.
            ticks: The most ticks. By default 4,000, and fewer above 5,000 vertices; an exact clock may
                have more.

        Returns:
            The clock that `SwarmGym/OnTime-v0` uses with this `ticks`.

        Raises:
            ScenarioError: `ticks` is no whole number from 1 to 1,000,000,000.
        """
        if ticks is None:
            affordable = max(DEFAULT_CELLS // (model.vertex_count + 1), 1)
            return cls.covering(usable_time(model), model.time, affordable, min(_DEFAULT_TICKS, affordable))
        check_count("ticks", ticks)
        ticks = int(ticks)  # A small NumPy integer would overflow.
        if ticks > MAX_TICKS:
            raise ScenarioError(f"ticks: {ticks:,} is over the limit of {MAX_TICKS:,}")
        return cls.covering(usable_time(model), model.time, ticks, ticks)

    @classmethod
    def covering(cls, span: float, times: Floats, most_exact_ticks: int, rounded_ticks: int) -> Self:
        """A clock for `span` on which all `times` are whole, or failing that one of `rounded_ticks` ticks.

        Args:
            span: The time that the clock runs for.
            times: The travel times. Those longer than `span` are ignored.
            most_exact_ticks: The most ticks that an exact clock may have.
            rounded_ticks: The ticks of a clock that is not exact.

        Returns:
            The clock.
        """
        usable = times[(times > 0) & (times <= span * (1 + _ROUNDING))]
        if span == 0:
            return cls(tick=1.0, ticks=0)
        if len(usable) == 0:
            return cls(tick=span, ticks=1)
        tick = _common_step(usable, span / (most_exact_ticks + 1))
        if tick is None:
            return cls(span / rounded_ticks, rounded_ticks)
        return cls(tick, math.floor(span / tick + _ROUNDING))

    def rounded_up(self, times: Floats) -> Ints:
        """Ticks that are never fewer than the true time, and at least one, so that the clock always runs.

        Args:
            times: Travel times. One that is too long for the clock gets one tick more than it has.
        """
        return np.clip(np.ceil(times / self.tick - _ROUNDING), 1, self.ticks + 1).astype(np.int32)

    def rounded_down(self, times: Floats) -> Ints:
        """Ticks that are never more than the true time. They give the optimistic side of a bound.

        Args:
            times: Travel times. One that is too long for the clock gets one tick more than it has.
        """
        return np.clip(np.floor(times / self.tick + _ROUNDING), 0, self.ticks + 1).astype(np.int32)


def observation_count(model: Model, clock: Clock | None) -> int:
    """The rows of a policy's table: each vertex and "failed", and with a clock those for each tick left."""
    return (model.vertex_count + 1) * (1 if clock is None else clock.ticks + 1)


def usable_time(model: Model) -> float:
    """The longest nominal time of a route that is on time under every delay.

    A route of nominal time T takes at worst T + min(budget, ratio T).
    """
    return max(model.deadline - model.budget, model.deadline / (1 + model.ratio))


def _common_step(times: Floats, finest: float) -> float | None:
    """The largest step above `finest` that divides all times, if there is one."""
    shortest = float(times.min())
    divisions = 1
    while shortest / divisions > finest:
        step = shortest / divisions
        in_steps = times / step
        is_off_grid = np.abs(in_steps - np.rint(in_steps)) > _ROUNDING
        if not is_off_grid.any():
            return step
        # Divide the step so that the first time that is off the grid comes to lie on it.
        off_grid = Fraction(in_steps[is_off_grid.argmax()])
        denominator = off_grid.limit_denominator(int(step / finest) + 1).denominator
        if denominator == 1:
            break
        divisions *= denominator
    return None
