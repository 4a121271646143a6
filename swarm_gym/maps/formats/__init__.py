"""The map formats that are read, and the choice of one for a file."""

from swarm_gym.core.errors import ScenarioError, argument, spelled, warn
from swarm_gym.io.tables import is_workbook
from swarm_gym.maps.formats.edge_list import EDGE_LIST, TNTP
from swarm_gym.maps.formats.geojson_lines import GEOJSON_LINES
from swarm_gym.maps.formats.graph_files import GML, GRAPHML
from swarm_gym.maps.formats.movingai import MOVINGAI
from swarm_gym.maps.formats.occupancy import IMAGE, ROS_MAP
from swarm_gym.maps.formats.route_graph import ROUTE_GRAPH
from swarm_gym.maps.formats.unsupported import refuse_unsupported
from swarm_gym.maps.messages import notes_on_unread
from swarm_gym.maps.network import Network, check_edge_count
from swarm_gym.maps.parsing.directions import make_two_way
from swarm_gym.maps.source import Format, Source

# The first to recognise a file reads it, so the least distinctive come last.
FORMATS = [IMAGE, GRAPHML, MOVINGAI, TNTP, ROUTE_GRAPH, GEOJSON_LINES, ROS_MAP, GML, EDGE_LIST]

_IRREGULAR_FLAGS = {
    "columns": "--column",
    "shortcuts": "--no-shortcuts",
    "directed": "--directed or --undirected",
}


def read_network(source: Source) -> Network:
    """The network in a map file of any known format, or a `ScenarioError`."""
    map_format = _format_of(source)
    _check_options(source, map_format)
    network = map_format.read(source)
    check_edge_count(len(network.links))
    if source.directed is False and "directed" in map_format.options:
        make_two_way(network)
    network.notes = [f"Format: {map_format.name}.", *network.notes, *notes_on_unread(network.unread)]
    return network


def _format_of(source: Source) -> Format:
    if not source.head:
        raise ScenarioError("the file is empty")
    refuse_unsupported(source)
    if is_workbook(source.content):  # Its packed bytes could pass for the text of any format.
        return EDGE_LIST
    for candidate in FORMATS:
        if candidate.recognises(source):
            return candidate
    raise ScenarioError(f"not a known map format; those are {', '.join(known.name for known in FORMATS)}")


def _check_options(source: Source, map_format: Format) -> None:
    """Warn of the options that were given in vain, and refuse masks that would be."""
    all_options = {option for known in FORMATS for option in known.options}
    in_vain = sorted(option for option in all_options - map_format.options if source.has_option(option))
    for mask in ("keepout", "speed_mask"):  # To go on without these would plan a forbidden route.
        if mask in in_vain:
            raise ScenarioError(
                f"{argument(mask)} needs a ROS map, an image or a Nav2 route graph; "
                f"this format is {map_format.name}"
            )
    for option in in_vain:
        name = spelled(option, _IRREGULAR_FLAGS[option]) if option in _IRREGULAR_FLAGS else argument(option)
        warn(f"{source.path}: {name} has no effect on this format, {map_format.name}")
