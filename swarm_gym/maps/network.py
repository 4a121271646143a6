"""What every format is read into: places and links, before a robot and a mission are added."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal, Self

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.graph import Point as Point
from swarm_gym.core.limits import MAX_MAP_EDGES
from swarm_gym.core.safety import BuiltInSafety

LARGEST_COORDINATE = 1e15  # Squares of distances must not overflow.
WHITE = 255  # The grey level of free space in a floor plan.
_EARTH_RADIUS = 6_371_009.0

Pose = tuple[float, float, float]  # x, y and yaw.
CoordinateUnit = Literal["metres", "degrees", "map units"]


@dataclass(slots=True)
class Link:
    """An edge as the map states it, in metres and seconds. The robot's profile supplies what is None."""

    u: str
    v: str
    length: float | None
    one_way: bool = False
    narrowness: float = 1.0  # How many times riskier than open space, on average along the link.
    speed_limit: float | None = None
    t_min: float | None = None
    t_max: float | None = None
    safety: BuiltInSafety | None = None
    bends: tuple[Point, ...] = ()  # The line's points between its ends, from u to v.

    def reversed(self) -> Self:
        """The same way, from its other end."""
        return replace(self, u=self.v, v=self.u, bends=self.bends[::-1])


@dataclass(frozen=True)
class Plane:
    """How far apart the points are on a map that is not in degrees.

    Attributes:
        scale: The metres on the ground for each unit of x and y, in the middle of the map.
        is_even: Whether that holds all over the map, and in every direction.
        centre: The middle of the map, if a projection stretches it.
        over_globe: In that case, the true distances between points.
    """

    scale: float
    is_even: bool = True
    centre: Point | None = None
    over_globe: Callable[[Floats, Floats], Floats] | None = None

    def distances(self, starts: Floats, ends: Floats) -> Floats:
        """Metres on the ground between points [point, 2]."""
        if self.over_globe is not None:
            return self.over_globe(starts, ends)
        return np.asarray(np.linalg.norm(starts - ends, axis=-1) * self.scale)


IN_METRES = Plane(1.0)


@dataclass
class Network:
    """A map as its file states it.

    Attributes:
        places: Every id that a link names, with its coordinates if it has any.
        links: The edges.
        unit: What the coordinates measure.
        plane: Their scale, unless they are degrees. None if they are not known to be to scale.
        floor_plan: The picture of the site, if there is one.
        notes: Sentences for the summary.
        crs: The name of the coordinate reference system, if the file has one.
        unread: The file's columns and keys that had no effect.
        terminals: Places where a route may begin or end, but which it may not pass through.
        poor_endpoints: Places that may be driven through, but make a poor choice of start or target.
        requested: The ids of the places that were made for the user's own coordinates.
        narrowness_between: On a map with walls, the narrowness of any straight line.
    """

    places: dict[str, Point | None]
    links: list[Link]
    unit: CoordinateUnit = "metres"
    plane: Plane | None = None
    floor_plan: FloorPlan | None = None
    notes: list[str] = field(default_factory=list)
    crs: str = ""
    unread: list[str] = field(default_factory=list)
    terminals: set[str] = field(default_factory=set)
    poor_endpoints: set[str] = field(default_factory=set)
    requested: dict[Point, str] = field(default_factory=dict)
    narrowness_between: Callable[[Point, Point], float] | None = None

    def points(self) -> Floats:
        """The coordinates [place, 2] of the places that have any."""
        return np.array([point for point in self.places.values() if point is not None]).reshape(-1, 2)

    def line_of(self, link: Link) -> list[Point]:
        """The link's ends and the bends between them, as far as they are known."""
        points = (self.places[link.u], *link.bends, self.places[link.v])
        return [point for point in points if point is not None]

    def ground_distances(self, starts: Floats, ends: Floats) -> Floats:
        """The metres between points [point, 2]. Coordinates of an unknown scale count as metres."""
        if self.unit == "degrees" or self.plane is None:
            return distances(starts, ends, self.unit)
        return self.plane.distances(starts, ends)


def line_lengths(lines: Sequence[Sequence[Point]], measure: Callable[[Floats, Floats], Floats]) -> Floats:
    """The lengths of lines of two points or more, given the `measure` of the distances between points."""
    points = np.array([point for line in lines for point in line], dtype=float).reshape(-1, 2)
    line_of_point = np.arange(len(lines)).repeat([len(line) for line in lines])
    is_step = line_of_point[:-1] == line_of_point[1:]
    steps = measure(points[:-1][is_step], points[1:][is_step])
    if len(steps) == len(lines):  # All are straight.
        return steps
    ends_of_lines = np.cumsum([len(line) - 1 for line in lines])
    return np.array([of_line.sum() for of_line in np.split(steps, ends_of_lines[:-1])])


def strictest(*speed_limits: float | None) -> float | None:
    """The least of these limits, or None if there is none. None, 0 and infinity all mean no limit."""
    binding = [limit for limit in speed_limits if limit and limit < math.inf]
    return min(binding, default=None)


def point_name(point: Point) -> str:
    """Coordinates as a user would type them, which is the id of a vertex that has no other."""
    return f"{point[0] + 0.0:.12g},{point[1] + 0.0:.12g}"  # Adding zero turns -0 into 0.


def distances(first: Floats | Point, second: Floats | Point, unit: CoordinateUnit) -> Floats:
    """Straight distances between points [..., 2]; in metres over the globe for longitude and latitude."""
    if unit != "degrees":
        return np.asarray(np.linalg.norm(np.subtract(first, second), axis=-1))
    here = np.radians(first)
    there = np.radians(second)
    haversines = np.sin((there - here) / 2) ** 2  # Of the differences in longitude and in latitude.
    of_angle = haversines[..., 1] + np.cos(here[..., 1]) * np.cos(there[..., 1]) * haversines[..., 0]
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(of_angle, 0, 1))))


def check_edge_count(count: int) -> None:
    """Refuse a map with this many edges, if that is too many."""
    if count > MAX_MAP_EDGES:
        raise ScenarioError(f"the map has more edges than the limit of {MAX_MAP_EDGES:,}")


def check_edges_in(text: str, pattern: str) -> None:
    """Refuse a vast map before parsing it. `pattern` matches once for each edge."""
    matches = islice(re.finditer(pattern, text), MAX_MAP_EDGES + 1)
    check_edge_count(sum(1 for _ in matches))
