"""An imported scenario has the shapes, frame and robot that make its plans drivable in metres."""

import math
from itertools import pairwise

import networkx as nx
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import Frame, ScenarioError, ScenarioWarning
from swarm_gym.maps import Robot, import_map
from tests.gym.maps.test_geojson_lines import collection, feature
from tests.gym.maps.test_graph_files import graphml

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")

USUAL_METHODS = ("Transverse Mercator", "Lambert Conic Conformal (2SP)", "Albers Equal Area")
HOOK = [[0, 0], [0, 3], [4, 3], [4, 1]]
HOOK_AS_WKT = "LINESTRING (0 0, 0 3, 4 3, 4 1)"


def driven(scenario):
    """The metres along each edge's shape."""
    lines = [scenario.frame.to_metres(scenario.edge_line(edge)) for edge in range(len(scenario.edges))]
    return [sum(math.dist(*step) for step in pairwise(line)) for line in lines]


def lengths(scenario):
    return [edge.length for edge in scenario.edges]


def lines_from(scenario, start):
    return [scenario.edge_line(edge, start).tolist() for edge in range(len(scenario.edges))]


def route_graph(*lines):
    points = [feature(HOOK[0], "Point", id="a"), feature(HOOK[-1], "Point", id="b")]
    return collection(*points, *(feature(line, startid=u, endid=v) for u, v, line in lines), crs=None)


def pair_in(crs, start, end):
    graph = nx.Graph([("a", "b")], crs=crs)
    nx.set_node_attributes(graph, {"a": str(start), "b": str(end)}, "pos")
    return graphml(graph)


@pytest.fixture
def nodes(tmp_path):
    def write(rows):
        (tmp_path / "nodes.csv").write_text(rows)
        return tmp_path / "nodes.csv"

    return write


@pytest.mark.parametrize("name", ["clinic.yaml", "park.geojson", "plant.geojson", "store.map"])
def test_each_format_gives_shapes_as_long_as_its_lengths(sites, name, recwarn):
    scenario = import_map(sites / name, robot=Robot(max_speed=2, radius=0.25))
    assert driven(scenario) == pytest.approx(lengths(scenario), rel=0.006, abs=1e-3)
    assert (scenario.max_speed, scenario.robot_radius) == (2, 0.25)


def test_a_grids_cells_have_their_size(sites):
    scenario = import_map(sites / "store.map", resolution=0.5)
    assert scenario.frame == Frame("m", scale=0.5)
    assert driven(scenario) == pytest.approx(lengths(scenario))


@pytest.mark.parametrize("drawn", [HOOK, HOOK[::-1], [HOOK[:2], HOOK[1:]]])
def test_a_route_graphs_line_may_be_drawn_from_either_end_or_in_parts(load, drawn):
    scenario = load(route_graph(("a", "b", drawn), ("b", "a", drawn)))
    assert lines_from(scenario, "a") == [HOOK, HOOK]
    assert lines_from(load(route_graph(("b", "a", drawn)), directed=False), "a") == [HOOK]


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=2, max_size=6), max_size=3),
    st.lists(st.sampled_from(["yes", "no", "-1"]), min_size=4, max_size=4),
)
def test_cut_and_reversed_lines_stay_on_the_drawing(load, walks, codes):
    lines = [[[0, 0], [-70, 0], [-70, -90]], *([[10 * x, 10 * y] for x, y in walk] for walk in walks)]
    codes[0] = "no"
    content = collection(*(feature(line, oneway=code) for line, code in zip(lines, codes, strict=False)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("swarm_gym.maps.mission.warn", lambda message: None)  # Of a stranded start.
        scenario = load(content, start=(0, 0))
    assert driven(scenario) == pytest.approx(lengths(scenario))
    allowed = [
        step for line, code in zip(lines, codes, strict=False) if code != "-1" for step in pairwise(line)
    ]
    allowed += [
        step
        for line, code in zip(lines, codes, strict=False)
        if code != "yes"
        for step in pairwise(line[::-1])
    ]
    for edge in range(len(scenario.edges)):
        for here, there in pairwise(scenario.edge_line(edge).tolist()):
            assert any(
                math.isclose(
                    math.dist(a, here) + math.dist(here, there) + math.dist(there, b), math.dist(a, b)
                )
                for a, b in allowed
            )


def test_a_speed_zone_shares_the_bends_out_among_the_pieces(load, ros_map):
    picture = np.full((40, 50), 255)
    picture[:, 20:30] = 128  # From x = 1.5 to 2.5.
    mask = ros_map(picture, mode="scale", origin=[-0.5, -0.5, 0], free_thresh=0, occupied_thresh=1)
    scenario = load(route_graph(("a", "b", HOOK), ("b", "a", HOOK[::-1])), speed_mask=mask)
    assert [edge.bends for edge in scenario.edges] == [((0, 3),), None, ((4, 3),), ((4, 3),), None, ((0, 3),)]
    assert driven(scenario) == pytest.approx(lengths(scenario), abs=1e-3)


@pytest.mark.parametrize(
    "shape",
    [
        HOOK_AS_WKT,
        "LINESTRING (4 1, 4 3, 0 3, 0 0)",
        "SRID=0;LineString Z (0 0 9,0 3 9,4 3 9,4 1 9)",
        "MULTILINESTRING ((0 0, 0 3), (0 3, 4 3, 4 1))",
    ],
)
def test_well_known_text_in_graphs_and_tables(load, nodes, shape):
    graph = nx.Graph([("a", "b", {"geometry": shape})], crs="EPSG:32632")
    nx.set_node_attributes(graph, {"a": "(0, 0)", "b": "(4, 1)"}, "pos")
    table = f'u,v,oneway,WKT\na,b,no,"{shape}"\nb,a,-1,"{shape}"\n'
    for scenario in (load(graphml(graph)), load(table, nodes=nodes("id,x,y\na,0,0\nb,4,1\n"))):
        assert lines_from(scenario, "a") == [HOOK] * len(scenario.edges)
        assert set(lengths(scenario)) == {9}


@pytest.mark.parametrize(
    "shape",
    ["0102000020E610", "LINESTRING (50 50, 60 60)", "LINESTRING (0 0, nan 3, 4 1)", "LINESTRING (0 0, 3)"],
)
def test_a_shape_that_cannot_be_used_is_reported(load, nodes, shape):
    table = f'u,v,length,geom\na,b,5,"{shape}"\n'
    with pytest.warns(ScenarioWarning, match="line 2.*geom.*straight"):
        assert load(table, nodes=nodes("id,x,y\na,0,0\nb,4,1\n")).edges[0].bends is None
    assert "'geom'" in load(table).description


@pytest.mark.parametrize(
    ("header", "places", "options", "frame"),
    [
        ("length_mm", "id,x,y\na,0,0\nb,10000,0\nc,10000,5000", {}, Frame("mm")),
        ("length", "id,x,y\na,0,0\nb,10000,0\nc,10000,5000", {"unit": "mm"}, Frame("mm")),
        ("length_mm", "id,x,y\na,0,0\nb,10,0\nc,10,5", {}, Frame("m")),
        ("length_mm", "id,x_cm,y_cm\na,0,0\nb,1000,0\nc,1000,500", {}, Frame("m")),
        ("length_mm", "id,x,y\na,0,0\nb,1,0\nc,1,1", {}, None),
        ("length_mm", "id,x,y\na,0,0\nb,6,0\nc,6,3", {"coordinates": "metres", "unit": "mm"}, Frame("m")),
    ],
)
def test_a_tables_frame_is_the_unit_that_its_lengths_bear_out(load, nodes, header, places, options, frame):
    scenario = load(f"u,v,{header}\na,b,10000\nb,c,5000\n", nodes=nodes(places), **options)
    assert scenario.frame == frame
    assert ("Frame: none" in scenario.description) == (frame is None)


def test_lengths_in_the_wrong_unit_do_not_change_the_frame(load, nodes):
    table = "u,v,length\na,b,0.5\n"
    assert load(table, nodes=nodes("id,x,y\na,0,0\nb,500,0\n")).frame is None
    with pytest.warns(ScenarioWarning, match="`unit='km'`"):
        assert load(table, nodes=nodes("id,x_m,y_m\na,0,0\nb,500,0\n")).frame == Frame("m")


def test_degrees_get_an_origin_that_is_stated_and_does_not_follow_the_mission(load):
    street = [feature([[10, 60], [10.001, 60]]), feature([[10.001, 60], [10.002, 60], [10.002, 60.001]])]
    for start in ((10, 60), (10.002, 60.001)):
        scenario = load(collection(*street, crs=None), start=start)
        assert scenario.frame == Frame("degrees", origin=(10.001, 60))
        assert "longitude 10.001, latitude 60" in scenario.description
        assert driven(scenario) == pytest.approx([55.8, 55.8 + 111.412], abs=0.01)


@pytest.mark.parametrize(
    ("crs", "start", "step", "metres"),
    [
        ("EPSG:2263", (980_000, 200_000), 100, 100 * 1200 / 3937),  # The US survey foot.
        ("EPSG:6539", (980_000, 200_000), 100, 100 * 1200 / 3937),
        ("+proj=lcc +units=us-ft", (0, 0), 100, 30.48),  # Too little for a definition, but it names a unit.
        ("+init=epsg:4647", (32_500_000, 5_600_000), 100, 100),  # A projection among the codes of degrees.
        ("EPSG:7415", (155_000, 463_000), 100, 100),  # With heights.
        ("EPSG:3857", (0, 6_378_137 * math.asinh(math.sqrt(3))), 111.31949, 55.8),  # 0.001 degrees at 60 N.
        ("EPSG:3857", (0, 0), 100, 100),
        ("{'init': 'epsg:4326', 'no_defs': True}", (10, 60), 0.001, 55.5975),
        ("map", (0, 0), 100, 100),
        ("EPSG:7844", (150, -60), 0.001, 55.5975),  # Degrees, on the sphere, outside those codes.
        ("urn:ogc:def:crs:OGC:1.3:CRS84", (10, 60), 0.001, 55.5975),
    ],
)
def test_reference_systems(load, crs, start, step, metres):
    end = (start[0] + step, start[1])
    named = {"type": "name", "properties": {"name": crs}}
    for content in (pair_in(crs, start, end), collection(feature([start, end]), crs=named)):
        scenario = load(content)
        assert lengths(scenario) == pytest.approx([metres], rel=1e-6)
        assert driven(scenario) == pytest.approx([metres], rel=0.005)


def test_an_uneven_projection_gets_true_lengths_and_no_frame(load):
    north = 60 * 111_319.4908  # Plate carree is twice too wide there.
    scenario = load(pair_in("EPSG:4087", (0, north), (111.3194908, north)))
    assert lengths(scenario) == pytest.approx([55.8], rel=1e-6)
    assert scenario.frame is None
    assert "EPSG:4326" in scenario.description


def test_systems_that_are_unknown_or_no_map(load):
    with pytest.warns(ScenarioWarning, match="'site grid'.*metres.*`unit='ft'`"):
        assert lengths(load(pair_in("site grid", (0, 0), (100, 0)))) == [100]
    for crs, cause in (("EPSG:4807", "grad"), ("EPSG:4978", "Geocentric")):
        with pytest.raises(ScenarioError, match=f"{crs}.*{cause}.*coordinates"):
            load(pair_in(crs, (0, 50), (1, 50)))
        assert lengths(load(pair_in(crs, (0, 50), (1, 50)), coordinates="metres")) == [1]


def test_a_sample_of_all_projections_measures_a_known_geodesic(load):
    systems = pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.PROJECTED_CRS)
    with_formulas = [system for system in systems if system.projection_method_name in USUAL_METHODS]
    assert len(with_formulas) > 4000
    for system in with_formulas[::250]:
        area = system.area_of_use
        start = (area.west + (area.east - area.west) % 360 / 2, (area.south + area.north) / 2)
        *end, _ = pyproj.Geod(ellps="WGS84").fwd(*start, 60, 500)
        project = pyproj.Proj(f"EPSG:{system.code}")
        scenario = load(pair_in(f"EPSG:{system.code}", project(*start), project(*end)))
        assert lengths(scenario) == pytest.approx([500], rel=0.005), system.code


def test_the_network_is_off_while_a_system_is_looked_up_and_then_as_before(load, monkeypatch):
    states = [True]
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: states[-1])
    monkeypatch.setattr(pyproj.network, "set_network_enabled", states.append)
    load(pair_in("EPSG:25831", (500_000, 5_000_000), (500_100, 5_000_000)))
    assert set(states[1::2]) == {False}
    assert set(states[::2]) == {True}
    assert states[-1]


def test_other_peoples_streets_are_drivable_in_metres(maps):
    for name in ("graphml/piedmont.graphml", "geojson/roads.json"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("warnings.warn", lambda *_, **__: None)
            scenario = import_map(maps / name)
        assert sum(driven(scenario)) == pytest.approx(sum(lengths(scenario)), rel=0.005)
