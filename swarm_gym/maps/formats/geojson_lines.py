"""GeoJSON lines as QGIS and OpenStreetMap's tools export them: paths that join where they share a point."""

import json
import re
from itertools import groupby

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Network, Point, check_edge_count, distances, point_name
from swarm_gym.maps.parsing import geojson
from swarm_gym.maps.parsing.attributes import EDGE_ROLES, LANE_ROLES, add_links, fields_from, stated_lengths
from swarm_gym.maps.parsing.crs import ground_scale, unit_of
from swarm_gym.maps.parsing.directions import ways_of
from swarm_gym.maps.parsing.fields import END_ROLES, Fields, Roles
from swarm_gym.maps.parsing.geojson import LINES, Json, kind_of, member
from swarm_gym.maps.parsing.junctions import NEAR_MISS, Course, cut_at_junctions, join_loose_ends
from swarm_gym.maps.parsing.lengths import fits_on_globe
from swarm_gym.maps.source import Source

NAME = "GeoJSON lines"
OPTIONS = {"columns", "directed", "unit", "coordinates"}

# Lines are measured, since a stored length goes stale when a line is edited, and may be in any unit.
_ROLES: Roles = {
    **END_ROLES,
    "length": [],
    **LANE_ROLES,
    **{role: EDGE_ROLES[role] for role in ("speed_limit", "access")},
}
# OpenStreetMap's keys for lines that are no way to drive, unless they are also a highway.
_NOT_PATHS = {
    "waterway",
    "railway",
    "barrier",
    "power",
    "building",
    "boundary",
    "natural",
    "landuse",
    "aerialway",
}
_OTHER_TAGS = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # GDAL packs the rarer tags into one string.
_LONGEST_STEP_IN_DEGREES = 0.2  # Streets are not drawn in steps of 20 km, but floors are in steps of 0.2 m.
_METRES_A_DEGREE = 111_195.0

recognises = geojson.is_json_object


def read(source: Source) -> Network:
    features, crs = geojson.read_features(source)
    tags = [_tags(feature) for feature in features]
    numbers: dict[Point, int] = {}
    lines, owners = [], []
    for index, feature in enumerate(features):
        if kind_of(feature) in LINES and (tags[index].get("highway") or not _NOT_PATHS & tags[index].keys()):
            with located(f"features[{index}]"):
                parts = [[point for point, _ in groupby(part)] for part in geojson.lines_of(feature)]
            for part in (part for part in parts if len(part) > 1):
                lines.append(tuple(numbers.setdefault(point, len(numbers)) for point in part))
                owners.append(index)
    if not lines:
        raise ScenarioError("the GeoJSON has no lines to drive along; export the layer of LineStrings")
    check_edge_count(len(lines))
    places, points = list(numbers), np.array(list(numbers))
    unit = _unit(points, lines, crs, source)
    scales = np.ones(len(points)) if unit == "degrees" else ground_scale(crs, points[:, 1], source)
    lines, misses = join_loose_ends(lines, _flattened(points, unit) * np.median(scales))
    if misses:
        warn(
            f"{source.path}: not joined, though within {NEAR_MISS:g} m of another line: "
            f"{counted(len(misses), 'loose end')}, such as {point_name(places[misses[0]])}"
        )
    landmarks = _landmarks(features, tags, numbers)
    cut = [(owners[line], piece) for line, piece in cut_at_junctions(lines, set(landmarks))]
    indexes, pieces = [index for index, _ in cut], [piece for _, piece in cut]
    check_edge_count(len(pieces))
    edges = fields_from(
        [f"features[{index}]" for index in indexes], [tags[index] for index in indexes], _ROLES, source
    )
    names = _names(pieces, edges, landmarks)
    network = Network({name: places[point] for point, name in names.items()}, [], unit)
    network.notes.append(f"Cut {counted(len(lines), 'line')} where they meet; x and y are read as {unit}.")
    if dropped := len(features) - len(set(owners)) - len(landmarks):
        network.notes.append(
            f"Dropped {counted(dropped, 'feature')} other than paths and named points on them."
        )
    measured = np.array([_length(list(piece), points, scales, unit) for piece in pieces])
    shares = measured / np.bincount(indexes, measured)[indexes]
    lengths = [
        float(own if stated is None else stated * share)
        for own, stated, share in zip(measured, stated_lengths(edges, source), shares, strict=True)
    ]
    ends = [(names[piece[0]], names[piece[-1]]) for piece in pieces]
    add_links(network, ends, ways_of(edges, pieces, source), lengths, edges, source)
    return network


def _tags(feature: Json) -> dict[str, str]:
    properties = member(feature, "properties")
    packed = dict(_OTHER_TAGS.findall(str(properties.get("other_tags") or "")))
    values = packed | member(properties, "tags") | properties
    return {
        key: value.strip() if isinstance(value, str) else json.dumps(value)
        for key, value in values.items()
        if value not in (None, "") and not isinstance(value, dict)
    }


def _unit(points: Floats, lines: list[Course], crs: str, source: Source) -> CoordinateUnit:
    """GeoJSON is in degrees unless it names another system, but files drawn for a robot often ignore that."""
    stated, fits = source.coordinates or unit_of(crs), fits_on_globe(points)
    if stated == "degrees" and not fits:
        raise ScenarioError(
            f"x and y are not longitude and latitude; give {argument('coordinates', 'metres')}"
        )
    if source.coordinates is not None or stated == "metres":
        return stated or "metres"
    steps = np.concatenate([np.linalg.norm(np.diff(points[list(line)], axis=0), axis=1) for line in lines])
    if fits and np.median(steps) < _LONGEST_STEP_IN_DEGREES:
        return "degrees"
    unit, other = ("degrees", "metres") if stated else ("metres", "degrees")
    advice = f"if they are {other}, give {argument('coordinates', other)}"
    warn(
        f"{source.path}: x and y do not look like longitude and latitude, and are read as {unit}; "
        + (advice if fits else f"if they are feet, give {argument('unit', 'ft')}")
    )
    return stated or "metres"


def _flattened(points: Floats, unit: CoordinateUnit) -> Floats:
    """Coordinates in which short distances are about right."""
    if unit != "degrees":
        return points
    return np.asarray(points * (np.cos(np.radians(points[:, 1].mean())), 1) * _METRES_A_DEGREE)


def _length(piece: list[int], points: Floats, scales: Floats, unit: CoordinateUnit) -> float:
    return float(distances(points[piece[1:]], points[piece[:-1]], unit).sum() * scales[piece].mean())


def _landmarks(features: list[Json], tags: list[dict[str, str]], numbers: dict[Point, int]) -> dict[int, str]:
    """The names of the points of lines at which the file has a named Point."""
    landmarks: dict[str, int] = {}
    for index, feature in enumerate(features):
        if kind_of(feature) == "Point" and (name := tags[index].get("name")):
            with located(f"features[{index}]"):
                if (point := geojson.point_of(feature)) in numbers:
                    landmarks.setdefault(name, numbers[point])
    return {number: name for name, number in landmarks.items()}


def _names(pieces: list[Course], edges: Fields, landmarks: dict[int, str]) -> dict[int, str]:
    """Ids from the lines' own `u` and `v` if those agree with the drawing; else landmarks and numbers."""
    ends = [end for piece in pieces for end in (piece[0], piece[-1])]
    stated = [name for pair in zip(edges.texts("u"), edges.texts("v"), strict=True) for name in pair]
    if all(stated) and len(set(zip(ends, stated, strict=True))) == len(set(ends)) == len(set(stated)):
        return dict(zip(ends, stated, strict=True))
    taken = set(landmarks.values())
    unused = (name for name in map(str, range(len(ends) + len(taken))) if name not in taken)
    return {point: landmarks.get(point) or next(unused) for point in dict.fromkeys(ends)}
