"""What a map alone says about getting to the target: least travel times, whatever the risk."""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, cheapest_arcs
from swarm_gym.core.model import Model


def shortest_paths(model: Model, moves: Ints) -> tuple[Floats, Ints]:
    """Dijkstra's algorithm towards the target, over some of the model's moves.

    Returns:
        For each vertex, its least time to the target and the move that begins that route. They are
        infinite and -1 for a vertex that is cut off, and 0 and -1 for the target.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    size = model.vertex_count
    moves = moves[cheapest_arcs(model.tail[moves], model.head[moves], model.time[moves], size)]
    tails, heads = model.tail[moves], model.head[moves]
    backwards = csr_array((model.time[moves], (heads, tails)), shape=(size, size))
    times, successors = dijkstra(backwards, indices=[model.target], return_predecessors=True)
    first_moves = np.full(size, -1)
    on_route = successors[0, tails] == heads
    first_moves[tails[on_route]] = moves[on_route]
    return np.asarray(times[0], dtype=np.float64), first_moves


def fastest_moves(model: Model) -> Ints:
    """The fastest move of each arc. One that takes no time always fails, so the next stands in for it."""
    first, last = model.arc_offsets[:-1], model.arc_offsets[1:] - 1
    return np.asarray(np.minimum(first + (model.time[first] == 0), last))


def quickest_paths(model: Model) -> tuple[Floats, Ints]:
    """`shortest_paths` at top speed."""
    moves = fastest_moves(model)
    return shortest_paths(model, moves[model.time[moves] > 0])


def quickest_route(model: Model) -> Ints:
    """The moves from the start to the target at top speed, or none if every route fails for certain."""
    return route_from_start(model, quickest_paths(model)[1])


def route_from_start(model: Model, first_moves: Ints) -> Ints:
    """The moves from the start to the target, given each vertex's first move as by `shortest_paths`."""
    moves, vertex = [], model.start
    while (move := first_moves.item(vertex)) >= 0:
        moves.append(move)
        vertex = model.head.item(move)
    return np.array(moves, dtype=np.int64)
