"""The roadmap's backbone, which runs down the middle of every passage.

It is made in three steps. The Voronoi diagram of points along the walls gives the medial axis of free space,
and knows each passage's exact width. The spurs that every bump in a wall grows are pruned. The curves that
remain are replaced by a few straight edges.
"""

import dataclasses
import heapq
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import Delaunay

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_gym.maps.roadmap.free_space import SLACK, FreeSpace

# Points on a grid are in line or on one circle by the thousand, which slows Qhull to a crawl.
_JITTER = 0.002
# A dead end is kept if it is as deep as the larger of these.
_LEAST_DEPTH_RADII = 4
_LEAST_DEPTH_PIXELS = 3
# A bottleneck is a doorway if the space behind it is this many times as wide, and a pixel more.
_ROOM_TO_DOOR = 1.15
# Both are shares of the local clearance. Below 1, no obstacle can come between a curve and its stand-in.
_LARGEST_DEVIATION = 0.6
_MERGING_DISTANCE = 0.8
# Edges are cut to the larger of these, so that a place in a long corridor has a vertex nearby.
_LONGEST_EDGE_METRES = 6.0
_LONGEST_EDGE_PIXELS = 50.0

_Chain = list[int]  # A path along the skeleton, as its nodes.


@dataclass(frozen=True)
class _Skeleton:
    """The part of the Voronoi diagram along which the robot fits."""

    points: Floats  # [node, 2]
    clearances: Floats  # Each node's distance from the nearest wall.
    edges: Ints  # [edge, 2]
    bottlenecks: Floats  # The least distance from a wall along each edge.


def middle_lines(space: FreeSpace, resolution: float) -> tuple[Floats, Ints]:
    """Vertices [vertex, 2] from left to right, and edges [edge, 2]; none if the robot fits nowhere."""
    least_depth = max(_LEAST_DEPTH_RADII * space.radius, _LEAST_DEPTH_PIXELS)
    skeleton = _pruned(_voronoi_skeleton(space), least_depth)
    longest = max(_LONGEST_EDGE_METRES / resolution, _LONGEST_EDGE_PIXELS)
    pieces: list[tuple[Floats, Floats]] = []
    for first, second in _straight_edges(skeleton, space):
        start = skeleton.points[first]
        end = skeleton.points[second]
        piece_count = math.ceil(math.dist(start, end) / longest)
        pieces += pairwise(np.linspace(start, end, piece_count + 1))
    end_points = np.reshape(pieces, (-1, 2)).round(4)
    vertices, numbers = np.unique(end_points, axis=0, return_inverse=True)
    edges = np.sort(numbers.reshape(-1, 2))
    return vertices, edges[np.lexsort((edges[:, 1], edges[:, 0]))]


# The Voronoi diagram


def _voronoi_skeleton(space: FreeSpace) -> _Skeleton:
    """The Voronoi edges in free space along which the robot touches no wall."""
    walls = space.walls.data
    low = walls.min(axis=0)
    high = walls.max(axis=0)
    centre = (low + high) / 2
    span = (high - low).max()
    frame = 2 * span * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # Keeps the walls off the hull.
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, walls.shape)
    sites = np.vstack([walls - centre + jitter, frame])

    # Each Voronoi node is the centre of the circle round a Delaunay triangle.
    mesh = Delaunay(sites)
    points, clearances = _circumcircles(sites[mesh.simplices])

    # Each Voronoi edge joins two triangles, and is at right angles to the side that they share.
    first, opposite_corner = np.nonzero(mesh.neighbors > np.arange(len(points))[:, None])
    second = mesh.neighbors[first, opposite_corner]
    left = sites[mesh.simplices[first, (opposite_corner + 1) % 3]]
    right = sites[mesh.simplices[first, (opposite_corner + 2) % 3]]
    # It is nearest to the walls where it crosses that side, or else at one of its own ends.
    middle = (left + right) / 2
    crosses_side = ((points[first] - middle) * (points[second] - middle)).sum(axis=1) < 0
    half_side = np.linalg.norm(left - right, axis=1) / 2
    bottlenecks = np.where(crosses_side, half_side, np.minimum(clearances[first], clearances[second]))

    points += centre
    within_walls = ((points > low) & (points < high)).all(axis=1)
    on_floor = within_walls & space.on_floor(points)
    kept = on_floor[first] & on_floor[second] & (bottlenecks >= space.radius - SLACK)
    nodes, edges = np.unique(np.column_stack([first, second])[kept], return_inverse=True)
    return _Skeleton(points[nodes], clearances[nodes], edges.reshape(-1, 2), bottlenecks[kept])


def _circumcircles(triangles: Floats) -> tuple[Floats, Floats]:
    """The centre and radius of the circle through each triangle's corners [triangle, 3, 2]."""
    corner = triangles[:, 0]
    b = triangles[:, 1] - corner
    c = triangles[:, 2] - corner
    b_squared = (b**2).sum(axis=1)
    c_squared = (c**2).sum(axis=1)
    determinant = 2 * (b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):  # A flat triangle has its centre at infinity.
        x = (b_squared * c[:, 1] - c_squared * b[:, 1]) / determinant
        y = (c_squared * b[:, 0] - b_squared * c[:, 0]) / determinant
    offset = np.column_stack([x, y])
    return corner + offset, np.linalg.norm(offset, axis=1)


# Pruning


@dataclass(frozen=True)
class _DeadEnds:
    """The parts of a skeleton that lie on no loop and between none."""

    exits: dict[int, tuple[int, int]]  # For each such node, its edge towards the rest, and the next node.
    depths: Floats  # For every node, the depth of the dead end behind it.
    rooms: set[int]  # The widest node behind each doorway.


def _pruned(skeleton: _Skeleton, least_depth: float) -> _Skeleton:
    """Keep loops, the middle of each room, and dead ends as deep as `least_depth`."""
    dead_ends = _find_dead_ends(skeleton)
    exits = dict(dead_ends.exits)
    kept: Bools = np.ones(len(skeleton.edges), dtype=bool)
    kept[[edge for edge, _ in exits.values()]] = False
    wanted = dead_ends.rooms | set(np.flatnonzero(dead_ends.depths >= least_depth).tolist())
    if not kept.any() and wanted.isdisjoint(exits):
        wanted = set(exits)  # One bare room: its corners are the only places to go.
    for node in wanted:
        while node in exits:  # Restore the way from it to the rest.
            edge, node = exits.pop(node)
            kept[edge] = True
    return dataclasses.replace(skeleton, edges=skeleton.edges[kept], bottlenecks=skeleton.bottlenecks[kept])


def _find_dead_ends(skeleton: _Skeleton) -> _DeadEnds:
    """Erode the skeleton from its tips, as in the grassfire transform.

    A fire starts at the walls and burns each dead end from its tip. How much later it reaches a node along
    the skeleton than straight from the nearest wall is the depth of the dead end behind that node.
    """
    node_count = len(skeleton.points)
    edges = skeleton.edges
    # The loop visits one node at a time, for which NumPy is slow. Lists of such numbers would fill memory.
    end_sums = array("q", edges.sum(axis=1))
    lengths = array("d", np.linalg.norm(skeleton.points[edges[:, 0]] - skeleton.points[edges[:, 1]], axis=1))
    clearances = array("d", skeleton.clearances)
    bottlenecks = array("d", skeleton.bottlenecks)
    degrees = np.bincount(edges.ravel(), minlength=node_count).tolist()
    # Once a node has one edge left, the sum of its edges' numbers names that edge.
    edge_of_end = np.arange(len(edges), dtype=np.float64).repeat(2)
    edge_sums = array("q", sum_by(edges.ravel(), edge_of_end, node_count).astype(int))

    arrivals = array("d", clearances)
    widest_behind = array("q", range(node_count))
    exits = {}
    rooms = set()
    tips = [(arrivals[node], node) for node in range(node_count) if degrees[node] == 1]
    heapq.heapify(tips)
    while tips:
        arrival, node = heapq.heappop(tips)
        if degrees[node] == 0:  # The last node of a tree.
            continue
        edge = edge_sums[node]
        onward = end_sums[edge] - node
        exits[node] = (edge, onward)
        widest = widest_behind[node]
        if clearances[widest] > _ROOM_TO_DOOR * bottlenecks[edge] + 0.5:
            rooms.add(widest)
        elif clearances[widest] > clearances[widest_behind[onward]]:
            widest_behind[onward] = widest
        arrivals[onward] = max(arrivals[onward], arrival + lengths[edge])
        edge_sums[onward] -= edge
        degrees[onward] -= 1
        if degrees[onward] == 1:
            heapq.heappush(tips, (arrivals[onward], onward))
    return _DeadEnds(exits, np.array(arrivals) - skeleton.clearances, rooms)


# Straightening


def _straight_edges(skeleton: _Skeleton, space: FreeSpace) -> set[tuple[int, int]]:
    """Pairs of nodes whose straight joins the robot can drive, and which pass each obstacle as before."""
    edges = set()
    for chain in _merge_close_junctions(list(_chains(skeleton)), skeleton):
        for first, second in _simplified(chain, skeleton, space):
            if first != second:
                edges.add((min(first, second), max(first, second)))
    return edges


def _chains(skeleton: _Skeleton) -> Iterator[_Chain]:
    """The runs of nodes from one junction or tip to the next, and any rings that have neither."""
    unvisited: dict[int, list[int]] = defaultdict(list)  # Each node's neighbours by edges not yet in a chain.
    for first, second in skeleton.edges.tolist():
        unvisited[first].append(second)
        unvisited[second].append(first)
    junctions_and_tips = {node for node, others in unvisited.items() if len(others) != 2}
    for start in [*sorted(junctions_and_tips), *unvisited]:
        while unvisited[start]:
            chain = [start]
            while True:
                onward = unvisited[chain[-1]].pop()
                unvisited[onward].remove(chain[-1])
                chain.append(onward)
                if onward in junctions_and_tips or onward == start:
                    break
            yield chain


def _merge_close_junctions(chains: list[_Chain], skeleton: _Skeleton) -> list[_Chain]:
    """Let the roomiest junction of each cluster stand for it. A crossroads is two forks in the skeleton."""
    leaving: dict[int, list[tuple[int, _Chain]]] = defaultdict(list)
    for number, chain in enumerate(chains):
        leaving[chain[0]].append((number, chain))
        leaving[chain[-1]].append((number, chain[::-1]))
    junctions = {node for node, its_chains in leaving.items() if len(its_chains) > 1}
    lengths = [np.linalg.norm(np.diff(skeleton.points[chain], axis=0), axis=1).sum() for chain in chains]

    from_centre: dict[int, _Chain] = {}  # The way from a cluster's centre to each of its members.
    absorbed = set()  # The chains within clusters.
    for centre in sorted(leaving, key=lambda node: -skeleton.clearances[node]):
        if centre in from_centre:
            continue
        from_centre[centre] = [centre]
        frontier = [(centre, 0.0)] if centre in junctions else []
        while frontier:
            node, distance = frontier.pop()
            for number, chain in leaving[node]:
                other = chain[-1]
                distance_to_other = distance + lengths[number]
                is_close = distance_to_other < _MERGING_DISTANCE * skeleton.clearances[other]
                if is_close and other in junctions and other not in from_centre:
                    from_centre[other] = from_centre[node] + chain[1:]
                    absorbed.add(number)
                    frontier.append((other, distance_to_other))

    merged = []
    for number, chain in enumerate(chains):
        if number not in absorbed:
            first, *between, last = chain
            merged.append([*from_centre[first], *between, *reversed(from_centre[last])])
    return merged


def _simplified(chain: _Chain, skeleton: _Skeleton, space: FreeSpace) -> Iterator[tuple[int, int]]:
    """Douglas and Peucker's line simplification, with a tolerance that follows the clearance."""
    points = skeleton.points[chain]
    tolerances = _LARGEST_DEVIATION * skeleton.clearances[chain]
    radius = space.radius - 2 * SLACK
    spans = [(0, len(chain) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            between = slice(first + 1, last)
            deviations = _distances_to_segment(points[between], points[first], points[last])
            strays = (deviations > tolerances[between]).any()
            if strays or space.clearances_along(points[first], points[last], radius).min() < radius:
                bend = first + 1 + int(deviations.argmax())
                spans += [(first, bend), (bend, last)]
                continue
        yield chain[first], chain[last]


def _distances_to_segment(points: Floats, start: Floats, end: Floats) -> Floats:
    direction = end - start
    squared_length = max(float(direction @ direction), 1e-12)
    shares = np.clip((points - start) @ direction / squared_length, 0, 1)
    return np.asarray(np.linalg.norm(points - start - shares[:, None] * direction, axis=1))
