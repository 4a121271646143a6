"""A scenario's map in the coordinates of the replay page, where y points down."""

from collections import Counter
from typing import Any

import numpy as np

from swarm_gym import Scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.layout import coordinates, has_coordinates
from swarm_gym.rendering.text import printable

# Browsers draw in single precision, which map coordinates such as UTM would exhaust.
_LONGER_SIDE = 1000.0


def page_map(scenario: Scenario) -> dict[str, Any]:
    """Vertices as [id, x, y], edges as [u, v, bend], and the floor plan with the matrix that places it."""
    points = coordinates(scenario)
    plan = scenario.floor_plan if has_coordinates(scenario) else None
    extent = points if plan is None else np.vstack([points, plan.corners()])
    spans = np.ptp(extent, axis=0)
    scale = _LONGER_SIDE / (spans.max() or 1.0)

    def project(places: Floats) -> Floats:
        return np.asarray((places - (extent[:, 0].min(), extent[:, 1].max())) * (scale, -scale))

    picture = None
    if plan is not None:
        lower_left, _, upper_right, upper_left = project(plan.corners())
        matrix = np.concatenate([upper_right - upper_left, lower_left - upper_left, upper_left])
        picture = {"png": plan.png, "matrix": matrix.tolist()}
    places = zip(scenario.vertices, project(points).round(2).tolist(), strict=True)
    return {
        "size": (spans * scale).tolist(),
        "floorPlan": picture,
        "vertices": [[printable(vertex.id), *place] for vertex, place in places],
        "edges": _bent_edges(scenario.edge_ends.tolist()),
        "start": scenario.index(scenario.start),
        "targets": [scenario.index(target) for target in scenario.targets],
    }


def _bent_edges(ends: list[list[int]]) -> list[list[float]]:
    """Edges between the same two vertices fan out, so that each shows. Loops grow instead."""
    totals, seen = Counter(map(frozenset, ends)), Counter[frozenset[int]]()
    edges: list[list[float]] = []
    for u, v in ends:
        pair = frozenset((u, v))
        seen[pair] += 1
        if u == v:
            edges.append([u, v, seen[pair]])
        else:
            bend = seen[pair] - (totals[pair] + 1) / 2
            edges.append([u, v, bend if u < v else -bend])
    return edges
