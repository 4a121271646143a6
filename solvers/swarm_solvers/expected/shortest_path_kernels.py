"""Kernels that solve value(x) = min over moves of cost + success * value(head).

A move's cost is penalty * failure + price * time, and value(target) = -prize. While values are at most
`penalty`, no vertex's is below its successor's, so Dijkstra's order is exact. Above that, crashing
beats arriving, the best route may be a cycle, and policy iteration takes over.

Array expressions are written out as loops here, because each would add seconds to the first compilation.
"""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.model import Model
from swarm_solvers.compiled import lazily_compiled, prefetch

NO_MOVE = -1
# As the goal of a search: stop only when all values are exact.
EVERY_VERTEX = -1
# A smaller relative gain than this may be rounding, and chasing it might never end.
_REAL_GAIN = 1e-14
# One step of policy improvement looks at each vertex this often on average, at most.
_LOOKS_A_VERTEX = 3


class Graph(NamedTuple):
    """A model's arrays, with its arcs listed by the vertex they enter."""

    offsets: Ints
    head: Ints
    success: Floats
    failure: Floats
    entering: Ints  # The arcs into v are rows entering[v]:entering[v + 1] of `arcs`.
    arcs: Ints  # Each row is an arc's tail, its first move, and the move after its last.
    target: int


def graph_of(model: Model) -> Graph:
    first = model.arc_offsets[:-1]
    after = model.arc_offsets[1:]
    heads = model.head.take(first)
    entering = offsets_from(np.bincount(heads, minlength=model.vertex_count))
    # NumPy sorts numbers of up to 16 bits by their digits, which is several times faster.
    by_head = np.argsort(heads.astype(np.min_scalar_type(model.vertex_count)), kind="stable")
    arcs = np.stack([model.tail.take(first), first, after], axis=1, dtype=np.int32).take(by_head, axis=0)
    return Graph(model.offsets, model.head, model.success, model.failure, entering, arcs, model.target)


def _move_count(graph: Graph, *_: object) -> int:
    return len(graph.head)


# The queue of Dijkstra's method is a binary heap in an array, which is quicker than `heapq`. Each row
# is a value, the time to go that breaks a tie, and a vertex.
_Entry = tuple[float, float, float]


def _push(heap: Floats, length: int, entry: _Entry) -> None:
    """Add an entry to a heap of `length` rows."""
    hole = length
    while hole > 0:
        parent = (hole - 1) // 2
        above = heap[parent, 0], heap[parent, 1], heap[parent, 2]
        if above < entry:
            break
        heap[hole, 0], heap[hole, 1], heap[hole, 2] = above
        hole = parent
    heap[hole, 0], heap[hole, 1], heap[hole, 2] = entry


def _pop(heap: Floats, length: int) -> _Entry:
    """Take the least entry from a heap of `length` rows."""
    least = heap[0, 0], heap[0, 1], heap[0, 2]
    last = length - 1
    hole = 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        if heap[child + 1, 0] != heap[child, 0]:
            child += heap[child + 1, 0] < heap[child, 0]
        else:
            child += (heap[child + 1, 1], heap[child + 1, 2]) < (heap[child, 1], heap[child, 2])
        heap[hole, 0], heap[hole, 1], heap[hole, 2] = heap[child, 0], heap[child, 1], heap[child, 2]
        hole = child
    _push(heap, hole, (heap[last, 0], heap[last, 1], heap[last, 2]))
    return least


@lazily_compiled(_move_count, calls=[_push, _pop])
def search_back(
    graph: Graph, times: Floats, penalty: float, prize: float, price: float, goal: int, allowed: Bools
) -> tuple[Floats, Ints]:
    """Values and moves by Dijkstra's method over the allowed vertices. It stops once `goal` is exact.

    Of equally good routes it takes the quickest, so the moves form a tree that never wanders.
    """
    size = len(graph.offsets) - 1
    success = graph.success
    failure = graph.failure
    arcs = graph.arcs
    value = np.full(size, np.inf)
    duration = np.full(size, 0.0)
    choice = np.full(size, NO_MOVE)
    is_open = allowed.copy()
    is_fetched = np.full(size, False)
    value[graph.target] = -prize
    is_open[graph.target] = True
    heap = np.empty((len(arcs) + 1, 3))
    _push(heap, 0, (-prize, 0.0, float(graph.target)))
    queued = 1
    while queued > 0:
        cost_to_go, time_to_go, number = _pop(heap, queued)
        queued -= 1
        vertex = int(number)
        if not is_open[vertex]:
            continue
        is_open[vertex] = False
        if vertex == goal and cost_to_go <= penalty:
            break
        for arc in range(graph.entering[vertex], graph.entering[vertex + 1]):
            tail = int(arcs[arc, 0])
            if not is_open[tail]:
                continue
            if not is_fetched[tail]:
                is_fetched[tail] = True
                # Waiting for memory would take most of the time, so ask now for what the tail's turn reads.
                for earlier in range(graph.entering[tail], graph.entering[tail + 1]):
                    if is_open[arcs[earlier, 0]]:
                        for end in (np.int64(arcs[earlier, 1]), np.int64(arcs[earlier, 2]) - 1):
                            prefetch(success, int(end))
                            prefetch(failure, int(end))
                            prefetch(times, int(end))
            least = np.inf
            best = NO_MOVE
            # Unsigned indices need no test for a negative one.
            for move in range(np.uint64(arcs[arc, 1]), np.uint64(arcs[arc, 2])):
                action_value = penalty * failure[move] + price * times[move] + success[move] * cost_to_go
                best = int(np.int64(move)) if action_value < least else best
                least = action_value if action_value < least else least  # Unlike `min`, it skips a NaN.
            time_by_best = times[best] + success[best] * time_to_go
            if least < value[tail] or (least == value[tail] and time_by_best < duration[tail]):
                value[tail] = least
                duration[tail] = time_by_best
                choice[tail] = best
                _push(heap, queued, (least, time_by_best, float(tail)))
                queued += 1
    return value, choice


def iterate_policy(
    graph: Graph, times: Floats, penalty: float, price: float, value: Floats, choice: Ints
) -> None:
    """Make the values above `penalty` exact, in place. Every run under `choice` must end."""
    unsure = np.flatnonzero((value > penalty) & (choice != NO_MOVE))
    changed = True
    while changed:
        evaluate_choice(graph, times, penalty, price, value, choice, unsure)
        changed = _improve(graph, times, penalty, price, value, choice, unsure)


@lazily_compiled(_move_count)
def evaluate_choice(
    graph: Graph, times: Floats, penalty: float, price: float, value: Floats, choice: Ints, unsure: Ints
) -> None:
    """Set the values of the `unsure` vertices to those of following `choice`."""
    head = graph.head
    success = graph.success
    failure = graph.failure
    known = np.full(len(value), True)
    on_path = np.full(len(value), False)
    for vertex in unsure:
        known[vertex] = False
    path = np.empty(len(unsure), dtype=np.int64)
    for vertex in unsure:
        length = 0
        while not known[vertex] and not on_path[vertex]:
            on_path[vertex] = True
            path[length] = vertex
            length += 1
            if success[choice[vertex]] == 0:
                vertex = graph.target
                break
            vertex = head[choice[vertex]]
        cost_to_go = value[vertex]
        if not known[vertex]:  # The path closed a cycle, whose value is a geometric series.
            cost = risk = 0.0
            for index in range(length - 1, -1, -1):
                move = choice[path[index]]
                cost = penalty * failure[move] + price * times[move] + success[move] * cost
                risk = failure[move] + success[move] * risk
                if path[index] == vertex:
                    break
            cost_to_go = cost / risk if risk > 0 else np.inf
        for index in range(length - 1, -1, -1):
            move = choice[path[index]]
            cost_to_go = penalty * failure[move] + price * times[move] + success[move] * cost_to_go
            value[path[index]] = cost_to_go
            known[path[index]] = True


@lazily_compiled(_move_count)
def _improve(
    graph: Graph, times: Floats, penalty: float, price: float, value: Floats, choice: Ints, unsure: Ints
) -> bool:
    """Look at every unsure vertex, then follow the gains backwards for a while. True if a move changed."""
    head = graph.head
    success = graph.success
    failure = graph.failure
    queue = np.empty(_LOOKS_A_VERTEX * len(unsure), dtype=np.int64)
    waiting = np.full(len(value), False)
    for position, vertex in enumerate(unsure):
        queue[position] = vertex
        waiting[vertex] = True
    position = 0
    end = len(unsure)
    changed = False
    while position < end:
        vertex = queue[position]
        position += 1
        waiting[vertex] = False
        least = value[vertex] * (1 - _REAL_GAIN)
        best = NO_MOVE
        for move in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            action_value = penalty * failure[move] + price * times[move]
            if success[move] > 0:
                action_value += success[move] * value[head[move]]
            if action_value < least:
                least = action_value
                best = move
        if best == NO_MOVE:
            continue
        changed |= best != choice[vertex]
        value[vertex] = least
        choice[vertex] = best
        for arc in range(graph.entering[vertex], graph.entering[vertex + 1]):
            tail = graph.arcs[arc, 0]
            if end < len(queue) and not waiting[tail] and value[tail] > penalty and choice[tail] != NO_MOVE:
                queue[end] = tail
                waiting[tail] = True
                end += 1
    return changed


def follow(graph: Graph, choice: Ints, start: int) -> tuple[Ints, Floats]:
    """The moves that `choice` makes from `start`, and the expected number of uses of each."""
    moves = np.empty(len(choice), dtype=np.int64)
    uses = np.empty(len(choice))
    place = np.full(len(choice), -1, dtype=np.int32)
    length = _walk(graph, choice, start, place, moves, uses)
    return moves[:length].copy(), uses[:length].copy()


@lazily_compiled(_move_count)
def _walk(graph: Graph, choice: Ints, vertex: int, place: Ints, moves: Ints, uses: Floats) -> int:
    """Fill `moves` and `uses`, and give their length. `place` notes where in them each vertex is left."""
    alive = 1.0
    length = 0
    while vertex != graph.target and alive > 0 and place[vertex] < 0:
        move = choice[vertex]
        place[vertex] = length
        moves[length] = move
        uses[length] = alive
        length += 1
        alive *= graph.success[move]
        vertex = graph.head[move]
    if vertex != graph.target and alive > 0:  # The rest is a cycle, repeated until the robot fails.
        risk = 0.0
        for index in range(length - 1, place[vertex] - 1, -1):
            risk = graph.failure[moves[index]] + graph.success[moves[index]] * risk
        for index in range(place[vertex], length):
            uses[index] /= risk
    return length
