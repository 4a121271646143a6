"""Formats that are recognised but not read, each with the way to convert it."""

import re
import shlex
import sqlite3
from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path

from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.source import HEAD_LENGTH, Source

_Remedy = str | Callable[[Source], str]

_SHAPEFILE_IN_ZIP = rb"PK\x01\x02.{42}([^\0]{1,300}?\.shp)"
_LAYERS = """
    SELECT table_name, upper(geometry_type_name), definition
    FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
"""
# How the WKT of a system that has a place on the globe begins.
_ON_GLOBE = re.compile(r"(?!.*Undefined)(PROJ|GEO[GD]|COMP|BOUND)", re.DOTALL)
_AS_TABLES = "write its {} as a CSV edge list ({}), and its {} as a node list (id, x, y in metres)"
_FROM_RMF = _AS_TABLES.format("lanes", "from, to, bidirectional, speed_limit", "vertices")
_FROM_LIF = _AS_TABLES.format("edges", "startNodeId, endNodeId, oneway as true", "nodes")


def refuse_unsupported(source: Source) -> None:
    """Raise a `ScenarioError` that names the format and the remedy, if the file is in one of these."""
    if re.match(r'\{.*"format"\s*:\s*"swarm-gym', source.head, re.DOTALL):
        raise ScenarioError("this is a swarm-gym file already, and needs no import")
    both_ends = source.content[:HEAD_LENGTH] + source.content[-HEAD_LENGTH:]  # A zip lists its names last.
    for signature, name, remedy in _BINARY_FORMATS:
        if re.match(signature, both_ends, re.DOTALL):
            raise _refusal(name, remedy, source)
    for pattern, name, remedy in _TEXT_FORMATS:
        if re.search(pattern, source.head, re.DOTALL | re.MULTILINE):
            raise _refusal(name, remedy, source)


def _refusal(name: str, remedy: _Remedy, source: Source) -> ScenarioError:
    advice = remedy if isinstance(remedy, str) else remedy(source)
    return ScenarioError(f"this is {name}, which is not read; {advice}")


def _conversion(file: Path | str, *layer: str, to_degrees: bool = False) -> str:
    """Advice with a command that can be pasted into a shell, and that overwrites nothing."""
    names = (f"lines-{number}.geojson" for number in count(2))
    output = "lines.geojson"
    while Path(output).exists():
        output = next(names)
    reprojection = ["-t_srs", "EPSG:4326"] if to_degrees else []
    command = shlex.join(["ogr2ogr", "-f", "GeoJSON", *reprojection, output, _as_argument(file), *layer])
    return f"convert it to GeoJSON in QGIS, or by `{command}`"


def _as_argument(file: Path | str) -> str:
    return f"./{file}" if str(file).startswith("-") else str(file)


def _from_openstreetmap(source: Source) -> str:
    return f"{_conversion(source.path, 'lines')}; or save a GraphML file from OSMnx"


def _from_shapefile(source: Source) -> str:
    """Without its .prj file a shapefile has no place on the globe, and reprojecting it would fail."""
    has_projection = any(source.path.with_suffix(suffix).is_file() for suffix in (".prj", ".PRJ"))
    return _conversion(source.path, to_degrees=has_projection)


def _from_zipped_shapefile(source: Source) -> str:
    members = list(dict.fromkeys(re.findall(_SHAPEFILE_IN_ZIP, source.content[-HEAD_LENGTH:], re.DOTALL)))
    if len(members) != 1:
        return "unpack it, and import the .shp file of the paths to see how to convert that"
    has_projection = members[0].removesuffix(b".shp") + b".prj" in source.content[-HEAD_LENGTH:]
    inside = f"/vsizip/{{{source.path}}}/{members[0].decode(errors='replace')}"
    return _conversion(inside, to_degrees=has_projection)


def _from_geopackage(source: Source) -> str:
    """GeoJSON holds one layer. To merge them all would turn a layer of walls into paths."""
    layers = _layers_of_lines(source.path)
    if not layers:
        return "it shows no layer of lines, so export the paths as GeoJSON in QGIS"
    first, *others = layers
    advice = _conversion(source.path, first, to_degrees=layers[first])
    if others:
        advice += f"; if the paths are not the layer {first!r}, end with one of {shlex.join(others):.300}"
    return advice


def _layers_of_lines(path: Path) -> dict[str, bool]:
    """A GeoPackage's layers that may hold lines, the likeliest first, and whether each is on the globe."""
    try:
        # As immutable, it is read without a lock or a journal being written beside it.
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            rows = database.execute(_LAYERS).fetchall()
    except sqlite3.Error:
        return {}
    of_lines = [row for row in rows if re.search("LINE|CURVE$|STRING", str(row[1]))]
    of_anything = [row for row in rows if row[1] == "GEOMETRY"]
    return {str(name): bool(_ON_GLOBE.match(str(system))) for name, _, system in of_lines + of_anything}


def _from_gpx(source: Source) -> str:
    return _conversion(source.path, "tracks" if b"<trk" in source.content else "routes")


def _from_layers(source: Source) -> str:
    listing = shlex.join(["ogrinfo", "-q", _as_argument(source.path)])
    return f"{_conversion(source.path)}; if `{listing}` lists several layers, add the paths' one at the end"


# Each has its first bytes or a pattern in its opening text, its name, and the remedy.
_BINARY_FORMATS: list[tuple[bytes, str, _Remedy]] = [
    (rb"\0\0\x27\x0a\0{20}", "an ESRI shapefile", _from_shapefile),
    (rb"\0\0\0.\x0a\x09OSMHeader", "an OpenStreetMap PBF file", _from_openstreetmap),
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _from_geopackage),
    (rb"PK\x03\x04.*" + _SHAPEFILE_IN_ZIP, "a zipped ESRI shapefile", _from_zipped_shapefile),
    (rb"\x1f\x8b|BZh\d1AY", "a compressed file", "unpack it first"),
]
_TEXT_FORMATS: list[tuple[str, str, _Remedy]] = [
    (r"\A<.*<osm[\s>/]|\A<osm[\s>/]", "OpenStreetMap XML", _from_openstreetmap),
    (r"\A<.*<kml[\s>]|\A<kml[\s>]", "KML", _from_layers),
    (r"\A<.*<gpx[\s>]|\A<gpx[\s>]", "GPX", _from_gpx),
    (
        r'\A\{(?=.*"(osm3s|generator)")(?=.*"elements"\s*:)',
        "Overpass JSON",
        "export it as GeoJSON, as overpass turbo can",
    ),
    (r'\A\{(?=.*"layouts"\s*:)(?=.*"(metaInformation|layoutId)")', "a VDMA layout (LIF)", _FROM_LIF),
    (r'\A\{.{0,200}"type"\s*:\s*"Topology"', "TopoJSON", _from_layers),
    (r'\A\{.*"geometryType"\s*:\s*"esriGeometry', "ESRI JSON", lambda source: _conversion(source.path)),
    (r"^levels:[ \t]*\n+[ \t]+\S|^building_name:", "an Open-RMF building or navigation graph", _FROM_RMF),
]
