"""The visibility graph: straight lines that the robot can drive, of which the roadmap uses a few."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.maps.roadmap.free_space import FreeSpace

# A vertex's edges are a learner's actions. With 6, a tenth of the routes in a hall were over 12% too long.
LARGEST_DEGREE = 8
# Each point looks at this many near points. Beside a rough wall those all lie along the wall, so it also
# looks at the nearest vertices of the middle lines.
_NEAR_POINTS = 40
_NEAR_VERTICES = 16


@dataclass
class VisibilityGraph:
    """Points and lines between them. The chosen lines are the roadmap's edges; their ends, its vertices."""

    points: Floats  # [point, 2]
    ends: Ints  # [line, 2]
    chosen: Bools  # [line]

    @classmethod
    def of_roadmap(cls, vertices: Floats, edges: Ints) -> "VisibilityGraph":
        """The graph that has only these lines, all chosen."""
        return cls(vertices, edges, np.ones(len(edges), dtype=bool))

    def lengths(self) -> Floats:
        """The length of each line."""
        spans = self.points[self.ends[:, 0]] - self.points[self.ends[:, 1]]
        return np.asarray(np.linalg.norm(spans, axis=1))

    def degrees(self) -> Ints:
        """Each point's number of edges."""
        return np.bincount(self.ends[self.chosen].ravel(), minlength=len(self.points))

    def matrix(self, costs: Floats) -> csr_array:
        """The lines that have a finite cost, in both directions, for SciPy's graph routines."""
        usable = np.isfinite(costs)
        first, second = self.ends[usable].astype(np.int32).T
        tails = np.concatenate([first, second])
        heads = np.concatenate([second, first])
        size = len(self.points)
        return csr_array((np.tile(costs[usable], 2), (tails, heads)), shape=(size, size))

    def roadmap_matrix(self) -> csr_array:
        """The `matrix` of the chosen lines' lengths."""
        return self.matrix(np.where(self.chosen, self.lengths(), np.inf))

    def add_points(self, points: Floats) -> None:
        """Append points, which take the next numbers."""
        self.points = np.vstack([self.points, points])

    def add_lines(self, ends: Ints) -> None:
        """Append lines, none of them chosen."""
        self.ends = np.vstack([self.ends, ends])
        self.chosen = np.concatenate([self.chosen, np.zeros(len(ends), dtype=bool)])


def add_corners_and_sight_lines(graph: VisibilityGraph, space: FreeSpace) -> None:
    """Add to a bare roadmap the corners of free space, and the lines between near pairs of all points."""
    vertices = graph.points
    corners = space.turning_points()
    to_nearest_vertex, _ = KDTree(vertices).query(corners)
    graph.add_points(corners[to_nearest_vertex > space.radius / 2])

    points = graph.points
    near = np.vstack([_nearest(points, points, _NEAR_POINTS), _nearest(points, vertices, _NEAR_VERTICES)])
    near = near[near[:, 0] != near[:, 1]]
    new_keys = np.setdiff1d(pair_keys(near, len(points)), pair_keys(graph.ends, len(points)))
    firsts, seconds = np.divmod(new_keys, len(points))
    is_clear = space.can_drive(points[firsts], points[seconds])
    graph.add_lines(np.column_stack([firsts, seconds])[is_clear])


def pair_keys(pairs: Ints, count: int) -> Ints:
    """One number for each unordered pair [pair, 2] of numbers below `count`."""
    smaller, larger = np.sort(pairs).astype(np.int64).T
    return np.asarray(smaller * count + larger)


def _nearest(points: Floats, others: Floats, count: int) -> Ints:
    """Pairs of a point's number and that of one of its `count` nearest `others`."""
    count = min(count, len(others))
    _, found = KDTree(others).query(points, count)
    return np.column_stack([np.arange(len(points)).repeat(count), np.ravel(found)])
