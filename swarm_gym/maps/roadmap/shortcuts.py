"""Choosing the few shortcuts that save the most detour: greedy network design under a budget.

Let d be distance on the roadmap, and d* distance in the whole visibility graph. Over a sample of pairs of
vertices, we minimise

    sum of e * (e + c),  where e = (d - d*) / d* is a pair's detour,

subject to a number of new edges and a largest degree. A shortcut is one line between two vertices, or two
lines by way of a corner, which then becomes a vertex. Each round ranks all shortcuts by their gain for each
edge and takes the best, measuring a gain again only when it reaches the top (Minoux's lazy greedy rule).
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.maps.roadmap.visibility import LARGEST_DEGREE, VisibilityGraph, pair_keys

# This leaves room for requested points within three times the edges of the middle lines.
_SHORTCUTS_PER_EDGE = 1.8
# The last rounds add no corners, so that those already added get edges of their own.
_ROUNDS = 6
_ROUNDS_WITH_CORNERS = 4
_PAIRS_SAMPLED = 3000
# The c above: below this detour the loss is nearly linear and serves the median; above it, the worst routes.
_LINEAR_LOSS = 0.3
# A few very near pairs would otherwise take the whole budget: their detour is capped, and this many
# radii are added to the d* that divides it.
_LARGEST_DETOUR = 0.5
_NEAR_RADII = 4
_LEAST_SAVING = 0.01  # A share of the distance between a shortcut's own ends.
# A large map is improved tile by tile, so that time and memory grow in line with its size.
_TILE_VERTICES = 256
_TILE_POINTS = 2000
_BATCH = 128  # Shortcuts whose gains are measured at once; this many fit the processor's cache.


def add_shortcuts(graph: VisibilityGraph, radius: float) -> None:
    """Choose more of the graph's lines, for a robot of this radius in pixels."""
    first_degrees = graph.degrees()
    for tile in _tiles(graph.points, np.arange(len(graph.points)), first_degrees > 0):
        members = _with_surroundings(tile, graph.points)
        inner_lines = np.isin(graph.ends, members).all(axis=1)
        renumbered_ends = np.searchsorted(members, graph.ends[inner_lines])
        part = VisibilityGraph(graph.points[members], renumbered_ends, graph.chosen[inner_lines])
        spare_degrees = LARGEST_DEGREE - graph.degrees()[members]
        budget = int(_SHORTCUTS_PER_EDGE * first_degrees[tile].sum() / 2)
        _improve(part, np.isin(members, tile), spare_degrees, budget, radius)
        graph.chosen[inner_lines] = part.chosen


def _tiles(points: Floats, members: Ints, is_vertex: Bools) -> Iterator[Ints]:
    """These points' numbers, halved again and again until each set is small enough."""
    if len(members) <= _TILE_POINTS and is_vertex[members].sum() <= _TILE_VERTICES:
        yield members
        return
    longer_side = np.ptp(points[members], axis=0).argmax()
    along_it = members[np.argsort(points[members, longer_side], kind="stable")]
    for half in np.array_split(along_it, 2):
        yield from _tiles(points, half, is_vertex)


def _with_surroundings(tile: Ints, points: Floats) -> Ints:
    """Routes leave a tile, so as many points again from around it take part. The numbers are sorted."""
    low = points[tile].min(axis=0)
    high = points[tile].max(axis=0)
    gaps = np.maximum(low - points, points - high).max(axis=1)
    gaps[tile] = -np.inf
    nearest_first = np.argsort(gaps, kind="stable")
    return np.sort(nearest_first[: 2 * len(tile)])


@dataclass(frozen=True)
class _Shortcuts:
    """The candidates of one round."""

    ends: Ints  # [shortcut, 2], as places in the list of vertices.
    lines: Ints  # [shortcut, 2]; a straight one names its line twice.
    lengths: Floats


class _Detours:
    """The loss over sampled pairs, and what a shortcut would take off it. Single precision is quicker.

    Args:
        distances: d, as [vertex, vertex].
        ideal: d*, likewise.
        pairs: The sample, as [pair, 2].
        radius: The robot's.
    """

    def __init__(self, distances: Floats, ideal: Floats, pairs: Ints, radius: float) -> None:
        self._distances = distances.astype(np.float32)
        self._firsts, self._seconds = pairs.T
        self._ideal = ideal[self._firsts, self._seconds].astype(np.float32)
        self._scale = 1 / (self._ideal + np.float32(_NEAR_RADII * radius))

    def gains(self, ends: Ints, lengths: Floats) -> Floats:
        """By how much each of these shortcuts, alone, would lower the loss."""
        from_u, from_v = self._distances[ends.T]
        forwards = from_u.take(self._firsts, axis=1) + from_v.take(self._seconds, axis=1)
        backwards = from_v.take(self._firsts, axis=1) + from_u.take(self._seconds, axis=1)
        through = np.minimum(forwards, backwards) + lengths.astype(np.float32)[:, None]
        before = self._distances[self._firsts, self._seconds]
        after = np.minimum(through, before)
        return np.asarray((self._loss(before) - self._loss(after)).sum(axis=1))

    def join(self, ends: Ints, length: float) -> None:
        """Update the distances for a shortcut that has been chosen."""
        u, v = ends
        through = self._distances[u, :, None] + (self._distances[v] + np.float32(length))
        self._distances = np.minimum(self._distances, np.minimum(through, through.T))

    def _loss(self, distances: Floats) -> Floats:
        detours = np.minimum((distances - self._ideal) * self._scale, _LARGEST_DETOUR)
        return np.asarray(detours * (detours + _LINEAR_LOSS))


def _improve(graph: VisibilityGraph, in_tile: Bools, spare_degrees: Ints, budget: int, radius: float) -> None:
    """Choose up to `budget` lines. `spare_degrees` is how many more edges each point may have."""
    all_lines = graph.matrix(graph.lengths())
    rng = np.random.default_rng(0)
    ideal_from: dict[int, Floats] = {}
    for round_number in range(_ROUNDS):
        vertices = np.flatnonzero(graph.degrees())
        new_vertices = [vertex for vertex in vertices.tolist() if vertex not in ideal_from]
        if new_vertices:
            ideal_from.update(zip(new_vertices, dijkstra(all_lines, indices=new_vertices), strict=True))
        distances = dijkstra(graph.roadmap_matrix()[vertices][:, vertices])
        pairs = np.argwhere(in_tile[vertices, None] & (distances > 0) & np.isfinite(distances))
        if not len(pairs):
            return
        ideal = np.array([ideal_from[vertex][vertices] for vertex in vertices.tolist()])
        sample = rng.permutation(pairs)[:_PAIRS_SAMPLED]
        detours = _Detours(distances, ideal, sample, radius)

        # While corners are being added, every vertex keeps one edge in reserve for joining them.
        with_corners = round_number < _ROUNDS_WITH_CORNERS
        reserve = 1 if with_corners else 0
        shortcuts = _candidates(graph, distances, in_tile, spare_degrees > reserve, with_corners=with_corners)
        quota = budget // (_ROUNDS - round_number)
        for shortcut in _best_first(shortcuts, detours):
            new_lines = [line for line in set(shortcuts.lines[shortcut].tolist()) if not graph.chosen[line]]
            added_degrees = np.bincount(graph.ends[new_lines].ravel(), minlength=len(spare_degrees))
            remaining_degrees = spare_degrees - added_degrees
            has_room = (remaining_degrees[added_degrees > 0] >= reserve).all()
            if has_room and len(new_lines) <= budget:
                graph.chosen[new_lines] = True
                detours.join(shortcuts.ends[shortcut], shortcuts.lengths[shortcut])
                spare_degrees = remaining_degrees
                budget -= len(new_lines)
                quota -= len(new_lines)
            if quota <= 0:
                break


def _candidates(
    graph: VisibilityGraph, distances: Floats, in_tile: Bools, has_room: Bools, *, with_corners: bool
) -> _Shortcuts:
    """For each pair of vertices, its straight line or else its best corner, if that beats the roadmap."""
    is_vertex = graph.degrees() > 0
    line_lengths = graph.lengths()
    is_usable = in_tile[graph.ends].any(axis=1) & ~graph.chosen
    is_open_end = (is_vertex & has_room)[graph.ends]  # [line, 2]

    straight = np.flatnonzero(is_usable & is_open_end.all(axis=1))
    end_points = graph.ends[straight]
    lines = np.column_stack([straight, straight])
    lengths = line_lengths[straight]
    if with_corners:
        is_corner_of_spoke = is_usable[:, None] & ~is_vertex[graph.ends] & np.fliplr(is_open_end)
        bent_end_points, bent_lines = _pairs_of_spokes(graph.ends, is_corner_of_spoke)
        end_points = np.vstack([end_points, bent_end_points])
        lines = np.vstack([lines, bent_lines])
        lengths = np.concatenate([lengths, line_lengths[bent_lines].sum(axis=1)])
    place_among_vertices = np.cumsum(is_vertex) - 1
    ends = np.sort(place_among_vertices[end_points])

    saving = np.flatnonzero(lengths < (1 - _LEAST_SAVING) * distances[ends[:, 0], ends[:, 1]])
    shortest_first = saving[np.argsort(lengths[saving], kind="stable")]
    _, first_of_each_pair = np.unique(pair_keys(ends[shortest_first], len(distances)), return_index=True)
    best = shortest_first[first_of_each_pair]
    return _Shortcuts(ends[best], lines[best], lengths[best])


def _pairs_of_spokes(ends: Ints, is_corner_of_spoke: Bools) -> tuple[Ints, Ints]:
    """The vertices [pair, 2] and the lines [pair, 2] of every two spokes that meet at a corner.

    A spoke is a line from a corner to a vertex. Both arguments are [line, 2].
    """
    spokes, corner_side = np.nonzero(is_corner_of_spoke)
    by_corner = np.argsort(ends[spokes, corner_side], kind="stable")
    spokes = spokes[by_corner]
    corner_side = corner_side[by_corner]
    corners = ends[spokes, corner_side]
    vertices = ends[spokes, 1 - corner_side]

    # Each corner's spokes now stand together, so any two of them are a few places apart.
    found = [np.empty((0, 2), dtype=np.int64)]
    for apart in range(1, np.bincount(corners).max(initial=0)):
        first = np.flatnonzero(corners[apart:] == corners[:-apart])
        found.append(np.column_stack([first, first + apart]))
    pairs = np.vstack(found)
    return vertices[pairs], spokes[pairs]


def _best_first(shortcuts: _Shortcuts, detours: _Detours) -> Iterator[int]:
    """The shortcuts that gain anything, by their gain for each edge as it stands when they are asked for."""
    edge_counts = np.where(shortcuts.lines[:, 0] == shortcuts.lines[:, 1], 1, 2)

    def gains_of(first: int, count: int) -> list[float]:
        batch = slice(first, first + count)
        gains = detours.gains(shortcuts.ends[batch], shortcuts.lengths[batch]) / edge_counts[batch]
        return list(gains.tolist())

    queue = []  # The least entry comes first, so gains are negated.
    for first in range(0, len(edge_counts), _BATCH):
        for shortcut, gain in enumerate(gains_of(first, _BATCH), first):
            if gain > 0:
                queue.append((-gain, shortcut))
    heapq.heapify(queue)
    while queue:
        _, shortcut = heapq.heappop(queue)
        (gain,) = gains_of(shortcut, 1)
        if gain > 0:
            entry = (-gain, shortcut)
            if queue and queue[0] < entry:
                heapq.heappush(queue, entry)
            else:
                yield shortcut
