"""Kernels that find the route with the greatest `weight * success - time`.

Success is under the lower bounds and expected time under the upper ones. A move with the time t and the
chances `lower` and `upper` turns the pair (success, time) of the rest of a route into

    (lower * success, t + upper * time),

so the rest should be the best for the smaller weight `weight * lower / upper`. Each vertex therefore keeps
the convex hull of its routes' pairs over a range of weights: multi-objective label correcting.

A pair joins a hull only if it gains more than `slack * t`. That keeps hulls small, and by induction the
start's value is still at least `weight * success - (1 + slack) * time` for every route within the range.
"""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_solvers.compiled import compiled

FULL = -1
# A smaller relative gain than this may be rounding, and chasing it might never end.
_REAL_GAIN = 4e-15


class Moves(NamedTuple):
    """A model's moves, arc by arc, with their chances of success at both bounds."""

    first_arc: Ints  # The arcs of vertex v are first_arc[v]:first_arc[v + 1].
    first_move: Ints  # The same for the moves of each arc.
    head: Ints  # Of each arc, like `least_time`.
    least_time: Floats
    time: Floats
    lower: Floats
    upper: Floats


class Hulls(NamedTuple):
    """The pairs of vertex v are the first `size[v]` in row v, by rising success."""

    success: Floats
    time: Floats
    size: Ints
    least_weight: float
    most_weight: float


@compiled
def sweep(
    moves: Moves, hulls: Hulls, order: Ints, changed_at: Ints, tried_at: Ints, round_: int, slack: float
) -> int:
    """Extend the hull of each vertex along the arcs whose head's hull has changed since they were tried.

    `changed_at` is the last round in which each hull changed, and `tried_at` is what that was for an arc's
    head when the arc was last tried. The result is the number of moves weighed, or `FULL` for lack of room.
    """
    weighed = 0
    stale = np.empty(len(moves.head), dtype=np.int64)
    for vertex in order:
        first = moves.first_arc[vertex]
        after = moves.first_arc[vertex + 1]
        stale_count = 0
        for arc in range(first, after):
            if tried_at[arc] < changed_at[moves.head[arc]]:
                tried_at[arc] = changed_at[moves.head[arc]]
                stale[stale_count] = arc
                stale_count += 1
        corner = 0
        # The best move's value is convex in the weight, so if it beats the hull it does so at a corner.
        while stale_count > 0 and corner <= hulls.size[vertex]:
            weighed += moves.first_move[after] - moves.first_move[first]
            weight = _corner(hulls, vertex, corner)
            held = max(corner - 1, 0)
            to_beat = weight * hulls.success[vertex, held] - hulls.time[vertex, held]
            to_beat += _REAL_GAIN * (weight * hulls.success[vertex, held] + hulls.time[vertex, held])
            move, _, success, time = _best_move(moves, hulls, stale, stale_count, weight, slack, to_beat)
            if move < 0:
                corner += 1
            elif hulls.size[vertex] == hulls.time.shape[1]:
                return FULL
            else:
                corner = _insert(hulls, vertex, corner, success, time)
                changed_at[vertex] = round_
    return weighed


@compiled
def trace(moves: Moves, hulls: Hulls, vertex: int, target: int, visited: Bools, route: Ints) -> int:
    """Fill `route` with the best moves from `vertex`. The result is their number, or 0 if none arrive."""
    weight = hulls.most_weight
    length = 0
    while vertex != target:
        arcs = np.arange(moves.first_arc[vertex], moves.first_arc[vertex + 1])
        move, head, success, _ = _best_move(moves, hulls, arcs, len(arcs), weight, 0.0, -np.inf)
        if success == 0 or visited[vertex]:
            return 0
        visited[vertex] = True
        route[length] = move
        length += 1
        weight *= moves.lower[move] / moves.upper[move]
        vertex = head
    return length


@compiled
def _best_move(
    moves: Moves, hulls: Hulls, arcs: Ints, arc_count: int, weight: float, slack: float, to_beat: float
) -> tuple[int, int, float, float]:
    """The move along the first `arcs` of the greatest value above `to_beat`, or -1.

    With it come its head, and the success and the time of its route.
    """
    best = best_head = -1
    best_success = best_time = 0.0
    successes = hulls.success
    times = hulls.time
    for index in range(arc_count):
        arc = arcs[index]
        head = moves.head[arc]
        # A move leaves at most the whole weight, so the head's best for that rules out most moves at once.
        top = _best_pair(successes, times, head, hulls.size[head] - 1, weight, 1.0)
        head_value = weight * successes[head, top] - times[head, top]
        if max(head_value, 0.0) - moves.least_time[arc] <= to_beat:
            continue
        least_reward = weight * successes[head, 0]
        for move in range(moves.first_move[arc], moves.first_move[arc + 1]):
            lower = moves.lower[move]
            upper = moves.upper[move]
            cost = (1 + slack) * moves.time[move]
            if lower == 0 or upper * head_value - (upper - lower) * least_reward - cost <= to_beat:
                continue
            gain = weight * lower
            pair = _best_pair(successes, times, head, top, gain, upper)
            value = gain * successes[head, pair] - cost - upper * times[head, pair]
            if value > to_beat:
                to_beat = value
                best = move
                best_head = head
                best_success = lower * successes[head, pair]
                best_time = moves.time[move] + upper * times[head, pair]
    return best, best_head, best_success, best_time


@compiled
def _best_pair(successes: Floats, times: Floats, vertex: int, last: int, gain: float, price: float) -> int:
    """The vertex's pair, up to `last`, with the greatest `gain * success - price * time`, by bisection."""
    left = 0
    right = last
    while left < right:
        middle = (left + right) // 2
        more_success = successes[vertex, middle + 1] - successes[vertex, middle]
        if gain * more_success > price * (times[vertex, middle + 1] - times[vertex, middle]):
            left = middle + 1
        else:
            right = middle
    return left


@compiled
def _corner(hulls: Hulls, vertex: int, corner: int) -> float:
    """The weight from which the pair `corner` is the best. The first and last corners end the range."""
    if corner == 0:
        return hulls.least_weight
    if corner == hulls.size[vertex]:
        return hulls.most_weight
    more_time = hulls.time[vertex, corner] - hulls.time[vertex, corner - 1]
    tie: float = more_time / (hulls.success[vertex, corner] - hulls.success[vertex, corner - 1])
    return min(max(tie, hulls.least_weight), hulls.most_weight)


@compiled
def _insert(hulls: Hulls, vertex: int, corner: int, success: float, time: float) -> int:
    """Add a pair that is the best at `corner` in place of those that it covers, and give its position."""
    successes = hulls.success[vertex]
    times = hulls.time[vertex]
    size = hulls.size[vertex]
    left = right = corner
    while left > 0 and (
        success <= successes[left - 1]
        or _corner(hulls, vertex, left - 1) * (success - successes[left - 1]) >= time - times[left - 1]
    ):
        left -= 1
    while right < size and (
        success >= successes[right]
        or _corner(hulls, vertex, right + 1) * (success - successes[right]) >= time - times[right]
    ):
        right += 1
    # The pairs left:right give way to one. Move the rest, in the order that overwrites none of them.
    shift = left + 1 - right
    for step in range(size - right):
        place = size - 1 - step if shift > 0 else right + step
        successes[place + shift] = successes[place]
        times[place + shift] = times[place]
    successes[left] = success
    times[left] = time
    hulls.size[vertex] = size + shift
    return left
