"""GraphML, GML, Nav2 route graphs and MovingAI maps."""

import json
import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning, to_networkx
from swarm_gym.maps import Robot
from swarm_gym.rendering.layout import coordinates


def arcs(scenario):
    return sorted((edge.u, edge.v, edge.length) for edge in scenario.edges)


def graphml(graph):
    return "\n".join(nx.generate_graphml(graph))


def gml(graph):
    return "\n".join(nx.generate_gml(graph))


def streets():
    graph = nx.MultiDiGraph(crs="epsg:4326")
    for name, (x, y) in {"Süd": (10, 60), "b": (10.002, 60), "c": (10.002, 60.001), "far": (11, 61)}.items():
        graph.add_node(name, x=str(x), y=str(y))
    graph.add_edge("Süd", "b", length="111.2", maxspeed="['50', '36']")
    graph.add_edge("Süd", "b", length="150", maxspeed="25 mph")
    graph.add_edge("b", "b", length="40")
    graph.add_edge("b", "c", length="0.03", maxspeed="signals")
    graph.add_edge("c", "Süd")
    return graph


@pytest.mark.parametrize("written", [graphml, gml])
def test_streets(load, written):
    scenario = load(written(streets()), start="Süd", robot=Robot(max_speed=30, min_speed=1))
    assert scenario.directed
    diagonal = pytest.approx(111.195 * math.sqrt(2), rel=1e-4)
    assert arcs(scenario) == [
        ("Süd", "b", 111.2),
        ("Süd", "b", 150),
        ("b", "c", 0.03),
        ("c", "Süd", diagonal),
    ]
    assert [edge.length / edge.t_min for edge in scenario.edges] == pytest.approx([10, 11.176, 30, 30])
    assert "Dropped 1 self-loop" in scenario.description
    assert "Dropped 1 vertex and 0 edges" in scenario.description


def test_longitude_and_latitude_snap_in_metres_and_keep_their_shape(load):
    scenario = load(graphml(streets()), start=(10, 59.9999))
    assert "Start: Süd, 11.12 m from 10,59.9999" in scenario.description
    graph = streets()
    graph.edges["b", "c", 0]["length"] = "111.2"
    south, east, north = coordinates(load(graphml(graph)))
    assert math.dist(south, east) == pytest.approx(math.dist(east, north), rel=1e-3)


def test_graphml_defaults_mixed_directions_and_declared_encoding(load):
    content = """<?xml version="1.0" encoding="windows-1251"?><graphml>
        <key id="k" for="edge" attr.name="Length"><default>7</default></key>
        <graph edgedefault="undirected"><node id="ц"/><node id="b"/><node id="c"/>
        <edge source="ц" target="b"/><edge source="b" target="c" directed="true"><data key="k">2</data></edge>
        </graph></graphml>"""
    assert arcs(load(content.encode("cp1251"))) == [("b", "c", 2), ("b", "ц", 7), ("ц", "b", 7)]


def test_gephi_s_layout_and_unit_weights_give_way_to_the_globe(load):
    graph = nx.Graph([("a", "b", {"weight": 1.0})])
    graph.add_node("a", x=-300.5, y=20.0, latitude=50.0, longitude=8.0)
    graph.add_node("b", x=100.0, y=250.0, latitude=50.01, longitude=8.0)
    assert arcs(load(graphml(graph))) == [("a", "b", pytest.approx(1111.95, abs=0.01))]
    assert arcs(load(graphml(graph), unit="m", columns={"length": "weight"})) == [("a", "b", 1)]


@pytest.mark.parametrize(
    ("crs", "length"), [("EPSG:4283", 111.195), ("4326", 111.195), ("epsg:32610", 0.001)]
)
def test_the_crs_says_what_x_and_y_measure(load, crs, length):
    graph = nx.Graph([("a", "b")], crs=crs)
    nx.set_node_attributes(graph, {"a": "(8, 50)", "b": "(8, 50.001)"}, "pos")
    assert arcs(load(graphml(graph))) == [("a", "b", pytest.approx(length, rel=1e-5))]


@pytest.mark.parametrize(
    ("key", "name"),
    [('<key id="d0" attr.name="length"/>', "d0"), ('<key id="length"/>', "length"), ("", "length")],
)
def test_graphml_keys_may_be_misplaced_unnamed_or_missing(load, key, name):
    edge = f'<edge source="a" target="b"><data key="{name}">5</data></edge>'
    content = f'<graphml><graph>{key}<node id="a"/><node id="b"/>{edge}</graph></graphml>'
    assert arcs(load(content)) == [("a", "b", 5)]


def test_gml_lists_ampersands_and_directions_on_edges(load):
    scenario = load("""graph [ node [ id 0 label "R&reg" note "x, image: y" ] node [ id 1 label "A&amp;B" ]
        edge [ source 0 target 1 directed 1 length 10 maxspeed "3.6" maxspeed "50" ] ]""")
    assert scenario.directed
    assert [(edge.u, edge.v, edge.t_min) for edge in scenario.edges] == [("R&reg", "A&B", pytest.approx(10))]


def test_a_node_without_coordinates_is_named(load):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: {"Longitude": 8, "Latitude": 50}, 1: {"Longitude": 8, "Latitude": 51}})
    with pytest.raises(ScenarioError, match=r"'2' has no coordinates.*`default_length`"):
        load(gml(graph))


def test_gml_that_networkx_refuses(load):
    content = """Creator "by hand" # a comment [
        graph [ node [ id 1 label "Köln" graphics [ x 5 y 5 ] ] node [ id 2 label "Köln" ]
        edge [ source 1 target 2 dist 3 ] edge [ source 1 target 2 dist 4.5E0 ] ]"""
    assert arcs(load(content)) == [("1", "2", 3), ("1", "2", 4.5)]


def test_the_default_length_fills_only_what_coordinates_cannot(load):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: (0, 0), 1: (3, 4)}, "pos")
    assert arcs(load(gml(graph), default_length=2)) == [("0", "1", 5), ("1", "2", 2)]


def test_a_diagram_imports_once_it_is_given_a_length(load):
    with pytest.raises(ScenarioError, match=r"no lengths.*`default_length`"):
        load(graphml(nx.path_graph(3)))
    assert arcs(load(graphml(nx.path_graph(3)), default_length=2)) == [("0", "1", 2), ("1", "2", 2)]


def point(name, x, y):
    return {"properties": {"id": name}, "geometry": {"type": "Point", "coordinates": [x, y]}}


def line(u, v, kind="LineString", drawn=None, **metadata):
    geometry = {"type": kind} if drawn is None else {"type": kind, "coordinates": drawn}
    return {"properties": {"startid": u, "endid": v, "metadata": metadata}, "geometry": geometry}


def route_graph(*lines):
    return json.dumps({"type": "FeatureCollection", "features": [*lines, point(0, 0, 0), point(1, 3, 4)]})


def test_route_graph_lines_are_one_way_and_measured_along_their_bends(load):
    scenario = load(
        route_graph(
            line(0, 1, drawn=[[0, 0], [3, 4]]),
            line(0, 1, "MultiLineString"),
            line(0, 1, "MultiLineString", [[[0, 0], [3, 0]], [[3, 0], [3, 4]]]),
            line(0, 1, drawn=[[3, 4], [3, 5], [0, 5], [0, 0]]),
            line(1, 1),
        )
    )
    assert scenario.directed
    assert arcs(scenario) == [("0", "1", 5), ("0", "1", 5), ("0", "1", 7), ("0", "1", 9)]


def test_of_two_points_with_one_id_the_later_counts(load):
    with pytest.warns(ScenarioWarning, match=r"two points.* '0'"):
        assert arcs(load(route_graph(point(0, 9, 9), line(0, 1)))) == [("0", "1", 5)]


def test_a_route_graph_in_degrees_is_reported_and_the_advice_works(load):
    content = json.dumps({"features": [point(0, 8, 50), point(1, 8, 50.001), line(0, 1)]})
    with pytest.warns(ScenarioWarning, match="coordinates='degrees'"):
        load(content)
    assert arcs(load(content, coordinates="degrees")) == [("0", "1", pytest.approx(111.195, rel=1e-5))]


def test_a_route_graph_off_the_globe_cannot_be_in_degrees(load):
    content = json.dumps({"features": [point(0, 0, 0), point(1, 400, 120), line(0, 1)]})
    with pytest.raises(ScenarioError, match=r"map\.dat: .*coordinates='metres'"):
        load(content, coordinates="degrees")


def test_route_graph_speed_limits(load):
    limits = [{"speed_limit": 50}, {"abs_speed_limit": 0.1}, {"speed_limit": 0}, {"speed_limit": 0.8}]
    with pytest.warns(ScenarioWarning, match=r"on 1 edge.*fraction"):
        scenario = load(route_graph(*(line(0, 1, **limit) for limit in limits)), robot=Robot(max_speed=2))
    assert [5 / edge.t_min for edge in scenario.edges] == pytest.approx([1, 0.1, 2, 1.6])
    assert [5 / edge.t_max for edge in scenario.edges] == pytest.approx([2 / 3, 0.1, 2 / 3, 2 / 3])


def grid(*rows):
    return f"type octile\nheight {len(rows)}\nwidth {len(rows[0])}\nmap\n" + "\n".join(rows)


def test_movingai_terrain_ids_and_corners(load):
    content = grid(".GSW", "@.TW", "O.EW")
    land = to_networkx(load(content, start="0,0"))
    assert set(land) == {"0,0", "1,0", "2,0", "1,1", "1,2", "2,2"}
    assert nx.shortest_path_length(land, "0,0", "2,2", weight="length") == 4
    assert set(to_networkx(load(content, start="3,0"))) == {"3,0", "3,1", "3,2"}
    assert max(edge.length for edge in load(grid("..", ".."), resolution=2).edges) == 2 * math.sqrt(2)


BOMB = '<!DOCTYPE g [<!ENTITY a "aaaaaaaa"><!ENTITY b "&a;&a;&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BOMB, "entities"),
        ("<graphml><graph>", "not valid XML.*line 1"),
        ('<?xml version="1.0"?><svg/>', "<svg>"),
        ('<graphml><graph><node id="a"/></graph></graphml>', "has 1 vertex"),
        ('<graphml><graph><node id="a"/><node id="a"/></graph></graphml>', "node number 2 .*'a'"),
        (
            '<graphml><graph><node id="dock"/><edge source="dock" target="dok"/></graph></graphml>',
            "'dok'.*'dock'",
        ),
        ("graph [ node [ id 1 ]", "GML.*bracket"),
        ("graph [\n node [ id ] ]", "line 2: not valid GML"),
        (route_graph(line(0, 7)), r"features\[0\]: no point .*'7'"),
        (route_graph(line(None, 1)), r"features\[0\]: properties.startid: missing"),
        ('{"format": "swarm-gym/1"}', "needs no import"),
        (grid("..", ".x"), "line 6: .*terrain 'X'"),
        (grid("..", "."), "line 6: 1 cell.*width.* 2"),
        (grid("..").replace("height 1", "height 2"), "1 row.*height.* 2"),
        (grid("..").replace("height 1", "height 999999999"), "over the limit"),
    ],
)
def test_bad_files_are_named(load, content, message):
    with pytest.raises(ScenarioError, match=rf"map\.dat: .*{message}"):
        load(content)


def test_a_grid_with_too_many_edges_is_refused(load):
    with pytest.raises(ScenarioError, match=r"edges.*limit"):
        load(grid(*["." * 1200] * 1200))


def street(points, **tags):
    return {"properties": tags, "geometry": {"type": "LineString", "coordinates": points}}


SAMPLES = [
    graphml(streets()),
    gml(streets()),
    route_graph(line(0, 1, drawn=[[0, 0], [1, 1], [3, 4]], speed_limit=50)),
    grid("..@", "S.."),
    "source,target,cost,reverse_cost,maxspeed,x1,y1,x2,y2\na,b,2,-1,30,0,0,0,2\nb,c,2,3,5 mph,0,2,2,2\n",
    "<FIRST THRU NODE> 2\n<END OF METADATA>\n~ Length (km)\n1 2 9 3 ;\n2 3 9 4 ;\n3 1 9 4 ;\n",
    json.dumps(
        {"features": [street([[0, 0], [2, 0], [4, 0]], oneway="yes"), street([[3, 0], [3, 5]], maxspeed=3)]}
    ),
    "u,v,length,t_min,t_max,oneway,success\na,b,1.5,1,2,1,0.5\nb,c,2,1,3,0,\n",
]


@pytest.mark.parametrize("content", [*SAMPLES[:2], route_graph(line(0, 1), line(1, 0)), SAMPLES[-1]])
def test_too_many_edges_are_refused_before_the_file_is_parsed(load, monkeypatch, content):
    monkeypatch.setattr("swarm_gym.maps.network.MAX_MAP_EDGES", 1)
    with pytest.raises(ScenarioError, match=r"edges.*limit"):
        load(content + '"<broken')


DAMAGE = ["", "0", "-1", "1e308", "1e-320", "nan", "null", "[]", "{}", '"', ",", "\n", "\0", "²", "9" * 5000]


@pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")
@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.floats(0, 1), st.integers(0, 6), st.sampled_from(DAMAGE))
def test_a_damaged_file_imports_or_is_refused_by_name(load, content, where, span, damage):
    cut = int(where * len(content))
    try:
        outcome = load(content[:cut] + damage + content[cut + span :]).name
    except ScenarioError as error:
        outcome = str(error).partition(".dat: ")[0]
    assert outcome.endswith("map")
