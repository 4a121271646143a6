"""How long moves really take, and so what they cost."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_gym.core.model import Model

Delays = Literal["none", "random"] | ArrayLike | None


class TravelTimes:
    """Intended times plus delays: none, "random", or an array with one delay for each move.

    A random delay is uniform between zero and the move's bound, with all bounds scaled down until they sum
    to the budget. So every draw lies in the uncertainty set, and costs the same on a map of any size.

    Raises:
        ScenarioError: If the delays do not fit the model.
    """

    def __init__(self, model: Model, delays: Delays) -> None:
        self._times = model.time
        self._largest_ratio = 0.0  # Of a random delay to its move's time.
        if isinstance(delays, str):
            check_choice("delays", delays, ["none", "random"])
            if delays == "random":
                if model.budget == 0:
                    raise ScenarioError("delays: 'random' needs a scenario with uncertainty")
                self._largest_ratio = model.ratio * model.budget / model.largest_budget
        elif delays is not None:
            self._times = model.time + _checked_delays(delays, model.move_count)

    @property
    def is_random(self) -> bool:
        return self._largest_ratio > 0

    def one(self, move: int, rng: np.random.Generator) -> np.float64:
        """Draw the time of one move."""
        time: np.float64 = self._times[move]
        if self._largest_ratio > 0:
            time *= 1 + self._largest_ratio * rng.random()
        return time

    def many(self, moves: Ints, rng: np.random.Generator) -> Floats:
        """Draw the time of each move."""
        times = self._times.take(moves)
        if self._largest_ratio > 0:
            times *= 1 + self._largest_ratio * rng.random(times.shape)
        return times


def draw_costs(model: Model, travel_times: TravelTimes, moves: Ints, rng: np.random.Generator) -> Floats:
    """Draw what each move costs, as [move, cost]. These are `Model.costs`, with the delays added to time."""
    times = travel_times.many(moves, rng)
    if not model.further_costs:
        return times[:, None]
    costs = model.costs.take(moves, axis=1)
    costs[0] = times
    return costs.T


def _checked_delays(delays: ArrayLike, move_count: int) -> Floats:
    try:
        given = np.asarray(delays, dtype=float)
    except (TypeError, ValueError):
        raise ScenarioError(
            f"delays: expected 'random' or a number for each move, not {delays!r:.60}"
        ) from None
    if given.shape != (move_count,):
        raise ScenarioError(
            f"delays: expected one for each of {move_count} moves, not the shape {given.shape}"
        )
    is_valid = np.isfinite(given) & (given >= 0)
    if not is_valid.all():
        move = is_valid.argmin()
        raise ScenarioError(f"delays[{move}] must be finite and at least 0, not {given[move]}")
    return given
