"""What a coordinate reference system measures, as far as its name tells."""

import re

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Floats
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import CoordinateUnit
from swarm_gym.maps.source import METRES_PER_UNIT, Source

_CODE = re.compile(r"(?:^|epsg[:/\d.]*[:/])(\d{4,6})\b")
# EPSG numbers its systems of longitude and latitude from 4000 to 4999.
_GEOGRAPHIC = re.compile(r"longlat|latlong|crs:?84|^wgs ?84$|^geogc")
_IN_FEET = re.compile(r"us-ft|ftus|\bft\b|foot|feet")
_IN_METRES = re.compile(r"units=m\b|\butm\b|\"met(re|er)\"|^(map|local|met(re|er)s?)$")
_FEET_CODES = range(2222, 2290)  # The first of the state planes of the USA.
# UTM on WGS 84, ETRS89 and NAD83, and the grids of Europe, Britain, France, Switzerland and the Netherlands.
_METRE_CODES = {
    *range(32601, 32761),
    *range(25828, 25839),
    *range(26901, 26924),
    3035,
    27700,
    2154,
    2056,
    28992,
}
_WEB_MERCATOR_CODES = 3857, 900913
_MERCATOR_RADIUS = 6_378_137.0


def unit_of(crs: str) -> CoordinateUnit | None:
    if not crs:
        return None
    return "degrees" if _GEOGRAPHIC.search(crs.lower()) or 4000 <= _code(crs) < 5000 else "metres"


def ground_scale(crs: str, y: Floats, source: Source) -> Floats:
    """The metres on the ground for each unit of projected coordinates, at these northings."""
    code, scale = _code(crs), METRES_PER_UNIT[source.unit or "m"]
    if crs and source.unit is None and source.coordinates is None:
        if code in _WEB_MERCATOR_CODES:  # It stretches lengths by one over the cosine of the latitude.
            return np.asarray(1 / np.cosh(np.clip(y / _MERCATOR_RADIUS, -np.pi, np.pi)))
        if code in _FEET_CODES or _IN_FEET.search(crs.lower()):
            scale = METRES_PER_UNIT["ft"]
        elif code not in _METRE_CODES and not _IN_METRES.search(crs.lower()):
            warn(
                f"{source.path}: x and y in {crs!r:.60} are taken as metres; "
                f"if they are feet, give {argument('unit', 'ft')}"
            )
    return np.full(len(y), scale)


def _code(crs: str) -> int:
    found = _CODE.search(crs.lower())
    return int(found[1]) if found else 0
