"""A warehouse: narrow one-way aisles between racks, crossed by three wide two-way roads."""

import math
import random
from itertools import pairwise

from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Power
from swarm_gym.core.scenario import Scenario

_AISLES = "ABCDEFGHIJ"
_BAYS = range(7)
_ROADS = (0, 3, 6)  # The bays at which a road crosses all aisles.


def warehouse() -> Scenario:
    rng = random.Random(1)
    places = {f"{aisle}{bay}": (4 * i, 5 * bay) for i, aisle in enumerate(_AISLES) for bay in _BAYS}
    places["dock"] = (-5, 0)

    def edge(u: str, v: str, hazard: float) -> Edge:
        """From 2 down to 0.5 metres a second; `hazard` is the failure rate per metre at 1 metre a second."""
        length = math.dist(places[u], places[v])
        scale = length * math.sqrt(hazard * length * (0.4 + 1.2 * rng.random()))
        return Edge(u, v, length / 2, length * 2, Power(round(scale, 3), shape=2), length=length)

    roads = [("dock", "A0")]
    for bay in _ROADS:
        roads += [(f"{a}{bay}", f"{b}{bay}") for a, b in pairwise(_AISLES)]
    edges = []
    for u, v in roads:
        edges += [edge(u, v, hazard=0.001), edge(v, u, hazard=0.001)]
    for i, aisle in enumerate(_AISLES):
        bays = _BAYS if i % 2 == 0 else reversed(_BAYS)
        edges += [edge(f"{aisle}{a}", f"{aisle}{b}", hazard=0.003) for a, b in pairwise(bays)]
    return Scenario(
        name="warehouse",
        description="One-way aisles: many routes are nearly as good, and a wrong turn costs a whole lap.",
        directed=True,
        vertices=[Vertex(name, x, y) for name, (x, y) in places.items()],
        edges=edges,
        start="dock",
        targets=["H4", "C5", "J2", "E1"],
        levels=4,
        deadline=75,
    )
