"""A route for Nav2: as a graph for its route server, and as waypoints."""

import json
import math
from typing import Any

from swarm_solvers.swarm.fleet.drawing import DrawnRoute


def route_graph(route: DrawnRoute, start: str, frame: str, max_speed: float) -> str:
    """GeoJSON with the nodes 0, 1, ... along the route. A vertex that is passed twice is two nodes."""
    names = [start, *(leg.to for leg in route.legs)]
    points = []
    features = []
    for number, (name, (x, y, yaw)) in enumerate(zip(names, route.poses, strict=True)):
        points.append([x, y])
        properties = {"id": number, "frame": frame, "metadata": {"name": name, "yaw": yaw}}
        features.append(_feature("Point", [x, y], properties))

    for number, leg in enumerate(route.legs):
        line = [points[number], points[number + 1]]
        properties = {
            "id": len(points) + number,
            "startid": number,
            "endid": number + 1,
            "metadata": _speed_limits(leg.speed, max_speed),
        }
        features.append(_feature("MultiLineString", [line], properties))

    graph = {"type": "FeatureCollection", "name": route.robot, "features": features}
    return json.dumps(graph, indent=1) + "\n"


def waypoints(route: DrawnRoute) -> str:
    """YAML as Nav2's RViz panel saves it, with quaternions as [w, x, y, z]. It has no speeds."""
    import yaml

    poses = {}
    for number, (x, y, yaw) in enumerate(route.poses):
        orientation = [math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)]
        poses[f"waypoint{number}"] = {"pose": [x, y, 0.0], "orientation": orientation}
    return yaml.safe_dump({"waypoints": poses}, default_flow_style=None, sort_keys=False)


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
