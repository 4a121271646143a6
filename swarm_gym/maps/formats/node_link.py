"""A graph whose nodes and edges carry named attributes, as GraphML and GML hold it."""

import re
from dataclasses import dataclass, field

from swarm_gym.core.errors import ScenarioError, suggestion
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Network
from swarm_gym.maps.parsing.attributes import (
    EDGE_ROLES,
    GLOBE_ROLES,
    NODE_ROLES,
    complete_network,
    coordinates_of,
    fields_from,
)
from swarm_gym.maps.parsing.directions import Way
from swarm_gym.maps.parsing.fields import Fields
from swarm_gym.maps.source import Source

Attributes = dict[str, str]

# networkx's habit is one attribute for both coordinates. Where there are several, `pos` may be a layout.
POSITION_KEYS = "world", "position", "coordinates", "coords", "pos"


@dataclass
class AttributedGraph:
    crs: str = ""
    nodes: dict[str, Attributes] = field(default_factory=dict)
    ends: list[tuple[str, str]] = field(default_factory=list)
    one_way: list[bool] = field(default_factory=list)
    edges: list[Attributes] = field(default_factory=list)

    def add_node(self, name: str | None, attributes: Attributes) -> None:
        if not name or name in self.nodes:
            cause = f"the id {name!r} of an earlier one" if name else "no id"
            raise ScenarioError(f"node number {len(self.nodes) + 1} has {cause}")
        listed = next((attributes[key] for key in POSITION_KEYS if key in attributes), "")
        position = re.findall(r"[^\s,()\[\]]+", re.sub(r"np\.\w+|array", "", listed))
        self.nodes[name] = attributes
        if len(position) > 1:
            self.nodes[name] = {"x": position[0], "y": position[1]} | attributes

    def add_edge(self, u: str | None, v: str | None, one_way: bool, attributes: Attributes) -> None:
        if not u or not v:
            raise ScenarioError(f"edge number {len(self.ends) + 1} lacks its source or target")
        self.ends.append((u, v))
        self.one_way.append(one_way)
        self.edges.append(attributes)

    def network(self, source: Source) -> Network:
        places = [f"edge from {u!r} to {v!r}" for u, v in self.ends]
        for place, ends in zip(places, self.ends, strict=True):
            for end in ends:
                if end not in self.nodes:
                    raise ScenarioError(f"{place}: unknown node {end!r}{suggestion(end, self.nodes)}")
        nodes = self._node_fields(source)
        points, unit = coordinates_of(nodes, source)
        network = Network(dict(zip(self.nodes, points, strict=True)), [], unit or "map units", crs=self.crs)
        network.unread += nodes.unread
        self._warn_of_lost_directions(source)
        ways = [Way.FORWARDS if one_way else Way.BOTH for one_way in self.one_way]
        complete_network(
            source, network, self.ends, ways, fields_from(places, self.edges, EDGE_ROLES, source)
        )
        return network

    def _node_fields(self, source: Source) -> Fields:
        """Beside a longitude and latitude, an x and y that no `crs` vouches for are a drawing's layout."""
        places, records = [f"node {name!r}" for name in self.nodes], list(self.nodes.values())
        if not self.crs and source.coordinates != "metres":
            on_globe = fields_from(places, records, GLOBE_ROLES, source)
            if len(on_globe.headers) == len(GLOBE_ROLES):
                return on_globe
        return fields_from(places, records, NODE_ROLES, source)

    def _warn_of_lost_directions(self, source: Source) -> None:
        pairs = zip(self.one_way, self.edges, strict=True)
        lost = sum(
            not one_way and edge.get("oneway", "").lower() in ("true", "yes", "1", "-1")
            for one_way, edge in pairs
        )
        if lost and source.directed is None:
            warn(
                f"{source.path}: the graph was saved undirected, which loses the direction of "
                f"{counted(lost, 'one-way street')}; they are taken as two-way"
            )
