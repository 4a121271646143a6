"""A city: an irregular street grid with safe avenues, cut in two by a river with three bridges."""

import math
import random

from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Power
from swarm_gym.core.scenario import Scenario

_SIDE = 32
_BLOCK = 100  # Metres.
_AVENUES = (3, 11, 19, 27)  # In both directions.
_BRIDGES = (3, 19, 27)
_WEST_BANK = 15

_Corner = tuple[int, int]


def city() -> Scenario:
    rng = random.Random(1)
    places = {(i, j): _place(i, j, rng) for j in range(_SIDE) for i in range(_SIDE)}
    edges = []
    for i, j in places:
        for neighbour, is_avenue in (((i + 1, j), j in _AVENUES), ((i, j + 1), i in _AVENUES)):
            runs_east = neighbour == (i + 1, j)
            over_water = runs_east and i == _WEST_BANK and j not in _BRIDGES
            # Only east-west streets have gaps, so every corner stays connected to an avenue.
            built_over = runs_east and not is_avenue and rng.random() < 0.3
            if neighbour in places and not over_water and not built_over:
                hazard = 6e-7 if is_avenue else 9e-7 + 27e-7 * rng.random()
                edges.append(_street((i, j), neighbour, places, hazard))
    return Scenario(
        name="city",
        description="A thousand junctions: most are never worth a visit, and a learner must find out which.",
        vertices=[Vertex(_name(corner), x, y) for corner, (x, y) in places.items()],
        edges=edges,
        start=_name((9, 13)),
        targets=[_name(corner) for corner in ((22, 21), (26, 5), (2, 29), (5, 2), (25, 28))],
        levels=4,
        deadline=330,
    )


def _place(i: int, j: int, rng: random.Random) -> tuple[int, int]:
    river = _BLOCK if i > _WEST_BANK else 0
    x = round(_BLOCK * (i + 0.4 * rng.random())) + river
    y = round(_BLOCK * (j + 0.4 * rng.random()))
    return x, y


def _street(a: _Corner, b: _Corner, places: dict[_Corner, tuple[int, int]], hazard: float) -> Edge:
    """From 12 down to 4 metres a second; the failure rate per metre is `hazard` times the speed squared."""
    length = round(math.dist(places[a], places[b]))
    safety = Power(scale=round(length * math.sqrt(hazard * length), 3), shape=2)
    return Edge(_name(a), _name(b), round(length / 12, 1), round(length / 4, 1), safety, length=length)


def _name(corner: _Corner) -> str:
    east, north = corner
    return f"e{east}n{north}"
