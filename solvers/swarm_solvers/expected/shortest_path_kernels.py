"""Compiled loops that solve value(x) = min over moves of cost + success * value(head).

A move's cost is penalty * failure + price * time, and value(target) = -prize. While values are at most
`penalty`, a vertex is worth no less than its successor, so Dijkstra's order is exact. Above that, crashing
beats arriving, the best route may be a cycle, and policy iteration takes over.

Array expressions are written out as loops here, because each would add seconds to the first compilation.
"""

import heapq
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.model import Model
from swarm_solvers.compiled import compiled

NO_MOVE = -1
# A smaller relative gain than this may be rounding, and chasing it might never end.
_REAL_GAIN = 1e-14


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
    first, after = model.arc_offsets[:-1], model.arc_offsets[1:]
    heads = model.head[first]
    entering = offsets_from(np.bincount(heads, minlength=model.vertex_count))
    arcs = np.stack([model.tail[first], first, after], axis=1, dtype=np.int32)[
        np.argsort(heads, kind="stable")
    ]
    return Graph(model.offsets, model.head, model.success, model.failure, entering, arcs, model.target)


@compiled
def search_back(
    graph: Graph, times: Floats, penalty: float, prize: float, price: float, goal: int, allowed: Bools
) -> tuple[Floats, Ints]:
    """Values and moves by Dijkstra's method over the allowed vertices. It stops once `goal` is exact.

    Of equally good routes it takes the quickest, so the moves form a tree that never wanders.
    """
    size = len(graph.offsets) - 1
    value, duration = np.full(size, np.inf), np.full(size, 0.0)
    choice, is_open = np.full(size, NO_MOVE), allowed.copy()
    success, failure, arcs = graph.success, graph.failure, graph.arcs
    value[graph.target], is_open[graph.target] = -prize, True
    queue = [(-prize, 0.0, graph.target)]
    while queue:
        worth, later, vertex = heapq.heappop(queue)
        if not is_open[vertex]:
            continue
        is_open[vertex] = False
        if vertex == goal and worth <= penalty:
            break
        for arc in range(graph.entering[vertex], graph.entering[vertex + 1]):
            tail = arcs[arc, 0]
            if not is_open[tail]:
                continue
            least, best = np.inf, NO_MOVE
            for move in range(arcs[arc, 1], arcs[arc, 2]):
                offer = penalty * failure[move] + price * times[move] + success[move] * worth
                if offer < least:
                    least, best = offer, move
            lasting = times[best] + success[best] * later
            if least < value[tail] or (least == value[tail] and lasting < duration[tail]):
                value[tail], duration[tail], choice[tail] = least, lasting, best
                heapq.heappush(queue, (least, lasting, np.int64(tail)))  # type: ignore[misc]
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


@compiled
def evaluate_choice(
    graph: Graph, times: Floats, penalty: float, price: float, value: Floats, choice: Ints, unsure: Ints
) -> None:
    """Set the values of the `unsure` vertices to those of following `choice`."""
    head, success, failure = graph.head, graph.success, graph.failure
    known, on_path = np.full(len(value), True), np.full(len(value), False)
    for vertex in unsure:
        known[vertex] = False
    path = np.empty(len(unsure), dtype=np.int64)
    for vertex in unsure:
        length = 0
        while not known[vertex] and not on_path[vertex]:
            on_path[vertex], path[length] = True, vertex
            length += 1
            if success[choice[vertex]] == 0:
                vertex = graph.target
                break
            vertex = head[choice[vertex]]
        worth = value[vertex]
        if not known[vertex]:  # The path closed a cycle, whose value is a geometric series.
            cost, risk = 0.0, 0.0
            for index in range(length - 1, -1, -1):
                move = choice[path[index]]
                cost = penalty * failure[move] + price * times[move] + success[move] * cost
                risk = failure[move] + success[move] * risk
                if path[index] == vertex:
                    break
            worth = cost / risk if risk > 0 else np.inf
        for index in range(length - 1, -1, -1):
            move = choice[path[index]]
            worth = penalty * failure[move] + price * times[move] + success[move] * worth
            value[path[index]], known[path[index]] = worth, True


@compiled
def _improve(
    graph: Graph, times: Floats, penalty: float, price: float, value: Floats, choice: Ints, unsure: Ints
) -> bool:
    """Look at every unsure vertex, then follow the gains backwards for a while. True if a move changed."""
    head, success, failure = graph.head, graph.success, graph.failure
    queue, waiting = np.empty(3 * len(unsure), dtype=np.int64), np.full(len(value), False)
    for position, vertex in enumerate(unsure):
        queue[position], waiting[vertex] = vertex, True
    position, end, changed = 0, len(unsure), False
    while position < end:
        vertex = queue[position]
        position += 1
        waiting[vertex] = False
        least, best = value[vertex] * (1 - _REAL_GAIN), NO_MOVE
        for move in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            offer = penalty * failure[move] + price * times[move]
            if success[move] > 0:
                offer += success[move] * value[head[move]]
            if offer < least:
                least, best = offer, move
        if best == NO_MOVE:
            continue
        changed |= best != choice[vertex]
        value[vertex], choice[vertex] = least, best
        for arc in range(graph.entering[vertex], graph.entering[vertex + 1]):
            tail = graph.arcs[arc, 0]
            if end < len(queue) and not waiting[tail] and value[tail] > penalty and choice[tail] != NO_MOVE:
                queue[end], waiting[tail] = tail, True
                end += 1
    return changed


def follow(graph: Graph, choice: Ints, start: int) -> tuple[Ints, Floats]:
    """The moves that `choice` makes from `start`, and the expected number of uses of each."""
    moves, uses = np.empty(len(choice), dtype=np.int64), np.empty(len(choice))
    length = _walk(graph, choice, start, np.full(len(choice), -1, dtype=np.int32), moves, uses)
    return moves[:length].copy(), uses[:length].copy()


@compiled
def _walk(graph: Graph, choice: Ints, vertex: int, place: Ints, moves: Ints, uses: Floats) -> int:
    alive, length = 1.0, 0
    while vertex != graph.target and alive > 0 and place[vertex] < 0:
        move = choice[vertex]
        place[vertex], moves[length], uses[length] = length, move, alive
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
