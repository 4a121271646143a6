"""The TNTP networks of transport research: metadata in angle brackets, then one-way links."""

import re

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Network, check_edges_in
from swarm_gym.maps.parsing import attributes
from swarm_gym.maps.parsing.attributes import complete_network
from swarm_gym.maps.parsing.directions import Way
from swarm_gym.maps.parsing.fields import Fields
from swarm_gym.maps.parsing.node_list import read_node_list
from swarm_gym.maps.source import Source

NAME = "TNTP network"
OPTIONS = attributes.OPTIONS | {"nodes"}

_METADATA = re.compile(r"^[ \t]*<([^<>\n]+)>[^\S\n]*([0-9]{1,18})", re.MULTILINE)
_LENGTH_HEADER = re.compile(r"length\s*\([^()\n]+\)", re.IGNORECASE)
# The format fixes the order of the columns, whatever a file calls them.
_COLUMNS = {"u": 0, "v": 1, "length": 3}
_LATER_COLUMNS = {4: "free_flow_time", 7: "speed", 8: "toll"}


def recognises(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>", source.head, re.M))


def read(source: Source) -> Network:
    metadata = {" ".join(name.split()): int(value) for name, value in _METADATA.findall(source.text)}
    if "<TOTAL OD FLOW>" in source.head:
        raise ScenarioError("this is a TNTP table of trips; import the network, whose name ends in _net.tntp")
    check_edges_in(source.text, r"\n[ \t]*\d")
    edges = _links(source.text)
    if (stated := metadata.get("NUMBER OF LINKS", len(edges.records))) != len(edges.records):
        warn(f"{source.path}: it states {counted(stated, 'link')}, but has {len(edges.records):,}")
    if source.unit is None and edges.unit("length") is None:
        warn(
            f"{source.path}: the lengths have no unit and are read as metres, though most TNTP networks "
            f"are in miles, feet or kilometres; see the network's README, and give {argument('unit')}"
        )
    ends = list(zip(edges.ids("u"), edges.ids("v"), strict=True))
    network = read_node_list(source.nodes, ends, source)
    complete_network(source, network, ends, [Way.FORWARDS] * len(ends), edges)
    first_through = metadata.get("FIRST THRU NODE", 1)
    network.terminals = {
        name for name in network.places if re.fullmatch("[0-9]{1,18}", name) and 0 < int(name) < first_through
    }
    return network


def _links(text: str) -> Fields:
    places, records, width = [], [], 0
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.partition("~")[0].replace(";", " ").split()
        if not cells or cells[0].startswith(("<", "#")):
            continue
        if len(cells) <= _COLUMNS["length"]:
            raise ScenarioError(f"line {number}: expected a link's two nodes, its capacity and its length")
        places.append(f"line {number}")
        records.append({role: cells[column] for role, column in _COLUMNS.items()})
        width = max(width, len(cells))
    with_unit = _LENGTH_HEADER.search(text)
    length = with_unit[0] if with_unit else "length"
    unread = [name for column, name in _LATER_COLUMNS.items() if column < width]
    return Fields(places, records, {"u": "init node", "v": "term node", "length": length}, unread=unread)
