"""Removing the twigs that every bump in a wall grows, while keeping all loops and rooms."""

import dataclasses
import heapq

import numpy as np

from swarm_gym.core.arrays import sum_by
from swarm_gym.maps.roadmap.voronoi import Skeleton

# A neck is a doorway if the space behind it is this many times as wide, and a pixel more.
_ROOM_TO_DOOR = 1.15


def pruned(skeleton: Skeleton, shortest_twig: float) -> Skeleton:
    """Keep loops, the middle of each room, and dead ends deeper than `shortest_twig`.

    A fire starts at the walls and burns each dead end from its tip. How much later it reaches a node along
    the skeleton than straight from the nearest wall is the depth of the dead end behind that node.
    """
    count, edges = len(skeleton.points), skeleton.edges
    ends: list[list[int]] = edges.tolist()
    lengths = np.linalg.norm(skeleton.points[edges[:, 0]] - skeleton.points[edges[:, 1]], axis=1).tolist()
    clearances, necks = skeleton.clearances.tolist(), skeleton.necks.tolist()
    degrees = np.bincount(edges.ravel(), minlength=count).tolist()
    # Once a node has one edge left, the sum of its edges' numbers names that edge.
    edge_sums = (
        sum_by(edges.ravel(), np.arange(len(edges), dtype=np.float64).repeat(2), count).astype(int).tolist()
    )

    arrivals, widest_behind = list(clearances), list(range(count))
    burnt: dict[int, tuple[int, int]] = {}  # A node's edge towards the rest, and the node at its far end.
    rooms = set()
    tips = [(arrivals[node], node) for node in range(count) if degrees[node] == 1]
    heapq.heapify(tips)
    while tips:
        arrival, node = heapq.heappop(tips)
        if degrees[node] == 0:
            continue
        edge, widest = edge_sums[node], widest_behind[node]
        onward = sum(ends[edge]) - node
        burnt[node] = edge, onward
        if clearances[widest] > _ROOM_TO_DOOR * necks[edge] + 0.5:
            rooms.add(widest)
        elif clearances[widest] > clearances[widest_behind[onward]]:
            widest_behind[onward] = widest
        arrivals[onward] = max(arrivals[onward], arrival + lengths[edge])
        edge_sums[onward] -= edge
        degrees[onward] -= 1
        if degrees[onward] == 1:
            heapq.heappush(tips, (arrivals[onward], onward))

    depths = np.array(arrivals) - skeleton.clearances
    kept = np.ones(len(edges), dtype=bool)
    kept[[edge for edge, _ in burnt.values()]] = False
    wanted = rooms | set(np.flatnonzero(depths >= shortest_twig).tolist())
    if not kept.any() and not wanted & burnt.keys():
        wanted = set(burnt)  # One bare room: its corners are the only places to go.
    for node in wanted:
        while node in burnt:
            edge, node = burnt.pop(node)
            kept[edge] = True
    return dataclasses.replace(skeleton, edges=edges[kept], necks=skeleton.necks[kept])
