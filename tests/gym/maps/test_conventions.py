"""Directions, units and speeds as other tools write them. Nothing may be misread in silence."""

import json
import shutil
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.maps import Robot, import_map
from tests.gym.maps.test_edge_list import arcs
from tests.gym.maps.test_graph_files import graphml, line, route_graph

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")

FILES = Path(__file__).parent / "conventions"
FAST = Robot(max_speed=40, min_speed=1)
# Two-way edges to a hub keep every vertex reachable, whatever is closed between a and b.
HUB = "h,a,{0}\nh,b,{0}\n"


def speeds(scenario):
    return [edge.length / edge.t_min for edge in scenario.edges]


def between_a_and_b(scenario):
    edges = [edge for edge in scenario.edges if {edge.u, edge.v} == {"a", "b"}]
    return " ".join(edge.u + edge.v if scenario.directed else "both" for edge in edges)


def test_pgroutings_negative_cost_closes_a_direction():
    scenario = import_map(FILES / "reverse-cost.csv", start=2, targets=[1])
    assert arcs(scenario) == [
        ("1", "2", 100),
        ("2", "3", 100),
        ("3", "2", 100),
        ("3", "1", 400),
        ("1", "3", 400),
    ]


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ("5,7", [("a", "b", 5), ("b", "a", 7)]),
        ("-1,7", [("b", "a", 7)]),
        ("5,1000000", [("a", "b", 5)]),
        ("5,Infinity", [("a", "b", 5)]),
        ("5,", [("a", "b", 5)]),
        ("-1,-1", []),
    ],
)
def test_each_direction_has_its_own_cost(load, costs, expected):
    scenario = load(f"source,target,cost,reverse_cost\na,b,{costs}\n{HUB.format('1,1')}", start="h")
    assert [arc for arc in arcs(scenario) if "h" not in arc] == expected


@pytest.mark.parametrize(
    ("header", "cell", "others", "expected"),
    [
        ("oneway", "F", "B", "ab"),
        ("oneway", "T", "B", "ba"),
        ("oneway,fclass", "F,service", ",service", "ab"),
        ("oneway", "t", "f", "ab"),
        ("oneway", "N", "Y", "ab ba"),
        ("ONEWAY", "TF", "", "ba"),
        ("oneway", "N", "FT", ""),
        ("oneway", "REVERSED", "UNKNOWN", "ba"),
        ("DIR_TRAVEL", "T", "B", "ba"),
        ("direction", "backward", "both", "ba"),
        ("dir", "-1", "0", "ba"),
        ("direction", "NE", "N", "both"),
        ("junction,oneway", "roundabout,", ",", "ab"),
        ("highway,oneway", "motorway,no", ",", "both"),
        ("cost_s,reverse_cost_s", "-3,3", "1,1", "ba"),
        ("cost", "-1", "1", ""),
    ],
)
def test_direction_codes(load, header, cell, others, expected):
    content = f"u,v,length,{header}\na,b,5,{cell}\n{HUB.format('9,' + others)}"
    assert between_a_and_b(load(content, start="h")) == expected


def test_geofabriks_codes_and_the_doubt_without_a_b(load):
    assert [u + v for u, v, _ in arcs(import_map(FILES / "one-way-codes.csv", start="a"))] == [
        "ab",
        "cb",
        "ca",
        "ac",
    ]
    content = "u,v,length,oneway\na,b,1,F\na,b,2,T\n"
    with pytest.warns(ScenarioWarning, match="true and false.*'direction': 'oneway'"):
        assert between_a_and_b(load(content, start="a")) == "ab ba ab"
    assert between_a_and_b(load(content, start="a", columns={"direction": "oneway"})) == "ab ba"


def test_metres_win_over_degrees_and_each_direction_has_its_limit(load):
    scenario = import_map(FILES / "length-in-degrees.csv", start=1, robot=FAST)
    assert arcs(scenario) == [
        ("1", "2", 100),
        ("2", "3", 200),
        ("3", "2", 200),
        ("3", "4", 300),
        ("4", "3", 300),
    ]
    lanes = load("u,v,length,maxspeed,maxspeed:backward\na,b,9,36,18\n", robot=FAST)
    assert speeds(lanes) == pytest.approx([10, 5])


def test_lengths_in_degrees_are_converted_or_doubted(load):
    with pytest.warns(ScenarioWarning, match="converted to metres"):
        scenario = load("source,target,cost,x1,y1,x2,y2\na,b,0.002,10,60,10.002,60\n")
    assert scenario.edges[0].length == pytest.approx(111.195, rel=1e-4)
    with pytest.warns(ScenarioWarning, match="only 0.002 m.*degrees"):
        load("source,target,cost\na,b,0.002\n")


def test_gmns_takes_its_units_from_the_config_unless_the_nodes_contradict_it(tmp_path):
    scenario = import_map(FILES / "gmns/link.csv", robot=FAST)
    assert [edge.length for edge in scenario.edges] == pytest.approx([1609.344, 3218.688])
    assert speeds(scenario) == pytest.approx([11.176, 29.0576])
    assert "an access rule: 'allowed_uses'" in scenario.description
    links = shutil.copytree(FILES / "gmns", tmp_path / "gmns") / "link.csv"
    links.with_name("node.csv").write_text("node_id,x_coord,y_coord\n1,10,60\n2,10,60.009\n3,10,60.027\n")
    with pytest.warns(ScenarioWarning, match=" mi,.*`unit='km'`"):
        import_map(links)
    assert import_map(links, unit="km").edges[0].length == 1000


def test_speeds_in_words():
    with pytest.warns(ScenarioWarning, match="from '4' to '5': maxspeed .*1 edge: 'signals'"):
        scenario = import_map(FILES / "speed-words.graphml", robot=FAST)
    in_kmh = [30, 30, 60, 144, 144, 50, 5, 30, 5 * 1.852]
    assert speeds(scenario) == pytest.approx([speed / 3.6 for speed in in_kmh])


@pytest.mark.parametrize("cell", ["5 furlongs", "-3", "50%", "XX:urban", "fast"])
def test_a_speed_that_cannot_be_read_is_reported_and_not_guessed(load, cell):
    with pytest.warns(ScenarioWarning, match=f"line 2: speed_limit .*no limit.*{cell}"):
        assert speeds(load(f"u,v,length,speed_limit\na,b,1,{cell}\n", robot=FAST)) == [40]


def test_what_looks_important_and_is_not_used_is_listed(load):
    header = "u,v,length,Shape_Leng,avgSpeed,speed,flow_dir,no_entry,colour,district"
    notes = load(f"{header}\na,b,1,2,3,4,up,x,red,7\n").description
    assert [note.partition(" be ")[2] for note in notes.splitlines() if note.startswith("Not used")] == [
        "an access rule: 'no_entry'.",
        "a speed: 'avgSpeed', 'speed'.",
        "a direction: 'flow_dir'.",
        "a length or time: 'Shape_Leng'.",
    ]
    assert "'penalty'" in load(route_graph(line(0, 1, penalty=3))).description
    with pytest.warns(ScenarioWarning, match="access .*private.* 1 edge"):
        assert "'access'" in load(graphml(nx.Graph([(0, 1, {"length": 1, "access": "private"})]))).description


def test_tntp_links_are_one_way_and_have_no_unit():
    with pytest.warns(ScenarioWarning, match="no unit.*`unit`"):
        assert arcs(import_map(FILES / "three-links.tntp")) == [("1", "2", 3), ("2", "3", 5), ("3", "1", 7)]


def test_tntp_zones_are_not_passed_through(load, tmp_path):
    rows = "".join(f" {u} {v} 900 {feet} 1 ;\n" for u, v, feet in [(1, 2, 10), (2, 3, 10), (1, 3, 100)])
    content = f"<FIRST THRU NODE> 3\n<END OF METADATA>\n~ Tail Head Capacity Length\xa0(ft) ;\n{rows}"
    (tmp_path / "nodes.tntp").write_text("Node X Y ;\n1 0 0 ;\n2 3 0 ;\n3 6 0 ;\n")
    scenario = load(content, start=1, targets=[3], nodes=tmp_path / "nodes.tntp")
    assert arcs(scenario) == [("1", "2", pytest.approx(3.048)), ("1", "3", pytest.approx(30.48))]
    assert scenario.vertices[2].x == 6
    with pytest.warns(ScenarioWarning, match="4 links.* 3"):
        load("<NUMBER OF LINKS> 4\n" + content)


def test_lines_nested_too_deeply_or_too_little(load):
    assert arcs(import_map(FILES / "nested-line.geojson")) == [("0", "1", 10), ("1", "2", 10)]
    bent = [[0, 0], [3, 0], [3, 4]]
    content = route_graph(line(0, 1, "MultiLineString", bent), line(0, 1, "MultiLineString", [[bent]]))
    assert arcs(load(content)) == [("0", "1", 7)] * 2


@pytest.mark.parametrize(
    "position", ["world {} world {} pos 9 pos 9", "world [ x {} y {} ]", "world {} world {} world 7"]
)
def test_gml_positions_in_a_world_key(load, position):
    nodes = f"node [ id 0 {position.format(0, 0)} ] node [ id 1 {position.format(3.0, -4)} ]"
    assert arcs(load(f"graph [ {nodes} edge [ source 0 target 1 ] ]")) == [("0", "1", 5)]


@settings(max_examples=20)
@given(st.lists(st.booleans(), min_size=1, max_size=5))
def test_undirected_gives_one_edge_for_each_street_in_every_format(load, is_listed_back):
    pairs = [(n, n + 1) for n in range(len(is_listed_back))]
    listed = pairs + [(v, u) for (u, v), back in zip(pairs, is_listed_back, strict=True) if back]
    points = [
        {"id": n, "geometry": {"type": "Point", "coordinates": [2 * n, 0]}} for n in range(len(pairs) + 1)
    ]
    for content in (
        "u,v,length\n" + "".join(f"{u},{v},2\n" for u, v in listed),
        graphml(nx.DiGraph([(u, v, {"length": 2}) for u, v in listed])),
        json.dumps({"features": [*points, *(line(u, v) for u, v in listed)]}),
    ):
        scenario = load(content, directed=False)
        assert not scenario.directed
        assert sorted(sorted(map(int, (edge.u, edge.v))) for edge in scenario.edges) == list(map(list, pairs))


def test_undirected_keeps_the_slower_direction_and_true_parallels(load):
    assert arcs(load("u,v,length\na,b,10\nb,a,30\n", directed=False)) == [("b", "a", 30)]
    assert len(load("u,v,length\na,b,10\nb,a,30\nb,c,1\nc,d,1\n", directed=False).edges) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<osm version="0.6"><node id="1"/></osm>', "OpenStreetMap XML.*ogr2ogr"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader\x18", "OpenStreetMap PBF.*ogr2ogr"),
        (b"\0\0\x27\x0a" + bytes(96), "shapefile.*ogr2ogr"),
        (b"PK\3\4" + bytes(99) + b"PK\1\2" + bytes(42) + b"city/roads.shp", "zipped ESRI shapefile"),
        (b"SQLite format 3\0" + bytes(52) + b"GPKG", "GeoPackage"),
        (
            "levels:\n  L1:\n    drawing:\n      filename: a.png\n    lanes: []\nname: x\n",
            "Open-RMF.*CSV edge list",
        ),
        ('{"metaInformation": {"lifVersion": "1.0.0"}, "layouts": []}', "LIF.*CSV edge list"),
        ('{"version": 0.6, "generator": "Overpass API", "elements": []}', "Overpass JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls.*save it as"),
        (b"PK\3\4" + bytes(26) + b"mimetypeapplication/vnd.oasis.opendocument.spreadsheet", r"\.ods"),
        ("<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 10.0\n<END OF METADATA>\nOrigin 1\n", "table of trips"),
    ],
)
def test_what_we_do_not_read_is_refused_by_name(load, content, message):
    with pytest.raises(ScenarioError, match=rf"map\.dat: this is .*{message}"):
        load(content)
