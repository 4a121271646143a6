"""The GeoJSON graphs of Nav2's route server: points with an `id`, and one-way lines between them."""

import numpy as np

from swarm_gym.core.errors import ScenarioError, argument, located, suggestion, warn
from swarm_gym.core.graph import vertex_id
from swarm_gym.io.records import number_from
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import (
    IN_METRES,
    CoordinateUnit,
    Link,
    Network,
    Point,
    check_edges_in,
    distances,
    strictest,
)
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
from swarm_gym.maps.parsing.lengths import check_on_globe, looks_like_degrees
from swarm_gym.maps.source import Format, Source
from swarm_gym.maps.zones import ZONE_OPTIONS, read_zones

_USED_KEYS = {"abs_speed_limit", "speed_limit"}


def _recognises(source: Source) -> bool:
    return is_json_object(source) and ('"startid"' in source.text or '"endid"' in source.text)


def _read(source: Source) -> Network:
    check_edges_in(source.text, '"startid"')
    # Nav2 takes coordinates for metres in the map's frame, whatever `crs` the editor wrote.
    features, _ = read_features(source)
    points = _points(features, source)
    network = Network(dict(points), [], source.coordinates or "metres", IN_METRES)
    if network.unit == "degrees":
        check_on_globe(network.points())
    if source.coordinates is None and looks_like_degrees(network):
        warn(
            f"{source.path}: x and y are read as metres; "
            f"if they are degrees, give {argument('coordinates', 'degrees')}"
        )
    network.links = _links(features, points, network.unit, source)

    bent = sum(bool(link.bends) for link in network.links)
    if bent:
        network.notes.append(
            f"Plans follow the bends of {counted(bent, 'edge')}, which Nav2 itself drives straight."
        )
    frames = {str(member(feature, "properties").get("frame") or "map") for feature in features}
    if len(frames) > 1:
        warn(f"{source.path}: the points name several frames, which are all taken to be the same")
    others = sum(geometry_type(feature) not in ("Point", *LINES) for feature in features)
    if others:
        network.notes.append(f"Dropped {counted(others, 'feature')} other than points and lines.")
    keys = dict.fromkeys(key for feature in features for key in _metadata(feature))
    network.unread = [key for key in keys if key not in _USED_KEYS]
    read_zones(source).apply_to_graph(network)
    return network


def _points(features: list[Json], source: Source) -> dict[str, Point]:
    points: dict[str, Point] = {}
    for index, feature in enumerate(features):
        if geometry_type(feature) == "Point":
            with located(f"features[{index}]"):
                name = _id(feature, "id")
                if name in points:
                    warn(f"{source.path}: two points have the id {name!r}; as in Nav2, the later one counts")
                points[name] = point_of(feature)
    return points


def _links(
    features: list[Json], points: dict[str, Point], unit: CoordinateUnit, source: Source
) -> list[Link]:
    links = []
    fractions = 0
    for index, feature in enumerate(features):
        if geometry_type(feature) not in LINES:
            continue
        with located(f"features[{index}]"):
            u = _end(feature, "startid", points)
            v = _end(feature, "endid", points)
            length, bends = _length_and_bends(points[u], points[v], feature, unit)
            limit, is_fraction = _speed_limit(feature, source.robot.max_speed)
        links.append(Link(u, v, length, one_way=True, speed_limit=limit, bends=bends))
        if is_fraction:
            fractions += 1
    if fractions:
        warn(
            f"{source.path}: on {counted(fractions, 'edge')}, speed_limit is at most 1, "
            "and is read as a fraction of top speed rather than a percentage"
        )
    return links


def _id(feature: Json, key: str) -> str:
    value = member(feature, "properties").get(key, feature.get(key))
    if value is None:
        raise ScenarioError(f"properties.{key}: missing; points need an id, and lines a startid and an endid")
    return vertex_id(value)


def _end(line: Json, key: str, points: dict[str, Point]) -> str:
    name = _id(line, key)
    if name not in points:
        raise ScenarioError(f"no point has the id {name!r}{suggestion(name, points)}")
    return name


def _length_and_bends(
    start: Point, end: Point, line: Json, unit: CoordinateUnit
) -> tuple[float, tuple[Point, ...]]:
    """The length from node to node, and the bends on the way. The line may be absent, or drawn backwards."""
    drawn = [point for part in lines_of(line) for point in part]
    bends = drawn[1:-1]
    either_way = np.array([[start, *bends, end], [end, *bends, start]])
    steps = distances(either_way[:, 1:], either_way[:, :-1], unit)
    forwards, backwards = steps.sum(axis=1).tolist()
    if backwards < forwards:
        return backwards, tuple(reversed(bends))
    return forwards, tuple(bends)


def _metadata(feature: Json) -> Json:
    """Nav2 nests these under `metadata`, and editors that cannot nest put them beside it."""
    properties = member(feature, "properties")
    return properties | member(properties, "metadata")


def _speed_limit(line: Json, top_speed: float) -> tuple[float | None, bool]:
    """The limit in m/s, and whether `speed_limit` looked like a fraction, not a percentage of top speed."""
    metadata = _metadata(line)
    absolute = number_from("abs_speed_limit", metadata.get("abs_speed_limit") or 0, least=0)
    relative = number_from("speed_limit", metadata.get("speed_limit") or 0, least=0)
    is_fraction = 0 < relative <= 1
    full_speed = 1 if is_fraction else 100
    return strictest(absolute, top_speed * relative / full_speed), is_fraction


ROUTE_GRAPH = Format(
    name="Nav2 route graph",
    options={"directed", "coordinates"} | ZONE_OPTIONS,
    recognises=_recognises,
    read=_read,
)
