"""Replacing the skeleton's curves by a few straight edges."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Floats
from swarm_gym.maps.roadmap.voronoi import Skeleton

# Both are shares of the local clearance. Below 1, no obstacle can come between a curve and its stand-in.
_LARGEST_DEVIATION = 0.6
_MERGING_DISTANCE = 0.8

Chain = list[int]


def straight_edges(skeleton: Skeleton, walls: KDTree, radius: float) -> set[tuple[int, int]]:
    """Pairs of nodes whose straight joins keep `radius` from the walls and pass each obstacle as before."""
    chains = _merge_close_junctions(list(_chains(skeleton)), skeleton)
    pieces = (piece for chain in chains for piece in _straighten(chain, skeleton, walls, radius))
    return {(min(piece), max(piece)) for piece in pieces if piece[0] != piece[1]}


def clearances_along(start: Floats, end: Floats, walls: KDTree, radius: float) -> Floats:
    """The distance to the nearest wall at even steps, so close that a dip between two is under 1%."""
    steps = math.ceil(4 * math.dist(start, end) / radius) + 1
    shares = (np.arange(steps)[:, None] + 0.5) / steps
    return np.asarray(walls.query(start + shares * (end - start))[0])


def _chains(skeleton: Skeleton) -> Iterator[Chain]:
    """The runs of nodes from one junction or tip to the next, and any rings that have neither."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for first, second in skeleton.edges.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    stops = {node for node, others in neighbours.items() if len(others) != 2}
    for start in [*sorted(stops), *neighbours]:
        while neighbours[start]:
            chain = [start]
            while len(chain) == 1 or (chain[-1] not in stops and chain[-1] != start):
                onward = neighbours[chain[-1]].pop()
                neighbours[onward].remove(chain[-1])
                chain.append(onward)
            yield chain


def _merge_close_junctions(chains: list[Chain], skeleton: Skeleton) -> list[Chain]:
    """Let the roomiest junction of each cluster stand for it. A crossroads is two forks in the skeleton."""
    leaving: dict[int, list[tuple[int, Chain]]] = defaultdict(list)
    for number, chain in enumerate(chains):
        leaving[chain[0]].append((number, chain))
        leaving[chain[-1]].append((number, chain[::-1]))
    lengths = [np.linalg.norm(np.diff(skeleton.points[chain], axis=0), axis=1).sum() for chain in chains]
    approaches: dict[int, Chain] = {}  # The way from a cluster's centre to each of its members.
    absorbed = set()
    for centre in sorted(leaving, key=lambda node: -skeleton.clearances[node]):
        if centre in approaches:
            continue
        approaches[centre] = [centre]
        frontier = [(centre, 0.0)] if len(leaving[centre]) > 1 else []
        while frontier:
            node, distance = frontier.pop()
            for number, chain in leaving[node]:
                other, further = chain[-1], distance + lengths[number]
                is_close = further < _MERGING_DISTANCE * skeleton.clearances[other]
                if is_close and other not in approaches and len(leaving[other]) > 1:
                    approaches[other] = approaches[node] + chain[1:]
                    absorbed.add(number)
                    frontier.append((other, further))
    return [
        approaches[chain[0]] + chain[1:-1] + approaches[chain[-1]][::-1]
        for number, chain in enumerate(chains)
        if number not in absorbed
    ]


def _straighten(chain: Chain, skeleton: Skeleton, walls: KDTree, radius: float) -> Iterator[tuple[int, int]]:
    """Douglas and Peucker's line simplification, with a tolerance that follows the clearance."""
    points, clearances = skeleton.points[chain], skeleton.clearances[chain]
    spans = [(0, len(chain) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            between = slice(first + 1, last)
            deviations = _distances_to_segment(points[between], points[first], points[last])
            if (deviations > _LARGEST_DEVIATION * clearances[between]).any() or (
                clearances_along(points[first], points[last], walls, radius).min() < radius
            ):
                bend = first + 1 + int(deviations.argmax())
                spans += [(first, bend), (bend, last)]
                continue
        yield chain[first], chain[last]


def _distances_to_segment(points: Floats, start: Floats, end: Floats) -> Floats:
    direction = end - start
    shares = np.clip((points - start) @ direction / max(float(direction @ direction), 1e-12), 0, 1)
    return np.asarray(np.linalg.norm(points - start - shares[:, None] * direction, axis=1))
