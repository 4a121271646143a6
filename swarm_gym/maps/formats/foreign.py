"""Formats that we recognise and do not read, each with the way to convert it."""

import re

from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.source import HEAD_LENGTH, Source

_WITH_GDAL = "convert it to GeoJSON in QGIS, or by `ogr2ogr -f GeoJSON -t_srs EPSG:4326 lines.geojson FILE`"
_FROM_OSM = "convert it with `ogr2ogr -f GeoJSON lines.geojson FILE lines`, or save a GraphML file from OSMnx"
_AS_TABLES = "write its {} as a CSV edge list ({}), and its {} as a node list (id, x, y in metres)"
_FROM_RMF = _AS_TABLES.format("lanes", "from, to, bidirectional, speed_limit", "vertices")
_FROM_LIF = _AS_TABLES.format("edges", "startNodeId, endNodeId, oneway as true", "nodes")

# The first bytes, or a pattern in the opening text; the format's name; and what to do.
_BY_BYTES = [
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
_BY_TEXT = [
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


def refuse_foreign(source: Source) -> None:
    if re.match(r'\{.*"format"\s*:\s*"swarm-gym', source.head, re.DOTALL):
        raise ScenarioError("this is a swarm-gym file already, and needs no import")
    ends = source.content[:HEAD_LENGTH] + source.content[-HEAD_LENGTH:]  # A zip file lists its names last.
    known = [what for pattern, *what in _BY_BYTES if re.match(pattern, ends, re.DOTALL)]
    known += [
        what for pattern, *what in _BY_TEXT if re.search(pattern, source.head, re.DOTALL | re.MULTILINE)
    ]
    for name, remedy in known:
        raise ScenarioError(f"this is {name}, which is not read; {remedy}")
