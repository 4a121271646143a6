"""What a map alone says, whatever the risk: where a robot can get to, and how soon."""

from collections import defaultdict

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, cheapest_arcs
from swarm_gym.core.model import Model

# Up to so many edges a plain search takes a millisecond, and spares a command the import of SciPy.
_MOST_EDGES_WITHOUT_SCIPY = 2500


def reachable_from(start: int, vertex_count: int, edge_ends: Ints, *, directed: bool) -> Bools:
    """Whether some route leads from `start` to each vertex, along edges given as [edge, 2]."""
    is_reached = np.zeros(vertex_count, dtype=bool)
    if len(edge_ends) > _MOST_EDGES_WITHOUT_SCIPY:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        shape = vertex_count, vertex_count
        graph = csr_array((np.ones(len(edge_ends)), tuple(edge_ends.T)), shape=shape)
        order, _ = breadth_first_order(graph, start, directed)
        is_reached[order] = True
        return is_reached

    neighbours = defaultdict(list)
    for u, v in edge_ends.tolist():
        neighbours[u].append(v)
        if not directed:
            neighbours[v].append(u)
    reached = {start}
    unexplored = [start]
    while unexplored:
        for neighbour in neighbours[unexplored.pop()]:
            if neighbour not in reached:
                reached.add(neighbour)
                unexplored.append(neighbour)
    is_reached[list(reached)] = True
    return is_reached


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
    tails = model.tail[moves]
    heads = model.head[moves]
    backwards = csr_array((model.time[moves], (heads, tails)), shape=(size, size))
    times, successors = dijkstra(backwards, indices=[model.target], return_predecessors=True)
    first_moves = np.full(size, -1)
    on_route = successors[0, tails] == heads
    first_moves[tails[on_route]] = moves[on_route]
    return np.asarray(times[0], dtype=np.float64), first_moves


def fastest_moves(model: Model) -> Ints:
    """The fastest move of each arc. One that takes no time always fails, so the next stands in for it."""
    first = model.arc_offsets[:-1]
    last = model.arc_offsets[1:] - 1
    return np.asarray(np.minimum(first + (model.time[first] == 0), last))


def quickest_paths(model: Model) -> tuple[Floats, Ints]:
    """`shortest_paths` at top speed."""
    moves = fastest_moves(model)
    return shortest_paths(model, moves[model.time[moves] > 0])


def quickest_route(model: Model) -> Ints:
    """The moves from the start to the target at top speed, or none if every route fails for certain."""
    _, first_moves = quickest_paths(model)
    return route_from_start(model, first_moves)


def route_from_start(model: Model, first_moves: Ints) -> Ints:
    """The moves from the start to the target, given each vertex's first move as by `shortest_paths`."""
    moves = []
    move = first_moves.item(model.start)
    while move >= 0:
        moves.append(move)
        move = first_moves.item(model.head.item(move))
    return np.array(moves, dtype=np.int64)
