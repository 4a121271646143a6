"""GeoJSON lines as QGIS and OpenStreetMap's tools export them: paths that join where they share a point."""

import json
import re
from itertools import count, groupby

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, argument, located, warn
from swarm_gym.io.headers import END_ROLES, Roles
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import (
    CoordinateUnit,
    Network,
    Plane,
    Point,
    check_edge_count,
    line_lengths,
    point_name,
)
from swarm_gym.maps.parsing.attributes import (
    EDGE_ROLES,
    LANE_ROLES,
    add_links,
    edge_columns,
    records_from_attributes,
    stated_lengths,
)
from swarm_gym.maps.parsing.directions import read_directions
from swarm_gym.maps.parsing.geojson import (
    LINES,
    Json,
    geometry_type,
    is_json_object,
    lines_of,
    member,
    point_of,
    read_features,
)
from swarm_gym.maps.parsing.junctions import NEAR_MISS, Polyline, cut_at_junctions, join_loose_ends
from swarm_gym.maps.parsing.lengths import check_on_globe, fits_on_globe
from swarm_gym.maps.parsing.reference_systems import plane_of, unit_of_crs
from swarm_gym.maps.parsing.roads import reasons_to_drop_lines, report_dropped
from swarm_gym.maps.source import Format, Source

_Tags = dict[str, str]

# Lines are measured, since a stored length goes stale when a line is edited, and may be in any unit.
_ROLES: Roles = {
    **END_ROLES,
    "length": [],
    **LANE_ROLES,
    "speed_limit": EDGE_ROLES["speed_limit"],
    "access": EDGE_ROLES["access"],
}
_OTHER_TAGS = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # GDAL packs the rarer tags into one string.
_LONGEST_STEP_IN_DEGREES = 0.2  # Streets are not drawn in steps of 20 km, but floors are in steps of 0.2 m.
_METRES_A_DEGREE = 111_195.0


def _read(source: Source) -> Network:
    features, crs = read_features(source)
    tags = [_tags(feature) for feature in features]
    roads, notes_on_others = _roads(features, tags, source)
    lines, feature_of_line, point_numbers = _paths(features, roads)
    if not lines:
        advice = notes_on_others[0] if notes_on_others else "Export the layer of LineStrings."
        raise ScenarioError(f"the GeoJSON has no lines to drive along. {advice}")
    places = list(point_numbers)
    points = np.array(places)
    unit = _unit(points, lines, crs, source)
    plane = None if unit == "degrees" else plane_of(crs, points, source)

    lines, near_misses = join_loose_ends(lines, _roughly_in_metres(points, plane))
    if near_misses:
        warn(
            f"{source.path}: not joined, though within {NEAR_MISS:g} m of another line: "
            f"{counted(len(near_misses), 'loose end')}, such as {point_name(places[near_misses[0]])}"
        )
    landmarks = _landmarks(features, tags, point_numbers)
    pieces = []
    feature_of_piece = []
    for line, piece in cut_at_junctions(lines, set(landmarks)):
        pieces.append(piece)
        feature_of_piece.append(feature_of_line[line])
    check_edge_count(len(pieces))

    locations = [f"features[{index}]" for index in feature_of_piece]
    attributes = [tags[index] for index in feature_of_piece]
    edges = records_from_attributes(locations, attributes, _ROLES, edge_columns(source), source.decimal)
    ids = _vertex_ids(pieces, edges, landmarks)
    network = Network({name: places[point] for point, name in ids.items()}, [], unit, plane)
    if source.coordinates is None and source.unit is None:
        network.crs = crs
    reading = unit if plane is None or plane.scale == 1 else "a plane"
    network.notes.append(f"Cut {counted(len(lines), 'line')} where they meet; x and y are read as {reading}.")
    network.notes += notes_on_others
    not_roads = sum(geometry_type(feature) in LINES for feature in features) - len(roads)
    dropped = len(features) - not_roads - len(set(feature_of_line)) - len(landmarks)
    if dropped:
        network.notes.append(
            f"Dropped {counted(dropped, 'feature')} other than paths and named points on them."
        )

    shapes = [[places[point] for point in piece] for piece in pieces]
    measured = line_lengths(shapes, network.ground_distances)
    bends = [tuple(shape[1:-1]) for shape in shapes]
    lengths = _lengths(measured, stated_lengths(edges, source), feature_of_piece)
    ends = [(ids[piece[0]], ids[piece[-1]]) for piece in pieces]
    directions = read_directions(edges, pieces, source)
    add_links(network, edges, ends, directions, lengths, bends, source)
    return network


def _tags(feature: Json) -> _Tags:
    """A feature's properties as text, with the tags that Overpass and GDAL nest inside them."""
    properties = member(feature, "properties")
    packed = dict(_OTHER_TAGS.findall(str(properties.get("other_tags", ""))))
    tags = {}
    for key, value in (packed | member(properties, "tags") | properties).items():
        if value is None or value == "" or isinstance(value, dict):
            continue
        tags[key] = value.strip() if isinstance(value, str) else json.dumps(value)
    return tags


def _roads(features: list[Json], tags: list[_Tags], source: Source) -> tuple[list[int], list[str]]:
    """The indices of the features that are lines to drive along, and the summary's words on other lines."""
    lines = [index for index, feature in enumerate(features) if geometry_type(feature) in LINES]
    reasons = reasons_to_drop_lines([tags[index] for index in lines], source)
    roads = [index for index, reason in zip(lines, reasons, strict=True) if reason is None]
    return roads, report_dropped(reasons, "line", source)


def _paths(features: list[Json], roads: list[int]) -> tuple[list[Polyline], list[int], dict[Point, int]]:
    """The lines to drive along, the index of each one's feature, and the number of each distinct point."""
    lines = []
    feature_of_line = []
    point_numbers: dict[Point, int] = {}
    for index in roads:
        with located(f"features[{index}]"):
            parts = lines_of(features[index])
        for part in parts:
            without_repeats = [point for point, _ in groupby(part)]
            if len(without_repeats) < 2:
                continue
            for point in without_repeats:
                point_numbers.setdefault(point, len(point_numbers))
            lines.append(tuple(point_numbers[point] for point in without_repeats))
            feature_of_line.append(index)
    check_edge_count(len(lines))
    return lines, feature_of_line, point_numbers


def _unit(points: Floats, lines: list[Polyline], crs: str, source: Source) -> CoordinateUnit:
    """GeoJSON is in degrees unless it names another system, but files drawn for a robot often ignore that."""
    stated = unit_of_crs(crs) if source.coordinates is None else source.coordinates
    if stated == "degrees":
        check_on_globe(points)
    if source.coordinates is not None:
        return source.coordinates
    if stated == "metres":
        return "metres"
    fits = fits_on_globe(points)
    steps = np.concatenate([np.linalg.norm(np.diff(points[list(line)], axis=0), axis=1) for line in lines])
    if fits and np.median(steps) < _LONGEST_STEP_IN_DEGREES:
        return "degrees"

    unit: CoordinateUnit = "metres" if stated is None else stated
    if fits:
        other = "metres" if unit == "degrees" else "degrees"
        advice = f"if they are {other}, give {argument('coordinates', other)}"
    else:
        advice = f"if they are feet, give {argument('unit', 'ft')}"
    warn(f"{source.path}: x and y do not look like longitude and latitude, and are read as {unit}; {advice}")
    return unit


def _roughly_in_metres(points: Floats, plane: Plane | None) -> Floats:
    """Coordinates in which short distances are about right. Without a plane, the points are degrees."""
    if plane is not None:
        return points * plane.scale
    shrinking = np.cos(np.radians(points[:, 1].mean()))  # Of a degree of longitude, towards the poles.
    return np.asarray(points * (shrinking, 1) * _METRES_A_DEGREE)


def _lengths(measured: Floats, stated: list[float | None], feature_of_piece: list[int]) -> list[float]:
    """Each piece's own length; or, if the user named a property for it, its share of its feature's."""
    of_feature = np.bincount(feature_of_piece, measured)
    shares = measured / of_feature[feature_of_piece]
    return [
        float(own if whole is None else whole * share)
        for own, whole, share in zip(measured, stated, shares, strict=True)
    ]


def _landmarks(features: list[Json], tags: list[_Tags], point_numbers: dict[Point, int]) -> dict[int, str]:
    """The names of the points of lines at which the file has a named Point."""
    numbers_by_name: dict[str, int] = {}
    for index, feature in enumerate(features):
        name = tags[index].get("name")
        if not name or geometry_type(feature) != "Point":
            continue
        with located(f"features[{index}]"):
            point = point_of(feature)
        if point in point_numbers:
            numbers_by_name.setdefault(name, point_numbers[point])
    return {number: name for name, number in numbers_by_name.items()}


def _vertex_ids(pieces: list[Polyline], edges: Records, landmarks: dict[int, str]) -> dict[int, str]:
    """Ids from the lines' own `u` and `v` if those agree with the drawing; else landmarks and numbers."""
    ends = [end for piece in pieces for end in (piece[0], piece[-1])]
    stated = [name for pair in zip(edges.texts("u"), edges.texts("v"), strict=True) for name in pair]
    pairings = set(zip(ends, stated, strict=True))
    is_one_to_one = len(pairings) == len(set(ends)) == len(set(stated))
    if all(stated) and is_one_to_one:
        return dict(zip(ends, stated, strict=True))
    taken = set(landmarks.values())
    unused = (name for name in map(str, count()) if name not in taken)
    return {point: landmarks[point] if point in landmarks else next(unused) for point in dict.fromkeys(ends)}


GEOJSON_LINES = Format(
    name="GeoJSON lines",
    options={"columns", "directed", "unit", "coordinates"},
    recognises=is_json_object,
    read=_read,
)
