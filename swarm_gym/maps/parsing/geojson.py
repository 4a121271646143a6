"""The features of a GeoJSON file."""

import re
from typing import Any

from swarm_gym.core.errors import ScenarioError
from swarm_gym.io.documents import parse_json
from swarm_gym.io.records import number_from
from swarm_gym.maps.network import LARGEST_COORDINATE, Point
from swarm_gym.maps.source import Source

LINES = ("LineString", "MultiLineString")

Json = dict[str, Any]

# osmium and GDAL can write one feature to a line, each perhaps after a record separator.
_SEQUENCE = re.compile(r"\x1e?\{.*\}[ \t]*\n\s*\x1e?\{")
_DEEPEST_NESTING = 8


def is_json_object(source: Source) -> bool:
    """Whether the file could be GeoJSON."""
    return bool(re.match(r'\{\s*"', source.head)) or '"FeatureCollection"' in source.head


def read_features(source: Source) -> tuple[list[Json], str]:
    """The features, and the name of the file's coordinate reference system if it has one."""
    text = source.text.strip()
    if _SEQUENCE.match(text):
        lines = [line.strip() for line in text.split("\n")]
        text = '{"features": [' + ",\n".join(line for line in lines if line) + "]}"
    document = parse_json(text, source.path)
    features = _features_in(document)
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise ScenarioError('the JSON is not GeoJSON: it has no list of "features"')
    crs = member(member(document, "crs"), "properties")
    for key in ("name", "code"):
        if crs.get(key):
            return features, str(crs[key])
    return features, ""


def _features_in(document: object) -> object:
    """A collection's features. A lone feature or line counts as a collection of one."""
    if not isinstance(document, dict):
        return None
    if document.get("type") == "Feature":
        return [document]
    if document.get("type") in LINES:
        return [{"geometry": document}]
    return document.get("features")


def geometry_type(feature: Json) -> object:
    """Such as "Point"; None for a feature without a geometry."""
    return member(feature, "geometry").get("type")


def member(parent: Json, key: str) -> Json:
    """The object under this key, or an empty one."""
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def point_of(feature: Json) -> Point:
    """The coordinates of a Point, even if they are nested too deeply."""
    coordinates = feature["geometry"].get("coordinates")
    while isinstance(coordinates, list) and len(coordinates) == 1:
        coordinates = coordinates[0]
    return _point(coordinates)


def lines_of(feature: Json) -> list[list[Point]]:
    """The parts of a line, whether or not it is nested as deeply as its type says. Editors get that wrong."""
    return _parts(feature["geometry"].get("coordinates") or [], _DEEPEST_NESTING)


def _parts(coordinates: object, depth: int) -> list[list[Point]]:
    if not depth or not isinstance(coordinates, list):
        raise _not_a_line(coordinates)
    if not all(isinstance(item, list) for item in coordinates):
        raise _not_a_line(coordinates)
    holds_points = any(item and not isinstance(item[0], list) for item in coordinates)
    if holds_points:
        return [[_point(item) for item in coordinates]]
    return [part for item in coordinates for part in _parts(item, depth - 1)]


def _not_a_line(coordinates: object) -> ScenarioError:
    return ScenarioError(f"coordinates do not form a line: {coordinates!r:.60}")


def _point(coordinates: object) -> Point:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise ScenarioError(f"coordinates must be [x, y], not {coordinates!r:.60}")
    x = number_from("x", coordinates[0])
    y = number_from("y", coordinates[1])
    if max(abs(x), abs(y)) > LARGEST_COORDINATE:
        raise ScenarioError(
            f"coordinates must be within {LARGEST_COORDINATE:g} of zero, not {coordinates!r:.60}"
        )
    return x, y
