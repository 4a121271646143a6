"""The visibility graph: straight lines that the robot can drive, of which the roadmap uses a few."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.maps.roadmap.free_space import FreeSpace

# Each point looks at this many near points. Beside a rough wall those all lie along the wall, so it also
# looks at the nearest vertices of the middle lines.
_NEAR_POINTS = 40
_NEAR_VERTICES = 16


@dataclass
class SightLines:
    points: Floats  # [point, 2]
    ends: Ints  # [line, 2]
    chosen: Bools  # Which lines are edges of the roadmap.

    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(self.points[self.ends[:, 0]] - self.points[self.ends[:, 1]], axis=1))

    def degrees(self) -> Ints:
        """Each point's number of edges. The points with any are the roadmap's vertices."""
        return np.bincount(self.ends[self.chosen].ravel(), minlength=len(self.points))

    def graph(self, costs: Floats) -> csr_array:
        """The lines that have a finite cost, in both directions."""
        usable = np.isfinite(costs)
        first, second = self.ends[usable].astype(np.int32).T
        arcs = np.concatenate([first, second]), np.concatenate([second, first])
        return csr_array((np.tile(costs[usable], 2), arcs), shape=(len(self.points),) * 2)

    def roadmap(self) -> csr_array:
        return self.graph(np.where(self.chosen, self.lengths(), np.inf))

    def add(self, points: Floats, ends: Ints) -> None:
        """More points, and more lines, none of them chosen."""
        self.points, self.ends = np.vstack([self.points, points]), np.vstack([self.ends, ends])
        self.chosen = np.concatenate([self.chosen, np.zeros(len(ends), dtype=bool)])


def sight_lines(space: FreeSpace, vertices: Floats, edges: Ints) -> SightLines:
    """The given roadmap, and the lines between near pairs of its vertices and the corners of free space."""
    corners = space.turning_points()
    corners = corners[KDTree(vertices).query(corners)[0] > space.radius / 2]
    points = np.vstack([vertices, corners])
    near = np.vstack([_nearest(points, points, _NEAR_POINTS), _nearest(points, vertices, _NEAR_VERTICES)])
    as_number = len(points), 1
    unknown = np.setdiff1d(np.sort(near[near[:, 0] != near[:, 1]]) @ as_number, np.sort(edges) @ as_number)
    pairs = np.column_stack(np.divmod(unknown, len(points)))
    lines = SightLines(vertices, edges, np.ones(len(edges), dtype=bool))
    lines.add(corners, pairs[space.can_drive(*points[pairs.T])])
    return lines


def _nearest(points: Floats, others: Floats, count: int) -> Ints:
    """Pairs of a point's number and that of one of its `count` nearest `others`."""
    found = np.reshape(KDTree(others).query(points, min(count, len(others)))[1], (len(points), -1))
    return np.column_stack([np.arange(len(points)).repeat(found.shape[1]), found.ravel()])
