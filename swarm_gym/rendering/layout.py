"""Coordinates and lengths, invented where a scenario has none."""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.scenario import Scenario

_LARGEST_FOR_SPRINGS = 300
_PIVOTS = 12
# A degree is 111 km of latitude, and less of longitude. Roads are longer than straight lines.
_LEAST_METRES_PER_DEGREE = 30_000
_MOST_METRES_PER_DEGREE = 300_000


def coordinates(scenario: Scenario) -> Floats:
    """An array [vertex, 2]: the scenario's own coordinates if it has them all, else a repeatable layout.

    Longitudes are shrunk to the scale of latitudes, so that streets keep their shape.
    """
    if has_coordinates(scenario):
        points = _own_coordinates(scenario)
        return points * _scales(points, scenario)
    if len(scenario.vertices) > _LARGEST_FOR_SPRINGS:
        return _pivot_layout(scenario)
    return _spring_layout(scenario)


def edge_lines(scenario: Scenario, points: Floats, edges: Ints | None = None) -> list[Floats]:
    """The line [point, 2] of each of `edges`, by default all, from its `u` along its bends to its `v`.

    `points` are the scenario's `coordinates`.
    """
    if edges is None:
        edges = np.arange(len(scenario.edges))
    lines = list(points[scenario.edge_ends[edges]])
    bent = [place for place, edge in enumerate(edges.tolist()) if scenario.edges[edge].bends is not None]
    if bent and has_coordinates(scenario):
        scales = _scales(_own_coordinates(scenario), scenario)
        for place in bent:
            lines[place] = scenario.edge_line(int(edges[place])) * scales
    return lines


def has_coordinates(scenario: Scenario) -> bool:
    """Whether every vertex has them."""
    return all(vertex.x is not None for vertex in scenario.vertices)


def edge_lengths(scenario: Scenario) -> Floats:
    """Each edge's `length`; where that is missing, the distance between its ends, or else its `t_min`."""
    given = np.array([edge.length for edge in scenario.edges], dtype=float)
    if has_coordinates(scenario):
        ends = coordinates(scenario)[scenario.edge_ends]
        implied = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    else:
        implied = np.array([edge.t_min for edge in scenario.edges], dtype=float)
    return np.where(np.isnan(given), implied, given)


def _own_coordinates(scenario: Scenario) -> Floats:
    return np.array([(vertex.x, vertex.y) for vertex in scenario.vertices], dtype=float)


def _scales(points: Floats, scenario: Scenario) -> Floats:
    """What x and y are multiplied by in a picture."""
    if _are_degrees(points, scenario):
        return np.array([np.cos(np.radians(points[:, 1].mean())), 1.0])
    return np.ones(2)


def _are_degrees(points: Floats, scenario: Scenario) -> bool:
    """Whether the frame says so, or without one the lengths put a unit at about the 111 km of a degree."""
    if scenario.frame is not None:
        return scenario.frame.unit == "degrees"
    if scenario.floor_plan is not None or (np.abs(points) > (360, 90)).any():
        return False
    ends = points[scenario.edge_ends]
    in_coordinates = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()
    in_metres = sum(edge.length for edge in scenario.edges if edge.length is not None)
    least = _LEAST_METRES_PER_DEGREE * in_coordinates
    most = _MOST_METRES_PER_DEGREE * in_coordinates
    return bool(least < in_metres < most)


def _spring_layout(scenario: Scenario) -> Floats:
    import networkx as nx

    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(range(len(scenario.vertices)))
    graph.add_edges_from(scenario.edge_ends.tolist())
    layout = nx.kamada_kawai_layout(graph) if nx.is_connected(graph) else nx.spring_layout(graph, seed=0)
    return np.array([layout[vertex] for vertex in graph])


def _pivot_layout(scenario: Scenario) -> Floats:
    """The two main components of the hop counts to a few far-apart vertices, in linear time."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    size = len(scenario.vertices)
    graph = csr_array((np.ones(len(scenario.edges)), tuple(scenario.edge_ends.T)), shape=(size, size))
    hops = np.empty((_PIVOTS, size))
    pivot = scenario.index(scenario.start)
    for row in range(_PIVOTS):
        (from_pivot,) = dijkstra(graph, directed=False, indices=[pivot], unweighted=True)
        hops[row] = np.nan_to_num(from_pivot, posinf=-1)
        to_nearest_pivot = hops[: row + 1].min(axis=0)
        pivot = int(to_nearest_pivot.argmax())
    centred = hops.T - hops.mean(axis=1)
    components = np.linalg.svd(centred, full_matrices=False).Vh[:2]
    # Vertices with the same hop counts would coincide.
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, (size, 2))
    return np.asarray(centred @ components.T + jitter)
