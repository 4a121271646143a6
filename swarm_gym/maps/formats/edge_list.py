"""A table of edges, as CSV or in a workbook, with an optional table of nodes."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from swarm_gym.core.argument_names import columns_for
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.io.files import read_text
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing import attributes
from swarm_gym.maps.parsing.attributes import EDGE_ROLES, LANE_ROLES, complete_network, named_among
from swarm_gym.maps.parsing.csv_table import read_table
from swarm_gym.maps.parsing.directions import ways_of
from swarm_gym.maps.parsing.fields import END_ROLES, Fields, Roles
from swarm_gym.maps.parsing.headers import UNITS, plain
from swarm_gym.maps.parsing.node_list import END_POINT_ROLES, place_ends, read_node_list
from swarm_gym.maps.parsing.workbook import is_workbook, read_workbook
from swarm_gym.maps.source import Source

NAME = "edge list (CSV or .xlsx)"
OPTIONS = attributes.OPTIONS | {"nodes", "decimal"}

_ROLES: Roles = {**END_ROLES, **EDGE_ROLES, **LANE_ROLES, **END_POINT_ROLES}
_GMNS_SETTINGS: Roles = {"length": ["longlength"], "speed_limit": ["speed"], "crs": ["crs"]}


def recognises(source: Source) -> bool:
    """Any text with columns, so that a missing header gets advice rather than "unknown format"."""
    is_binary = source.content.startswith((b"PK\3\4", b"%PDF", b"\x80", b"SQLite format"))
    is_json = re.match(r'\{|\[\s*[\[{"]', source.head)
    is_text = not is_binary and not is_json and bool(re.search(r"\S[,;\t| ]", source.head))
    return is_text or is_workbook(source.content)


def read(source: Source) -> Network:
    if re.match(r"version [\d.]+\s+\d+\s+\S+\.map\s", source.head):
        raise ScenarioError("this is a MovingAI list of queries; import the .map file that it names")
    table = read_workbook(source.content) if is_workbook(source.content) else source.text
    if isinstance(table, str):
        check_edges_in(table, r"\n[^\n]")
    edges = read_table(
        table,
        _ROLES,
        named_among(_ROLES, source),
        {"u", "v"}.issubset,
        wanted=f"an edge's two ends, such as u,v or from,to (give {columns_for('u', 'v')}, "
        "where NAME may be a column's number)",
        decimal=source.decimal,
    )
    ends = list(zip(edges.ids("u"), edges.ids("v"), strict=True))
    is_gmns = plain(edges.headers["u"]) == "fromnodeid"
    nodes = source.nodes or (_beside(source, "node.csv") if is_gmns and source.path.stem == "link" else None)
    network = read_node_list(nodes, ends, source)
    if nodes != source.nodes:
        network.notes.append("Coordinates: from GMNS's node.csv, beside the links.")
    if is_gmns and (config := _beside(source, "config.csv")):
        _apply_gmns_config(config, network, edges, source)
    place_ends(network, ends, edges)
    _warn_of_lookalikes(source, dict.fromkeys(end for pair in ends for end in pair))
    complete_network(source, network, ends, ways_of(edges, ends, source), edges)
    return network


def _beside(source: Source, name: str) -> Path | None:
    return path if (path := source.path.with_name(name)).is_file() else None


def _apply_gmns_config(path: Path, network: Network, edges: Fields, source: Source) -> None:
    """GMNS keeps its units and coordinate system in a file of their own."""
    with located(path):
        text = read_text(path, source.encoding)
        if "longlength" not in plain(text):
            return
        config = read_table(text, _GMNS_SETTINGS, {}, {"length"}.issubset, wanted="long_length", decimal=".")
    stated = {role: next(iter(config.texts(role)), "").lower() for role in _GMNS_SETTINGS}
    network.crs = stated.pop("crs")
    edges.usual_units = {role: UNITS.get(unit, unit) for role, unit in stated.items() if unit}
    if edges.usual_units:
        network.notes.append(f"Units: {' and '.join(edges.usual_units.values())}, from GMNS's config.csv.")


def _warn_of_lookalikes(source: Source, names: Iterable[str]) -> None:
    """In a list typed by hand, Dock and dock are more likely one place than two."""
    spellings: dict[str, str] = {}
    for name in names:
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            warn(f"{source.path}: {first!r} and {name!r} look alike, but are taken as different vertices")
            return
