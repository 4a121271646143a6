"""What a scenario's coordinates measure, and how they become the metres that a robot drives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.field_types import Number
from swarm_gym.core.graph import as_point

FrameUnit = Literal["m", "km", "cm", "mm", "mi", "ft", "degrees"]
METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "mi": 1609.344, "ft": 0.3048}


@dataclass(frozen=True, slots=True)
class Frame:
    """The meaning of the coordinates of vertices and bends. It has no part in the dynamics.

    Args:
        unit: What x and y are in: "m", "km", "cm", "mm", "mi" or "ft"; or "degrees" of longitude and
            latitude.
        scale: How many of that unit one step of x or y is on the ground, if not 1. A grid of half-metre
            cells has the unit "m" and the scale 0.5.
        origin: The x and y that become 0, 0 in metres. Degrees need one, and from there x runs east and y
            north. Other coordinates keep their own zero by default.
        crs: The name of the coordinate reference system, such as "EPSG:2263". It is only for the reader.

    Raises:
        ScenarioError: If the unit is unknown, the scale is not positive, or degrees have a scale or lack an
            origin on the globe.

    Example:
        >>> Frame("ft").to_metres([(0, 0), (100, 50)]).tolist()
        [[0.0, 0.0], [30.48, 15.24]]
    """

    unit: FrameUnit
    scale: Number | None = None
    origin: tuple[Number, Number] | None = None
    crs: str | None = None

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, [*METRES_PER_UNIT, "degrees"])
        if self.scale is not None:
            check_number("scale", self.scale, positive=True)
        if self.origin is not None:
            object.__setattr__(self, "origin", as_point(self.origin, "origin"))
        if self.unit != "degrees":
            return
        if self.scale is not None:
            raise ScenarioError("scale: degrees have none")
        if self.origin is None:
            raise ScenarioError("origin: missing; degrees need the longitude and latitude that become 0, 0")
        _check_on_globe(np.array(self.origin), "origin")

    def to_metres(self, points: ArrayLike) -> Floats:
        """Convert coordinates to metres from the origin.

        Degrees are projected so that each point keeps its distance and bearing from the origin, on WGS 84.

        Args:
            points: Coordinates as the scenario has them, as [..., 2].

        Returns:
            An array of the same shape.

        Raises:
            ScenarioError: If the unit is degrees, and a point is not on the globe.
        """
        coordinates = np.asarray(points, dtype=float)
        origin = np.zeros(2) if self.origin is None else np.array(self.origin)
        if self.unit == "degrees":
            _check_on_globe(coordinates, "frame")
            return _east_and_north(coordinates, origin)
        scale = 1.0 if self.scale is None else self.scale
        return np.asarray((coordinates - origin) * (scale * METRES_PER_UNIT[self.unit]))


def _check_on_globe(points: Floats, place: str) -> None:
    listed = points.reshape(-1, 2)
    is_off = (np.abs(listed) > (360, 90)).any(axis=1)
    if is_off.any():
        x, y = listed[is_off.argmax()]
        raise ScenarioError(f"{place}: {x:g}, {y:g} is not a longitude and a latitude")


def _east_and_north(points: Floats, origin: Floats) -> Floats:
    from pyproj import Geod  # It is slow to load. A geodesic needs neither its database nor the network.

    listed = points.reshape(-1, 2)
    origins = np.broadcast_to(origin, listed.shape)
    bearings, _, distances = Geod(ellps="WGS84").inv(*origins.T.tolist(), *listed.T.tolist())
    angles = np.radians(bearings)
    east = np.sin(angles) * distances
    north = np.cos(angles) * distances
    metres: Floats = np.column_stack([east, north]) + 0.0  # Adding zero turns -0 into 0.
    return metres.reshape(points.shape)
