"""Bends, the frame and the robot's size and speed: what a scenario keeps for exports."""

import dataclasses
import json
import pickle

import networkx as nx
import numpy as np
import pytest

from swarm_gym import (
    Edge,
    Frame,
    Power,
    ScenarioError,
    from_networkx,
    load_scenario,
    save_scenario,
    to_networkx,
)
from swarm_gym.io.bulk_parsing import parse_in_bulk
from swarm_solvers import deploy, load_plan, save_plan

FROM_DOCK = [[1000, 2000], [1000, 1970], [1100, 1970], [1100, 2000]]


@pytest.fixture
def sample(samples):
    return samples / "scenario-3.json"


@pytest.fixture
def yard(sample):
    return load_scenario(sample)


def test_the_stored_sample_opens_whole(yard):
    assert yard.frame == Frame("ft", scale=1.000002, origin=(1000, 2000), crs="EPSG:2263")
    assert yard.max_speed == 2
    assert yard.robot_radius == 0.3
    assert [edge.bends for edge in yard.edges] == [((1100, 1970), (1000, 1970)), None]


def test_a_line_runs_from_the_end_that_is_asked_for(yard):
    assert yard.edge_line(0, "dock").tolist() == FROM_DOCK
    assert yard.edge_line(0).tolist() == yard.edge_line(0, "gate").tolist() == FROM_DOCK[::-1]
    assert yard.edge_line(1).tolist() == [[1100, 2000], [1100, 2050]]
    with pytest.raises(ScenarioError, match=r"edges\[0\].*'shed'"):
        yard.edge_line(0, "shed")


def test_files_pickles_and_plans_keep_everything(sample, yard, tmp_path):
    save_scenario(yard.replace(deadline=90.0), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == sample.read_bytes()
    assert pickle.loads(pickle.dumps(yard)) == yard
    save_plan(deploy(yard, robots=1), tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").scenario == yard


def test_networkx_keeps_the_shape_though_it_turns_the_edge_round(yard):
    back = from_networkx(to_networkx(yard))
    assert back.edges[0].u == "dock"
    assert back.edge_line(0, "dock").tolist() == FROM_DOCK
    assert back.replace(edges=yard.edges) == yard
    renamed = nx.relabel_nodes(to_networkx(yard), {"gate": "door"})
    assert from_networkx(renamed).edge_line(0, "dock").tolist() == FROM_DOCK


def test_a_graphs_own_attributes_of_these_names_are_left_alone():
    graph = nx.Graph(frame="map")
    graph.add_edge("a", "b", t_min=1, t_max=2, safety=Power(1, 2), polyline="_p~iF~ps|U")
    scenario = from_networkx(graph, start="a", targets=["b"], levels=2, deadline=2)
    assert scenario.frame is None
    assert scenario.edges[0].bends is None


@pytest.mark.parametrize("kept", ["frame", "max_speed", "robot_radius", "edges", None])
def test_each_new_key_needs_the_new_format_and_nothing_else_does(yard, tmp_path, kept):
    straight = [dataclasses.replace(edge, bends=[]) for edge in yard.edges]
    removals = {"frame": None, "max_speed": None, "robot_radius": None, "edges": straight}
    removals.pop(kept, None)
    path = tmp_path / "saved.json"
    save_scenario(yard.replace(**removals), path)
    assert json.loads(path.read_text())["format"] == ("swarm-gym/3" if kept else "swarm-gym/1")
    if kept:
        path.write_text(path.read_text().replace("swarm-gym/3", "swarm-gym/2"))
        with pytest.raises(ScenarioError, match=r"format.*swarm-gym/3"):
            load_scenario(path)


def test_bends_take_the_fast_path(sample, yard):
    assert tuple(parse_in_bulk(sample.read_text())["edges"]) == yard.edges


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[1100.0, 1970.0]", "[1100.0]", r"edges\[0\]\.bends\[0\]"),
        ("[1100.0, 1970.0]", '[1100.0, "north"]', r"edges\[0\]\.bends\[0\].*north"),
        ("[1100.0, 1970.0]", "[1100.0, NaN]", r"edges\[0\]\.bends\[0\].*finite"),
        (', "x": 1000.0, "y": 2000.0', "", r"edges\[0\]\.bends.*'dock'"),
        ('"ft"', '"yards"', r"frame\.unit.*yards"),
        ('"ft"', '"degrees"', "frame.*scale"),
        ('"ft", "scale": 1.000002', '"degrees"', "frame.*origin.*latitude"),
        ('"max_speed": 2.0', '"max_speed": 0', "max_speed.*above 0"),
        ('"robot_radius": 0.3', '"robot_radius": -1', "robot_radius.*-1"),
    ],
)
def test_bad_values_are_named(sample, tmp_path, old, new, cause):
    (tmp_path / "bad.json").write_text(sample.read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=f"bad.json.*{cause}"):
        load_scenario(tmp_path / "bad.json")


@pytest.mark.parametrize("bends", [3, [1, 2], [(1, 2, 3)], [(1, float("inf"))], "ab"])
def test_bad_bends_are_refused_in_python(bends):
    with pytest.raises(ScenarioError, match="bends"):
        Edge("a", "b", 1, 2, Power(1, 2), bends=bends)


def test_feet_become_metres_from_the_origin(yard):
    corners = [[0, 0], [0, -9.144], [30.48, -9.144], [30.48, 0]]
    assert yard.frame.to_metres(FROM_DOCK) == pytest.approx(np.array(corners) * 1.000002)


def test_degrees_become_metres_east_and_north():
    # At 60 degrees north on WGS 84, a degree of longitude is 55,800 m, and one of latitude 111,412 m.
    frame = Frame("degrees", origin=(10, 60))
    metres = frame.to_metres([(10, 60), (10.001, 60), (10, 59.999)])
    assert metres == pytest.approx(np.array([[0, 0], [55.8, 0], [0, -111.412]]), abs=1e-3)
    across_the_date_line = Frame("degrees", origin=(179.9995, 60)).to_metres((-179.9995, 60))
    assert across_the_date_line == pytest.approx([55.8, 0], abs=1e-3)
    with pytest.raises(ScenarioError, match=r"500.*latitude"):
        frame.to_metres([(10, 500)])
