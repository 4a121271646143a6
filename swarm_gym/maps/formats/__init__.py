"""One module for each map format, with the members of `Format`."""

from typing import Protocol

from swarm_gym.core.argument_names import argument, spelled
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.formats import (
    edge_list,
    geojson_lines,
    gml,
    graphml,
    image,
    movingai,
    ros,
    route_graph,
    tntp,
)
from swarm_gym.maps.formats.foreign import refuse_foreign
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Network, check_edge_count
from swarm_gym.maps.parsing.directions import make_two_way
from swarm_gym.maps.parsing.unread import note_unread
from swarm_gym.maps.parsing.workbook import is_workbook
from swarm_gym.maps.source import Source


class Format(Protocol):
    NAME: str
    OPTIONS: set[str]  # The reading options in `Source` that have an effect on this format.

    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source) -> Network: ...


# The first to recognise a file reads it, so the least distinctive come last.
FORMATS: list[Format] = [image, graphml, movingai, tntp, route_graph, geojson_lines, ros, gml, edge_list]


def _option_name(option: str) -> str:
    irregular = {
        "columns": "--column",
        "shortcuts": "--no-shortcuts",
        "directed": "--directed or --undirected",
    }
    return spelled(option, irregular[option]) if option in irregular else argument(option)


def read_network(source: Source) -> Network:
    if not source.head:
        raise ScenarioError("the file is empty")
    refuse_foreign(source)
    # A workbook's packed bytes could pass for the text of any format.
    candidates: list[Format] = [edge_list] if is_workbook(source.content) else FORMATS
    reader = next((candidate for candidate in candidates if candidate.recognises(source)), None)
    if reader is None:
        raise ScenarioError(f"not a known map format; those are {', '.join(known.NAME for known in FORMATS)}")
    for mask in ("keepout", "speed_mask"):  # To go on without these would plan a forbidden route.
        if getattr(source, mask) is not None and mask not in reader.OPTIONS:
            raise ScenarioError(
                f"{argument(mask)} needs a ROS map, an image or a Nav2 route graph; "
                f"this format is {reader.NAME}"
            )
    for option in sorted(set().union(*(known.OPTIONS for known in FORMATS)) - reader.OPTIONS):
        if getattr(source, option) not in ({}, getattr(Source, option, None)):
            warn(f"{source.path}: {_option_name(option)} has no effect on this format, {reader.NAME}")
    network = reader.read(source)
    check_edge_count(len(network.links))
    if source.directed is False and "directed" in reader.OPTIONS:
        make_two_way(network)
    note_unread(network)
    network.notes.insert(0, f"Format: {reader.NAME}.")
    return network
