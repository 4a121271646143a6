"""What every format is read into: places and links, before a robot and a mission are added."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.limits import MAX_MAP_EDGES
from swarm_gym.core.safety import BuiltInSafety

FARTHEST = 1e15  # The largest coordinate. Squares of distances must not overflow.
_EARTH_RADIUS = 6_371_009.0

Point = tuple[float, float]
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
    bends: tuple[Point, ...] = ()  # The line's points between its ends, where masks need them.


@dataclass
class Network:
    """`places` has every id that a link names. `notes` are sentences for the summary.

    Attributes:
        crs: The name of the coordinate reference system, if the file has one.
        unread: The file's columns and keys that had no effect.
        poor_ends: Places that may be driven through, but make a poor choice of start or target.
        terminals: Places where a route may begin or end, but which it may not pass through.
        requested: The ids of the places that were made for the user's own coordinates.
        narrowness_between: On a map with walls, the narrowness of any straight line.
    """

    places: dict[str, Point | None]
    links: list[Link]
    unit: CoordinateUnit = "metres"
    floor_plan: FloorPlan | None = None
    notes: list[str] = field(default_factory=list)
    crs: str = ""
    unread: list[str] = field(default_factory=list)
    terminals: set[str] = field(default_factory=set)
    poor_ends: set[str] = field(default_factory=set)
    requested: dict[Point, str] = field(default_factory=dict)
    narrowness_between: Callable[[Point, Point], float] | None = None

    def points(self) -> Floats:
        """The coordinates [place, 2] of the places that have any."""
        return np.array([point for point in self.places.values() if point is not None]).reshape(-1, 2)


def point_name(point: Point) -> str:
    """Coordinates as a user would type them, which is the id of a vertex that has no other."""
    return f"{point[0] + 0.0:.12g},{point[1] + 0.0:.12g}"  # Adding zero turns -0 into 0.


def distances(first: Floats | Point, second: Floats | Point, unit: CoordinateUnit) -> Floats:
    """Straight distances between points [..., 2]; in metres over the globe for longitude and latitude."""
    if unit != "degrees":
        return np.asarray(np.linalg.norm(np.subtract(first, second), axis=-1))
    here, there = np.radians(first), np.radians(second)
    halves = np.sin((there - here) / 2) ** 2
    haversine = halves[..., 1] + np.cos(here[..., 1]) * np.cos(there[..., 1]) * halves[..., 0]
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


def check_edge_count(count: int) -> None:
    if count > MAX_MAP_EDGES:
        raise ScenarioError(f"the map has more edges than the limit of {MAX_MAP_EDGES:,}")


def check_edges_in(text: str, pattern: str) -> None:
    """Refuse a vast map before parsing it. `pattern` matches once for each edge."""
    check_edge_count(sum(1 for _ in islice(re.finditer(pattern, text), MAX_MAP_EDGES + 1)))
