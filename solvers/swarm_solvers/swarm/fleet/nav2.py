"""A route for Nav2: as a graph for its route server, and as waypoints."""

import json
import math
from typing import Any

from swarm_gym.core.errors import warn
from swarm_solvers.swarm.fleet.drawing import DrawnRoute

# The route server keeps coordinates as 32-bit floats, which from here on are over 6 cm apart.
_FARTHEST = 2**19


def route_graph(route: DrawnRoute, frame: str, max_speed: float) -> str:
    """GeoJSON with the nodes 0, 1, ... along the route. A vertex that is passed twice is two nodes.

    Each bend is a node too, since the route server drives straight between nodes whatever an edge's geometry.
    """
    points = []
    features = []
    for number, point in enumerate(route.waypoints):
        points.append([point.x, point.y])
        metadata = {"name": point.name, "yaw": point.heading}
        if number == 0 and route.departure > 0:
            metadata["departure"] = route.departure
        features.append(_feature("Point", points[-1], {"id": number, "frame": frame, "metadata": metadata}))

    for number, end in enumerate(route.waypoints[1:]):
        line = [points[number], points[number + 1]]
        properties = {
            "id": len(points) + number,
            "startid": number,
            "endid": number + 1,
            "metadata": _speed_limits(end.speed, max_speed),
        }
        features.append(_feature("MultiLineString", [line], properties))

    graph = {"type": "FeatureCollection", "name": route.robot, "features": features}
    return json.dumps(graph, indent=1) + "\n"


def waypoints(route: DrawnRoute) -> str:
    """YAML as Nav2's RViz panel saves it, with quaternions as [w, x, y, z]. It has no speeds."""
    import yaml

    poses = {}
    for number, point in enumerate(route.waypoints):
        orientation = [math.cos(point.heading / 2), 0.0, 0.0, math.sin(point.heading / 2)]
        poses[f"waypoint{number}"] = {"pose": [point.x, point.y, 0.0], "orientation": orientation}
    text = yaml.safe_dump({"waypoints": poses}, default_flow_style=None, sort_keys=False)
    if route.departure > 0:
        return f"# Leave {route.departure:.2f} s after the team's start.\n{text}"
    return text


def warn_if_far_from_origin(routes: list[DrawnRoute]) -> None:
    """Warn of coordinates, such as those of UTM, that Nav2 would round noticeably."""
    farthest = max(max(abs(point.x), abs(point.y)) for route in routes for point in route.waypoints)
    if farthest >= _FARTHEST:
        warn(
            f"a coordinate is {farthest:,.0f} m from the origin, where Nav2 rounds positions to steps of "
            "6 cm or more; give the scenario's frame an origin near the site, and plan again"
        )


def _speed_limits(speed: float | None, max_speed: float) -> dict[str, float]:
    """Nav2 reads both as floats, and refuses a whole number. Only the percentage slows the robot."""
    if speed is None:
        return {}
    return {"speed_limit": min(100 * speed / max_speed, 100.0), "abs_speed_limit": speed}


def _feature(kind: str, coordinates: object, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }
