"""Time in whole ticks, for the objective of arriving by the deadline."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE

# The most that an argument `ticks` can ask for. Only a fine clock has more.
MAX_TICKS = 1_000_000_000
# A float holds any count of a fine clock's ticks exactly, and 64 bits hold the number of any state.
MAX_FINE_TICKS = 10**15
_MAX_STATES = 9 * 10**18
# A fine clock outlasts the deadline by this share, which pays for rounding up every move of a route.
_SLACK = TIME_TOLERANCE / 2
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
            ScenarioError: `ticks` is neither a whole number from 1 to 1,000,000,000 nor that of `lossless`.
        """
        if ticks is None:
            affordable = max(DEFAULT_CELLS // (model.vertex_count + 1), 1)
            return cls.covering(usable_time(model), model.time, affordable, min(_DEFAULT_TICKS, affordable))
        check_count("ticks", ticks)
        ticks = int(ticks)  # A small NumPy integer would overflow.
        if ticks <= MAX_TICKS:
            return cls.covering(usable_time(model), model.time, ticks, ticks)
        fine = cls._fine(model)
        if ticks != fine.ticks:
            raise ScenarioError(
                f"ticks: {ticks:,} is over the limit of {MAX_TICKS:,}; "
                "if these are a policy's ticks, it was made for another deadline or map"
            )
        return fine

    @classmethod
    def lossless(cls, model: Model) -> Self:
        """The clock of `solve` and `SwarmGym/OnTime-v1`, on which rounding makes no timely route late.

        Args:
            model: The model whose deadline and travel times the clock is for.

        Returns:
            The default of `for_model` if that is exact. Otherwise a *fine* clock, with up to 10^15 ticks
            whose length is a power of ten.
        """
        coarse = cls.for_model(model)
        return coarse if coarse.loses_nothing(model) else cls._fine(model)

    @classmethod
    def _fine(cls, model: Model) -> Self:
        span = _timely_span(model)
        if span == 0:
            return cls.for_model(model)
        most_ticks = min(MAX_FINE_TICKS, _MAX_STATES // (model.vertex_count + 1) - 1)
        tick = 10.0 ** math.ceil(math.log10(span / most_ticks))
        return cls(tick, min(math.floor(span / tick), most_ticks))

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

    @property
    def is_fine(self) -> bool:
        """Whether it has more ticks than can be asked for, which is far too many for a table."""
        return self.ticks > MAX_TICKS

    def loses_nothing(self, model: Model) -> bool:
        """Whether every route that is on time, and passes no vertex twice, is sure to be so by this clock.

        Args:
            model: The model with the deadline and the travel times.
        """
        span = _timely_span(model)
        times = model.time[(model.success > 0) & (model.time <= span)]
        if len(times) == 0:
            return True
        if not self.is_fine:
            is_on_grid = (self.rounded_up(times) == self.rounded_down(times)).all()
            return bool(is_on_grid) and span < self.tick * (self.ticks + 1)
        most_moves = float(model.vertex_count)
        if times.min() > 0:
            most_moves = min(most_moves, span / times.min())
        spare_ticks = self.ticks - usable_time(model) / self.tick
        # A move loses up to a tick to rounding up, and less than another to the division.
        return bool(spare_ticks >= 2 * most_moves)

    def rounded_up(self, times: Floats) -> Ints:
        """Ticks that are never fewer than the true time, and at least one, so that the clock always runs.

        Args:
            times: Travel times. One that is too long for the clock gets one tick more than it has.
        """
        return np.clip(np.ceil(times / self.tick - _ROUNDING), 1, self.ticks + 1).astype(np.int64)

    def rounded_down(self, times: Floats) -> Ints:
        """Ticks that are never more than the true time. They give the optimistic side of a bound.

        Args:
            times: Travel times. One that is too long for the clock gets one tick more than it has.
        """
        return np.clip(np.floor(times / self.tick + _ROUNDING), 0, self.ticks + 1).astype(np.int64)


def observation_count(model: Model, clock: Clock | None) -> int:
    """The rows of a policy's table: each vertex and "failed", and with a clock those for each tick left."""
    return (model.vertex_count + 1) * (1 if clock is None else clock.ticks + 1)


def usable_time(model: Model) -> float:
    """The longest nominal time of a route that is on time under every delay.

    A route of nominal time T takes at worst T + min(budget, ratio T).
    """
    return max(model.deadline - model.budget, model.deadline / (1 + model.ratio))


def _timely_span(model: Model) -> float:
    """`usable_time`, and the little more that a sum of travel times may be by rounding."""
    return usable_time(model) * (1 + _SLACK)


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
