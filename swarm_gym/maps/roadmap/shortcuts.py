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
from swarm_gym.maps.roadmap.visibility import SightLines

# A vertex's edges are a learner's actions. With 6, a tenth of the routes in a hall were over 12% too long.
LARGEST_DEGREE = 8
# This leaves room for requested points within three times the edges of the middle lines.
_SHORTCUTS_PER_EDGE = 1.8
# The last rounds add no corners, so that those already added get edges of their own.
_ROUNDS, _ROUNDS_WITH_CORNERS = 6, 4
_PAIRS_SAMPLED = 3000
# The c above: below this detour the loss is nearly linear and serves the median; above it, the worst routes.
_LINEAR_LOSS = 0.3
# A few very near pairs would otherwise take the whole budget: their detour is capped, and this many
# radii are added to the d* that divides it.
_LARGEST_DETOUR, _NEAR_RADII = 0.5, 4
_LEAST_SAVING = 0.01  # A share of the distance between a shortcut's own ends.
# A large map is improved tile by tile, so that time and memory grow in line with its size.
_TILE_VERTICES, _TILE_POINTS = 256, 2000
_BATCH = 128  # Shortcuts whose gains are measured at once; this many fit the processor's cache.


def add_shortcuts(lines: SightLines, radius: float) -> None:
    """Choose more of the lines."""
    middle = lines.degrees()
    for tile in _tiles(lines.points, np.arange(len(middle)), middle > 0):
        # Routes leave a tile, so as many points again from around it take part.
        low, high = lines.points[tile].min(axis=0), lines.points[tile].max(axis=0)
        gaps = np.maximum(low - lines.points, lines.points - high).max(axis=1)
        gaps[tile] = -np.inf
        near = np.sort(np.argsort(gaps, kind="stable")[: 2 * len(tile)])
        inner = np.isin(lines.ends, near).all(axis=1)
        part = SightLines(lines.points[near], np.searchsorted(near, lines.ends[inner]), lines.chosen[inner])
        budget = int(_SHORTCUTS_PER_EDGE * middle[tile].sum() / 2)
        _improve(part, np.isin(near, tile), LARGEST_DEGREE - lines.degrees()[near], budget, radius)
        lines.chosen[inner] = part.chosen


def _tiles(points: Floats, members: Ints, is_vertex: Bools) -> Iterator[Ints]:
    if len(members) <= _TILE_POINTS and is_vertex[members].sum() <= _TILE_VERTICES:
        yield members
        return
    longer_side = np.ptp(points[members], axis=0).argmax()
    for half in np.array_split(members[np.argsort(points[members, longer_side], kind="stable")], 2):
        yield from _tiles(points, half, is_vertex)


@dataclass(frozen=True)
class _Shortcuts:
    ends: Ints  # [shortcut, 2], as places in the list of vertices.
    lines: Ints  # [shortcut, 2]; a straight one names its line twice.
    lengths: Floats


class _Detours:
    """The loss over sampled pairs, and what a shortcut would take off it. Single precision is quicker."""

    def __init__(self, distances: Floats, ideal: Floats, pairs: Ints, radius: float) -> None:
        self._distances = distances.astype(np.float32)
        self._firsts, self._seconds = pairs.T
        self._ideal = ideal[self._firsts, self._seconds].astype(np.float32)
        self._scale = 1 / (self._ideal + np.float32(_NEAR_RADII * radius))

    def gains(self, ends: Ints, lengths: Floats) -> Floats:
        from_u, from_v = self._distances[ends.T]
        forwards = from_u.take(self._firsts, axis=1) + from_v.take(self._seconds, axis=1)
        backwards = from_v.take(self._firsts, axis=1) + from_u.take(self._seconds, axis=1)
        through = np.minimum(forwards, backwards) + lengths.astype(np.float32)[:, None]
        now = self._distances[self._firsts, self._seconds]
        return np.asarray((self._loss(now) - self._loss(np.minimum(through, now))).sum(axis=1))

    def join(self, ends: Ints, length: float) -> None:
        u, v = ends
        through = self._distances[u, :, None] + (self._distances[v] + np.float32(length))
        self._distances = np.minimum(self._distances, np.minimum(through, through.T))

    def _loss(self, distances: Floats) -> Floats:
        detours = np.minimum((distances - self._ideal) * self._scale, _LARGEST_DETOUR)
        return np.asarray(detours * (detours + _LINEAR_LOSS))


def _improve(lines: SightLines, in_tile: Bools, spare: Ints, budget: int, radius: float) -> None:
    """Choose up to `budget` lines. `spare` is how many more edges each point may have."""
    everything, random = lines.graph(lines.lengths()), np.random.default_rng(0)
    ideal_from: dict[int, Floats] = {}
    for round_number in range(_ROUNDS):
        vertices = np.flatnonzero(lines.degrees())
        if new := [vertex for vertex in vertices.tolist() if vertex not in ideal_from]:
            ideal_from.update(zip(new, dijkstra(everything, indices=new), strict=True))
        distances = dijkstra(lines.roadmap()[vertices][:, vertices])
        pairs = np.argwhere(in_tile[vertices, None] & (distances > 0) & np.isfinite(distances))
        if not len(pairs):
            return
        ideal = np.array([ideal_from[vertex][vertices] for vertex in vertices.tolist()])
        detours = _Detours(distances, ideal, random.permutation(pairs)[:_PAIRS_SAMPLED], radius)
        # While corners are being added, every vertex keeps one edge in reserve for joining them.
        reserve = int(round_number < _ROUNDS_WITH_CORNERS)
        shortcuts = _shortcuts(lines, distances, in_tile, spare > reserve, with_corners=bool(reserve))
        quota = budget // (_ROUNDS - round_number)
        for shortcut in _best_first(shortcuts, detours):
            added = [line for line in set(shortcuts.lines[shortcut].tolist()) if not lines.chosen[line]]
            needed = np.bincount(lines.ends[added].ravel(), minlength=len(spare))
            if len(added) <= budget and (spare - needed >= reserve)[needed > 0].all():
                lines.chosen[added] = True
                detours.join(shortcuts.ends[shortcut], shortcuts.lengths[shortcut])
                spare, budget, quota = spare - needed, budget - len(added), quota - len(added)
            if quota <= 0:
                break


def _shortcuts(
    lines: SightLines, distances: Floats, in_tile: Bools, has_room: Bools, *, with_corners: bool
) -> _Shortcuts:
    """For each pair of vertices, its straight line or else its best corner, if that beats the roadmap."""
    is_vertex = lines.degrees() > 0
    is_open = (is_vertex & has_room)[lines.ends]
    usable = in_tile[lines.ends].any(axis=1) & ~lines.chosen
    straight = np.flatnonzero(usable & is_open.all(axis=1))
    all_ends, all_lines = [lines.ends[straight]], [np.column_stack([straight, straight])]
    if with_corners:
        spokes, side = np.nonzero(usable[:, None] & ~is_vertex[lines.ends] & is_open[:, ::-1])
        order = np.argsort(lines.ends[spokes, side], kind="stable")
        spokes, side = spokes[order], side[order]
        corners, tips = lines.ends[spokes, side], lines.ends[spokes, 1 - side]
        for apart in range(1, np.bincount(corners).max(initial=0)):
            first = np.flatnonzero(corners[apart:] == corners[:-apart])
            both = np.column_stack([first, first + apart])
            all_ends.append(tips[both])
            all_lines.append(spokes[both])
    ends, used = np.sort((np.cumsum(is_vertex) - 1)[np.vstack(all_ends)]), np.vstack(all_lines)
    lengths = lines.lengths()[used].sum(axis=1) / np.where(used[:, 0] == used[:, 1], 2, 1)
    saving = np.flatnonzero(lengths < (1 - _LEAST_SAVING) * distances[ends[:, 0], ends[:, 1]])
    saving = saving[np.argsort(lengths[saving], kind="stable")]
    best = saving[np.unique(ends[saving] @ (len(distances), 1), return_index=True)[1]]
    return _Shortcuts(ends[best], used[best], lengths[best])


def _best_first(shortcuts: _Shortcuts, detours: _Detours) -> Iterator[int]:
    """The shortcuts that gain anything, by their gain for each edge as it stands when they are asked for."""
    edge_counts = np.where(shortcuts.lines[:, 0] == shortcuts.lines[:, 1], 1, 2)

    def entries(first: int, count: int) -> list[tuple[float, int]]:
        some = slice(first, first + count)
        gains = detours.gains(shortcuts.ends[some], shortcuts.lengths[some]) / edge_counts[some]
        return [(-gain, number) for number, gain in enumerate(gains.tolist(), first) if gain > 0]

    queue = [entry for first in range(0, len(edge_counts), _BATCH) for entry in entries(first, _BATCH)]
    heapq.heapify(queue)
    while queue:
        for entry in entries(heapq.heappop(queue)[1], 1):
            if queue and queue[0] < entry:
                heapq.heappush(queue, entry)
            else:
                yield entry[1]
