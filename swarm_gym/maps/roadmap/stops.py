"""Vertices exactly at the start and targets that the user asks for, and direct routes between them."""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.maps.roadmap.shortcuts import LARGEST_DEGREE
from swarm_gym.maps.roadmap.visibility import SightLines

_POINTS_LOOKED_AT = 400  # The nearest; a stop can afford to look much farther than every corner does.
_EDGES_OF_A_STOP = 3  # Besides those of its direct routes. Each leads off in another direction.
_SAME_PLACE = 1e-3  # In pixels.
# A new edge must shorten a direct route by this share, so that one along the same line is not added twice.
_TOLL = 0.004
# Rings of places to try round a point where the robot does not fit: each is a tenth wider than the last.
_RING_GROWTH, _RING_POINTS = 1.1, 48
_VERTICES_TRIED = 24


def add_stops(lines: SightLines, space: FreeSpace, stops: list[Floats | int | None]) -> list[int | None]:
    """Each stop's number among the points. The first stop is the start, and the rest are targets.

    A stop is a position, the number of a vertex, or None for one that is yet to be chosen. A position where
    the robot does not fit, or from which it cannot reach the roadmap, moves to the nearest that will do.
    """
    numbers = [stop if isinstance(stop, int) else None for stop in stops]
    positions = {order: stop for order, stop in enumerate(stops) if isinstance(stop, np.ndarray)}
    for order, point in positions.items():
        if space.fits(point[None])[0]:
            numbers[order] = _add_point(lines, space, point)
    for order, point in positions.items():
        if numbers[order] is None:
            company = next((number for number in numbers if number is not None), None)
            numbers[order] = _add_point(lines, space, _nearest_fit(lines, space, point, company))
    start, *targets = numbers
    for order, target in enumerate(targets, 1):
        if start is not None and target is not None and {0, order} & positions.keys():
            _add_direct_route(lines, space, start, target)
    return numbers


def _add_point(lines: SightLines, space: FreeSpace, point: Floats) -> int | None:
    """Join a point to the roadmap, and return its number; or None, if no route leads from it."""
    gaps, degrees = np.linalg.norm(lines.points - point, axis=1), lines.degrees()
    if (same := np.flatnonzero((gaps < _SAME_PLACE) & (degrees > 0))).size:
        return int(same[0])
    near = np.argsort(gaps, kind="stable")[:_POINTS_LOOKED_AT]
    seen = near[_in_sight(space, point, lines.points[near]) & (gaps[near] >= _SAME_PLACE)]
    number, first_line = len(lines.points), len(lines.ends)
    lines.add(point[None], np.column_stack([seen, np.full(len(seen), number)]))
    has_room = degrees[seen] < LARGEST_DEGREE
    if (exits := np.flatnonzero((degrees[seen] > 0) & has_room)).size:
        lines.chosen[first_line + exits[_best_exits(lines, seen[exits], gaps[seen[exits]])]] = True
        return number
    # No vertex is in sight, or none with an edge to spare: go by way of corners.
    for largest_degree in (LARGEST_DEGREE, len(lines.ends)):
        costs, before = _routes_from(lines, number, 0, largest_degree)
        costs[:-1][degrees == 0] = costs[-1] = np.inf
        if np.isfinite(costs.min()):
            _choose_route(lines, before, int(costs.argmin()))
            return number
    return None


def _best_exits(lines: SightLines, vertices: Ints, gaps: Floats) -> list[int]:
    """The nearest of these vertices, and then those that most shorten the ways to all others."""
    ways = gaps[:, None] + dijkstra(lines.roadmap(), indices=vertices)
    ways = ways[:, np.isfinite(ways[0])]
    detours, exits = ways / ways.min(axis=0), [0]
    for _ in range(_EDGES_OF_A_STOP - 1):
        exits.append(int(np.minimum(detours, detours[exits].min(axis=0)).sum(axis=1).argmin()))
    return exits


def _add_direct_route(lines: SightLines, space: FreeSpace, start: int, target: int) -> None:
    ends = lines.points[[start, target]]
    is_known = (np.sort(lines.ends) == sorted([start, target])).all(axis=1).any()
    if start != target and not is_known and _in_sight(space, ends[0], ends[1:])[0]:
        lines.add(np.empty((0, 2)), np.array([[start, target]]))
    toll = _TOLL * float(np.linalg.norm(ends[1] - ends[0]))
    # A route through a vertex may add two edges to it, so one with a single edge to spare may need closing.
    for largest_degree in (LARGEST_DEGREE, LARGEST_DEGREE - 1):
        chosen, allowed = lines.chosen.copy(), np.maximum(lines.degrees(), LARGEST_DEGREE)
        _choose_route(lines, _routes_from(lines, start, toll, largest_degree)[1], target)
        if (lines.degrees() <= allowed).all():
            return
        lines.chosen = chosen


def _routes_from(lines: SightLines, origin: int, toll: float, largest_degree: int) -> tuple[Floats, Ints]:
    """Costs and predecessors, where a new edge pays a toll and cannot touch a vertex that is full."""
    is_barred = (lines.degrees() >= largest_degree)[lines.ends].any(axis=1)
    extra = np.where(lines.chosen, 0, np.where(is_barred, np.inf, toll))
    costs, before = dijkstra(lines.graph(lines.lengths() + extra), indices=[origin], return_predecessors=True)
    return costs[0], before[0].astype(np.int64)


def _choose_route(lines: SightLines, before: Ints, end: int) -> None:
    on_route = np.zeros(len(before), dtype=bool)
    while end >= 0:
        on_route[end], end = True, before[end]
    lines.chosen |= (on_route[lines.ends] & (before[lines.ends] == lines.ends[:, ::-1])).any(axis=1)


def _nearest_fit(lines: SightLines, space: FreeSpace, point: Floats, company: int | None) -> Floats:
    """The nearest place that sees the part of the roadmap which has `company`, or else the largest part.

    Other parts are mostly the hollow insides of shelves and crates. But a point on the floor, and only too
    near a wall, just steps back from it, whichever part it is in.
    """
    parts, is_vertex = connected_components(lines.roadmap())[1], lines.degrees() > 0
    wanted = parts == (np.bincount(parts).argmax() if company is None else parts[company])
    gaps = np.linalg.norm(lines.points - point, axis=1)
    step_back = 1.5 * space.radius if space.on_floor(point[None])[0] else 0
    ring = np.exp(2j * np.pi * np.arange(_RING_POINTS) / _RING_POINTS)[:, None].view(float)
    reach = space.radius / 8
    while reach < gaps[wanted].min():
        places = point + reach * ring
        allowed = np.flatnonzero(is_vertex if reach <= step_back else wanted)
        vertices = lines.points[allowed[np.argsort(gaps[allowed], kind="stable")[:_VERTICES_TRIED]]]
        places = places[space.fits(places)]
        for place in places[np.argsort(-space.clearance(places), kind="stable")]:
            if _in_sight(space, place, vertices).any():
                return np.asarray(place)
        reach *= _RING_GROWTH
    return np.asarray(lines.points[wanted][gaps[wanted].argmin()])


def _in_sight(space: FreeSpace, point: Floats, others: Floats) -> Bools:
    return space.can_drive(np.broadcast_to(point, others.shape), others)
