"""`swarm-gym export PLAN --to nav2|vda5050`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml

from swarm_gym import Edge, ScenarioError, ScenarioWarning, Table, Vertex, load_scenario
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


def test_an_order_by_hand(export, tmp_path):
    printed = export(deploy(fork(), 2), "--to", "vda5050", "--frame", "floor-2", "--json").json()
    assert (printed["success_probability"], printed["time"]) == (0.25, 2)
    order = read(tmp_path / "out" / "robot-2.json")
    assert [
        (node["nodeId"], node["sequenceId"], *node["nodePosition"].values()) for node in order["nodes"]
    ] == [
        ("s", 0, 0, 0, 0, "floor-2"),
        ("hub", 2, 1, 0, -math.pi / 2, "floor-2"),
        ("b", 4, 1, -1, -math.pi / 2, "floor-2"),
    ]
    keys = "startNodeId", "endNodeId", "sequenceId", "maxSpeed"
    assert [[*map(edge.get, keys)] for edge in order["edges"]] == [["s", "hub", 1, 1], ["hub", "b", 3, 1]]
    assert order["orderId"] != read(tmp_path / "out" / "robot-1.json")["orderId"]


@pytest.mark.skipif(not SCHEMA.exists(), reason="VDA 5050's schema is not distributed with swarm-gym")
def test_orders_validate_against_the_published_schema(tmp_path):
    jsonschema = pytest.importorskip("jsonschema")
    files = export_plan(deploy("office", 6), tmp_path, "vda5050").files
    assert len(files) == 6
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
    export_plan(deploy(fork(), 2), tmp_path, "nav2")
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
        export_plan(deploy(bent, 2), tmp_path, "nav2")
