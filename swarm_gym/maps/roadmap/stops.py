"""Vertices exactly at the start and targets that the user asks for, and direct routes between them."""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.maps.roadmap.visibility import LARGEST_DEGREE, VisibilityGraph

_POINTS_LOOKED_AT = 400  # The nearest; a stop can afford to look much farther than every corner does.
_EDGES_OF_A_STOP = 3  # Besides those of its direct routes. Each leads off in another direction.
_SAME_PLACE = 1e-3  # In pixels.
# A new edge must shorten a direct route by this share, so that one along the same line is not added twice.
_NEW_EDGE_PENALTY = 0.004
# Rings of places to try round a point where the robot does not fit: each is a tenth wider than the last.
_FIRST_RING_RADII = 1 / 8
_RING_GROWTH = 1.1
_RING_POINTS = 48
_VERTICES_TRIED = 24
_STEP_BACK_RADII = 1.5


def add_stops(graph: VisibilityGraph, space: FreeSpace, stops: list[Floats | int | None]) -> list[int | None]:
    """Each stop's number among the points. The first stop is the start, and the rest are targets.

    A stop is a position, the number of a vertex, or None for one that is yet to be chosen. A position where
    the robot does not fit, or from which it cannot reach the roadmap, moves to the nearest that will do.
    """
    numbers = [stop if isinstance(stop, int) else None for stop in stops]
    positions = {index: stop for index, stop in enumerate(stops) if isinstance(stop, np.ndarray)}
    for index, point in positions.items():
        if space.fits(point[None])[0]:
            numbers[index] = _add_point(graph, space, point)
    for index, point in positions.items():
        if numbers[index] is None:
            placed_stop = next((number for number in numbers if number is not None), None)
            moved = _nearest_fit(graph, space, point, placed_stop)
            numbers[index] = _add_point(graph, space, moved)

    start, *targets = numbers
    for index, target in enumerate(targets, 1):
        either_is_a_position = 0 in positions or index in positions
        if start is not None and target is not None and either_is_a_position:
            _add_direct_route(graph, space, start, target)
    return numbers


def _add_point(graph: VisibilityGraph, space: FreeSpace, point: Floats) -> int | None:
    """Join a point to the roadmap, and return its number; or None, if no route leads from it."""
    gaps = np.linalg.norm(graph.points - point, axis=1)
    degrees = graph.degrees()
    is_vertex = degrees > 0
    already_there = np.flatnonzero(is_vertex & (gaps < _SAME_PLACE))
    if len(already_there):
        return int(already_there[0])

    near = np.argsort(gaps, kind="stable")[:_POINTS_LOOKED_AT]
    seen = near[space.in_sight(point, graph.points[near]) & (gaps[near] >= _SAME_PLACE)]
    number = len(graph.points)
    new_lines = len(graph.ends) + np.arange(len(seen))
    graph.add_points(point[None])
    graph.add_lines(np.column_stack([seen, np.full(len(seen), number)]))

    is_exit = is_vertex[seen] & (degrees[seen] < LARGEST_DEGREE)
    if is_exit.any():
        exits = seen[is_exit]
        best = _best_exits(graph, exits, gaps[exits])
        graph.chosen[new_lines[is_exit][best]] = True
        return number

    # No vertex is in sight, or none with an edge to spare: go by way of corners, at last to any vertex.
    any_degree = len(graph.ends)
    for largest_degree in (LARGEST_DEGREE, any_degree):
        costs, predecessors = _routes_from(graph, number, 0, largest_degree)
        to_vertices = np.where(is_vertex, costs[:number], np.inf)
        if np.isfinite(to_vertices.min()):
            _choose_route(graph, predecessors, int(to_vertices.argmin()))
            return number
    return None


def _best_exits(graph: VisibilityGraph, exits: Ints, gaps: Floats) -> list[int]:
    """Places in `exits`: the first, which is nearest, and then those that most shorten the ways onwards."""
    by_exit = gaps[:, None] + dijkstra(graph.roadmap_matrix(), indices=exits)  # [exit, destination]
    by_exit = by_exit[:, np.isfinite(by_exit[0])]
    detours = by_exit / by_exit.min(axis=0)
    best = [0]
    for _ in range(_EDGES_OF_A_STOP - 1):
        so_far = detours[best].min(axis=0)
        total_with_each = np.minimum(detours, so_far).sum(axis=1)
        best.append(int(total_with_each.argmin()))
    return best


def _add_direct_route(graph: VisibilityGraph, space: FreeSpace, start: int, target: int) -> None:
    """Choose the lines of the shortest route between two stops, as far as the degrees allow."""
    start_point = graph.points[start]
    target_point = graph.points[target]
    has_line = (np.sort(graph.ends) == sorted([start, target])).all(axis=1).any()
    if start != target and not has_line and space.in_sight(start_point, target_point[None])[0]:
        graph.add_lines(np.array([[start, target]]))
    penalty = _NEW_EDGE_PENALTY * float(np.linalg.norm(target_point - start_point))
    allowed_degrees = np.maximum(graph.degrees(), LARGEST_DEGREE)
    # A route through a vertex may add two edges to it, so one with a single edge to spare may need closing.
    for largest_degree in (LARGEST_DEGREE, LARGEST_DEGREE - 1):
        chosen_before = graph.chosen.copy()
        _, predecessors = _routes_from(graph, start, penalty, largest_degree)
        _choose_route(graph, predecessors, target)
        if (graph.degrees() <= allowed_degrees).all():
            return
        graph.chosen = chosen_before


def _routes_from(
    graph: VisibilityGraph, origin: int, penalty: float, largest_degree: int
) -> tuple[Floats, Ints]:
    """Costs and predecessors, where a new edge pays a penalty and cannot touch a vertex that is full."""
    is_full = graph.degrees() >= largest_degree
    extra_costs = np.where(is_full[graph.ends].any(axis=1), np.inf, penalty)
    extra_costs[graph.chosen] = 0
    matrix = graph.matrix(graph.lengths() + extra_costs)
    costs, predecessors = dijkstra(matrix, indices=[origin], return_predecessors=True)
    return costs[0], predecessors[0].astype(np.int64)


def _choose_route(graph: VisibilityGraph, predecessors: Ints, end: int) -> None:
    on_route = np.zeros(len(predecessors), dtype=bool)
    point = end
    while point >= 0:
        on_route[point] = True
        point = predecessors[point]
    firsts, seconds = graph.ends.T
    graph.chosen |= on_route[firsts] & (predecessors[firsts] == seconds)
    graph.chosen |= on_route[seconds] & (predecessors[seconds] == firsts)


def _nearest_fit(graph: VisibilityGraph, space: FreeSpace, point: Floats, placed_stop: int | None) -> Floats:
    """The nearest place that sees the part of the roadmap which has `placed_stop`, or else the largest part.

    Other parts are mostly the hollow insides of shelves and crates. But a point on the floor, and only too
    near a wall, just steps back from it, whichever part it is in.
    """
    _, parts = connected_components(graph.roadmap_matrix())
    wanted_part = np.bincount(parts).argmax() if placed_stop is None else parts[placed_stop]
    gaps = np.linalg.norm(graph.points - point, axis=1)
    nearest_first = np.argsort(gaps, kind="stable")
    any_vertices = nearest_first[graph.degrees()[nearest_first] > 0]
    wanted_vertices = nearest_first[parts[nearest_first] == wanted_part]
    nearest_wanted = wanted_vertices[0]

    step_back = _STEP_BACK_RADII * space.radius if space.on_floor(point[None])[0] else 0
    directions = np.exp(2j * np.pi * np.arange(_RING_POINTS) / _RING_POINTS)
    ring = np.column_stack([directions.real, directions.imag])
    reach = _FIRST_RING_RADII * space.radius
    while reach < gaps[nearest_wanted]:
        vertices = any_vertices if reach <= step_back else wanted_vertices
        to_be_seen = graph.points[vertices[:_VERTICES_TRIED]]
        places = point + reach * ring
        places = places[space.fits(places)]
        roomiest_first = np.argsort(-space.clearance(places), kind="stable")
        for place in places[roomiest_first]:
            if space.in_sight(place, to_be_seen).any():
                return np.asarray(place)
        reach *= _RING_GROWTH
    return np.asarray(graph.points[nearest_wanted])
