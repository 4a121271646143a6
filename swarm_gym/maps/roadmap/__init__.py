"""A sparse roadmap of the space in which a round robot fits.

The Voronoi diagram of the walls runs down the middle of every passage and knows its exact width
(`voronoi`). Its twigs are pruned (`pruning`), and the rest is cut into few straight edges (`straightening`).
All three work in pixels, with x to the right and y up.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from swarm_gym.core.argument_names import spelled
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.maps.network import Link, Network
from swarm_gym.maps.roadmap.pruning import pruned
from swarm_gym.maps.roadmap.straightening import clearances_along, straight_edges
from swarm_gym.maps.roadmap.voronoi import SLACK, skeleton, wall_points
from swarm_gym.maps.robot import Robot, narrowness

# In pixels. Anything thinner could slip between the points that stand for a wall.
_LEAST_RADIUS = 0.4
# Edges are cut to the larger of these, so that a place in a long corridor has a vertex nearby.
_LONGEST_EDGE_METRES = 6.0
_LONGEST_EDGE_PIXELS = 50.0


def roadmap(free: Bools, unexplored: Bools, plan: FloorPlan, robot: Robot) -> Network:
    """Both masks have their top row first, like the pixels of `plan`, which places them in the world."""
    free, unexplored = free[::-1], unexplored[::-1]
    radius = max(robot.radius / plan.resolution, _LEAST_RADIUS)
    walls = wall_points(free, fine=radius < 1.5)
    middle = pruned(skeleton(walls, free, radius), shortest_twig=max(4 * radius, 3))
    tree = KDTree(walls)
    edges = straight_edges(middle, tree, radius - 2 * SLACK)
    if not edges:
        raise ScenarioError(
            f"a robot of radius {robot.radius:g} m has no room to move at {plan.resolution:g} m a pixel; "
            f"check {spelled('robot.radius', '--radius')} and the resolution"
        )
    longest = max(_LONGEST_EDGE_METRES / plan.resolution, _LONGEST_EDGE_PIXELS)
    pieces = [piece for edge in edges for piece in _cut(middle.points[list(edge)], longest)]
    # Sorting the vertices makes the ids run from left to right.
    pixels, ends = np.unique(np.vstack(pieces).round(4), axis=0, return_inverse=True)
    places = [(x, y) for x, y in _in_world(pixels, plan).tolist()]
    links = []
    for u, v in sorted(np.sort(ends.reshape(-1, 2)).tolist()):
        clearances = clearances_along(pixels[u], pixels[v], tree, radius) * plan.resolution
        factor = round(float(narrowness(robot, clearances).mean()), 3)
        links.append(Link(str(u), str(v), math.dist(places[u], places[v]), narrowness=factor))
    network = Network({str(number): place for number, place in enumerate(places)}, links, floor_plan=plan)
    reach = int(radius)  # Look under the whole robot, since one pixel could be a stray laser ray.
    for number, (x, y) in enumerate(pixels.astype(int).tolist()):
        if unexplored[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1].mean() > 0.5:
            network.unexplored.add(str(number))
    return network


def _cut(segment: Floats, longest: float) -> list[Floats]:
    points = np.linspace(segment[0], segment[1], math.ceil(math.dist(*segment) / longest) + 1)
    return [points[index : index + 2] for index in range(len(points) - 1)]


def _in_world(pixels: Floats, plan: FloorPlan) -> Floats:
    corner, right, _, top = plan.corners()
    decimals = 3 - int(np.floor(np.log10(plan.resolution)))
    return np.asarray(
        np.round(corner + (pixels / plan.size) @ np.array([right - corner, top - corner]), decimals)
    )
