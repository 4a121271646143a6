"""An office floor: two rows of rooms round a ring corridor, with a different sigmoid on each edge."""

import math
import random
from itertools import pairwise

import numpy as np

from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Sigmoid
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.uncertainty import Uncertainty

_COLUMNS = (4, 12, 20, 28, 36, 44)  # The x of each room's centre, in metres.
_ROWS = {"S": 3, "s": 8, "n": 20, "N": 25}  # The y of the south rooms, both corridors and the north rooms.
_CORE = {
    "lobby": (4, 14),
    "kitchen": (12, 14),
    "atrium": (20, 14),
    "lab": (28, 14),
    "print": (36, 14),
    "stairs": (44, 14),
}
_SIDE_ROOMS = {"entrance": (-3, 14), "server": (51, 14), "store": (51, 8), "archive": (51, 20)}
_PIXELS_PER_METRE = 5
_LOWER_LEFT = (-7, -1)


def office() -> Scenario:
    # Python promises that `random()` repeats across versions; NumPy's generators do not.
    rng = random.Random(2015)
    places = {f"{row}{i + 1}": (x, y) for row, y in _ROWS.items() for i, x in enumerate(_COLUMNS)}
    places |= _CORE | _SIDE_ROOMS
    links = _links()
    return Scenario(
        name="office",
        description="A floor plan with a different sigmoid on each edge, five targets and uncertain times.",
        vertices=[Vertex(name, x, y) for name, (x, y) in places.items()],
        edges=[_edge(u, v, math.dist(places[u], places[v]), rng) for u, v in links],
        start="entrance",
        targets=["N6", "S5", "server", "N3", "S2"],
        time_step=2,
        deadline=105,
        uncertainty=Uncertainty(0.5, factor=0.25),
        floor_plan=_floor_plan(places, links),
    )


def _links() -> list[tuple[str, str]]:
    numbers = range(1, len(_COLUMNS) + 1)
    corridors = [(f"{row}{a}", f"{row}{b}") for row in "sn" for a, b in pairwise(numbers)]
    doors = [(f"{row}{i}", f"{row.upper()}{i}") for row in "sn" for i in numbers]
    routes = [
        ("entrance", "lobby", "s1"),
        ("lobby", "n1"),
        ("s3", "atrium", "n3"),
        ("s6", "stairs", "n6"),
        ("lobby", "kitchen", "atrium", "lab", "n4"),
        ("s5", "print", "stairs", "server"),
        ("s6", "store"),
        ("n6", "archive", "server"),
        ("N4", "N5", "N6"),
        ("S3", "S4"),
    ]
    return corridors + doors + [link for route in routes for link in pairwise(route)]


def _edge(u: str, v: str, length: float, rng: random.Random) -> Edge:
    t_min = round(length * (0.5 + 0.3 * rng.random()))
    midpoint = round(t_min - 4 * rng.random(), 2)
    steepness = round(0.45 + 0.4 * rng.random(), 2)
    return Edge(u, v, t_min, t_min + 10, Sigmoid(midpoint=midpoint, steepness=steepness), length=length)


def _floor_plan(places: dict[str, tuple[int, int]], links: list[tuple[str, str]]) -> FloorPlan:
    pixels = np.zeros((30 * _PIXELS_PER_METRE, 62 * _PIXELS_PER_METRE), dtype=np.uint8)

    def clear(a: tuple[int, int], b: tuple[int, int], half_width: float, half_height: float) -> None:
        """Free the rectangle from a to b, widened by so much on each side."""
        half = np.array([half_width, half_height])
        left, bottom = (np.minimum(a, b) - half - _LOWER_LEFT) * _PIXELS_PER_METRE
        right, top = (np.maximum(a, b) + half - _LOWER_LEFT) * _PIXELS_PER_METRE
        pixels[round(bottom) : round(top), round(left) : round(right)] = 255

    for name, centre in places.items():
        if name in _CORE:
            clear(centre, centre, 3.8, 4.4)
        elif name in _SIDE_ROOMS:
            clear(centre, centre, 2.8, 2.8)
        elif name[0] in "SN":
            clear(centre, centre, 3.8, 3.4)
    for row in "sn":
        clear(places[f"{row}1"], places[f"{row}6"], 3.8, 1.2)
    for u, v in links:
        clear(places[u], places[v], 0.8, 0.8)
    return FloorPlan.from_pixels(np.flipud(pixels), 1 / _PIXELS_PER_METRE, (*_LOWER_LEFT, 0.0))
