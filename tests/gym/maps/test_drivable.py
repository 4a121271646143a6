"""What may be driven, which way, and from where: nothing is opened, closed or stranded in silence."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning
from tests.gym.maps.test_conventions import HUB, between_a_and_b
from tests.gym.maps.test_edge_list import arcs
from tests.gym.maps.test_geojson_lines import collection, feature, lengths
from tests.gym.maps.test_graph_files import graphml

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")


def site(of_shortcut, of_road):
    """A shortcut of 10 m beside a road of 50 m."""
    road = feature([[0, 0], [0, 20], [10, 20], [10, 0]], **of_road)
    return collection(feature([[0, 0], [10, 0]], **of_shortcut), road)


def lane(header, cell, *others):
    """A table whose edge from a to b has this cell, and whose edges to a hub have the others."""
    rows = [f"h,{end},9,{other}\n" for other in others for end in "ab"]
    return f"u,v,length,{header}\na,b,5,{cell}\n{''.join(rows)}"


@pytest.mark.parametrize("road", [{}, {"highway": "service"}])
@pytest.mark.parametrize(
    "own", [{"power": 4}, {"building": "Hall 2"}, {"barrier": False}, {"barrier": "no"}, {"route": "R7"}]
)
def test_a_sites_own_properties_drop_no_line(load, own, road):
    assert lengths(load(site(own, road))) == [10, 50]


def test_without_a_sign_of_openstreetmap_its_words_drop_no_line(load):
    assert lengths(load(site({"building": "yes", "boundary": "north"}, {"power": "high"}))) == [10, 50]
    with pytest.warns(ScenarioWarning, match="barrier=fence"):
        assert lengths(load(site({"barrier": "fence"}, {}))) == [10, 50]


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"other_tags": '"route"=>"ferry"'}, "route=ferry"),
        ({"man_made": "pipeline"}, "man_made=pipeline"),
        ({"highway": "proposed"}, "highway=proposed"),
        ({"highway": ["service", "construction"]}, "highway=construction"),
        ({"highway": "dismantled"}, "highway=dismantled"),
        ({"highway": "via_ferrata"}, "highway=via_ferrata"),
        ({"highway": "residential", "construction": "yes"}, "construction=yes"),
        ({"highway": "track", "other_tags": '"disused"=>"yes"'}, "disused=yes"),
        ({"abandoned:highway": "track"}, "abandoned:highway=track"),
        ({"barrier": "fence"}, "barrier=fence"),
        ({"building": "yes"}, "building=yes"),
        ({"osm_id": "7"}, "no highway tag"),
    ],
)
def test_what_is_no_road_is_dropped_and_named(load, tags, reason):
    scenario = load(site(tags, {"highway": "service", "barrier": "kerb"}))
    assert lengths(scenario) == [50]
    assert f"{reason} (1)" in scenario.description


def test_graphs_and_tables_lose_such_edges_too(load):
    graph = nx.Graph([("a", "b", {"length": 1, "route": "ferry"}), ("a", "c", {"length": 2})])
    assert arcs(load(graphml(graph), start="a")) == [("a", "c", 2)]
    with pytest.raises(ScenarioError, match=r"'b' is unreachable.*route=ferry"):
        load(graphml(graph), start="a", targets=["b"])
    assert between_a_and_b(load(lane("highway", "proposed", "service"))) == ""


def test_steps_are_dropped_with_a_warning_whose_remedy_works(load):
    content = site({"highway": "steps"}, {"highway": "service"})
    with pytest.warns(ScenarioWarning, match="1 line of steps.*footway"):
        assert lengths(load(content)) == [50]
    assert lengths(load(content.replace("steps", "footway"))) == [10, 50]


@pytest.mark.parametrize(
    ("header", "cell", "others", "as_direction"),
    [
        ("Oneway", "F", ["N", ""], "ab"),
        ("Oneway", "N", [""], ""),
        ("Oneway", "F", ["Y", ""], "ab"),
        ("direction", "F", ["B"], "ab"),
        ("direction", "1", ["0"], "ab"),
    ],
)
def test_codes_that_may_be_one_way_get_a_warning_whose_remedy_works(load, header, cell, others, as_direction):
    content = lane(header, cell, *others)
    with pytest.warns(ScenarioWarning, match=f"'direction': '{header}'"):
        assert between_a_and_b(load(content, start="h")) in ("both", "ab ba")
    assert between_a_and_b(load(content, start="h", columns={"direction": header})) == as_direction


@pytest.mark.parametrize(
    ("header", "cell", "others"),
    [
        ("oneway", "2", ["1"]),
        ("oneway", "B", ["F", ""]),
        ("direction", "inDirection", ["bothDirections"]),
        ("oneway,direction", ",forward", ["no,"]),
    ],
)
def test_other_codes_that_are_read_as_two_way_are_named(load, header, cell, others):
    with pytest.warns(ScenarioWarning, match=f"(?i)'{cell.strip(',')}'"):
        load(lane(header, cell, *others), start="h")


def test_plain_cases_need_no_warning(load):
    for header, cell, other in (("oneway", "N", "N"), ("direction", "90", "0"), ("dir", "north", "SW")):
        assert between_a_and_b(load(lane(header, cell, other))) == "both"
    assert "reversible" in load(lane("oneway", "reversible", "no")).description


def test_heres_codes(load):
    assert between_a_and_b(load(lane("DIR_TRAVEL", "F", "B"), start="h")) == "ab"
    with pytest.warns(ScenarioWarning, match="DIR_TRAVEL.*empty on 1 edge.*dropped"):
        assert between_a_and_b(load(lane("DIR_TRAVEL", "", "B"), start="h")) == ""


def test_a_graph_that_lists_two_way_streets_once(load):
    streets = [("a", "b", {"oneway": "no"}), ("b", "c", {"oneway": "no"}), ("c", "a", {"oneway": "yes"})]
    scenario = load(graphml(nx.DiGraph(streets)), default_length=1)
    assert sorted(u + v for u, v, _ in arcs(scenario)) == ["ab", "ba", "bc", "ca", "cb"]
    assert "Not used" not in scenario.description
    with pytest.warns(ScenarioWarning, match="'a' to 'd'.*one-way"):
        load(graphml(nx.DiGraph([*streets, ("a", "d", {})])), default_length=1)


@pytest.mark.parametrize("mark", [{"Oneway": "FT"}, {"direction": "forward"}, {"bidirectional": False}])
def test_an_undirected_graph_with_one_way_marks_gets_a_warning(load, mark):
    with pytest.warns(ScenarioWarning, match="undirected.*1 one-way"):
        load(graphml(nx.Graph([("a", "b", {"length": 1, **mark})])))


def test_the_default_start_is_not_behind_a_zone(load):
    two_way = [(3, 4, 1), (4, 5, 1), (5, 6, 1), (6, 3, 1), (1, 3, 1), (3, 9, 30)]
    links = [*two_way, *((v, u, km) for u, v, km in two_way), (2, 5, 1), (5, 7, 1), (7, 8, 9), (8, 2, 9)]
    content = "<FIRST THRU NODE> 3\n<END OF METADATA>\n~ Length (km)\n"
    content += "".join(f"{u} {v} 100 {km} ;\n" for u, v, km in links)
    assert len(load(content).vertices) == 9
    assert len(load(content, targets=[9]).vertices) == 9


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 14), st.integers(0, 14), st.integers(1, 50)), max_size=20))
def test_the_default_start_reaches_about_as_much_as_any(load, rows):
    rows = [(0, 1, 1), *(row for row in rows if row[0] != row[1])]
    graph = nx.DiGraph([(u, v) for u, v, _ in rows])
    most = max(len(nx.descendants(graph, vertex)) + 1 for vertex in graph)
    content = "u,v,length\n" + "".join(f"{u},{v},{length}\n" for u, v, length in rows)
    assert len(load(content, directed=True).vertices) >= 0.9 * most


def test_a_given_start_that_is_stranded_gets_a_warning(load):
    content = "u,v,length\nx,y,1\n" + "".join(f"{n},{n + 1},1\n" for n in range(20)) + HUB.format(1)
    with pytest.warns(ScenarioWarning, match="'x' reaches only 2 .* 21"):
        load(content, start="x")
