"""Coordinate reference systems, by pyproj: what x and y measure, and how far that is on the ground."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, argument, warn
from swarm_gym.core.frame import METRES_PER_UNIT
from swarm_gym.maps.network import CoordinateUnit, Plane
from swarm_gym.maps.source import Source

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# A code, a PROJ string, WKT or JSON. pyproj would take any other word for the nearest name that it knows.
_DEFINITION = re.compile(r"^\d+$|[:=\[]")
# As in +init=epsg:4326, and in the {'init': 'epsg:4326'} of OSMnx's early files.
_OLD_SPELLING_OF_CODE = re.compile(r"""init['"]?\s*[=:]\s*u?['"]?(\w+:\d+)""", re.IGNORECASE)
# What people write in place of a definition, in lower case.
_SAYS_DEGREES = re.compile(r"longlat|latlong|crs:?84|^wgs ?84$|^geogc")
_SAYS_FEET = re.compile(r"us-ft|ftus|\bft\b|foot|feet")
_SAYS_METRES = re.compile(r"units=m\b|\butm\b|\"met(re|er)\"|^(map|local|met(re|er)s?)$")

# A projection that is this near to its nominal scale is taken at its word, as surveyors take it.
_NEGLIGIBLE_STRETCH = 0.005
# No one scale describes a map whose stretch differs by more than this from place to place, or by direction.
_EVEN_STRETCH = 0.01
_MARGIN_OF_AREA = 1.0  # Degrees. Systems are used a little beyond their official area.
_PROBE_LENGTH = 10.0  # Metres.
_PROBE_DIRECTIONS = np.array([(np.cos(angle), np.sin(angle)) for angle in np.radians([0, 45, 90, 135])])


def unit_of_crs(name: str) -> CoordinateUnit | None:
    """Whether a system is in degrees or is a plane; None if there is none. It refuses any other kind."""
    if not name:
        return None
    system = _look_up(name)
    if system is None:
        return "degrees" if _SAYS_DEGREES.search(name.lower()) else "metres"
    if _is_plane(system):
        return "metres"
    if system.is_geographic and np.isclose(system.axis_info[0].unit_conversion_factor, np.radians(1)):
        return "degrees"
    kind = f"is in {system.axis_info[0].unit_name}s" if system.is_geographic else f"is a {system.type_name}"
    raise ScenarioError(
        f"crs: {name!r:.60} {kind}, so x and y are neither degrees nor a plane; save the map in EPSG:4326, "
        f"or say what they are with {argument('coordinates')}"
    )


def plane_of(name: str, points: Floats, source: Source) -> Plane:
    """The plane of coordinates that are not degrees. The user's `unit` or `coordinates` overrule its name."""
    if not name or source.unit is not None or source.coordinates is not None:
        return Plane(METRES_PER_UNIT[source.unit or "m"])
    plane = known_plane(name, points)
    if plane is not None:
        return plane
    warn(
        f"{source.path}: crs: {name!r:.60} is not a known plane, so x and y are taken as metres; "
        f"if they are feet, give {argument('unit', 'ft')}"
    )
    return Plane(1.0)


def known_plane(name: str, points: Floats) -> Plane | None:
    """The plane that a system has at these points; None if its name does not tell."""
    system = _look_up(name)
    if system is None:
        if _SAYS_FEET.search(name.lower()):
            return Plane(METRES_PER_UNIT["ft"])
        return Plane(1.0) if _SAYS_METRES.search(name.lower()) else None
    if not _is_plane(system):
        return None
    nominal = Plane(system.axis_info[0].unit_conversion_factor)
    to_globe = _way_to_globe(system)
    if to_globe is None:
        return nominal

    low = points.min(axis=0)
    high = points.max(axis=0)
    centre = (low + high) / 2
    if not _is_in_area_of_use(system, to_globe, centre):  # A plan that was drawn with no place on the globe.
        return nominal
    step = _PROBE_LENGTH / nominal.scale
    starts = np.repeat([centre, low, high], len(_PROBE_DIRECTIONS), axis=0)
    ends = starts + step * np.tile(_PROBE_DIRECTIONS, (3, 1))
    scales = _geodesic_distances(to_globe, starts, ends) / step
    if not np.isfinite(scales).all() or np.abs(scales / nominal.scale - 1).max() < _NEGLIGIBLE_STRETCH:
        return nominal
    scale = float(scales[: len(_PROBE_DIRECTIONS)].mean())
    is_even = bool(np.abs(scales / scale - 1).max() < _EVEN_STRETCH)
    x, y = centre.tolist()
    return Plane(scale, is_even, (x, y), partial(_geodesic_distances, to_globe))


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ may be set to download grids. A map's file must not make it do so."""
    network: Any = import_module("pyproj.network")  # Its stubs leave out these documented functions.

    was_online = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_online)


@lru_cache(maxsize=16)
def _look_up(name: str) -> "CRS | None":
    """The horizontal part of the system that pyproj knows by this name, if there is one."""
    if not name:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    old_spelling = _OLD_SPELLING_OF_CODE.search(name)
    definition = name.strip() if old_spelling is None else old_spelling[1]
    try:
        with _offline():
            system = CRS.from_user_input(definition)
    except (CRSError, UnicodeError):
        return None
    if not _DEFINITION.search(definition) and system.name.lower() != definition.lower():
        return None
    if system.is_compound:
        system = system.sub_crs_list[0]
        code = system.to_authority(min_confidence=100)
        if code is not None:  # As a part, it has lost its area of use.
            system = CRS.from_authority(*code)
    if system.is_bound and system.source_crs is not None:
        return system.source_crs
    return system


def _is_plane(system: "CRS") -> bool:
    return bool(system.is_projected or system.is_engineering)


def _way_to_globe(system: "CRS") -> "Transformer | None":
    """From x and y to degrees east of Greenwich and north, on the system's own datum, which needs no grid."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    ellipsoid = system.ellipsoid
    if not system.is_projected or ellipsoid is None:
        return None
    globe = CRS(proj="longlat", a=ellipsoid.semi_major_metre, b=ellipsoid.semi_minor_metre)
    try:
        with _offline():
            return Transformer.from_crs(system, globe, always_xy=True)
    except ProjError:  # PROJ lacks the formulas of a few old projections.
        return None


def _is_in_area_of_use(system: "CRS", to_globe: "Transformer", point: Floats) -> bool:
    area = system.area_of_use
    if area is None:
        return True
    longitude, latitude = to_globe.transform(*point.tolist())
    if not area.south - _MARGIN_OF_AREA <= latitude <= area.north + _MARGIN_OF_AREA:
        return False
    width = area.east - area.west
    if width < 0:  # The area spans the date line.
        width += 360
    return bool((longitude - area.west + _MARGIN_OF_AREA) % 360 <= width + 2 * _MARGIN_OF_AREA)


def _geodesic_distances(to_globe: "Transformer", starts: Floats, ends: Floats) -> Floats:
    from pyproj import Geod

    here = to_globe.transform(*starts.T.tolist())
    there = to_globe.transform(*ends.T.tolist())
    _, _, metres = Geod(ellps="WGS84").inv(*here, *there)
    return np.asarray(metres)
