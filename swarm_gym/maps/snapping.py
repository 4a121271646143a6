"""From what a user calls a place, an id or coordinates, to a vertex."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_number, suggestion
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.graph import vertex_id
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import FARTHEST, Network, Point, distances, point_name

At = str | int | Sequence[float]

_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_PAIR = re.compile(rf"[(\[]?{_NUMBER},{_NUMBER}[)\]]?")
_MOST_SIGHT_LINES = 30


def id_or_point(at: At, role: str) -> str | Point:
    """What the user meant, on a map where no id looks like coordinates."""
    if isinstance(at, str | int | float | np.integer):
        if not (pair := _PAIR.fullmatch(name := vertex_id(at).strip())):
            return name
        at = float(pair[1]), float(pair[2])
    if len(at) != 2:
        raise ScenarioError(f"{role}: expected an id or a pair (x, y), not {at!r:.60}")
    for name, value in zip("xy", at, strict=True):
        check_number(f"{role}: {name}", value, least=-FARTHEST, most=FARTHEST)
    return float(at[0]), float(at[1])


def find_vertex(network: Network, at: At, role: str) -> tuple[str, str]:
    """The vertex's id, and a remark on how it was found. An id wins over coordinates that look the same."""
    if isinstance(at, str | int | float | np.integer):
        for spelling in (vertex_id(at), unicodedata.normalize("NFC", vertex_id(at).strip())):
            if spelling in network.places:
                return spelling, ""
    meant = id_or_point(at, role)
    if isinstance(meant, str):
        hint = (
            suggestion(meant, network.places) or f"; give X,Y or an id such as {next(iter(network.places))!r}"
        )
        raise ScenarioError(f"{role}: unknown vertex {meant!r}{hint}")
    if name := network.requested.get(meant):
        gap = math.dist(meant, network.places[name] or meant)
        return name, f", {gap:,.2f} m from {point_name(meant)}" if gap else ""
    return _nearest(network, meant, role)


def _nearest(network: Network, point: Point, role: str) -> tuple[str, str]:
    known = {name: place for name, place in network.places.items() if place is not None}
    shown = point_name(point)
    if not known:
        raise ScenarioError(
            f"{role}: the map has no coordinates to look {shown} up in; give an id, or {argument('nodes')}"
        )
    points = np.array(list(known.values()))
    gaps = distances(points, point, network.unit)
    closest = np.argsort(gaps, kind="stable")[:_MOST_SIGHT_LINES]
    chosen = closest[0]
    if network.floor_plan is not None:
        chosen = closest[_first_in_sight(network.floor_plan, point, points[closest])]
    low, high = points.min(axis=0), points.max(axis=0)
    if gaps[chosen] > distances(low, high, network.unit) / 2:
        order = "longitude,latitude" if network.unit == "degrees" else "x,y"
        warn(
            f"{role}: {shown} is far from every vertex; "
            f"{order} runs from {low[0]:.6g},{low[1]:.6g} to {high[0]:.6g},{high[1]:.6g}"
        )
    unit = "map units" if network.unit == "map units" else "m"
    return list(known)[chosen], f", {gaps[chosen]:,.2f} {unit} from {shown}"


def _first_in_sight(plan: FloorPlan, point: Point, candidates: Floats) -> int:
    """The first candidate with no wall between it and the point; failing that, the very first."""
    free = plan.colours()[::-1, :, 0] == 255  # White floor, and the amber of speed zones.
    here, *others = plan.to_pixels(np.vstack([point, candidates]))
    if (here >= 0).all() and (here < free.shape[::-1]).all():
        for position, there in enumerate(others):
            line = np.linspace(here, there, int(4 * np.abs(there - here).max()) + 2).astype(int)
            if free[line[:, 1], line[:, 0]].all():
                return position
    return 0
