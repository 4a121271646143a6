"""A route for Nav2: as a graph for its route server, and as waypoints."""

import json
import math
from typing import Any

import yaml

from swarm_solvers.swarm.fleet.drawing import DrawnRoute


def route_graph(route: DrawnRoute, start: str, frame: str, max_speed: float) -> str:
    """GeoJSON with the nodes 0, 1, ... along the route. A vertex that is passed twice is two nodes."""
    points = [[x, y] for x, y, _ in route.poses]
    names = [start, *(leg.to for leg in route.legs)]
    features = [
        _feature("Point", point, id=number, frame=frame, metadata={"name": name, "yaw": pose[2]})
        for number, (point, name, pose) in enumerate(zip(points, names, route.poses, strict=True))
    ]
    for number, leg in enumerate(route.legs):
        # Nav2 reads both as floats, and refuses a whole number. Only the percentage slows the robot.
        limits = leg.speed and {
            "speed_limit": min(100 * leg.speed / max_speed, 100.0),
            "abs_speed_limit": leg.speed,
        }
        ids = {"id": len(points) + number, "startid": number, "endid": number + 1}
        features.append(
            _feature("MultiLineString", [points[number : number + 2]], **ids, metadata=limits or {})
        )
    return (
        json.dumps({"type": "FeatureCollection", "name": route.robot, "features": features}, indent=1) + "\n"
    )


def waypoints(route: DrawnRoute) -> str:
    """YAML as Nav2's RViz panel saves it, with quaternions as [w, x, y, z]. It has no speeds."""
    poses = {
        f"waypoint{number}": {
            "pose": [x, y, 0.0],
            "orientation": [math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)],
        }
        for number, (x, y, yaw) in enumerate(route.poses)
    }
    return yaml.safe_dump({"waypoints": poses}, default_flow_style=None, sort_keys=False)


def _feature(kind: str, coordinates: object, **properties: object) -> dict[str, Any]:
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }
