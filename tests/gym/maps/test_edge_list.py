import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_gym import Power, ScenarioError, ScenarioWarning, Sigmoid, Table, Weibull

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")

CLEAN = "from,to,length\nBüro,Café,12.5\nCafé,dock,1250.75\ndock,Büro,2000\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def arcs(scenario):
    return [(edge.u, edge.v, edge.length) for edge in scenario.edges]


def test_a_clean_file(load):
    scenario = load(CLEAN)
    assert arcs(scenario) == [("Büro", "Café", 12.5), ("Café", "dock", 1250.75), ("dock", "Büro", 2000)]
    assert not scenario.directed


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("from,to,length", " FROM , To ,Length "),
        CLEAN.replace("1250.75", '"1,250.75" '),
        CLEAN.replace("Büro", "Bu\u0308ro", 1),
        "Distances from dock to shelf\n\n" + CLEAN,
        *(
            f"{title}\n{CLEAN}"
            for title in ["[Site 4]", "Image: floor 2", "Route graph [v2]", "P2 3rd floor"]
        ),
        CLEAN + "\x1a",
        "Site 4,,\n# " + CLEAN + "# checked, twice\n",
        CLEAN.replace("\ndock", "\nfrom,to,length\ndock"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1250", "1.250").replace("2000", "2.000"),
        SEMICOLONS.replace("1250", "1\xa0250"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_scenario(load, content):
    assert load(content) == load(CLEAN)


def test_legacy_code_pages(load):
    with pytest.warns(ScenarioWarning, match="encoding"):
        assert load(CLEAN.encode("cp1252")) == load(CLEAN)
    assert arcs(load("u,v,length\nщит,dock,3\n".encode("cp1251"), encoding="cp1251")) == [("щит", "dock", 3)]


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("u,v,length", 2),
        ("Source,Target,Weight", 2),
        ("node1,node2,distance", 2),
        ("From Node,To Node,Distance (km)", 2000),
        ("start_id,end_id,length_ft", 0.6096),
        ('src,dst,"Length\n[m]"', 2),
        ("FNODE_,TNODE_,DistanceKm", 2000),
        ("\uff55,\uff56,length\uff08km\uff09", 2000),
        ("id1,id2,Length (in meters)", 2),
        ("u,v,distance (mi.)", 3218.688),
        ("origin,destination,miles", 3218.688),
    ],
)
def test_usual_headers_and_their_units(load, header, metres):
    assert arcs(load(f"{header}\na,b,2\n")) == [("a", "b", pytest.approx(metres))]


def test_columns_by_name_or_number(load):
    named = load("Von,Nach,Weg\na,b,2\n", columns={"u": "von", "v": "Nach", "length": "Weg"}, unit="km")
    assert arcs(named) == [("a", "b", 2000)]
    assert arcs(load("1;2;3,5\n", columns={"u": "1", "v": "2", "length": "3"})) == [("1", "2", 3.5)]
    assert arcs(load("1;2;3,5\n", columns={"u": 2, "v": 1, "length": 3})) == [("2", "1", 3.5)]


def test_ids_stay_as_written_but_for_a_data_frames_point_zero(load):
    assert arcs(load("u,v,length\n007,NA,1\n#1,NA,1\n")) == [("007", "NA", 1), ("#1", "NA", 1)]
    assert arcs(load("u,v,length\n1,2.0,1\n2,3.0,1\n")) == [("1", "2", 1), ("2", "3", 1)]


@pytest.mark.parametrize(
    "path", [["1.0", "2.0", "2.1"], ["2.1", "2.0", "1.0"], ["1", "999", "1,000"], ["999", "1.000", "1.001"]]
)
def test_ids_that_only_look_like_a_data_frames_keep_their_zeros(load, path):
    first, middle, last = path
    scenario = load(f"u;v;length\n{first};{middle};1\n{middle};{last};2\n")
    assert arcs(scenario) == [(first, middle, 1), (middle, last, 2)]


@given(st.lists(st.integers(1, 10**9), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_numbers_survive_any_locale(load, cents, grouped, continental):
    cells = [f"{value / 100:{',' * grouped}.2f}" for value in cents]
    cells = [cell.translate(str.maketrans(".,", ",.")) if continental else cell for cell in cells]
    scenario = load("u;v;length\n" + "".join(f"a;b;{cell}\n" for cell in cells), unit="m")
    assert [edge.length for edge in scenario.edges] == [value / 100 for value in cents]


def test_an_ambiguous_number_asks_for_the_decimal_mark(load):
    content = 'u,v,length\na,b,"1,250"\n'
    with pytest.raises(ScenarioError, match=r"line 2: length .*'1,250'.*`decimal="):
        load(content)
    assert [load(content, decimal=mark).edges[0].length for mark in ".,"] == [1250, 1.25]


def test_gmns_links_are_directed_unless_marked(load):
    scenario = load("link_id,from_node_id,to_node_id,dir_flag,length\n1,a,b,,1\n2,b,c,-1,2\n3,c,d,0,3\n")
    assert scenario.directed
    assert arcs(scenario) == [("a", "b", 1), ("b", "c", 2), ("c", "d", 3), ("d", "c", 3)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("from_node_id,to_node_id,dir_flag,length\na,b,With,1\nb,c,Against,1", "ab bc"),
        ("from_node_id,to_node_id,directed,dir_flag,length\na,b,1,0,1\nb,c,false,-1,1", "ab bc cb"),
        ("Source,Target,Type,Weight\na,b,Directed.,1\nb,c,Undirected,1", "ab bc cb"),
        ("u,v,oneway,length,from,to\nb,a,True,1,a,b\nb,c,False,1,b,c", "ab bc cb"),
        ('u,v,oneway,length\na,b,"[False, True]",1\nb,c,reversible,1', "ab bc cb"),
        ("u,v,oneway,length\nb,a,-1.0,1\nb,c,,1", "ab bc cb"),
        ("u,v,Bidirectional,length\na,b,no,1\nb,c,yes,1", "ab bc cb"),
        ("u;v;oneway;length\na;b;WAHR;1\nb;c;FALSCH;1", "ab bc cb"),
    ],
)
def test_directions_as_each_tool_writes_them(load, content, expected):
    scenario = load(content, start="a")
    assert scenario.directed
    assert " ".join(edge.u + edge.v for edge in scenario.edges) == expected


def test_a_list_of_both_directions_keeps_the_length_of_each(load):
    scenario = load("u,v,length\nfoot,top,30\ntop,foot,10\n")
    assert scenario.directed
    assert arcs(scenario) == [("foot", "top", 30), ("top", "foot", 10)]


def test_a_flag_overrules_directions_that_cannot_be_read(load):
    assert not load("u,v,length,oneway\na,b,1,FT\n", directed=False).directed


def test_a_speed_limit_takes_the_unit_of_its_header(load):
    for header, speed in [("speed_limit_in_mph", 2 * 0.44704), ("SpeedLimitKph", 2 / 3.6)]:
        assert load(f"u,v,length,{header}\na,b,1,2\n").edges[0].t_min == pytest.approx(1 / speed)


def test_a_two_way_street_listed_both_ways_is_not_doubled(load):
    assert len(load("u,v,oneway,length\na,b,False,1\nb,a,False,1\nb,c,True,2\n").edges) == 3


def test_doubtful_lists_are_reported(load):
    with pytest.warns(ScenarioWarning, match="`directed=True`"):
        load("u,v,length\na,b,1\nb,a,1\nb,c,2\n")
    with pytest.warns(ScenarioWarning, match="'Dock'.*'dock'"):
        load("u,v,length\na,Dock,1\ndock,a,1\n")
    with pytest.warns(ScenarioWarning, match="`resolution`.*no effect"):
        load(CLEAN, resolution=0.1)


@pytest.mark.parametrize("twin", ["dock\0", "do\u200bck", "\ufeffdock", "\x1b[32mdock\x1b[0m"])
def test_ids_that_differ_by_an_invisible_character_are_reported(load, twin):
    with pytest.warns(ScenarioWarning, match="look alike") as caught:
        load(f"u,v,length\na,dock,1\n{twin},a,2\nb,a,3\n")
    assert repr(twin) in str(caught[0].message)


@pytest.mark.parametrize("points", ["a,10,60\nb,10,60.009", "a,322000,4698000\nb,322000,4699000"])
@pytest.mark.parametrize(("length", "unit"), [(1.1, "km"), (0.68, "mi"), (3600, "ft")])
def test_lengths_that_do_not_fit_the_ground_name_their_unit(load, tmp_path, points, length, unit):
    nodes = tmp_path / "node.csv"
    nodes.write_text(f"node_id,x_coord,y_coord\n{points}\n")
    with pytest.warns(ScenarioWarning, match=f"give `unit='{unit}'`$"):
        load(f"u,v,length\na,b,{length}\n", nodes=nodes)
    assert load(f"u,v,length\na,b,{length}\n", nodes=nodes, unit=unit).edges[0].length == pytest.approx(
        1100, abs=6
    )


@pytest.mark.parametrize("metres_a_unit", [1, 1000])
def test_a_missing_length_is_measured_at_the_scale_that_the_others_show(load, tmp_path, metres_a_unit):
    nodes = tmp_path / "nodes.csv"
    nodes.write_text(f"id,x,y\na,0,0\nb,{1000 / metres_a_unit},0\nc,{1500 / metres_a_unit},0\n")
    scenario = load("u,v,length\na,b,1.1\nb,c,\n", nodes=nodes, unit="km")
    assert arcs(scenario) == [("a", "b", 1100), ("b", "c", 500)]


def test_coordinates_that_fit_neither_the_unit_nor_metres_are_reported(load, tmp_path):
    nodes = tmp_path / "nodes.csv"
    nodes.write_text("id,x,y\na,0,0\nb,40,0\nc,60,0\n")
    with pytest.warns(ScenarioWarning, match=r"x and y in km.* 0\.025 times"):
        load("u,v,length\na,b,1\nb,c,\n", nodes=nodes, unit="km")


def test_columns_for_times_and_safety(load):
    scenario = load(
        "u,v,t_min,T max (min),kind,midpoint,steepness,scale,shape,success\n"
        "a,b,4,1,,6,1.2,,,\nb,c,4,1,Weibull,,,3,2,\nc,d,4,1,power,,,3,2,\nd,e,4,1,,,,,,0.9\n"
    )
    assert {(edge.t_min, edge.t_max) for edge in scenario.edges} == {(4, 60)}
    expected = [Sigmoid(6, 1.2), Weibull(3, 2), Power(3, 2), Table([0], [0.9])]
    assert [edge.safety for edge in scenario.edges] == expected


@pytest.mark.parametrize(
    ("nodes", "options", "length"),
    [
        ("ID;X;Y\na;0;0\nb;1,5;-2\n", {}, 2.5),
        ("node_id,x_coord,y_coord\na,0,0\nb,3,4\n", {"unit": "km"}, 5000),
        (",x,y\na,0,0\nb,3,4\n", {}, 5),
        ("id,x (mm),y (mm)\na,0,0\nb,3000,4000\n", {}, 5),
        ("id,x_m,y_m\na,10,60\nb,10,61\n", {}, 1),
        ("name,lat,lon\na,60,10\nb,60,10.01\n", {}, 6_371_009 * math.radians(0.01) / 2),
        ("id,x,y\na,10,60\nb,10,60.01\n", {"coordinates": "degrees"}, 6_371_009 * math.radians(0.01)),
    ],
)
def test_missing_lengths_come_from_the_node_list(load, tmp_path, nodes, options, length):
    (tmp_path / "nodes.csv").write_text(nodes)
    assert load("u,v\na,b\n", nodes=tmp_path / "nodes.csv", **options).edges[0].length == pytest.approx(
        length
    )


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("id,x,y\na,10,60\nb,10,60.01\n", "coordinates='degrees'"),
        ("id,x,y\na,0,0\na,1,1\n", r"nodes\.csv: line 3: id 'a' .*before"),
        ("id,east,north\na,0,0\n", r"nodes\.csv: .*no header.*`columns="),
    ],
)
def test_bad_node_lists_are_named(load, tmp_path, nodes, message):
    (tmp_path / "nodes.csv").write_text(nodes)
    with pytest.raises(ScenarioError, match=message):
        load("u,v\na,b\n", nodes=tmp_path / "nodes.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"PK\3\4 a spreadsheet", "known .*format"),
        ("Von,Nach\na,b\n", "columns={'u': NAME.*'Von, Nach'"),
        ("u,v\na,b\n", "no lengths.*`default_length`"),
        ("u,v,length\na,b,1\n\nb,c,\n", "line 4: .*no length"),
        ("u,v,length\na,b,far\n", "line 2: length .*number.*'far'"),
        ("u,v,length\na,b,-1\n", "line 2: length .*least 0.*-1"),
        ("u,v,length\na,b,1,5\n", "line 2: 4 cells.* 3 columns"),
        ('u,v,length\n"a,b,1\nb,c,1\n', "line 2: .*quotes"),
        ("u,v,length\na,,1\n", "line 2: v .*empty"),
        ("u,v,length (furlongs)\na,b,1\n", "'furlongs'.*`unit`"),
        ("u,v,t_min,t_max\na,b,5,4\n", r"line 2: t_min \(5\).* t_max \(4\)"),
        ("u,v,length,midpoint\na,b,5,4\n", "line 2: .*safety.*steepness"),
        ("u,v,length,oneway\na,b,5,maybe\n", "line 2: oneway .*'maybe'"),
    ],
)
def test_bad_files_are_named(load, content, message):
    with pytest.raises(ScenarioError, match=rf"map\.dat: .*{message}"):
        load(content)
