"""A route as an order of VDA 5050, version 2.1.0."""

import hashlib
import json
from typing import Any

from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.fleet.drawing import DrawnRoute, edge_length
from swarm_solvers.swarm.itineraries import Leg

# Whoever sends an order stamps it. A fixed time lets one seed always give the same files.
_UNSENT = "1970-01-01T00:00:00.00Z"


def order(route: DrawnRoute, scenario: Scenario, map_id: str, manufacturer: str) -> str:
    """The JSON of an order in which everything is released. Nodes and edges share one run of sequence ids."""
    names = [scenario.start, *(leg.to for leg in route.legs)]
    nodes = [_node(2 * number, names[number], pose, map_id) for number, pose in enumerate(route.poses)]
    edges = [_edge(2 * number + 1, names[number], leg, scenario) for number, leg in enumerate(route.legs)]
    # A vehicle discards an order whose id it already has, so another route needs another id.
    digest = hashlib.sha256(json.dumps([nodes, edges]).encode()).hexdigest()[:8]
    message = {
        "headerId": 0,
        "timestamp": _UNSENT,
        "version": "2.1.0",
        "manufacturer": manufacturer,
        "serialNumber": route.robot,
        "orderId": f"{route.robot}-{digest}",
        "orderUpdateId": 0,
        "nodes": nodes,
        "edges": edges,
    }
    return json.dumps(message, indent=1) + "\n"


def _node(sequence_id: int, name: str, pose: tuple[float, float, float], map_id: str) -> dict[str, Any]:
    x, y, heading = pose
    return {
        "nodeId": name,
        "sequenceId": sequence_id,
        "released": True,
        "nodePosition": {"x": x, "y": y, "theta": heading, "mapId": map_id},
        "actions": [],
    }


def _edge(sequence_id: int, start: str, leg: Leg, scenario: Scenario) -> dict[str, Any]:
    is_forward = start == scenario.edges[leg.edge].u
    edge: dict[str, Any] = {
        "edgeId": f"edge-{leg.edge}" if is_forward else f"edge-{leg.edge}-back",
        "sequenceId": sequence_id,
        "released": True,
        "startNodeId": start,
        "endNodeId": leg.to,
        "length": edge_length(scenario, leg.edge),
    }
    if leg.speed is not None:
        edge["maxSpeed"] = leg.speed
    edge["actions"] = []
    return edge
