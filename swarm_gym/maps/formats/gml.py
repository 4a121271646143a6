"""The Graph Modelling Language.

networkx has a reader, but it refuses much that real files hold: letters beyond ASCII, repeated labels,
and parallel edges that were not announced.
"""

import html
import re
from collections import defaultdict

from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.formats.node_link import POSITION_KEYS, AttributedGraph, Attributes
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing import attributes
from swarm_gym.maps.source import Source

NAME = "GML"
OPTIONS = attributes.OPTIONS | {"decimal"}

_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w+;")
# The graph opens the file, or follows its Creator and Version.
_OPENING = re.compile(r'(?:^|["\d] )[ \t]{0,99}graph\s{0,99}\[\s{0,99}(?:\w+[\s\[]|[#\]])', re.I | re.M)

Block = list[tuple[str, "str | Block"]]


def recognises(source: Source) -> bool:
    return bool(_OPENING.search(source.head))


def read(source: Source) -> Network:
    check_edges_in(source.text, r"edge\s*\[")
    graphs = _blocks(_parse(source.text), "graph")
    if len(graphs) != 1:
        raise ScenarioError(f"expected one `graph [ ... ]`, not {len(graphs)}")
    settings = _attributes(graphs[0])
    nodes = [_attributes(node) for node in _blocks(graphs[0], "node")]
    # networkx numbers the ids itself and keeps the user's names as labels.
    labels = {node.get("id", ""): node.get("label", "") for node in nodes}
    names = labels if all(labels.values()) and len(set(labels.values())) == len(nodes) else {}
    graph = AttributedGraph(crs=settings.get("crs", ""))
    for node in nodes:
        name = node.get("id", "")
        graph.add_node(names.get(name, name), node)
    for edge in map(_attributes, _blocks(graphs[0], "edge")):
        u, v = edge.get("source", ""), edge.get("target", "")
        directed = edge.pop("directed", settings.get("directed", ""))  # Gephi marks each edge.
        graph.add_edge(names.get(u, u), names.get(v, v), directed.startswith("1"), edge)
    return graph.network(source)


def _parse(text: str) -> Block:
    open_blocks: list[Block] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and token[0] not in '"[]':
            key = token.lower()
        elif key is not None and token != "]":
            value: str | Block = [] if token == "[" else _text(token)
            open_blocks[-1].append((key, value))
            if isinstance(value, list):
                open_blocks.append(value)
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise ScenarioError(f"line {line}: not valid GML: unexpected {token!r:.60}")
    if key is not None or len(open_blocks) > 1:
        raise ScenarioError("not valid GML: the file ends before a bracket or quote is closed")
    return open_blocks[0]


def _text(token: str) -> str:
    """`html.unescape` alone would also take the &reg of "R&reg" for an entity."""
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"')).strip()


def _blocks(block: Block, key: str) -> list[Block]:
    return [value for name, value in block if name == key and isinstance(value, list)]


def _attributes(block: Block) -> Attributes:
    """The plain values, and a nested position. `graphics` is none: it places shapes on a page."""
    values: dict[str, list[str]] = defaultdict(list)  # A list is written as a repeated key.
    for key, value in block:
        if isinstance(value, str):
            values[key].append(value)
        elif key in POSITION_KEYS:
            values[key] += [
                item for _, item in sorted(value, key=lambda pair: pair[0]) if isinstance(item, str)
            ]
    return {key: ", ".join(items) for key, items in values.items()}
