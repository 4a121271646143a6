"""A route as an order of VDA 5050, version 2.1.0."""

import hashlib
import json

from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.fleet.drawing import DrawnRoute, edge_length

# Whoever sends an order stamps it. A fixed time lets one seed always give the same files.
_UNSENT = "1970-01-01T00:00:00.00Z"


def order(route: DrawnRoute, scenario: Scenario, map_id: str, manufacturer: str) -> str:
    """The JSON of an order in which everything is released. Nodes and edges share one run of sequence ids."""
    names = [scenario.start, *(leg.to for leg in route.legs)]
    nodes = [
        {
            "nodeId": name,
            "sequenceId": 2 * number,
            "released": True,
            "nodePosition": {"x": x, "y": y, "theta": heading, "mapId": map_id},
            "actions": [],
        }
        for number, (name, (x, y, heading)) in enumerate(zip(names, route.poses, strict=True))
    ]
    edges = [
        {
            "edgeId": f"edge-{leg.edge}{'' if names[number] == scenario.edges[leg.edge].u else '-back'}",
            "sequenceId": 2 * number + 1,
            "released": True,
            "startNodeId": names[number],
            "endNodeId": leg.to,
            "length": edge_length(scenario, leg.edge),
            **({"maxSpeed": leg.speed} if leg.speed else {}),
            "actions": [],
        }
        for number, leg in enumerate(route.legs)
    ]
    # A vehicle discards an order whose id it already has, so another route needs another id.
    digest = hashlib.sha256(json.dumps([nodes, edges]).encode()).hexdigest()[:8]
    header = {"headerId": 0, "timestamp": _UNSENT, "version": "2.1.0", "manufacturer": manufacturer}
    ids = {"serialNumber": route.robot, "orderId": f"{route.robot}-{digest}", "orderUpdateId": 0}
    return json.dumps({**header, **ids, "nodes": nodes, "edges": edges}, indent=1) + "\n"
