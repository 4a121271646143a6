"""Where a round robot fits, which straight lines it can drive, and the corners that it drives round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.maps.roadmap.voronoi import SLACK, wall_points

# In radii. From the square root of 2 upwards, one point sees along both walls of a right angle.
_CORNER_OFFSET = 1.5
# In radii. Between two checks this far apart, the clearance dips by 0.125% at most.
_LEAST_STEP = 0.1
_QUADRANT = np.exp(1j * np.radians([-40, -20, 0, 20, 40]))


@dataclass(frozen=True)
class FreeSpace:
    """All lengths are in pixels, with x to the right and y up."""

    free: Bools  # [y, x]
    radius: float

    @cached_property
    def walls(self) -> KDTree:
        return KDTree(wall_points(self.free, fine=self.radius < 1.5))

    def clearance(self, points: Floats) -> Floats:
        return np.asarray(self.walls.query(points)[0])

    def on_floor(self, points: Floats) -> Bools:
        inside = np.asarray(((points >= 0) & (points < self.free.shape[::-1])).all(axis=1))
        columns, rows = points[inside].astype(int).T
        inside[inside] = self.free[rows, columns]
        return np.asarray(inside)

    def fits(self, points: Floats) -> Bools:
        fitting = self.on_floor(points)
        fitting[fitting] = self.clearance(points[fitting]) >= self.radius - SLACK
        return fitting

    def can_drive(self, starts: Floats, ends: Floats) -> Bools:
        """Whether the robot touches no wall on each straight line. Every start must be on the floor.

        This is sphere tracing: a clearance of c vouches for the next sqrt(c² - radius²) of the line.
        """
        lengths = np.linalg.norm(ends - starts, axis=1)
        headings = (ends - starts) / np.maximum(lengths, SLACK)[:, None]
        driven, clear = np.zeros(len(starts)), np.zeros(len(starts), dtype=bool)
        going = np.arange(len(starts))
        while len(going):
            room = self.clearance(starts[going] + driven[going, None] * headings[going])
            fits, is_there = room >= self.radius - SLACK, driven[going] >= lengths[going]
            clear[going[fits & is_there]] = True
            steps = np.sqrt(np.maximum(room**2 - self.radius**2, (_LEAST_STEP * self.radius) ** 2))
            driven[going] = np.minimum(driven[going] + steps, lengths[going])
            going = going[fits & ~is_there]
        return clear

    def turning_points(self) -> Floats:
        """A point off each corner that juts into free space. Shortest paths bend only at such corners."""
        blocked = ~np.pad(self.free, 1)
        around = [blocked[:-1, :-1], blocked[:-1, 1:], blocked[1:, :-1], blocked[1:, 1:]]
        rows, columns = np.nonzero(np.sum(around, axis=0, dtype=np.int8) == 1)
        outwards = np.select([pixels[rows, columns] for pixels in around], [1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j])
        # The more directions in which a corner is the nearest wall, the sharper it is.
        corners, offset = columns + 1j * rows, _CORNER_OFFSET * self.radius
        fan = outwards[:, None] / np.sqrt(2) * _QUADRANT
        is_open = self.clearance(_as_points(corners[:, None] + self.radius * fan)) > self.radius - SLACK
        sharpness = is_open.sum(axis=1)
        sharpest = np.argsort(-sharpness, kind="stable")[: np.count_nonzero(sharpness > 1)]
        bisectors = (fan * is_open).sum(axis=1)[sharpest]
        points = _as_points(corners[sharpest] + offset * bisectors / np.abs(bisectors))
        return _thinned(points[self.fits(points)], offset)


def _as_points(numbers: NDArray[np.complex128]) -> Floats:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _thinned(points: Floats, spacing: float) -> Floats:
    """The points that are not within `spacing` of an earlier one that stays."""
    stays = np.ones(len(points), dtype=bool)
    for earlier, later in sorted(KDTree(points).query_pairs(spacing)):
        stays[later] &= not stays[earlier]
    return points[stays]
