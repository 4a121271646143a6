import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning, to_networkx
from swarm_gym.maps import Robot, import_map
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.rendering.layout import coordinates
from swarm_solvers import solve
from tests.gym.maps.test_roadmap import build, cluttered_rooms, distance_to_walls

positions = st.tuples(st.floats(0, 44), st.floats(0, 36))


def place(scenario, name):
    return tuple(coordinates(scenario)[scenario.index(name)].tolist())


def route_length(scenario):
    return nx.shortest_path_length(to_networkx(scenario), scenario.start, scenario.targets[0], "length")


def partitioned():
    """A hall of 10 by 6 m, with a wall from x = 4.9 to 5.1 that runs up to y = 4."""
    pixels = np.full((60, 100), 254)
    pixels[20:, 49:51] = 0
    return pixels


@settings(max_examples=60)
@given(cluttered_rooms(), positions, positions)
def test_a_line_can_be_driven_exactly_when_brute_force_finds_room(free, start, end):
    space = FreeSpace(free[::-1], 2.2)
    line = np.linspace(start, end, 200)
    least = distance_to_walls(line, free).min()
    assume(space.fits(line[:1])[0] and abs(least - 2.2) > 0.07)
    assert space.can_drive(line[:1], line[-1:])[0] == (least > 2.2)


@pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")
@settings(max_examples=25)
@given(cluttered_rooms(), st.lists(positions, min_size=2, max_size=4))
def test_stops_keep_the_ids_the_clearance_and_the_largest_degree(free, stops):
    usual, (network, graph) = build(free, 1.6)[0], build(free, 1.6, stops=stops)
    assert usual.places.items() <= network.places.items()
    assert usual.links == network.links[: len(usual.links)]
    assert max(degree for _, degree in graph.degree) <= 8
    lines = [np.linspace(network.places[link.u], network.places[link.v], 9) for link in network.links]
    assert distance_to_walls(np.vstack(lines), free).min() > 1.5
    assert {network.requested[stop] for stop in stops} <= set(graph)


def test_requested_points_in_an_open_hall_are_joined_straight(ros_map):
    path = ros_map(np.full((200, 60), 254))
    scenario = import_map(path, start="1,1", targets=[(1.234567, 19)])
    assert (scenario.start, place(scenario, scenario.targets[0])) == ("1,1", (1.234567, 19))
    assert route_length(scenario) == pytest.approx(math.hypot(0.234567, 18))
    middle = import_map(path, start="1,1", targets=["1,19"], shortcuts=False)
    assert math.dist(place(middle, middle.start), (1, 1)) > 1


def test_the_way_round_a_wall_is_near_the_shortest_and_the_deadline_chooses_it(ros_map):
    mission = {"start": (4, 1), "targets": [(6, 1)], "robot": Robot(failure_rate=0.01)}
    scenario = import_map(ros_map(partitioned()), **mission)
    # A tangent to the circle of the robot's radius about each corner, an arc, and the wall's width.
    reach = math.hypot(0.9, 3)
    shortest = (
        2 * (math.sqrt(reach**2 - 0.22**2) + 0.22 * (math.atan2(3, 0.9) + math.asin(0.22 / reach))) + 0.2
    )
    assert shortest < route_length(scenario) < 1.05 * shortest
    assert solve(scenario.replace(deadline=1.06 * shortest / 1.5)).success_probability > 0.5


def test_a_shortcut_past_a_corner_is_riskier_by_the_metre_than_the_middle_line(ros_map):
    scenario = import_map(
        ros_map(partitioned()), start=(4, 1), targets=[(6, 1)], robot=Robot(failure_rate=0.01)
    )
    walls = partitioned() > 0
    for edge in scenario.edges:
        line = np.linspace(place(scenario, edge.u), place(scenario, edge.v), 100)
        rate = 0.01 * np.mean(1 + 3 * (2.2 / distance_to_walls(line * 10, walls)) ** 2)
        assert -np.log(edge.safety(edge.length)) / edge.length == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize(
    ("asked", "cause", "moved_to"),
    [
        ((4.92, 2), "inside an obstacle", (4.68, 2)),
        ((5.2, 2), "nearer to an obstacle than", (5.32, 2)),
        ((-1, 3), "off the floor", (0.22, 3)),
    ],
)
def test_a_point_where_the_robot_does_not_fit_moves_with_a_warning(ros_map, asked, cause, moved_to):
    with pytest.warns(ScenarioWarning, match=f"start: .* is {cause}.* moves by"):
        scenario = import_map(ros_map(partitioned()), start=asked)
    assert place(scenario, scenario.start) == pytest.approx(moved_to, abs=0.13)


@pytest.mark.parametrize(("x", "cause"), [(5.35, "inside an obstacle"), (6, "cut off")])
def test_a_point_in_a_hollow_crate_moves_outside(ros_map, x, cause):
    pixels = np.full((60, 100), 254)
    pixels[15:45, 50:80] = 0
    pixels[19:41, 54:76] = 254
    with pytest.warns(ScenarioWarning, match=f"target: .* {cause}"):
        scenario = import_map(ros_map(pixels), start=(1, 1), targets=[(x, 3)])
    assert place(scenario, scenario.targets[0])[0] < 4.8


def test_a_target_in_a_closed_room_is_unreachable(ros_map):
    pixels = partitioned()
    pixels[:, 50] = 0
    with pytest.raises(ScenarioError, match="'6,3' is unreachable"):
        import_map(ros_map(pixels), start=(1, 1), targets=[(6, 3)])


def test_shortcuts_keep_the_middle_lines_and_come_near_the_free_paths(sites):
    from experiments.roadmap_detours import Grid, between_vertices

    middle, full = (import_map(sites / "clinic.yaml", shortcuts=wanted) for wanted in (False, True))
    assert set(middle.vertices) <= set(full.vertices)
    assert {(e.u, e.v, e.length) for e in middle.edges} <= {(e.u, e.v, e.length) for e in full.edges}
    assert len(full.edges) <= 3 * len(middle.edges)
    assert np.bincount(full.edge_ends.ravel()).max() <= 8
    median, ninetieth = np.percentile(between_vertices(full, Grid(full.floor_plan), origins=12), [50, 90])
    assert 0.99 < median <= 1.05
    assert ninetieth <= 1.12
