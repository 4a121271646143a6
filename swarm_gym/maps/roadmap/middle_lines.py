"""The roadmap's backbone, which runs down the middle of every passage."""

import math

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.maps.roadmap.pruning import pruned
from swarm_gym.maps.roadmap.straightening import straight_edges
from swarm_gym.maps.roadmap.voronoi import SLACK, skeleton

# Edges are cut to the larger of these, so that a place in a long corridor has a vertex nearby.
_LONGEST_EDGE_METRES = 6.0
_LONGEST_EDGE_PIXELS = 50.0


def middle_lines(space: FreeSpace, resolution: float) -> tuple[Floats, Ints]:
    """Vertices [vertex, 2] from left to right, and edges [edge, 2]; none if the robot fits nowhere."""
    voronoi = skeleton(space.walls.data, space.free, space.radius)
    middle = pruned(voronoi, shortest_twig=max(4 * space.radius, 3))
    edges = straight_edges(middle, space.walls, space.radius - 2 * SLACK)
    longest = max(_LONGEST_EDGE_METRES / resolution, _LONGEST_EDGE_PIXELS)
    pieces = [piece for edge in edges for piece in _cut(middle.points[list(edge)], longest)]
    vertices, ends = np.unique(np.reshape(pieces, (-1, 2)).round(4), axis=0, return_inverse=True)
    ends = np.sort(ends.reshape(-1, 2))
    return vertices, ends[np.lexsort(ends.T[::-1])]


def _cut(segment: Floats, longest: float) -> list[Floats]:
    points = np.linspace(segment[0], segment[1], math.ceil(math.dist(*segment) / longest) + 1)
    return [points[index : index + 2] for index in range(len(points) - 1)]
