"""Shortest routes over a network, and the mission that they suggest."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from swarm_gym.core.arrays import Bools, Floats, Ints, cheapest_arcs

# At the default speeds, a deadline that binds the farthest target binds any at least this share as far.
_FAR = 0.65


class Routes:
    """A directed graph with a positive cost on each arc.

    Starts and targets are chosen among the `preferred` vertices, where there are enough of those.
    """

    def __init__(self, arcs: Ints, costs: Floats, preferred: Bools) -> None:
        self._preferred, vertex_count = preferred, len(preferred)
        kept = cheapest_arcs(arcs[:, 0], arcs[:, 1], costs, vertex_count)
        tails, heads = arcs[kept].astype(np.int32).T
        self._graph = csr_array((costs[kept], (tails, heads)), shape=(vertex_count, vertex_count))

    def costs_from(self, vertex: int) -> Floats:
        return np.asarray(dijkstra(self._graph, indices=[vertex])[0])

    def _costs_to(self, vertex: int) -> Floats:
        return np.asarray(dijkstra(self._graph.T, indices=[vertex])[0])

    def farthest(self, costs: Floats) -> int:
        """The vertex with the largest finite cost."""
        return int(np.where(self._candidates(costs) | (costs == 0), costs, -1).argmax())

    def far_end(self, vertex: int | None = None) -> int:
        """The start of a long route through the part that holds `vertex`, by default the largest part."""
        _, parts = connected_components(self._graph, connection="weak")
        sizes = np.bincount(parts, weights=self._preferred if self._preferred.any() else None)
        part = sizes.argmax() if vertex is None else parts[vertex]
        _, cores = connected_components(self._graph, connection="strong")
        inside = int(np.where(parts == part, np.bincount(cores)[cores], 0).argmax())
        lengths = self._costs_to(self.farthest(self.costs_from(inside)))
        return self.farthest(np.where(np.isfinite(self._costs_to(inside)), lengths, np.inf))

    def start_for(self, targets: list[int]) -> int | None:
        """Of the vertices that can reach every target, the one farthest from the nearest."""
        nearest = np.full(self._graph.shape[0], np.inf)
        reaches_all = np.ones(len(nearest), dtype=bool)
        for target in targets:
            costs = self._costs_to(target)
            nearest = np.minimum(nearest, costs)
            reaches_all &= np.isfinite(costs)
        reaches_all[targets] = False
        return self.farthest(np.where(reaches_all, nearest, np.inf)) if reaches_all.any() else None

    def spread_targets(self, start: int, count: int) -> list[int]:
        """Up to `count` vertices far from the start and from one another, the farthest first."""
        from_start = self.costs_from(start)
        candidates = self._candidates(from_start, count)
        if not candidates.any():
            return []
        longest = np.sort(from_start[candidates])[-count:]
        least = min(_FAR * longest[-1], longest[0])
        room = np.where(candidates & (from_start >= least), from_start, -1.0)
        targets: list[int] = []
        while len(targets) < count and room.max() > 0:
            targets.append(int(room.argmax()))
            room = np.minimum(room, dijkstra(self._graph, directed=False, indices=targets[-1:])[0])
        return targets

    def _candidates(self, costs: Floats, count: int = 1) -> Bools:
        """The vertices at a finite cost above 0: only the preferred ones, if there are `count` of them."""
        reached = np.isfinite(costs) & (costs > 0)
        preferred = reached & self._preferred
        return np.asarray(preferred if preferred.sum() >= count else reached)


def deadline_between(fastest: float, slowest: float) -> float:
    """A round time that can be kept at top speed, but not at the safest speed."""
    middle = math.sqrt(fastest) * math.sqrt(slowest)
    rounded = float(f"{middle:.3g}")
    return rounded if rounded > fastest else middle * (1 + 1e-9)
