"""Strongly connected components, by Tarjan's algorithm. SciPy's come in no promised order."""

from typing import Any

import numpy as np

from swarm_gym.core.arrays import Ints
from swarm_solvers.compiled import compiled

# The type of all kernels' indices. Numba checks signed ones for wraparound, which is slower.
INDEX: Any = np.uint32
_UNSEEN, _PLACED = 0, np.iinfo(INDEX).max


@compiled
def strong_components(begin: Ints, end: Ints, successors: Ints) -> tuple[Ints, Ints]:
    """The components of the graph in which state s leads to `successors[begin[s]:end[s]]`.

    Returns:
        The states in order, and the offset in it of each component. A component comes after all that it
        leads to. Within one, a state comes after its successors, but for those that close a cycle.
    """
    count = len(begin)
    order, offsets = np.empty(count, INDEX), np.zeros(count + 1, INDEX)
    lowest = np.zeros(count, INDEX)  # The earliest discovery that a state is known to lead back to.
    path, cursors, discoveries = (
        np.empty(count, INDEX),
        np.empty(count, INDEX),
        np.empty(count, INDEX),
    )
    waiting = np.empty(count, INDEX)  # Finished states whose component is still open.
    placed = components = waiting_count = clock = 0
    for root in range(count):
        if lowest[root] != _UNSEEN:
            continue
        clock += 1
        depth, path[0], cursors[0], discoveries[0], lowest[root] = 0, root, begin[root], clock, clock
        while depth >= 0:
            state, entry = path[depth], cursors[depth]
            while entry < end[state] and lowest[successors[entry]] != _UNSEEN:
                lowest[state] = min(lowest[state], lowest[successors[entry]])
                entry += 1
            if entry < end[state]:
                cursors[depth], child = entry, successors[entry]
                depth, clock = depth + 1, clock + 1
                path[depth], cursors[depth], discoveries[depth], lowest[child] = (
                    child,
                    begin[child],
                    clock,
                    clock,
                )
                continue

            waiting[waiting_count] = state
            waiting_count += 1
            if lowest[state] == discoveries[depth]:
                first = waiting_count - 1
                while first > 0 and lowest[waiting[first - 1]] >= discoveries[depth]:
                    first -= 1
                for index in range(first, waiting_count):
                    order[placed], lowest[waiting[index]] = waiting[index], _PLACED
                    placed += 1
                waiting_count, components = first, components + 1
                offsets[components] = placed
            depth -= 1
    return order, offsets[: components + 1]
