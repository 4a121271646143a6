"""What a family's generator draws, and the dice that it draws with."""

import math
import random
from dataclasses import dataclass
from typing import NamedTuple

from swarm_gym.core.floor_plan import FloorPlan

MOST_EDGES_OUT = 4


class Dice:
    """Draws from `random.Random.random` alone, the one method whose sequence Python promises to keep."""

    def __init__(self, seed: str) -> None:
        self._random = random.Random(seed).random

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def integer(self, low: int, high: int) -> int:
        """A whole number from `low` to `high`, both included."""
        return low + int((high - low + 1) * self._random())

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def factor(self, spread: float) -> float:
        """Nearly log-normal with median 1, but within three times `spread` in its logarithm."""
        return math.exp(2 * spread * (self._random() + self._random() + self._random() - 1.5))


class Link(NamedTuple):
    """An edge between two places, given by their positions in the sketch."""

    u: int
    v: int
    speed: float  # The top speed, in metres a second.
    hazard: float  # The failure rate, as a multiple of the family's usual one.


@dataclass(frozen=True)
class Sketch:
    """A map without a mission. No place has more than `MOST_EDGES_OUT` ways out."""

    places: list[tuple[float, float]]  # In metres.
    links: list[Link]
    directed: bool = False
    floor_plan: FloorPlan | None = None
