"""The frame of an imported map, by which an export turns its coordinates into metres."""

import math
from typing import cast

import numpy as np

from swarm_gym.core.errors import argument
from swarm_gym.core.frame import METRES_PER_UNIT, Frame, FrameUnit
from swarm_gym.maps.network import Network, Plane, point_name

# The feet of surveyors differ from the usual one by some parts in a million.
_SAME_UNIT = 1e-4


def frame_of(network: Network) -> tuple[Frame | None, list[str]]:
    """The network's frame, if it has one, and what the summary should say of it."""
    if not len(network.points()):
        return None, []
    crs = network.crs if network.crs else None
    if network.unit == "degrees":
        return _frame_on_globe(network, crs)
    plane = network.plane
    if plane is None:
        return None, [
            "Frame: none, since x and y fit the lengths in no unit. To export a plan, give coordinates that "
            f"are to scale. If they are metres already, give {argument('coordinates', 'metres')}."
        ]
    if not plane.is_even:
        return None, [
            f"Frame: none, since {network.crs!r:.60} stretches this map unevenly. The lengths are true. "
            "To export a plan, save the map in EPSG:4326 or a local projection."
        ]
    frame = _frame_in_plane(plane, crs)
    if frame.unit == "m" and frame.scale is None:
        return frame, []
    note = f"Frame: one unit of x and y is {plane.scale:.7g} m, and exports are in metres"
    if frame.origin is not None:
        note += f" from {point_name(frame.origin)}"
    return frame, [f"{note}."]


def _frame_on_globe(network: Network, crs: str | None) -> tuple[Frame, list[str]]:
    """The origin is a place that can be found on the ground, and is the same for any start and targets."""
    points = network.points()
    from_middle = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    longitude, latitude = points[from_middle.argmin()].tolist()
    note = f"Frame: exports are in metres east and north of longitude {longitude!r}, latitude {latitude!r}."
    return Frame("degrees", origin=(longitude, latitude), crs=crs), [note]


def _frame_in_plane(plane: Plane, crs: str | None) -> Frame:
    for unit, metres in METRES_PER_UNIT.items():
        if math.isclose(plane.scale, metres, rel_tol=_SAME_UNIT):
            scale = None if plane.scale == metres else plane.scale / metres
            return Frame(cast("FrameUnit", unit), scale, plane.centre, crs)
    return Frame("m", plane.scale, plane.centre, crs)
