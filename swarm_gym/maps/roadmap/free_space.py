"""Where a round robot fits, which straight lines it can drive, and the corners that it drives round."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_WALL_POINTS

# In pixels: a passage may be this much too narrow, so that rounding never shuts an exact fit.
SLACK = 0.005

# In pixels. A smaller robot could dip between two pixel corners, so the walls get points between those.
_SMALL_RADIUS = 1.5
# In radii. From the square root of 2 upwards, one point sees along both walls of a right angle.
_CORNER_OFFSET = 1.5
# In radii. Between two checks this far apart, the clearance dips by 0.125% at most.
_LEAST_STEP = 0.1
_SAMPLES_A_RADIUS = 4  # Between two of these, the clearance dips by less than 1%.
# Directions that span a right angle, as complex numbers.
_FAN = np.exp(1j * np.radians([-40, -20, 0, 20, 40]))


@dataclass(frozen=True)
class FreeSpace:
    """A floor and a robot's radius. All lengths are in pixels, with x to the right and y up."""

    free: Bools  # [y, x]
    radius: float

    @cached_property
    def walls(self) -> KDTree:
        """The pixel corners on the outline of free space.

        The narrowest gap between two walls always runs from corner to corner, so these give exact widths.
        """
        padded = np.pad(self.free, 1)
        vertical_sides = padded[:, 1:] != padded[:, :-1]
        horizontal_sides = padded[1:] != padded[:-1]
        corners = vertical_sides[1:] | vertical_sides[:-1] | horizontal_sides[:, 1:]
        if np.count_nonzero(corners) > MAX_WALL_POINTS:
            raise ScenarioError(
                f"the walls' outline is longer than the limit of {MAX_WALL_POINTS:,} pixels; "
                "is the image a photograph, or dithered?"
            )
        y_and_x = [np.argwhere(corners).astype(float)]
        if self.radius < _SMALL_RADIUS:
            y_and_x.append(np.argwhere(vertical_sides) - (0.5, 0))
            y_and_x.append(np.argwhere(horizontal_sides) - (0, 0.5))
        return KDTree(np.fliplr(np.vstack(y_and_x)))

    def clearance(self, points: Floats) -> Floats:
        """Each point's distance from the nearest wall."""
        distances, _ = self.walls.query(points)
        return np.asarray(distances)

    def clearances_along(self, start: Floats, end: Floats, radius: float) -> Floats:
        """The clearance at even steps along a line, which are short beside `radius`."""
        steps = math.ceil(_SAMPLES_A_RADIUS * math.dist(start, end) / radius) + 1
        shares = (np.arange(steps)[:, None] + 0.5) / steps
        return self.clearance(start + shares * (end - start))

    def on_floor(self, points: Floats) -> Bools:
        """Whether each point is in a free pixel."""
        height, width = self.free.shape
        in_image = ((points >= 0) & (points < (width, height))).all(axis=1)
        columns, rows = points[in_image].astype(int).T
        on_floor = np.zeros(len(points), dtype=bool)
        on_floor[in_image] = self.free[rows, columns]
        return on_floor

    def fits(self, points: Floats) -> Bools:
        """Whether the robot can stand at each point."""
        on_floor = self.on_floor(points)
        fits = np.zeros(len(points), dtype=bool)
        fits[on_floor] = self.clearance(points[on_floor]) >= self.radius - SLACK
        return fits

    def can_drive(self, starts: Floats, ends: Floats) -> Bools:
        """Whether the robot touches no wall on each straight line. Every start must be on the floor.

        This is sphere tracing: a clearance of c vouches for the next sqrt(c² - radius²) of the line.
        """
        lengths = np.linalg.norm(ends - starts, axis=1)
        headings = (ends - starts) / np.maximum(lengths, SLACK)[:, None]
        driven = np.zeros(len(starts))
        is_clear = np.zeros(len(starts), dtype=bool)
        active = np.arange(len(starts))
        while len(active):
            clearances = self.clearance(starts[active] + driven[active, None] * headings[active])
            fits = clearances >= self.radius - SLACK
            has_arrived = driven[active] >= lengths[active]
            is_clear[active[fits & has_arrived]] = True
            steps = np.sqrt(np.maximum(clearances**2 - self.radius**2, (_LEAST_STEP * self.radius) ** 2))
            driven[active] = np.minimum(driven[active] + steps, lengths[active])
            active = active[fits & ~has_arrived]
        return is_clear

    def in_sight(self, point: Floats, others: Floats) -> Bools:
        """Whether the robot can drive straight from one point on the floor to each of the others."""
        return self.can_drive(np.broadcast_to(point, others.shape), others)

    def turning_points(self) -> Floats:
        """A point off each corner that juts into free space. Shortest paths bend only at such corners."""
        # A pixel corner juts out if just one of its four pixels is blocked. Points are complex numbers here.
        blocked = ~np.pad(self.free, 1)
        quadrants = [blocked[:-1, :-1], blocked[:-1, 1:], blocked[1:, :-1], blocked[1:, 1:]]
        away_from_quadrant = [1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]
        rows, columns = np.nonzero(np.sum(quadrants, axis=0, dtype=np.int8) == 1)
        corners = columns + 1j * rows
        outwards = np.select([quadrant[rows, columns] for quadrant in quadrants], away_from_quadrant)

        # The more directions in which a corner is the nearest wall, the sharper it is.
        directions = outwards[:, None] / np.sqrt(2) * _FAN
        probes = _as_points(corners[:, None] + self.radius * directions)
        is_open = self.clearance(probes) > self.radius - SLACK
        sharpness = is_open.sum(axis=1)
        sharpest_first = np.argsort(-sharpness, kind="stable")
        sharp = sharpest_first[sharpness[sharpest_first] > 1]

        bisectors = (directions * is_open).sum(axis=1)[sharp]
        offset = _CORNER_OFFSET * self.radius
        points = _as_points(corners[sharp] + offset * bisectors / np.abs(bisectors))
        return _thinned(points[self.fits(points)], offset)


def _as_points(numbers: NDArray[np.complex128]) -> Floats:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _thinned(points: Floats, spacing: float) -> Floats:
    """The points that are not within `spacing` of an earlier one that stays."""
    stays = np.ones(len(points), dtype=bool)
    for earlier, later in sorted(KDTree(points).query_pairs(spacing)):
        if stays[earlier]:
            stays[later] = False
    return points[stays]
