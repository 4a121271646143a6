"""Whole sites: ours in every format, and as a cross-check other people's, where those are at hand."""

import networkx as nx
import numpy as np
import pytest
from PIL import Image
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from swarm_gym import ScenarioError
from swarm_gym.maps import import_map
from swarm_gym.rendering.layout import coordinates
from swarm_solvers import solve

pytestmark = pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")


@pytest.mark.parametrize(
    "name",
    [
        "csv/edgelist_sleeping_giant.csv",
        "geojson/roads.json",
        "graphml/casa_small.gml",
        "graphml/piedmont.graphml",
        "graphml/walksheds.graphml",
        "movingai/Berlin_1_256.map",
        "movingai/random-32-32-10.map",
        "movingai/room-64-64-8.map",
        "movingai/warehouse-10-20-10-2-1.map",
        "nav2route/depot_graph.geojson",
        "nav2route/sample_graph.geojson",
        "ros/aws_hospital/hospital.yaml",
        "ros/aws_warehouse/map.yaml",
        "ros/mit_stata/stata_basement.yaml",
        "ros/nav2_depot/depot.yaml",
        "ros/nav2_depot/depot_speed.yaml",
        "ros/negate/data/dummy_maps/dummy_map_rot.yaml",
        "ros/negate/tests/maps/dummy_map_trinary_negate.yaml",
        "ros/tb3_abspath/map.yaml",
        "ros/willow/willow-2010-02-18-0.10.yaml",
    ],
)
def test_the_defaults_make_a_trade_off(maps, name):
    assert_trade_off(import_map(maps / name))


@pytest.mark.parametrize(
    "name",
    [
        "clinic.yaml",
        "plant.geojson",
        "store.map",
        "town.graphml",
        "campus.gml",
        "trails.csv",
        "park.geojson",
        "valley.tntp",
    ],
)
def test_the_defaults_make_a_trade_off_on_our_own_sites(sites, name):
    assert_trade_off(import_map(sites / name))


def assert_trade_off(scenario):
    solution = solve(scenario)
    assert 0.7 < solution.success_probability < 0.95
    assert solution.expected_time == pytest.approx(scenario.deadline)
    assert solution.success_time_mean < 1.2 * scenario.deadline


@pytest.mark.parametrize(("name", "reason"), [("osmnx_short", "has 1 vertex"), ("yed_UC01", "no lengths")])
def test_what_is_no_map_is_refused_with_the_reason(maps, name, reason):
    with pytest.raises(ScenarioError, match=reason):
        import_map(maps / f"graphml/{name}.graphml")


@pytest.mark.parametrize(
    ("folder", "grid", "query_file", "count"),
    [
        ("sites", "store.map", "store.scen", 25),
        ("maps", "movingai/random-32-32-10.map", "movingai/random-32-32-10-random-1.scen", 461),
    ],
)
def test_shortest_paths_reproduce_the_movingai_queries(request, folder, grid, query_file, count):
    maps = request.getfixturevalue(folder)
    scenario = import_map(maps / grid)
    size = len(scenario.vertices)
    graph = csr_array(([edge.length for edge in scenario.edges], tuple(scenario.edge_ends.T)), (size, size))
    lengths = dijkstra(graph, directed=False)
    queries = (maps / query_file).read_text().splitlines()[1:]
    assert len(queries) == count
    for *_, x, y, goal_x, goal_y, length in map(str.split, queries):
        found = lengths[scenario.index(f"{x},{y}"), scenario.index(f"{goal_x},{goal_y}")]
        assert found == pytest.approx(float(length), abs=1e-7)


@pytest.mark.parametrize(
    ("folder", "name"), [("sites", "town.graphml"), ("maps", "graphml/piedmont.graphml")]
)
def test_streets_agree_with_networkx(request, folder, name):
    path = request.getfixturevalue(folder) / name
    expected = [
        (u, v, float(length)) for u, v, length in nx.read_graphml(path).edges(data="length") if u != v
    ]
    assert sorted((edge.u, edge.v, edge.length) for edge in import_map(path).edges) == sorted(expected)


@pytest.mark.parametrize(
    ("folder", "name"), [("sites", "clinic"), ("maps", "ros/willow/willow-2010-02-18-0.10")]
)
def test_the_roadmap_stays_on_free_pixels(request, folder, name):
    maps = request.getfixturevalue(folder)
    scenario = import_map(maps / f"{name}.yaml", target_count=10)
    assert len(scenario.targets) == 10
    grey = np.asarray(Image.open(maps / f"{name}.pgm"))[::-1]
    ends = coordinates(scenario)[scenario.edge_ends] / 0.1
    columns, rows = np.linspace(ends[:, 0], ends[:, 1], 200).astype(int).T
    assert grey[rows, columns].min() > 205
