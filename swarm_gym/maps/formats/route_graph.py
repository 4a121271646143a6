"""The GeoJSON graphs of Nav2's route server: points with an `id`, and one-way lines between them."""

import re
from typing import Any

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError, located, suggestion
from swarm_gym.core.graph import vertex_id
from swarm_gym.io.documents import parse_json
from swarm_gym.maps import zones
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Link, Network, Point, check_edges_in, distances
from swarm_gym.maps.parsing.fields import number_from
from swarm_gym.maps.parsing.lengths import looks_like_degrees
from swarm_gym.maps.source import Source

NAME = "Nav2 route graph"
OPTIONS = {"directed", "coordinates"} | zones.OPTIONS

_LINES = ("LineString", "MultiLineString")

Json = dict[str, Any]


def recognises(source: Source) -> bool:
    return bool(re.match(r'\{\s*"', source.head)) or '"FeatureCollection"' in source.head


def read(source: Source) -> Network:
    check_edges_in(source.text, '"startid"')
    features = _features(parse_json(source.text, source.path))
    points = _points(features, source)
    # Nav2 takes coordinates for metres in the map's frame, whatever `crs` the editor wrote.
    network = Network(dict(points), [], source.coordinates or "metres")
    if source.coordinates is None and looks_like_degrees(network):
        warn(
            f"{source.path}: x and y are read as metres; "
            f"if they are degrees, give {argument('coordinates', 'degrees')}"
        )
    fractions = 0
    for index, feature in enumerate(features):
        if _kind(feature) in _LINES:
            with located(f"features[{index}]"):
                u, v = (_known(_id(feature, key), points) for key in ("startid", "endid"))
                length, bends = _course(points[u], points[v], feature["geometry"], network.unit)
                limit, is_fraction = _speed_limit(_member(feature, "properties"), source.robot.max_speed)
            network.links.append(
                Link(u, v, length, source.directed is not False, speed_limit=limit, bends=bends)
            )
            fractions += is_fraction
    if fractions:
        warn(
            f"{source.path}: on {counted(fractions, 'edge')}, speed_limit is at most 1, "
            "and is read as a fraction of top speed rather than a percentage"
        )
    if len({str(_member(feature, "properties").get("frame") or "map") for feature in features}) > 1:
        warn(f"{source.path}: the points name several frames, which are all taken to be the same")
    if others := sum(_kind(feature) not in ("Point", *_LINES) for feature in features):
        network.notes.append(f"Dropped {counted(others, 'feature')} other than points and lines.")
    zones.read_zones(source).apply_to_graph(network)
    return network


def _features(document: object) -> list[Json]:
    document = document if isinstance(document, dict) else {}
    if str(document.get("format")).startswith("swarm-gym"):
        raise ScenarioError("this is a swarm-gym file already, and needs no import")
    features = document.get("features")
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise ScenarioError('the JSON is not a Nav2 route graph: it has no list of "features"')
    return features


def _points(features: list[Json], source: Source) -> dict[str, Point]:
    points: dict[str, Point] = {}
    for index, feature in enumerate(features):
        if _kind(feature) == "Point":
            with located(f"features[{index}]"):
                name = _id(feature, "id")
                if name in points:
                    warn(f"{source.path}: two points have the id {name!r}; as in Nav2, the later one counts")
                points[name] = _point(feature["geometry"].get("coordinates"))
    return points


def _kind(feature: Json) -> object:
    return _member(feature, "geometry").get("type")


def _member(parent: Json, key: str) -> Json:
    return value if isinstance(value := parent.get(key), dict) else {}


def _id(feature: Json, key: str) -> str:
    value = _member(feature, "properties").get(key, feature.get(key))
    if value is None:
        raise ScenarioError(f"properties.{key}: missing; points need an id, and lines a startid and an endid")
    return vertex_id(value)


def _known(name: str, points: dict[str, Point]) -> str:
    if name not in points:
        raise ScenarioError(f"no point has the id {name!r}{suggestion(name, points)}")
    return name


def _point(coordinates: object) -> Point:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise ScenarioError(f"coordinates must be [x, y], not {coordinates!r:.60}")
    return number_from("x", coordinates[0]), number_from("y", coordinates[1])


def _course(
    start: Point, end: Point, geometry: Json, unit: CoordinateUnit
) -> tuple[float, tuple[Point, ...]]:
    """The length from node to node, and the bends on the way. The line may be absent, or drawn backwards."""
    drawn = geometry.get("coordinates") or []
    parts = [drawn] if geometry["type"] == "LineString" else drawn
    if not isinstance(parts, list) or not all(isinstance(part, list) for part in parts):
        raise ScenarioError(f"coordinates do not form a {geometry['type']}")
    bends = [_point(point) for part in parts for point in part][1:-1]
    ways = np.array([[start, *bends, end], [end, *bends, start]])
    forwards, backwards = distances(ways[:, 1:], ways[:, :-1], unit).sum(axis=1).tolist()
    return min(forwards, backwards), tuple(bends if forwards <= backwards else bends[::-1])


def _speed_limit(properties: Json, top_speed: float) -> tuple[float | None, bool]:
    """The limit in m/s, and whether `speed_limit` looked like a fraction, not a percentage of top speed."""
    metadata = properties | _member(properties, "metadata")
    absolute, relative = (
        number_from(key, metadata.get(key) or 0, 0) for key in ("abs_speed_limit", "speed_limit")
    )
    is_fraction = 0 < relative <= 1
    limits = absolute, top_speed * relative / (1 if is_fraction else 100)
    return min(filter(None, limits), default=None), is_fraction  # Zero means no limit.
