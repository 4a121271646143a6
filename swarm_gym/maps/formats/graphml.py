"""GraphML, as OSMnx, networkx, igraph, Gephi and yEd write it."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from swarm_gym.core.errors import ScenarioError
from swarm_gym.io.files import decode
from swarm_gym.maps.formats.node_link import AttributedGraph, Attributes
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing import attributes
from swarm_gym.maps.source import Source

NAME = "GraphML"
OPTIONS = attributes.OPTIONS | {"decimal"}

_DECLARED_CODE_PAGE = re.compile(r"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)


def recognises(source: Source) -> bool:
    return bool(re.match(r"<[?!]|<(\w+:)?graphml", source.head))


def read(source: Source) -> Network:
    root = _parse(source)
    if _tag(root) != "graphml":
        raise ScenarioError(f"the XML is not GraphML: its root is <{_tag(root)}>")
    graphs = _children(root, "graph")
    if len(graphs) != 1:
        raise ScenarioError(f"expected one <graph>, not {len(graphs)}")
    if root.find(".//{*}hyperedge") is not None:
        raise ScenarioError("a <hyperedge> cannot be a route; use edges with a source and a target")
    keys = root.findall(".//{*}key")
    names = {key.get("id", ""): _name(key) for key in keys}
    defaults = {kind: _defaults(keys, kind) for kind in ("graph", "node", "edge")}

    def attributes_of(element: Element) -> Attributes:
        given = {data.get("key", ""): (data.text or "").strip() for data in _children(element, "data")}
        return defaults[_tag(element)] | {names.get(key, key): text for key, text in given.items()}

    result = AttributedGraph(crs=attributes_of(graphs[0]).get("crs", ""))
    for graph in root.iterfind(".//{*}graph"):  # A node may hold a graph of its own.
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        for node in _children(graph, "node"):
            result.add_node(node.get("id"), attributes_of(node))
        for edge in _children(graph, "edge"):
            one_way = edge.get("directed", usual).lower() in ("true", "1")
            result.add_edge(edge.get("source"), edge.get("target"), one_way, attributes_of(edge))
    return result.network(source)


def _parse(source: Source) -> Element:
    declared = _DECLARED_CODE_PAGE.match(source.head)
    text = decode(source.content, source.path, source.encoding or (declared[1] if declared else None))
    check_edges_in(text, r"<edge\s")
    try:
        return ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise ScenarioError("XML entities are refused, since they can expand without limit") from None
    except ParseError as error:
        raise ScenarioError(f"not valid XML: {error}") from None


def _name(key: Element) -> str:
    """Files written by hand often give a key only its id, or do not declare it at all."""
    return key.get("attr.name") or key.get("id", "")


def _defaults(keys: list[Element], kind: str) -> Attributes:
    applicable = (key for key in keys if key.get("for", "all") in (kind, "all"))
    return {
        _name(key): (default.text or "").strip()
        for key in applicable
        for default in _children(key, "default")
    }


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _children(element: Element, tag: str) -> list[Element]:
    return [child for child in element if _tag(child) == tag]
