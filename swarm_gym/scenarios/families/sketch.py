"""The map that a family's generator sketches, and how it gets its risks, start, target and deadline."""

import heapq
import math
import random
from dataclasses import dataclass
from typing import NamedTuple

from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Power
from swarm_gym.core.scenario import Scenario

MOST_EDGES_OUT = 4
PACES = 4
_SLOWEST_PACE = 2.2  # A pace is a travel time over the edge's least one. So these are 1, 1.4, 1.8 and 2.2.
# The deadline, in least times. Above 1 a map is feasible, and below the slowest pace it forces haste.
_DEADLINE_RANGE = (1.2, 1.6)
_NEAREST_TARGET = 0.75  # As a share of the time to the farthest place.
# -log(success) of a route as long as the quickest, at the usual pace and hazard. Spreading the same risk
# over a route of any length keeps success on the large maps comparable with that on the small.
_USUAL_RISK = 0.16
_USUAL_PACE = 1.5
# Each edge's risk falls with its own power of the pace, so no common pace is best.
_SHAPE_RANGE = (2.0, 5.0)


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


def with_mission(sketch: Sketch, dice: Dice, name: str, description: str) -> Scenario | None:
    """The scenario, or None if some place is cut off or none has the full number of ways out."""
    # Whole centimetres and milliseconds, and four digits of risk, hide any machine's own rounding.
    places = [(round(x, 2), round(y, 2)) for x, y in sketch.places]
    lengths = [round(math.dist(places[link.u], places[link.v]), 2) for link in sketch.links]
    times = [round(1000 * length / link.speed) for link, length in zip(sketch.links, lengths, strict=True)]
    ways_out: list[list[tuple[int, int]]] = [[] for _ in places]
    for link, time in zip(sketch.links, times, strict=True):
        ways_out[link.u].append((link.v, time))
        if not sketch.directed:
            ways_out[link.v].append((link.u, time))

    start = dice.integer(0, len(places) - 1)
    least = _least_times(ways_out, start)
    if len(least) < len(places) or max(map(len, ways_out)) != MOST_EDGES_OUT:
        return None
    nearest = _NEAREST_TARGET * max(least.values())
    far = [place for place in range(len(places)) if least[place] >= nearest]
    target = far[dice.integer(0, len(far) - 1)]

    ids = [f"v{place}" for place in range(len(places))]
    edges = []
    for link, length, time in zip(sketch.links, lengths, times, strict=True):
        risk = _USUAL_RISK * link.hazard * time / least[target]
        shape = round(dice.uniform(*_SHAPE_RANGE), 1)
        scale = _USUAL_PACE * time / 1000 * risk ** (1 / shape)
        safety = Power(float(f"{scale:.4g}"), shape)
        t_min = time / 1000
        t_max = round(_SLOWEST_PACE * time) / 1000
        edges.append(Edge(ids[link.u], ids[link.v], t_min, t_max, safety, length=length))
    deadline_in_tenths = round(least[target] * dice.uniform(*_DEADLINE_RANGE) / 100)
    return Scenario(
        name=name,
        description=description,
        directed=sketch.directed,
        vertices=[Vertex(id_, float(x), float(y)) for id_, (x, y) in zip(ids, places, strict=True)],
        edges=edges,
        start=ids[start],
        targets=[ids[target]],
        levels=PACES,
        deadline=deadline_in_tenths / 10,
        floor_plan=sketch.floor_plan,
    )


def _least_times(ways_out: list[list[tuple[int, int]]], start: int) -> dict[int, int]:
    """Dijkstra's algorithm. On maps this small it ends before SciPy's would have built its matrix."""
    least: dict[int, int] = {}
    queue = [(0, start)]
    while queue:
        so_far, place = heapq.heappop(queue)
        if place not in least:
            least[place] = so_far
            for neighbour, time in ways_out[place]:
                heapq.heappush(queue, (so_far + time, neighbour))
    return least
