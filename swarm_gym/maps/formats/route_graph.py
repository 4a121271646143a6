"""The GeoJSON graphs of Nav2's route server: points with an `id`, and one-way lines between them."""

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError, located, suggestion
from swarm_gym.core.graph import vertex_id
from swarm_gym.maps import zones
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Link, Network, Point, check_edges_in, distances
from swarm_gym.maps.parsing.fields import number_from
from swarm_gym.maps.parsing.geojson import (
    LINES,
    Json,
    is_json_object,
    kind_of,
    lines_of,
    member,
    point_of,
    read_features,
)
from swarm_gym.maps.parsing.lengths import looks_like_degrees
from swarm_gym.maps.source import Source

NAME = "Nav2 route graph"
OPTIONS = {"directed", "coordinates"} | zones.OPTIONS

_USED_KEYS = {"abs_speed_limit", "speed_limit"}


def recognises(source: Source) -> bool:
    return is_json_object(source) and ('"startid"' in source.text or '"endid"' in source.text)


def read(source: Source) -> Network:
    check_edges_in(source.text, '"startid"')
    features = read_features(source)[0]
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
        if kind_of(feature) in LINES:
            with located(f"features[{index}]"):
                u, v = (_known(_id(feature, key), points) for key in ("startid", "endid"))
                length, bends = _course(points[u], points[v], feature, network.unit)
                limit, is_fraction = _speed_limit(member(feature, "properties"), source.robot.max_speed)
            network.links.append(Link(u, v, length, True, speed_limit=limit, bends=bends))
            fractions += is_fraction
    if fractions:
        warn(
            f"{source.path}: on {counted(fractions, 'edge')}, speed_limit is at most 1, "
            "and is read as a fraction of top speed rather than a percentage"
        )
    if len({str(member(feature, "properties").get("frame") or "map") for feature in features}) > 1:
        warn(f"{source.path}: the points name several frames, which are all taken to be the same")
    if others := sum(kind_of(feature) not in ("Point", *LINES) for feature in features):
        network.notes.append(f"Dropped {counted(others, 'feature')} other than points and lines.")
    keys = (key for feature in features for key in _metadata(member(feature, "properties")))
    network.unread = [key for key in dict.fromkeys(keys) if key not in _USED_KEYS]
    zones.read_zones(source).apply_to_graph(network)
    return network


def _points(features: list[Json], source: Source) -> dict[str, Point]:
    points: dict[str, Point] = {}
    for index, feature in enumerate(features):
        if kind_of(feature) == "Point":
            with located(f"features[{index}]"):
                name = _id(feature, "id")
                if name in points:
                    warn(f"{source.path}: two points have the id {name!r}; as in Nav2, the later one counts")
                points[name] = point_of(feature)
    return points


def _id(feature: Json, key: str) -> str:
    value = member(feature, "properties").get(key, feature.get(key))
    if value is None:
        raise ScenarioError(f"properties.{key}: missing; points need an id, and lines a startid and an endid")
    return vertex_id(value)


def _known(name: str, points: dict[str, Point]) -> str:
    if name not in points:
        raise ScenarioError(f"no point has the id {name!r}{suggestion(name, points)}")
    return name


def _course(start: Point, end: Point, line: Json, unit: CoordinateUnit) -> tuple[float, tuple[Point, ...]]:
    """The length from node to node, and the bends on the way. The line may be absent, or drawn backwards."""
    bends = [point for part in lines_of(line) for point in part][1:-1]
    ways = np.array([[start, *bends, end], [end, *bends, start]])
    forwards, backwards = distances(ways[:, 1:], ways[:, :-1], unit).sum(axis=1).tolist()
    return min(forwards, backwards), tuple(bends if forwards <= backwards else bends[::-1])


def _metadata(properties: Json) -> Json:
    return properties | member(properties, "metadata")


def _speed_limit(properties: Json, top_speed: float) -> tuple[float | None, bool]:
    """The limit in m/s, and whether `speed_limit` looked like a fraction, not a percentage of top speed."""
    metadata = _metadata(properties)
    absolute, relative = (
        number_from(key, metadata.get(key) or 0, 0) for key in ("abs_speed_limit", "speed_limit")
    )
    is_fraction = 0 < relative <= 1
    limits = absolute, top_speed * relative / (1 if is_fraction else 100)
    return min(filter(None, limits), default=None), is_fraction  # Zero means no limit.
