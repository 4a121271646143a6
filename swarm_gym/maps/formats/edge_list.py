"""Tables of edges, each with an optional table of nodes: CSV files and workbooks, and TNTP networks."""

import re
from pathlib import Path

from swarm_gym.core.errors import ScenarioError, argument, columns_for, located, warn
from swarm_gym.io.files import PathLike, read_text
from swarm_gym.io.headers import END_ROLES, UNITS, Roles, normalise
from swarm_gym.io.records import Records, lookalikes
from swarm_gym.io.tables import Workbook, is_workbook, open_table, read_table, read_workbook
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing.attributes import (
    ATTRIBUTE_OPTIONS,
    EDGE_ROLES,
    LANE_ROLES,
    NODE_ROLES,
    complete_network,
    coordinates_of,
    edge_columns,
    node_columns,
)
from swarm_gym.maps.parsing.directions import Direction, read_directions
from swarm_gym.maps.source import Format, Source

_Ends = list[tuple[str, str]]

_END_POINT_ROLES: Roles = {role: [role] for role in ("x1", "y1", "x2", "y2")}  # As pgRouting has them.
_EDGE_LIST_ROLES: Roles = {**END_ROLES, **EDGE_ROLES, **LANE_ROLES, **_END_POINT_ROLES}
_NODE_LIST_ROLES: Roles = {
    # pandas and R save a table's index under no name.
    "id": ["nodeid", "id", "osmid", "node", "vertexid", "vertex", "name", "label", "", "unnamed0"],
    **NODE_ROLES,
}
_GMNS_CONFIG_ROLES: Roles = {"length": ["longlength"], "speed_limit": ["speed"], "crs": ["crs"]}
_BINARY_SIGNATURES = (b"PK\3\4", b"%PDF", b"\x80", b"SQLite format")

_TNTP_OPENING = re.compile(r"^[ \t]*<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>", re.MULTILINE)
_TNTP_METADATA = re.compile(r"^[ \t]*<([^<>\n]+)>[^\S\n]*([0-9]{1,18})", re.MULTILINE)
_TNTP_LENGTH_HEADER = re.compile(r"length\s*\([^()\n]+\)", re.IGNORECASE)
_TNTP_END_OF_ROW = re.compile(r"[ \t];[ \t]*$", re.MULTILINE)
_TNTP_NODE_NUMBER = re.compile("[0-9]{1,18}")
# The format fixes the order of the columns, whatever a file calls them.
_TNTP_COLUMNS = {"u": 0, "v": 1, "length": 3}
_TNTP_UNREAD_COLUMNS = {"free_flow_time": 4, "speed": 7, "toll": 8}


# CSV files and workbooks


def _is_table(source: Source) -> bool:
    """Any text with columns, so that a missing header gets advice rather than "unknown format"."""
    if is_workbook(source.content):
        return True
    is_binary = source.content.startswith(_BINARY_SIGNATURES)
    is_json = bool(re.match(r'\{|\[\s*[\[{"]', source.head))
    has_columns = bool(re.search(r"\S[,;\t| ]", source.head))
    return has_columns and not is_binary and not is_json


def _read_edge_list(source: Source) -> Network:
    if re.match(r"version [\d.]+\s+\d+\s+\S+\.map\s", source.head):
        raise ScenarioError("this is a MovingAI list of queries; import the .map file that it names")
    table: str | Workbook
    if is_workbook(source.content):
        table = read_workbook(source.content)
    else:
        table = source.text
        check_edges_in(table, r"\n[^\n]")
    edges = read_table(
        table,
        _EDGE_LIST_ROLES,
        edge_columns(source),
        {"u", "v"}.issubset,
        wanted=f"an edge's two ends, such as u,v or from,to (give {columns_for('u', 'v')}, "
        "where NAME may be a column's number)",
        decimal=source.decimal,
    )
    ends = edges.ends()
    if normalise(edges.headers["u"]) == "fromnodeid":
        network = _gmns_places(edges, ends, source)
    else:
        network = _places(source.nodes, ends, source)
    _place_ends_by_their_edges(network, edges, ends)
    _warn_of_lookalikes(ends, source)
    directions = read_directions(edges, ends, source)
    complete_network(network, edges, ends, directions, source)
    return network


def _gmns_places(edges: Records, ends: _Ends, source: Source) -> Network:
    """GMNS keeps its nodes, and its units and coordinate system, in files beside the links."""
    node_list = source.path.with_name("node.csv")
    if source.nodes is None and source.path.stem == "link" and node_list.is_file():
        network = _places(node_list, ends, source)
        network.notes.append("Coordinates: from GMNS's node.csv, beside the links.")
    else:
        network = _places(source.nodes, ends, source)
    config = source.path.with_name("config.csv")
    if config.is_file():
        _apply_gmns_config(config, network, edges, source)
    return network


def _apply_gmns_config(path: Path, network: Network, edges: Records, source: Source) -> None:
    with located(path):
        text = read_text(path, source.encoding)
        if "longlength" not in normalise(text):  # Then it is some other program's config.csv.
            return
        config = read_table(
            text, _GMNS_CONFIG_ROLES, {}, {"length"}.issubset, wanted="long_length", decimal="."
        )
    if not config.rows:
        return
    stated = {role: config.texts(role)[0].lower() for role in _GMNS_CONFIG_ROLES}
    network.crs = stated.pop("crs")
    edges.default_units = {role: UNITS.get(unit, unit) for role, unit in stated.items() if unit}
    if edges.default_units:
        network.notes.append(f"Units: {' and '.join(edges.default_units.values())}, from GMNS's config.csv.")


def _place_ends_by_their_edges(network: Network, edges: Records, ends: _Ends) -> None:
    """Give the vertices that have no coordinates those of the edges' own columns, if there are any."""
    if not _END_POINT_ROLES.keys() <= edges.headers.keys():
        return
    columns = [edges.numbers(role) for role in _END_POINT_ROLES]
    for (u, v), x1, y1, x2, y2 in zip(ends, *columns, strict=True):
        for name, x, y in ((u, x1, y1), (v, x2, y2)):
            if network.places[name] is None and x is not None and y is not None:
                network.places[name] = (x, y)


def _warn_of_lookalikes(ends: _Ends, source: Source) -> None:
    """In a list typed by hand, Dock and dock are more likely one place than two."""
    pair = lookalikes(_distinct_ids(ends))
    if pair is not None:
        first, second = pair
        warn(f"{source.path}: {first!r} and {second!r} look alike, but are taken as different vertices")


# Tables of nodes


def _distinct_ids(ends: _Ends) -> list[str]:
    """In the order in which they first appear."""
    return list(dict.fromkeys(end for pair in ends for end in pair))


def _places(node_list: PathLike | None, ends: _Ends, source: Source) -> Network:
    """A network that has the listed nodes and all these ends, but no links yet."""
    names = _distinct_ids(ends)
    if node_list is None:
        return Network(dict.fromkeys(names), [], "map units")
    with located(node_list):
        network = _read_node_list(node_list, source)
    unplaced = [name for name in names if network.places.get(name) is None]
    if unplaced:
        message = (
            f"{node_list}: no coordinates for {counted(len(unplaced), 'vertex')}, such as {unplaced[0]!r}"
        )
        if len(unplaced) == len(names):
            message += f"; if another column has the ids, give {columns_for('id')}"
        warn(message)
    network.places |= dict.fromkeys(unplaced)
    return network


def _read_node_list(path: PathLike, source: Source) -> Network:
    table = open_table(path, source.encoding)
    if isinstance(table, str):
        table = _TNTP_END_OF_ROW.sub("", table)
    nodes = read_table(
        table,
        _NODE_LIST_ROLES,
        node_columns(source),
        {"id", "x", "y"}.issubset,
        wanted=f"id, x and y (give {columns_for('id', 'x', 'y')})",
        decimal=source.decimal,
    )
    points, unit = coordinates_of(nodes, source)
    network = Network({}, [], unit, unread=nodes.unread)
    for index, (name, point) in enumerate(zip(nodes.ids("id"), points, strict=True)):
        if name in network.places and network.places[name] != point:
            raise nodes.error(index, "id", f"{name!r} was listed before, with other coordinates")
        network.places[name] = point
    return network


# TNTP


def _is_tntp(source: Source) -> bool:
    return bool(_TNTP_OPENING.search(source.head))


def _read_tntp(source: Source) -> Network:
    """The networks of transport research: metadata in angle brackets, then one-way links."""
    if "<TOTAL OD FLOW>" in source.head:
        raise ScenarioError("this is a TNTP table of trips; import the network, whose name ends in _net.tntp")
    check_edges_in(source.text, r"\n[ \t]*\d")
    metadata = {" ".join(name.split()): int(value) for name, value in _TNTP_METADATA.findall(source.text)}
    edges = _tntp_links(source.text)
    stated_count = metadata.get("NUMBER OF LINKS", len(edges))
    if stated_count != len(edges):
        warn(f"{source.path}: it states {counted(stated_count, 'link')}, but has {len(edges):,}")
    if source.unit is None and edges.unit("length") is None:
        warn(
            f"{source.path}: the lengths have no unit and are read as metres, though most TNTP networks "
            f"are in miles, feet or kilometres; see the network's README, and give {argument('unit')}"
        )
    ends = edges.ends()
    network = _places(source.nodes, ends, source)
    complete_network(network, edges, ends, [Direction.FORWARDS] * len(edges), source)
    zone_numbers = range(1, metadata.get("FIRST THRU NODE", 1))
    network.terminals = {
        name for name in network.places if _TNTP_NODE_NUMBER.fullmatch(name) and int(name) in zone_numbers
    }
    return network


def _tntp_links(text: str) -> Records:
    locations = []
    rows = []
    width = 0
    for number, line in enumerate(text.split("\n"), 1):
        before_comment, _, _ = line.partition("~")
        cells = before_comment.replace(";", " ").split()
        if not cells or cells[0].startswith(("<", "#")):
            continue
        if len(cells) <= _TNTP_COLUMNS["length"]:
            raise ScenarioError(f"line {number}: expected a link's two nodes, its capacity and its length")
        locations.append(f"line {number}")
        rows.append({role: cells[column] for role, column in _TNTP_COLUMNS.items()})
        width = max(width, len(cells))
    with_unit = _TNTP_LENGTH_HEADER.search(text)
    headers = {"u": "init node", "v": "term node", "length": with_unit[0] if with_unit else "length"}
    unread = [name for name, column in _TNTP_UNREAD_COLUMNS.items() if column < width]
    return Records(locations, rows, headers, unread=unread)


EDGE_LIST = Format(
    name="edge list (CSV or .xlsx)",
    options=ATTRIBUTE_OPTIONS | {"nodes", "decimal"},
    recognises=_is_table,
    read=_read_edge_list,
)
TNTP = Format(
    name="TNTP network", options=ATTRIBUTE_OPTIONS | {"nodes"}, recognises=_is_tntp, read=_read_tntp
)
