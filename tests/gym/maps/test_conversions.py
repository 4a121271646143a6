"""The commands that the import advises work as they are printed."""

import re
import shlex
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from swarm_gym import ScenarioError
from swarm_gym.maps import import_map
from tests.gym.maps.test_geojson_lines import collection, feature

pytestmark = pytest.mark.skipif(shutil.which("ogr2ogr") is None, reason="needs GDAL's ogr2ogr")

STREET = [[10, 60], [10.001, 60]]
STREET_LENGTH = 55.6
OSM = """<osm version="0.6">
<node id="1" lon="10" lat="60"/><node id="2" lon="10.001" lat="60"/><node id="3" lon="10" lat="60.001"/>
<way id="10"><nd ref="1"/><nd ref="2"/><tag k="highway" v="service"/></way>
<way id="11"><nd ref="1"/><nd ref="3"/><tag k="route" v="ferry"/></way>
</osm>"""
TOPOLOGY = """{"type": "Topology", "arcs": [[[10, 60], [10.001, 60]]], "objects": {"paths":
{"type": "GeometryCollection", "geometries": [{"type": "LineString", "arcs": [0]}]}}}"""
ESRI = """{"geometryType": "esriGeometryPolyline", "spatialReference": {"wkid": 4326}, "fields": [],
"features": [{"attributes": {}, "geometry": {"paths": [[[10, 60], [10.001, 60]]]}}]}"""


@pytest.fixture(autouse=True)
def drawings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("paths.geojson").write_text(collection(feature(STREET), crs=None))
    Path("docks.geojson").write_text(collection(feature(STREET[0], "Point"), crs=None))
    Path("walls.geojson").write_text(collection(feature([[10, 60], [10, 60.002]]), crs=None))


def run(command):
    return subprocess.run(shlex.split(command), check=True, capture_output=True, text=True).stdout


def advice_for(file):
    with pytest.raises(ScenarioError) as error:
        import_map(file)
    return str(error.value)


def lengths_after(advice, layer="", **options):
    command = re.search("`(ogr2ogr.*?)`", advice)[1]
    run(f"{command} {layer}")
    converted = re.search(r"lines\S*\.geojson", command)[0]
    return [round(edge.length, 1) for edge in import_map(converted, **options).edges]


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("my site.shp", "-t_srs EPSG:32632"),
        ("site.gpkg", "-t_srs EPSG:32632"),
        ("site.kml", ""),
        ("routes.gpx", ""),
        ("tracks.gpx", "-nlt MULTILINESTRING"),
    ],
)
def test_files_that_gdal_writes(file, flags):
    run(f"ogr2ogr {flags} '{file}' paths.geojson")
    assert lengths_after(advice_for(file)) == [STREET_LENGTH]


@pytest.mark.parametrize("content", [OSM, TOPOLOGY, ESRI], ids=["osm", "topojson", "esri"])
def test_other_files_and_an_output_that_is_taken(content):
    Path("site.dat").write_text(content)
    Path("lines.geojson").write_text("mine")
    assert lengths_after(advice_for("site.dat")) == [STREET_LENGTH]
    assert Path("lines.geojson").read_text() == "mine"


def test_a_geopackage_with_several_layers():
    run("ogr2ogr site.gpkg docks.geojson")
    run("ogr2ogr -update -nln 'robot paths' site.gpkg paths.geojson")
    assert lengths_after(advice_for("site.gpkg")) == [STREET_LENGTH]
    run("ogr2ogr -update site.gpkg walls.geojson")
    assert "walls" in advice_for("site.gpkg")
    assert lengths_after(advice_for("site.gpkg")) == [STREET_LENGTH]


def test_kml_with_several_layers():
    run("ogr2ogr site.gpkg walls.geojson")
    run("ogr2ogr -update site.gpkg paths.geojson")
    run("ogr2ogr site.kml site.gpkg")
    advice = advice_for("site.kml")
    assert "paths" in run(re.search("`(ogrinfo.*?)`", advice)[1])
    assert lengths_after(advice, "paths") == [STREET_LENGTH]


@pytest.mark.parametrize("file", ["floor.shp", "floor.gpkg"])
def test_a_drawing_with_no_place_on_the_globe(file):
    Path("floor.csv").write_text('WKT,name\n"LINESTRING (0 0, 300 400)",aisle\n')
    run(f"ogr2ogr {file} floor.csv")
    assert lengths_after(advice_for(file), coordinates="metres") == [500]


def test_a_zipped_shapefile():
    run("ogr2ogr -t_srs EPSG:32632 roads.shp paths.geojson")
    with zipfile.ZipFile("site.zip", "w") as archive:
        for part in Path().glob("roads.*"):
            archive.write(part, f"city/{part}")
    assert lengths_after(advice_for("site.zip")) == [STREET_LENGTH]
