"""How long moves really take."""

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
    """

    def __init__(self, model: Model, delays: Delays) -> None:
        self._times = model.time
        self._spread = 0.0
        if isinstance(delays, str):
            check_choice("delays", delays, ["none", "random"])
            if delays == "random":
                if model.budget == 0:
                    raise ScenarioError("delays: 'random' needs a scenario with uncertainty")
                self._spread = model.ratio * model.budget / model.largest_budget
        elif delays is not None:
            self._times = model.time + _checked(delays, model.move_count)

    @property
    def is_random(self) -> bool:
        return self._spread > 0

    def one(self, move: int, rng: np.random.Generator) -> float:
        time: float = self._times.item(move)
        return time * (1 + self._spread * rng.random()) if self._spread else time

    def many(self, moves: Ints, rng: np.random.Generator) -> Floats:
        times = self._times.take(moves)
        if self._spread:
            times *= 1 + self._spread * rng.random(times.shape)
        return times


def _checked(delays: ArrayLike, move_count: int) -> Floats:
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
    valid = np.isfinite(given) & (given >= 0)
    if not valid.all():
        raise ScenarioError(
            f"delays[{valid.argmin()}] must be finite and at least 0, not {given[valid.argmin()]}"
        )
    return given
