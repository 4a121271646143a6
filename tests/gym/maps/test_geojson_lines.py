import json
import math
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning, to_networkx
from swarm_gym.maps import Robot, import_map
from tests.gym.maps.test_edge_list import arcs

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning", "ignore:.*roads.json")

UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}


def feature(points, kind="LineString", **properties):
    return {
        "type": "Feature",
        "properties": properties or None,
        "geometry": {"type": kind, "coordinates": points},
    }


def collection(*features, crs=UTM):
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})


def lengths(scenario):
    return sorted(round(edge.length, 2) for edge in scenario.edges)


def test_lines_join_at_shared_points_and_not_at_bridges(load):
    street = feature([[0, 0], [4, 0], [10, 0], [10, 5]])
    side = feature([[[4, 0, 7], [4, 3, 7]]], "MultiLineString")
    bridge = feature([[4, 3], [7, 3], [7, -3]])
    assert lengths(load(collection(street, side, bridge))) == [3, 4, 9, 11]


def test_degrees_are_measured_on_the_globe_in_any_wrapping(load):
    street = feature([[10, 60], [10.002, 60], [10.002, 60.001]])
    for content in (collection(street, crs=None), json.dumps(street), json.dumps(street["geometry"])):
        assert lengths(load(content)) == [222.39]
    onward = feature([[10.002, 60.001], [10.002, 60.002]])
    assert lengths(load(f"\x1e{json.dumps(street)}\n\x1e{json.dumps(onward)}\n")) == [111.2, 222.39]


def test_a_floor_drawn_in_metres_is_not_taken_for_a_continent(load):
    content = collection(feature([[0, 0], [3, 4]]), crs=None)
    with pytest.warns(ScenarioWarning, match="read as metres.*coordinates='degrees'"):
        assert lengths(load(content)) == [5]
    assert lengths(load(content, coordinates="metres", unit="ft")) == [1.52]


def test_an_end_snapped_to_a_segment_or_a_point_joins_it_and_a_near_miss_is_reported(load):
    street = feature([[0, 0], [10, 0]])
    snapped = feature([[3, 5], [3, 0.001]])
    assert lengths(load(collection(street, snapped, feature([[10.001, 0], [10, 2]])))) == [2, 3, 5, 7]
    with pytest.warns(ScenarioWarning, match="not joined.*1 loose end.* 3,0.2"):
        assert lengths(load(collection(street, feature([[3, 5], [3, 0.2]])), start=(0, 0))) == [10]


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "service", "oneway": "-1", "maxspeed": "18"},
        {"tags": {"oneway": "-1", "maxspeed": "18"}},
        {"highway": "service", "waterway": None, "other_tags": '"maxspeed"=>"18","oneway"=>"-1"'},
        {"fclass": "service", "oneway": "T", "maxspeed": 18},
        {"cost": -1, "reverse_cost": 0.1, "speed_limit": 5},
    ],
)
def test_tags_as_each_exporter_writes_them(load, tags):
    stream = feature([[0, 0], [0, 50]], waterway="stream")
    scenario = load(collection(feature([[0, 0], [10, 0]], **tags), stream), robot=Robot(max_speed=9))
    assert scenario.directed
    assert [(edge.u, edge.v, edge.t_min) for edge in scenario.edges] == [("1", "0", pytest.approx(2))]


def test_a_street_exported_in_both_directions_keeps_its_ids_and_is_not_doubled(load):
    there = [[0, 0], [3, 0], [3, 4]]
    content = collection(
        feature(there, u=17, v=42, oneway=False), feature(there[::-1], u=42, v=17, oneway=False)
    )
    assert arcs(load(content)) == [("17", "42", 7), ("42", "17", 7)]
    ring = collection(feature(there), feature([[3, 4], [0, 4], [0, 0]]))
    assert not load(ring).directed


def test_named_points_are_vertices_and_a_named_length_is_shared_out(load):
    content = collection(feature([[0, 0], [2, 0], [8, 0]], km=0.4), feature([2, 0], "Point", name="dock"))
    assert arcs(load(content)) == [("0", "dock", 2), ("dock", "1", 6)]
    assert "a length or time: 'km'" in load(content).description
    assert lengths(load(content, columns={"length": "km"})) == [100, 300]


def test_a_file_without_lines_is_refused(load):
    with pytest.raises(ScenarioError, match=r"map\.dat: .*no lines"):
        load(collection(feature([[[0, 0], [1, 0], [1, 1], [0, 0]]], "Polygon")))


@settings(max_examples=30)
@given(st.lists(st.lists(st.sampled_from([1, -1, 1j, -1j]), min_size=1, max_size=8), min_size=1, max_size=4))
def test_distances_equal_those_of_the_uncut_drawing(load, walks):
    drawn = nx.Graph()
    features = []
    for steps in [[-0.3 - 0.4j], *walks]:  # The first ends at the start, and so makes it a vertex.
        points = [(10 * z.real, 10 * z.imag) for z in (sum(steps[:n]) for n in range(len(steps) + 1))]
        drawn.add_weighted_edges_from((a, b, math.dist(a, b)) for a, b in pairwise(points))
        features.append(feature(points))
    scenario = load(collection(*features), start=(0, 0), directed=False)
    expected = nx.single_source_dijkstra_path_length(drawn, (0, 0))
    found = nx.single_source_dijkstra_path_length(to_networkx(scenario), scenario.start, weight="length")
    assert all(
        found[vertex.id] == pytest.approx(expected[vertex.x, vertex.y]) for vertex in scenario.vertices
    )


def test_other_peoples_roads_keep_their_length(maps):
    drawn = nx.Graph()
    for road in json.loads((maps / "geojson/roads.json").read_text())["features"]:
        for (x, y), (x2, y2) in pairwise(road["geometry"]["coordinates"]):
            metres = 111_195 * math.hypot((x2 - x) * math.cos(math.radians(y)), y2 - y)
            drawn.add_edge((x, y), (x2, y2), weight=metres)
    scenario = import_map(maps / "geojson/roads.json")
    places = {vertex.id: (vertex.x, vertex.y) for vertex in scenario.vertices}
    expected = nx.single_source_dijkstra_path_length(drawn, places[scenario.start])
    found = nx.single_source_dijkstra_path_length(to_networkx(scenario), scenario.start, weight="length")
    # One road stops 3 mm short of another, so the import reaches a few vertices more.
    shared = {name: expected[place] for name, place in places.items() if place in expected}
    assert len(shared) > 30
    assert shared == pytest.approx({name: found[name] for name in shared}, rel=1e-4)
