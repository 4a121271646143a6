import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import ndimage

from swarm_gym import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.maps import Robot, import_map
from swarm_gym.maps.roadmap import roadmap


def distance_to_walls(points, free):
    """By brute force over every blocked pixel as a square, in pixels with y up."""
    rows, columns = np.nonzero(~np.pad(free[::-1], 1))
    centres = np.column_stack([columns, rows]) - 0.5
    gaps = np.maximum(np.abs(points[:, None] - centres) - 0.5, 0)
    return np.sqrt((gaps**2).sum(axis=2).min(axis=1))


def build(free, radius, **options):
    plan = FloorPlan.from_pixels(np.uint8(free * 255), 1.0)
    network = roadmap(free, ~free, plan, Robot(radius=radius), **options)
    return network, nx.MultiGraph([(link.u, link.v) for link in network.links])


def loops(graph):
    return graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)


@st.composite
def cluttered_rooms(draw):
    free = np.ones((36, 44), dtype=bool)
    block = st.tuples(st.integers(0, 35), st.integers(0, 43), st.integers(1, 14), st.integers(1, 14))
    for row, column, height, width in draw(st.lists(block, min_size=1, max_size=9)):
        free[row : row + height, column : column + width] = False
    return free


@settings(max_examples=40)
@given(cluttered_rooms(), st.sampled_from([0.45, 1.3, 2.2, 3.3]))
def test_no_edge_comes_closer_to_a_wall_than_the_radius(free, radius):
    network, _ = build(free, radius)
    lines = [np.linspace(network.places[link.u], network.places[link.v], 15) for link in network.links]
    # Walls are known at points a pixel or half a pixel apart, and bulge a little between them.
    spacing = 0.5 if radius < 1.5 else 1
    assert distance_to_walls(np.vstack(lines), free).min() >= 0.98 * np.sqrt(radius**2 - spacing**2 / 4)


@settings(max_examples=40)
@given(cluttered_rooms(), st.sampled_from([1.3, 2.35, 3.3]))
def test_every_loop_of_the_shrunk_space_is_kept(free, radius):
    fine = np.kron(np.pad(free, 1), np.ones((12, 12), dtype=bool))
    clearance = (ndimage.distance_transform_edt(fine) - 0.5) / 12
    holes = {ndimage.label(clearance < radius + slack, np.ones((3, 3)))[1] - 1 for slack in (-0.08, 0.08)}
    assume(len(holes) == 1)  # Otherwise a gap is too close to the robot's width for this grid to judge.
    assert loops(build(free, radius, shortcuts=False)[1]) == holes.pop()


@pytest.mark.parametrize("door", [4, 5, 6, 7])
def test_a_doorway_is_kept_exactly_when_the_robot_fits(door):
    free = np.ones((30, 61), dtype=bool)
    free[:, 30] = False
    free[10 : 10 + door, 30] = True

    def joins_rooms(radius):
        network, _ = build(free, radius)
        return any((network.places[k.u][0] < 30.4) != (network.places[k.v][0] < 30.4) for k in network.links)

    assert joins_rooms(door / 2)
    assert not joins_rooms(door / 2 + 0.02)


def test_a_closet_off_a_hall_gets_a_vertex():
    free = np.zeros((80, 90), dtype=bool)
    free[:, :80] = True
    free[37:42, 80] = free[35:44, 81:] = True
    network, graph = build(free, 2.2)
    assert nx.is_connected(graph)
    assert max(x for x, _ in network.places.values()) > 83


def test_a_diagonal_line_of_pixels_is_a_wall_even_for_a_point_robot():
    network, graph = build(~np.eye(30, dtype=bool), 0)
    sides = [{sum(network.places[v]) > 30 for v in part} for part in nx.connected_components(graph)]
    assert sorted(map(sorted, sides)) == [[False], [True]]


@pytest.mark.parametrize("shape", [(12, 12), (40, 40), (10, 300)])
def test_a_bare_room_has_a_small_roadmap(ros_map, shape):
    assert 2 <= len(import_map(ros_map(np.full(shape, 254))).vertices) <= 10


def test_narrow_corridors_are_riskier_by_the_stated_formula(ros_map):
    for width in (6, 20):
        scenario = import_map(
            ros_map(np.full((width, 400), 254)), robot=Robot(radius=0.25, failure_rate=0.01)
        )
        edge = scenario.edges[len(scenario.edges) // 2]
        rate_at_one_metre_a_second = -np.log(edge.safety(edge.length)) / edge.length
        assert rate_at_one_metre_a_second == pytest.approx(0.01 * (1 + 3 * (5 / width) ** 2), rel=0.01)


def test_a_robot_that_fits_nowhere_is_refused(ros_map):
    with pytest.raises(ScenarioError, match=r"radius 3 m has no room.*robot.radius"):
        import_map(ros_map(np.full((20, 60), 254)), robot=Robot(radius=3))
