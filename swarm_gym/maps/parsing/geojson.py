"""The features of a GeoJSON file."""

import re
from typing import Any

from swarm_gym.core.errors import ScenarioError
from swarm_gym.io.documents import parse_json
from swarm_gym.maps.network import FARTHEST, Point
from swarm_gym.maps.parsing.fields import number_from
from swarm_gym.maps.source import Source

LINES = ("LineString", "MultiLineString")

Json = dict[str, Any]

# osmium and GDAL can write one feature to a line, each perhaps after a record separator.
_SEQUENCE = re.compile(r"\x1e?\{.*\}[ \t]*\n\s*\x1e?\{")
_DEEPEST = 8


def is_json_object(source: Source) -> bool:
    return bool(re.match(r'\{\s*"', source.head)) or '"FeatureCollection"' in source.head


def read_features(source: Source) -> tuple[list[Json], str]:
    """The features, and the name of the file's coordinate reference system if it has one."""
    text = source.text.strip()
    if _SEQUENCE.match(text):
        text = '{"features": [' + ",\n".join(filter(None, map(str.strip, text.split("\n")))) + "]}"
    document = parse_json(text, source.path)
    document = document if isinstance(document, dict) else {}
    alone = {"Feature": [document], **{kind: [{"geometry": document}] for kind in LINES}}
    features = alone.get(str(document.get("type")), document.get("features"))
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise ScenarioError('the JSON is not GeoJSON: it has no list of "features"')
    system = member(member(document, "crs"), "properties")
    return features, str(system.get("name") or system.get("code") or "")


def kind_of(feature: Json) -> object:
    return member(feature, "geometry").get("type")


def member(parent: Json, key: str) -> Json:
    return value if isinstance(value := parent.get(key), dict) else {}


def point_of(feature: Json) -> Point:
    coordinates = feature["geometry"].get("coordinates")
    while isinstance(coordinates, list) and len(coordinates) == 1:
        coordinates = coordinates[0]
    return _point(coordinates)


def lines_of(feature: Json) -> list[list[Point]]:
    """The parts of a line, whether or not it is nested as deeply as its type says. Editors get that wrong."""
    return _parts(feature["geometry"].get("coordinates") or [], _DEEPEST)


def _parts(coordinates: object, depth: int) -> list[list[Point]]:
    if (
        not depth
        or not isinstance(coordinates, list)
        or not all(isinstance(item, list) for item in coordinates)
    ):
        raise ScenarioError(f"coordinates do not form a line: {coordinates!r:.60}")
    if any(item and not isinstance(item[0], list) for item in coordinates):
        return [list(map(_point, coordinates))]
    return [part for item in coordinates for part in _parts(item, depth - 1)]


def _point(coordinates: object) -> Point:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise ScenarioError(f"coordinates must be [x, y], not {coordinates!r:.60}")
    x, y = number_from("x", coordinates[0]), number_from("y", coordinates[1])
    if max(abs(x), abs(y)) > FARTHEST:
        raise ScenarioError(f"coordinates must be within {FARTHEST:g} of zero, not {coordinates!r:.60}")
    return x, y
