"""`swarm-gym export PLAN --to nav2|vda5050`."""

import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import yaml

from swarm_gym import Edge, Frame, Scenario, ScenarioError, ScenarioWarning, Table, Vertex, load_scenario
from swarm_gym.maps import Robot, import_map
from swarm_solvers.swarm import deploy, export_plan, save_plan
from tests.swarms import corridor, fork

SCHEMA = Path(__file__).parents[3] / "shared" / "schemas" / "vda5050-2.1.0-order.schema"
pytestmark = pytest.mark.filterwarnings("ignore::swarm_solvers.LateArrivalWarning")


@pytest.fixture
def export(cli, tmp_path):
    def run(plan, *options):
        save_plan(plan, tmp_path / "plan.json")
        return cli("export", tmp_path / "plan.json", "-o", tmp_path / "out", *options)

    return run


def read(path):
    return json.loads(Path(path).read_text())


def aisle(*, stretch=1.0, length=20, bends=((4, 3), (14, 3)), **changes):
    """From a at 0, 0 to b at 18, 0 in 40 s, by 5, 10 and 5 m. `stretch` multiplies the coordinates."""
    bends = [(x * stretch, y * stretch) for x, y in bends]
    return Scenario(
        vertices=[Vertex("a", 0, 0), Vertex("b", 18 * stretch, 0)],
        edges=[Edge("a", "b", 40, 40, Table([40], [0.9]), length=length, bends=bends)],
        start="a",
        targets=["b"],
        levels=1,
        deadline=41,
    ).replace(**changes)


def positions(order):
    return np.array([(node["nodePosition"]["x"], node["nodePosition"]["y"]) for node in order["nodes"]])


def driving_time(order):
    lengths = np.linalg.norm(np.diff(positions(order), axis=0), axis=1)
    return sum(length / edge["maxSpeed"] for length, edge in zip(lengths, order["edges"], strict=True))


def only_order(scenario, folder, **options):
    (path,) = export_plan(deploy(scenario, 1), folder, "vda5050", **options).files
    return read(path)


def speed_limits(path):
    properties = [feature["properties"] for feature in read(path)["features"]]
    return [each["metadata"]["speed_limit"] for each in properties if "startid" in each]


def test_an_order_by_hand(export, tmp_path):
    printed = export(deploy(fork(), 2), "--to", "vda5050", "--frame", "floor-2", "--json").json()
    assert (printed["success_probability"], printed["time"]) == (0.25, 2)
    order = read(tmp_path / "out" / "robot-2.json")
    assert [
        (node["nodeId"], node["sequenceId"], *node["nodePosition"].values()) for node in order["nodes"]
    ] == [
        ("s", 0, 0, 0, "floor-2"),
        ("hub", 2, 1, 0, -math.pi / 2, "floor-2"),
        ("b", 4, 1, -1, -math.pi / 2, "floor-2"),
    ]
    keys = "startNodeId", "endNodeId", "sequenceId", "maxSpeed"
    assert [[*map(edge.get, keys)] for edge in order["edges"]] == [["s", "hub", 1, 1], ["hub", "b", 3, 1]]
    assert order["orderId"] != read(tmp_path / "out" / "robot-1.json")["orderId"]


@pytest.mark.skipif(not SCHEMA.exists(), reason="VDA 5050's schema is not distributed with swarm-gym")
def test_orders_validate_against_the_published_schema(tmp_path):
    jsonschema = pytest.importorskip("jsonschema")
    files = export_plan(deploy("office", 6), tmp_path, "vda5050", stagger=True).files
    files += export_plan(deploy(aisle(), 1), tmp_path / "bent", "vda5050").files
    assert len(files) == 7
    for path in files:
        jsonschema.Draft202012Validator(read(SCHEMA)).validate(read(path))


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_a_route_graph_imports_back_to_the_same_route_and_speeds(tmp_path, objective):
    office = load_scenario("office")
    export = export_plan(deploy(office, 5, objective=objective), tmp_path, "nav2", max_speed=2.5)
    for route in export.routes:
        path = tmp_path / f"{route.robot}.geojson"
        back = import_map(path, start="0", targets=[str(len(route.legs))], robot=Robot(max_speed=2.5))
        stops = [
            office.vertices[office.index(name)] for name in (office.start, *(leg.to for leg in route.legs))
        ]
        assert back.directed
        assert [(vertex.x, vertex.y) for vertex in back.vertices] == [(stop.x, stop.y) for stop in stops]
        assert [edge.t_min for edge in back.edges] == pytest.approx([leg.time for leg in route.legs])

        properties = [feature["properties"] for feature in read(path)["features"]]
        assert [each["id"] for each in properties] == list(range(len(properties)))
        limits = [each["metadata"]["speed_limit"] for each in properties if "startid" in each]
        assert limits == pytest.approx([40 * office.edges[leg.edge].length / leg.time for leg in route.legs])
        assert {type(limit) for limit in limits} == {float}


def test_waypoints_face_the_next_one(tmp_path):
    export_plan(deploy(fork(max_speed=1), 2), tmp_path, "nav2")
    waypoints = yaml.safe_load((tmp_path / "robot-1.yaml").read_text())["waypoints"]
    assert waypoints["waypoint0"] == {"pose": [0, 0, 0], "orientation": [1, 0, 0, 0]}
    assert waypoints["waypoint1"]["orientation"] == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5])
    assert waypoints["waypoint2"]["pose"] == [1, 1, 0]


def test_the_figures_are_those_of_the_draw_and_average_to_the_plans(export, tmp_path):
    plan = deploy(corridor(targets=["far"]), 160)
    printed = export(plan, "--to", "vda5050", "--json").json()
    for robot in printed["robots"]:
        speeds = [edge["maxSpeed"] for edge in read(tmp_path / "out" / f"{robot['robot']}.json")["edges"]]
        by_hand = {(2, 1): (0.4, 6), (1, 1): (0.64, 8)}[tuple(speeds)]
        assert (robot["success_probability"], robot["time"]) == pytest.approx(by_hand)
    assert np.mean([robot["success_probability"] for robot in printed["robots"]]) == pytest.approx(
        0.475, abs=0.03
    )
    assert "160 of 160 can be late" in export(plan, "--to", "vda5050").out


def test_the_seed_fixes_the_files(tmp_path):
    plan = deploy(corridor(), 12, assignment="random")
    first, again, other = (
        [path.read_text() for path in export_plan(plan, tmp_path, "vda5050", seed=seed).files]
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_no_robot_is_ordered_to_crash(tmp_path):
    crash = Edge("start", "near", 1, 1, Table([1], [0.0]))
    safe = Edge("start", "near", 9, 9, Table([9], [1.0]))
    plan = deploy(corridor(edges=[crash, safe], targets=["near"]), 20)
    with pytest.warns(ScenarioWarning, match="robots drew a route that never arrives"):
        export = export_plan(plan, tmp_path, "vda5050")
    assert 0 < len(export.files) == sum(route.success_probability for route in export.routes) < 20
    assert {read(path)["edges"][0]["maxSpeed"] for path in export.files} == {4 / 9}


def test_what_cannot_be_exported_is_refused_with_the_reason(export, cli, tmp_path):
    unplaced = fork(vertices=[Vertex(vertex.id) for vertex in fork().vertices])
    degrees = corridor(vertices=[Vertex(v.id, 8 + v.x / 1e5, 50) for v in corridor().vertices])
    refusals = {
        "has no coordinates": export(deploy(unplaced, 2), "--to", "nav2"),
        "not metres": export(deploy(degrees, 2), "--to", "nav2"),
        "decisions on the way": export(
            deploy(fork(), 3, objective="on-time", coordination="convoy"), "--to", "nav2"
        ),
        "the routes need 1,": export(deploy(fork(), 2), "--to", "nav2", "--max-speed", 0.5),
        "already settled": export(deploy(fork(), 2), "--to", "nav2", "--deadline", 9),
        "give --to": export(deploy(fork(), 2)),
        "needs a plan file": cli("export", "office", "--to", "nav2", "-o", tmp_path / "out"),
    }
    for reason, result in refusals.items():
        assert (result.status, reason in " ".join(result.err.split())) == (2, True), result.err
    assert not (tmp_path / "out").exists()


def test_files_of_an_earlier_export_cannot_mix_with_new_ones(tmp_path):
    export_plan(deploy(fork(), 3), tmp_path, "vda5050")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    with pytest.raises(ScenarioError, match=r"robot-3\.json: it is from another export"):
        export_plan(deploy(corridor(), 2), tmp_path, "vda5050")
    assert before == {path: path.read_text() for path in tmp_path.iterdir()}


def test_a_bend_that_the_files_cannot_hold_is_warned_of(tmp_path):
    bent = corridor(vertices=[Vertex("start", 0, 0), Vertex("near", 4, 0), Vertex("far", 4, 2)])
    with pytest.warns(ScenarioWarning, match="1 of the 2 edges in use differ in length"):
        export_plan(deploy(bent, 2), tmp_path, "vda5050")


def test_the_version_is_the_one_asked_for(export, tmp_path):
    assert only_order(aisle(), tmp_path)["version"] == "2.1.0"
    assert "--vda-version 2.0.0" in " ".join(export(deploy(aisle(), 1), "--to", "vda5050").out.split())
    assert "reject" not in export(deploy(aisle(), 1), "--to", "vda5050", "--vda-version", "2.0.0").out
    assert read(tmp_path / "out" / "robot-1.json")["version"] == "2.0.0"


def test_one_file_is_counted_in_the_singular(export):
    assert "Wrote 1 file to" in export(deploy(aisle(), 1), "--to", "vda5050").out


@pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
def test_every_bend_is_a_node_in_both_directions(tmp_path):
    there = only_order(aisle(), tmp_path)
    back = only_order(aisle(start="b", targets=["a"]), tmp_path)
    assert positions(there).tolist() == [[0, 0], [4, 3], [14, 3], [18, 0]] == positions(back)[::-1].tolist()
    assert [node["nodeId"] for node in there["nodes"]] == [node["nodeId"] for node in back["nodes"]][::-1]
    assert [(edge["length"], edge["maxSpeed"]) for edge in there["edges"]] == [(5, 0.5), (10, 0.5), (5, 0.5)]
    assert len({edge["edgeId"] for edge in there["edges"] + back["edges"]}) == 6
    assert ["theta" in node["nodePosition"] for node in there["nodes"]] == [False, False, False, True]

    graph, waypoints = export_plan(deploy(aisle(max_speed=2), 1), tmp_path / "nav2", "nav2").files
    points = [feature["geometry"]["coordinates"] for feature in read(graph)["features"][:4]]
    poses = [each["pose"][:2] for each in yaml.safe_load(waypoints.read_text())["waypoints"].values()]
    assert points == poses == positions(there).tolist()
    assert speed_limits(graph) == [25, 25, 25]


def test_a_repeated_bend_makes_no_edge_without_length(tmp_path):
    order = only_order(aisle(bends=[(0, 0), (4, 3), (4, 3), (14, 3), (18, 0)]), tmp_path)
    assert [edge["length"] for edge in order["edges"]] == [5, 10, 5]


@pytest.mark.parametrize(("unit", "metres"), [("ft", 0.3048), ("mm", 0.001), ("km", 1000)])
def test_positions_are_metres_or_the_refusal_names_the_unit(export, tmp_path, unit, metres):
    expected = positions(only_order(aisle(), tmp_path))
    unstated = aisle(stretch=1 / metres)
    assert positions(only_order(unstated.replace(frame=Frame(unit)), tmp_path)) == pytest.approx(expected)

    refused = export(deploy(unstated, 1), "--to", "vda5050")
    assert refused.status == 2
    assert f"--unit {unit};" in " ".join(refused.err.split())
    assert export(deploy(unstated, 1), "--to", "vda5050", "--unit", unit).status == 0
    assert positions(read(tmp_path / "out" / "robot-1.json")) == pytest.approx(expected)


def test_degrees_become_metres_from_the_start(export, tmp_path):
    # At 60 degrees north, a thousandth of a degree of longitude is 55.8 m.
    plan = deploy(aisle(vertices=[Vertex("a", 8, 60), Vertex("b", 8.001, 60)], bends=(), length=55.8), 1)
    assert "--unit degrees" in " ".join(export(plan, "--to", "vda5050").err.split())
    assert "longitude 8, latitude 60" in export(plan, "--to", "vda5050", "--unit", "degrees").out
    order = read(tmp_path / "out" / "robot-1.json")
    assert positions(order) == pytest.approx(np.array([[0, 0], [55.8, 0]]), abs=0.01)


@pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
def test_a_length_that_was_measured_on_a_sphere_is_no_lost_bend(tmp_path):
    # At the equator, a thousandth of a degree northwards is 111.2 m on a sphere, and 110.57 m on WGS 84.
    ends = [Vertex("a", 0, 0), Vertex("b", 0, 0.001)]
    road = aisle(vertices=ends, bends=(), length=111.2, frame=Frame("degrees", origin=(0, 0)))
    assert driving_time(only_order(road, tmp_path)) == pytest.approx(40)


def test_a_slight_lost_bend_is_judged_by_the_robots_radius(tmp_path, recwarn):
    # 18.5 m between ends 18 m apart can run sqrt(18.5**2 - 18**2) / 2 = 2.14 m beside the line.
    lost = aisle(length=18.5, bends=())
    only_order(lost, tmp_path, radius=2.2)
    assert not recwarn
    with pytest.warns(ScenarioWarning, match=r"'a' to 'b'.* 2\.14 m"):
        assert driving_time(only_order(lost, tmp_path)) == pytest.approx(40)


def test_a_line_that_is_longer_than_stated_takes_longer_at_the_plans_speed(tmp_path):
    with pytest.warns(ScenarioWarning, match="states 19 m"):
        export = export_plan(deploy(aisle(length=19), 1), tmp_path, "vda5050")
    assert export.routes[0].time == pytest.approx(20 / (19 / 40))
    assert export.routes[0].time == pytest.approx(driving_time(read(export.files[0])))
    assert export.late == ("robot-1",)


def test_limits_are_percentages_of_the_robots_own_top_speed(export, tmp_path):
    graph = tmp_path / "out" / "robot-1.geojson"
    older_import = aisle(description="Start: a.\nRobot: radius 0.4 m, 0.667 to 2 m/s, 0.005 failures a metre")
    assert export(deploy(older_import, 1), "--to", "nav2", "--json").json()["radius"] == 0.4
    assert speed_limits(graph) == [25, 25, 25]

    result = export(deploy(aisle(max_speed=2), 1), "--to", "nav2", "--max-speed", 1)
    assert speed_limits(graph) == [50, 50, 50]
    assert "ComputeAndTrackRoute" in result.out

    with pytest.warns(ScenarioWarning, match="does not state the robot's top speed"):
        export_plan(deploy(aisle(), 1), tmp_path, "nav2")
    with pytest.warns(ScenarioWarning, match="at most 0.4"):
        only_order(aisle(max_speed=0.4), tmp_path / "orders")


def test_coordinates_that_nav2_would_round_are_warned_of(tmp_path):
    far = aisle(frame=Frame("m", origin=(0, -5e6)), max_speed=1)
    with pytest.warns(ScenarioWarning, match="5,000,003 m from the origin"):
        export_plan(deploy(far, 1), tmp_path, "nav2")


@pytest.mark.parametrize(
    ("changes", "to", "options", "cause"),
    [
        ({"max_speed": 0.4}, "nav2", {}, "at most 0.4"),
        ({"frame": Frame("m")}, "vda5050", {"unit": "ft"}, "coordinates are in m"),
        ({"frame": Frame("km")}, "vda5050", {}, "not metres"),
        ({"length": 0}, "vda5050", {}, "length of 0"),
        ({}, "vda5050", {"unit": "yd"}, "'yd'"),
        ({}, "vda5050", {"radius": 0}, "radius"),
        ({}, "vda5050", {"vda_version": "3"}, "'3'"),
        ({}, "nav2", {"vda_version": "2.0.0"}, "only VDA"),
        ({}, "vda5050", {"split_convoys": True}, "no convoys"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, changes, to, options, cause):
    with pytest.raises(ScenarioError, match=cause):
        export_plan(deploy(aisle(**changes), 1), tmp_path / "out", to, **options)
    assert not (tmp_path / "out").exists()


def test_conflicts_by_hand(export):
    # The robots part at the hub after 1 s, back to back, and so are 0.5 m apart a quarter of a second later.
    (conflict,) = export(deploy(fork(robot_radius=0.25), 2), "--to", "vda5050", "--json").json()["conflicts"]
    assert conflict == {
        "robots": ["robot-1", "robot-2"],
        "start": 0,
        "end": pytest.approx(1.25),
        "x": 0,
        "y": 0,
        "distance": 0,
        "closest_time": 0,
        "parked": None,
    }


def test_a_wait_is_in_the_files_and_in_the_figures(export, tmp_path):
    # At the corner they are nearest when equally far from it, so their gap must be 0.5 * sqrt(2).
    plan = deploy(fork(robot_radius=0.25, max_speed=1), 2, objective="on-time")
    printed = export(plan, "--to", "vda5050", "--stagger", "--json").json()
    figures = [(robot["departure"], robot["time"], robot["late"]) for robot in printed["robots"]]
    assert figures == [(0, 2, False), (0.71, 2.71, True)]
    assert (printed["success_probability"], printed["arrival_probability"]) == (0, 0.25)
    assert (printed["time"], printed["conflicts"]) == (2.71, [])
    assert read(tmp_path / "out" / "robot-2.json")["timestamp"] == "1970-01-01T00:00:00.71Z"
    assert "1 of 2 can be late: robot-2" in export(plan, "--to", "vda5050", "--stagger").out

    export_plan(plan, tmp_path, "nav2", stagger=True)
    assert read(tmp_path / "robot-2.geojson")["features"][0]["properties"]["metadata"]["departure"] == 0.71
    assert "0.71 s" in (tmp_path / "robot-2.yaml").read_text()


def test_staggering_says_what_it_cannot_avoid(export):
    result = export(deploy(aisle(), 2), "--to", "vda5050", "--stagger")
    for words in ("for ever", "robot-1 is parked", "No departure can", "taken as 0.22 m", "off the map"):
        assert words in result.out


def test_convoys_are_exported_on_request_with_the_chance_of_their_fixed_routes(tmp_path):
    plan = deploy(fork(), 3, objective="on-time", coordination="convoy")
    export = export_plan(plan, tmp_path, "vda5050", split_convoys=True)
    assert Counter(route.target for route in export.routes) == plan.robots
    assert [[leg.to for leg in route.legs] for route in export.routes] == [
        ["hub", route.target] for route in export.routes
    ]
    assert (export.success_probability, plan.success_probability) == (0.75 * 0.5, 0.5)
    assert sorted(conflict.end for conflict in export.conflicts) == pytest.approx([1.22, 1.22, math.inf])
