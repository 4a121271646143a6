"""The middle lines of free space, as the Voronoi diagram of points along the walls."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_WALL_POINTS

# In pixels: a passage may be this much too narrow, so that rounding never shuts an exact fit.
SLACK = 0.005
# Points on a grid are in line or on one circle by the thousand, which slows Qhull to a crawl.
_JITTER = 0.002


@dataclass(frozen=True)
class Skeleton:
    points: Floats  # [node, 2]
    clearances: Floats  # Each node's distance from the nearest wall.
    edges: Ints  # [edge, 2]
    necks: Floats  # The least distance from a wall along each edge.


def wall_points(free: Bools, *, fine: bool) -> Floats:
    """The pixel corners on the outline of free space, and if `fine` the middles of the sides between.

    The narrowest gap between two walls always runs from corner to corner, so these give exact widths.
    """
    padded = np.pad(free, 1)
    upright, level = padded[:, 1:] != padded[:, :-1], padded[1:] != padded[:-1]
    corners = upright[1:] | upright[:-1] | level[:, 1:]
    if np.count_nonzero(corners) > MAX_WALL_POINTS:
        raise ScenarioError(
            f"the walls' outline is longer than the limit of {MAX_WALL_POINTS:,} pixels; "
            "is the image a photograph, or dithered?"
        )
    points = [np.argwhere(corners).astype(float)]
    if fine:
        points += [np.argwhere(upright) - (0.5, 0), np.argwhere(level) - (0, 0.5)]
    return np.vstack(points)[:, ::-1]


def skeleton(walls: Floats, free: Bools, radius: float) -> Skeleton:
    """The Voronoi edges in free space along which a disc of this radius touches no wall."""
    low, high = walls.min(axis=0), walls.max(axis=0)
    centre, span = (low + high) / 2, (high - low).max()
    frame = 2 * span * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # Keeps the walls off the hull.
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, walls.shape)
    sites = np.vstack([walls - centre + jitter, frame])
    mesh = Delaunay(sites)
    points, clearances = _circumcircles(sites[mesh.simplices])

    # Each Voronoi edge joins two triangles, and passes between the ends of the side that they share.
    first, corner = np.nonzero(mesh.neighbors > np.arange(len(points))[:, None])
    second = mesh.neighbors[first, corner]
    left, right = (sites[mesh.simplices[first, (corner + turn) % 3]] for turn in (1, 2))
    gate = (left + right) / 2
    passes_gate = ((points[first] - gate) * (points[second] - gate)).sum(axis=1) < 0
    necks = np.where(
        passes_gate,
        np.linalg.norm(left - right, axis=1) / 2,
        np.minimum(clearances[first], clearances[second]),
    )

    points += centre
    inside = ((points > low) & (points < high)).all(axis=1)
    columns, rows = points[inside].astype(int).T
    inside[inside] = free[rows, columns]
    kept = inside[first] & inside[second] & (necks >= radius - SLACK)
    nodes, edges = np.unique(np.column_stack([first, second])[kept], return_inverse=True)
    return Skeleton(points[nodes], clearances[nodes], edges.reshape(-1, 2), necks[kept])


def _circumcircles(triangles: Floats) -> tuple[Floats, Floats]:
    b, c = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    turned = (b**2).sum(axis=1)[:, None] * c - (c**2).sum(axis=1)[:, None] * b
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = turned[:, ::-1] * (1, -1) / (2 * (b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]))[:, None]
    return triangles[:, 0] + offset, np.linalg.norm(offset, axis=1)
