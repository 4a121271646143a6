"""The map formats that are read, and the choice of one for a file."""

import re

from swarm_gym.core.errors import ScenarioError, argument, spelled
from swarm_gym.io.tables import is_workbook
from swarm_gym.maps.formats.edge_list import EDGE_LIST, TNTP
from swarm_gym.maps.formats.geojson_lines import GEOJSON_LINES
from swarm_gym.maps.formats.graph_files import GML, GRAPHML
from swarm_gym.maps.formats.movingai import MOVINGAI
from swarm_gym.maps.formats.occupancy import IMAGE, ROS_MAP
from swarm_gym.maps.formats.route_graph import ROUTE_GRAPH
from swarm_gym.maps.messages import notes_on_unread, warn
from swarm_gym.maps.network import Network, check_edge_count
from swarm_gym.maps.parsing.directions import make_two_way
from swarm_gym.maps.source import HEAD_LENGTH, Format, Source

# The first to recognise a file reads it, so the least distinctive come last.
FORMATS = [IMAGE, GRAPHML, MOVINGAI, TNTP, ROUTE_GRAPH, GEOJSON_LINES, ROS_MAP, GML, EDGE_LIST]

_IRREGULAR_FLAGS = {
    "columns": "--column",
    "shortcuts": "--no-shortcuts",
    "directed": "--directed or --undirected",
}

_WITH_GDAL = "convert it to GeoJSON in QGIS, or by `ogr2ogr -f GeoJSON -t_srs EPSG:4326 lines.geojson FILE`"
_FROM_OSM = "convert it with `ogr2ogr -f GeoJSON lines.geojson FILE lines`, or save a GraphML file from OSMnx"
_AS_TABLES = "write its {} as a CSV edge list ({}), and its {} as a node list (id, x, y in metres)"
_FROM_RMF = _AS_TABLES.format("lanes", "from, to, bidirectional, speed_limit", "vertices")
_FROM_LIF = _AS_TABLES.format("edges", "startNodeId, endNodeId, oneway as true", "nodes")

# Formats that are not read: their first bytes or a pattern in their opening text, their name, and the remedy.
_UNSUPPORTED_BINARY = [
    (rb"\0\0\x27\x0a\0{20}", "an ESRI shapefile", _WITH_GDAL),
    (rb"\0\0\0.\x0a\x09OSMHeader", "an OpenStreetMap PBF file", _FROM_OSM),
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _WITH_GDAL),
    (
        rb"PK\x03\x04.*PK\x01\x02.{42}[^\0]{1,300}\.shp",
        "a zipped ESRI shapefile",
        f"unpack it, and {_WITH_GDAL}",
    ),
    (rb"\x1f\x8b|BZh\d1AY", "a compressed file", "unpack it first"),
]
_UNSUPPORTED_TEXT = [
    (r"\A<.*<osm[\s>/]|\A<osm[\s>/]", "OpenStreetMap XML", _FROM_OSM),
    (r"\A<.*<kml[\s>]|\A<kml[\s>]", "KML", _WITH_GDAL),
    (r"\A<.*<gpx[\s>]|\A<gpx[\s>]", "GPX", _WITH_GDAL.replace("FILE", "FILE tracks")),
    (
        r'\A\{(?=.*"(osm3s|generator)")(?=.*"elements"\s*:)',
        "Overpass JSON",
        "export it as GeoJSON, as overpass turbo can",
    ),
    (r'\A\{(?=.*"layouts"\s*:)(?=.*"(metaInformation|layoutId)")', "a VDMA layout (LIF)", _FROM_LIF),
    (r'\A\{.{0,200}"type"\s*:\s*"Topology"', "TopoJSON", _WITH_GDAL),
    (r'\A\{.*"geometryType"\s*:\s*"esriGeometry', "ESRI JSON", _WITH_GDAL),
    (r"^levels:[ \t]*\n+[ \t]+\S|^building_name:", "an Open-RMF building or navigation graph", _FROM_RMF),
]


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
    _refuse_unsupported(source)
    if is_workbook(source.content):  # Its packed bytes could pass for the text of any format.
        return EDGE_LIST
    for candidate in FORMATS:
        if candidate.recognises(source):
            return candidate
    raise ScenarioError(f"not a known map format; those are {', '.join(known.name for known in FORMATS)}")


def _refuse_unsupported(source: Source) -> None:
    """Name a format that we recognise and do not read, with the way to convert it."""
    if re.match(r'\{.*"format"\s*:\s*"swarm-gym', source.head, re.DOTALL):
        raise ScenarioError("this is a swarm-gym file already, and needs no import")
    both_ends = source.content[:HEAD_LENGTH] + source.content[-HEAD_LENGTH:]  # A zip lists its names last.
    for signature, name, remedy in _UNSUPPORTED_BINARY:
        if re.match(signature, both_ends, re.DOTALL):
            raise ScenarioError(f"this is {name}, which is not read; {remedy}")
    for pattern, name, remedy in _UNSUPPORTED_TEXT:
        if re.search(pattern, source.head, re.DOTALL | re.MULTILINE):
            raise ScenarioError(f"this is {name}, which is not read; {remedy}")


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
