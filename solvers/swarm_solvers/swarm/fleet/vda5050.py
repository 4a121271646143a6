"""A route as an order of VDA 5050."""

import hashlib
import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

from swarm_gym.core.errors import argument
from swarm_solvers.swarm.fleet.drawing import DrawnRoute, Waypoint

# They share every field that is written here, but a client may refuse any version that is not its own.
DEFAULT_VERSION = "2.1.0"
_OLDER_VERSION = "2.0.0"
VERSIONS = (DEFAULT_VERSION, _OLDER_VERSION)
# Whoever sends an order stamps it anew. A fixed time lets one seed always give the same files.
_TEAM_START = datetime(1970, 1, 1, tzinfo=UTC)


def order(route: DrawnRoute, map_id: str, manufacturer: str, version: str) -> str:
    """The JSON of an order in which everything is released. Nodes and edges share one run of sequence ids."""
    nodes = [_node(2 * number, point, map_id) for number, point in enumerate(route.waypoints)]
    edges = [_edge(2 * number + 1, *ends) for number, ends in enumerate(pairwise(route.waypoints))]
    if route.departure > 0:
        nodes[0]["nodeDescription"] = f"Leave {route.departure:.2f} s after the team's start"
    # A vehicle discards an order whose id it already has, so another route needs another id.
    digest = hashlib.sha256(json.dumps([nodes, edges]).encode()).hexdigest()[:8]
    message = {
        "headerId": 0,
        "timestamp": _timestamp(route.departure),
        "version": version,
        "manufacturer": manufacturer,
        "serialNumber": route.robot,
        "orderId": f"{route.robot}-{digest}",
        "orderUpdateId": 0,
        "nodes": nodes,
        "edges": edges,
    }
    return json.dumps(message, indent=1) + "\n"


def note_on_default_version() -> str:
    """What to tell a user who chose no version."""
    return (
        f"The orders are of VDA 5050 {DEFAULT_VERSION}. A vehicle that speaks {_OLDER_VERSION} may reject "
        f"them; for that one, give {argument('vda_version', _OLDER_VERSION)}."
    )


def _timestamp(departure: float) -> str:
    """When to send the order, in hundredths of a second. The standard has no action that waits for a time."""
    moment = _TEAM_START + timedelta(seconds=departure)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{moment.microsecond // 10_000:02}Z"


def _node(sequence_id: int, point: Waypoint, map_id: str) -> dict[str, Any]:
    position: dict[str, Any] = {"x": point.x, "y": point.y}
    # A vehicle rejects an order unless it already stands as the first node says, and need not turn on the
    # spot at a bend.
    if sequence_id > 0 and not point.is_bend:
        position["theta"] = point.heading
    position["mapId"] = map_id
    return {
        "nodeId": point.name,
        "sequenceId": sequence_id,
        "released": True,
        "nodePosition": position,
        "actions": [],
    }


def _edge(sequence_id: int, start: Waypoint, end: Waypoint) -> dict[str, Any]:
    edge: dict[str, Any] = {
        "edgeId": end.way,
        "sequenceId": sequence_id,
        "released": True,
        "startNodeId": start.name,
        "endNodeId": end.name,
        "length": end.length,
    }
    if end.speed is not None:
        edge["maxSpeed"] = end.speed
    edge["actions"] = []
    return edge
