"""A CSV list of edges, with an optional list of nodes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from swarm_gym.core.argument_names import columns_for, spelled
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.io.files import read_text
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Network, Point, check_edges_in
from swarm_gym.maps.parsing import attributes
from swarm_gym.maps.parsing.attributes import (
    EDGE_ROLES,
    NODE_ROLES,
    coordinates_of,
    named_among,
    network_from,
)
from swarm_gym.maps.parsing.csv_table import read_table
from swarm_gym.maps.parsing.fields import END_ROLES, Fields, Roles, plain
from swarm_gym.maps.source import Source

NAME = "CSV edge list"
OPTIONS = attributes.OPTIONS | {"nodes", "decimal"}

_EDGE_ROLES: Roles = {
    **END_ROLES,
    "one_way": ["oneway", "directed", "isdirected"],
    "two_way": ["twoway", "bidirectional", "bidir", "undirected"],
    "dir_flag": ["dirflag"],
    "type": ["type"],
    **EDGE_ROLES,
}
_NODE_ROLES: Roles = {
    # pandas and R save a table's index under no name.
    "id": ["nodeid", "id", "osmid", "node", "vertexid", "vertex", "name", "label", "", "unnamed0"],
    **NODE_ROLES,
}
# OpenStreetMap writes -1 for one way from the second node to the first.
_BACKWARDS = ("-1", "-1.0")
_ONE_WAY_WORDS = {
    **dict.fromkeys([*_BACKWARDS, "directed"], True),
    **dict.fromkeys(["[false, true]", "[true, false]"], True),  # OSMnx, for a street that is one-way in part.
    **dict.fromkeys(["2", "undirected", "reversible", "alternating"], False),
}


def recognises(source: Source) -> bool:
    """Any text with columns, so that a missing header gets advice rather than "unknown format"."""
    is_binary = source.content.startswith((b"PK\3\4", b"\x1f\x8b", b"%PDF", b"\xd0\xcf", b"\x80"))
    is_json = re.match(r'\{|\[\s*[\[{"]', source.head)
    return not is_binary and not is_json and bool(re.search(r"\S[,;\t| ]", source.head))


def read(source: Source) -> Network:
    if re.match(r"version [\d.]+\s+\d+\s+\S+\.map\s", source.head):
        raise ScenarioError("this is a MovingAI list of queries; import the .map file that it names")
    check_edges_in(source.text, r"\n[^\n]")
    edges = read_table(
        source.text,
        _EDGE_ROLES,
        named_among(_EDGE_ROLES, source),
        {"u", "v"}.issubset,
        wanted=f"an edge's two ends, such as u,v or from,to (give {columns_for('u', 'v')}, "
        "where NAME may be a column's number)",
        decimal=source.decimal,
    )
    pairs = zip(edges.ids("u"), edges.ids("v"), edges.texts("one_way"), strict=True)
    ends = [(v, u) if way in _BACKWARDS else (u, v) for u, v, way in pairs]
    places, unit = _read_nodes(source)
    named = dict.fromkeys(end for pair in ends for end in pair)
    if source.nodes is not None and (unlisted := [name for name in named if not places.get(name)]):
        advice = (
            f"; if another column has the ids, give {columns_for('id')}"
            if len(unlisted) == len(named)
            else ""
        )
        warn(
            f"{source.nodes}: no coordinates for {counted(len(unlisted), 'vertex')}, "
            f"such as {unlisted[0]!r}{advice}"
        )
    _warn_of_lookalikes(source, named)
    places |= {name: None for name in named if name not in places}
    return network_from(source, places, ends, _one_way(source, edges, ends), edges, unit)


def _one_way(source: Source, edges: Fields, ends: list[tuple[str, str]]) -> list[bool]:
    if source.directed is not None:
        return [source.directed] * len(ends)
    stated = _stated_directions(edges)
    two_way = Counter((u, v) for (u, v), way in zip(ends, stated, strict=True) if not way and u != v)
    mirrored = sum(min(count, two_way[v, u]) for (u, v), count in two_way.items())
    if 0 < mirrored == two_way.total():  # Each row is then one direction, with its own length and limits.
        return [True] * len(ends)
    if mirrored > two_way.total() / 2 and set(stated) == {None}:
        warn(
            f"{source.path}: most edges are listed in both directions, so the rest may be one-way; "
            f"all are taken as two-way unless you give {spelled('directed=True', '--directed')}"
        )
    return [bool(way) for way in stated]


def _stated_directions(edges: Fields) -> list[bool | None]:
    """Whether each edge is one-way, or None where the file does not say."""
    try:
        stated = edges.truths("one_way", _ONE_WAY_WORDS)
        if "one_way" not in edges.headers:
            stated = [None if both is None else not both for both in edges.truths("two_way", {})]
    except ScenarioError as error:
        overruling = spelled("directed", "--directed or --undirected")
        raise ScenarioError(f"{error}; {overruling} overrules the column") from None
    if plain(edges.headers["u"]) == "fromnodeid" or "dir_flag" in edges.headers:
        # GMNS links are directed unless marked. A dir_flag of -1 reverses only the line that is drawn.
        usual: list[bool | None] = [flag not in ("0", "0.0", "2") for flag in edges.texts("dir_flag")]
    else:
        usual = [{"directed": True, "undirected": False}.get(plain(kind)) for kind in edges.texts("type")]
    return [otherwise if way is None else way for way, otherwise in zip(stated, usual, strict=True)]


def _warn_of_lookalikes(source: Source, names: Iterable[str]) -> None:
    """In a list typed by hand, Dock and dock are more likely one place than two."""
    spellings: dict[str, str] = {}
    for name in names:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            warn(f"{source.path}: {first!r} and {name!r} look alike, but are taken as different vertices")
            return


def _read_nodes(source: Source) -> tuple[dict[str, Point | None], CoordinateUnit | None]:
    if source.nodes is None:
        return {}, None
    with located(source.nodes):
        nodes = read_table(
            read_text(source.nodes, source.encoding),
            _NODE_ROLES,
            named_among(_NODE_ROLES, source),
            {"id", "x", "y"}.issubset,
            wanted=f"id, x and y (give {columns_for('id', 'x', 'y')})",
            decimal=source.decimal,
        )
        points, unit = coordinates_of(nodes, source)
        places: dict[str, Point | None] = {}
        for index, (name, point) in enumerate(zip(nodes.ids("id"), points, strict=True)):
            if places.setdefault(name, point) != point:
                raise nodes.error(index, "id", f"{name!r} was listed before, with other coordinates")
    return places, unit
