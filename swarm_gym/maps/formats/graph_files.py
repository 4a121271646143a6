"""GraphML and GML: graphs whose nodes and edges carry named attributes.

GraphML is read as OSMnx, networkx, igraph, Gephi and yEd write it. networkx has a reader for GML, but it
refuses much that real files hold: letters beyond ASCII, repeated labels, and parallel edges that were not
announced.
"""

import html
import re
from collections import defaultdict
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from swarm_gym.core.errors import ScenarioError, suggestion, warn
from swarm_gym.io.files import decode
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing.attributes import (
    ATTRIBUTE_OPTIONS,
    EDGE_ROLES,
    GLOBE_ROLES,
    NODE_ROLES,
    complete_network,
    coordinates_of,
    edge_columns,
    node_columns,
    records_from_attributes,
)
from swarm_gym.maps.parsing.directions import DIRECTION_ROLES, Direction, marks_of_direction
from swarm_gym.maps.source import Format, Source

_Attributes = dict[str, str]
_GmlBlock = list[tuple[str, "str | _GmlBlock"]]  # The keys and values between a pair of brackets.

_OPTIONS = ATTRIBUTE_OPTIONS | {"decimal"}
_MARK_ROLES = {role: DIRECTION_ROLES[role] for role in ("one_way", "two_way", "direction")}
# networkx's habit is one attribute for both coordinates. Where there are several, `pos` may be a layout.
_POSITION_KEYS = ("world", "position", "coordinates", "coords", "pos")
_NUMPY_WRAPPER = re.compile(r"np\.\w+|array")  # As in (np.float64(1.5), np.float64(2.0)).
_LIST_ITEM = re.compile(r"[^\s,()\[\]]+")

_XML_CODE_PAGE = re.compile(r"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)

_GML_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]]|[^\s\[\]"]+')
_GML_ENTITY = re.compile(r"&#?\w+;")
# The graph opens the file, or follows its Creator and Version.
_GML_OPENING = re.compile(r'(?:^|["\d] )[ \t]{0,99}graph\s{0,99}\[\s{0,99}(?:\w+[\s\[]|[#\]])', re.I | re.M)


@dataclass
class _AttributedGraph:
    """What both formats are parsed into. The three lists have an entry for each edge."""

    crs: str = ""
    nodes: dict[str, _Attributes] = field(default_factory=dict)
    ends: list[tuple[str, str]] = field(default_factory=list)
    one_way: list[bool] = field(default_factory=list)
    edges: list[_Attributes] = field(default_factory=list)

    def add_node(self, name: str | None, attributes: _Attributes) -> None:
        number = len(self.nodes) + 1
        if not name:
            raise ScenarioError(f"node number {number} has no id")
        if name in self.nodes:
            raise ScenarioError(f"node number {number} has the id {name!r} of an earlier one")
        self.nodes[name] = _position_as_x_and_y(attributes) | attributes

    def add_edge(self, u: str | None, v: str | None, one_way: bool, attributes: _Attributes) -> None:
        if not u or not v:
            raise ScenarioError(f"edge number {len(self.ends) + 1} lacks its source or target")
        self.ends.append((u, v))
        self.one_way.append(one_way)
        self.edges.append(attributes)

    def to_network(self, source: Source) -> Network:
        locations = [f"edge from {u!r} to {v!r}" for u, v in self.ends]
        for location, ends in zip(locations, self.ends, strict=True):
            for end in ends:
                if end not in self.nodes:
                    raise ScenarioError(f"{location}: unknown node {end!r}{suggestion(end, self.nodes)}")
        nodes = self._node_records(source)
        points, unit = coordinates_of(nodes, source)
        places = dict(zip(self.nodes, points, strict=True))
        network = Network(places, [], unit, crs=self.crs, unread=nodes.unread)
        marked = records_from_attributes(locations, self.edges, _MARK_ROLES, {}, None)
        marks = marks_of_direction(marked)
        self._warn_of_lost_directions(marks, source)
        directions = self._directions(marks, network, source)
        edges = records_from_attributes(
            locations, self.edges, EDGE_ROLES, edge_columns(source), source.decimal
        )
        if directions.count(Direction.FORWARDS) < sum(self.one_way):  # Then the marks had an effect.
            edges.unread = [name for name in edges.unread if name not in marked.headers.values()]
        complete_network(network, edges, self.ends, directions, source)
        return network

    def _node_records(self, source: Source) -> Records:
        """Beside a longitude and latitude, an x and y that no `crs` vouches for are a drawing's layout."""
        locations = [f"node {name!r}" for name in self.nodes]
        attributes = list(self.nodes.values())
        columns = node_columns(source)
        if not self.crs and source.coordinates != "metres":
            on_globe = records_from_attributes(locations, attributes, GLOBE_ROLES, columns, source.decimal)
            if on_globe.headers.keys() == GLOBE_ROLES.keys():
                return on_globe
        return records_from_attributes(locations, attributes, NODE_ROLES, columns, source.decimal)

    def _directions(self, marks: list[bool | None], network: Network, source: Source) -> list[Direction]:
        """The graph's own directions, unless it lists two-way streets once, as OSMnx's all_oneway does."""
        directions = [Direction.FORWARDS if one_way else Direction.BOTH for one_way in self.one_way]
        streets = [index for index, (u, v) in enumerate(self.ends) if self.one_way[index] and u != v]
        two_way = [index for index in streets if marks[index] is False]
        if not two_way or source.directed is not None:
            return directions
        arcs = set(self.ends)
        listed_once = {index for index in streets if self.ends[index][::-1] not in arcs}
        lacking = [index for index in two_way if index in listed_once]
        if len(lacking) > len(two_way) / 2:
            for index in lacking:
                directions[index] = Direction.BOTH
            network.notes.append(f"Gave a way back to {counted(len(lacking), 'edge')} marked as two-way.")
            lacking = [index for index in sorted(listed_once) if marks[index] is None]
        if lacking:
            u, v = self.ends[lacking[0]]
            warn(
                f"{source.path}: on {counted(len(lacking), 'edge')} not marked as one-way, "
                f"such as from {u!r} to {v!r}, the graph has no way back; they are taken as one-way"
            )
        return directions

    def _warn_of_lost_directions(self, marks: list[bool | None], source: Source) -> None:
        lost = sum(bool(mark) and not one_way for mark, one_way in zip(marks, self.one_way, strict=True))
        if lost and source.directed is None:
            warn(
                f"{source.path}: the graph was saved undirected, which loses the direction of "
                f"{counted(lost, 'one-way street')}; they are taken as two-way"
            )


def _position_as_x_and_y(attributes: _Attributes) -> _Attributes:
    """The two coordinates in an attribute such as `pos`, or nothing."""
    for key in _POSITION_KEYS:
        if key in attributes:
            items = _LIST_ITEM.findall(_NUMPY_WRAPPER.sub("", attributes[key]))
            return {"x": items[0], "y": items[1]} if len(items) > 1 else {}
    return {}


# GraphML


def _is_xml(source: Source) -> bool:
    return bool(re.match(r"<[?!]|<(\w+:)?graphml", source.head))


def _read_graphml(source: Source) -> Network:
    root = _parse_xml(source)
    if _tag(root) != "graphml":
        raise ScenarioError(f"the XML is not GraphML: its root is <{_tag(root)}>")
    outermost = _children(root, "graph")
    if len(outermost) != 1:
        raise ScenarioError(f"expected one <graph>, not {len(outermost)}")
    if root.find(".//{*}hyperedge") is not None:
        raise ScenarioError("a <hyperedge> cannot be a route; use edges with a source and a target")
    keys = root.findall(".//{*}key")
    names = {key.get("id", ""): _key_name(key) for key in keys}
    defaults = {kind: _default_values(keys, kind) for kind in ("graph", "node", "edge")}

    def attributes_of(element: Element) -> _Attributes:
        attributes = dict(defaults[_tag(element)])
        for data in _children(element, "data"):
            key = data.get("key", "")
            attributes[names.get(key, key)] = _content(data)
        return attributes

    graph = _AttributedGraph(crs=attributes_of(outermost[0]).get("crs", ""))
    for subgraph in root.iterfind(".//{*}graph"):  # A node may hold a graph of its own.
        usually_directed = "true" if subgraph.get("edgedefault") == "directed" else "false"
        for node in _children(subgraph, "node"):
            graph.add_node(node.get("id"), attributes_of(node))
        for edge in _children(subgraph, "edge"):
            one_way = edge.get("directed", usually_directed).lower() in ("true", "1")
            graph.add_edge(edge.get("source"), edge.get("target"), one_way, attributes_of(edge))
    return graph.to_network(source)


def _parse_xml(source: Source) -> Element:
    encoding = source.encoding
    declared = _XML_CODE_PAGE.match(source.head)
    if declared and not encoding:
        encoding = declared[1]
    text = decode(source.content, source.path, encoding)
    check_edges_in(text, r"<edge\s")
    try:
        return ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise ScenarioError("XML entities are refused, since they can expand without limit") from None
    except ParseError as error:
        raise ScenarioError(f"not valid XML: {error}") from None


def _key_name(key: Element) -> str:
    """Files written by hand often give a key only its id, or do not declare it at all."""
    name = key.get("attr.name")
    return name if name else key.get("id", "")


def _default_values(keys: list[Element], kind: str) -> _Attributes:
    """The attributes that a graph, node or edge has unless it says otherwise."""
    values = {}
    for key in keys:
        if key.get("for", "all") in (kind, "all"):
            for default in _children(key, "default"):
                values[_key_name(key)] = _content(default)
    return values


def _tag(element: Element) -> str:
    """An element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def _children(element: Element, tag: str) -> list[Element]:
    return [child for child in element if _tag(child) == tag]


def _content(element: Element) -> str:
    return "" if element.text is None else element.text.strip()


# GML


def _is_gml(source: Source) -> bool:
    return bool(_GML_OPENING.search(source.head))


def _read_gml(source: Source) -> Network:
    check_edges_in(source.text, r"edge\s*\[")
    outermost = _blocks(_parse_gml(source.text), "graph")
    if len(outermost) != 1:
        raise ScenarioError(f"expected one `graph [ ... ]`, not {len(outermost)}")
    settings = _block_attributes(outermost[0])
    nodes = [_block_attributes(block) for block in _blocks(outermost[0], "node")]
    labels = _labels_as_ids(nodes)

    def name_of(attributes: _Attributes, key: str) -> str:
        node_id = attributes.get(key, "")
        return labels.get(node_id, node_id)

    graph = _AttributedGraph(crs=settings.get("crs", ""))
    for node in nodes:
        graph.add_node(name_of(node, "id"), node)
    for block in _blocks(outermost[0], "edge"):
        edge = _block_attributes(block)
        directed = edge.pop("directed", settings.get("directed", ""))  # Gephi marks each edge.
        graph.add_edge(name_of(edge, "source"), name_of(edge, "target"), directed.startswith("1"), edge)
    return graph.to_network(source)


def _labels_as_ids(nodes: list[_Attributes]) -> dict[str, str]:
    """Each id's label, if every node has its own. networkx keeps the user's names there."""
    labels = {node.get("id", ""): node.get("label", "") for node in nodes}
    if all(labels.values()) and len(set(labels.values())) == len(nodes):
        return labels
    return {}


def _parse_gml(text: str) -> _GmlBlock:
    open_blocks: list[_GmlBlock] = [[]]
    key = None  # The key that is waiting for its value.
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and token[0] not in '"[]':
            key = token.lower()
        elif key is not None and token == "[":
            block: _GmlBlock = []
            open_blocks[-1].append((key, block))
            open_blocks.append(block)
            key = None
        elif key is not None and token != "]":
            open_blocks[-1].append((key, _unquoted(token)))
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise ScenarioError(f"line {line}: not valid GML: unexpected {token!r:.60}")
    if key is not None or len(open_blocks) > 1:
        raise ScenarioError("not valid GML: the file ends before a bracket or quote is closed")
    return open_blocks[0]


def _unquoted(token: str) -> str:
    """`html.unescape` alone would also take the &reg of "R&reg" for an entity."""
    return _GML_ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"')).strip()


def _blocks(block: _GmlBlock, key: str) -> list[_GmlBlock]:
    return [value for name, value in block if name == key and isinstance(value, list)]


def _block_attributes(block: _GmlBlock) -> _Attributes:
    """The plain values, and a nested position. `graphics` is none: it places shapes on a page."""
    values: dict[str, list[str]] = defaultdict(list)  # A list is written as a repeated key.
    for key, value in block:
        if isinstance(value, str):
            values[key].append(value)
        elif key in _POSITION_KEYS:
            x_before_y = sorted(value, key=lambda pair: pair[0])
            values[key] += [item for _, item in x_before_y if isinstance(item, str)]
    return {key: ", ".join(items) for key, items in values.items()}


GRAPHML = Format(name="GraphML", options=_OPTIONS, recognises=_is_xml, read=_read_graphml)
GML = Format(name="GML", options=_OPTIONS, recognises=_is_gml, read=_read_gml)
