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
    """A model's moves with their chances of success at both bounds."""

    offsets: Ints
    head: Ints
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
def sweep(moves: Moves, hulls: Hulls, order: Ints, changed_at: Ints, round_: int, slack: float) -> int:
    """Extend the hull of each vertex with a successor that has changed since the last round.

    The result is the number of moves tried, or `FULL` if a hull has no room.
    """
    tried = 0
    for vertex in order:
        first = moves.offsets[vertex]
        after = moves.offsets[vertex + 1]
        is_stale = False
        for move in range(first, after):
            is_stale |= changed_at[moves.head[move]] >= round_ - 1
        corner = 0
        # The best move's value is convex in the weight, so if it beats the hull it does so at a corner.
        while is_stale and corner <= hulls.size[vertex]:
            tried += after - first
            weight = _corner(hulls, vertex, corner)
            held = max(corner - 1, 0)
            to_beat = weight * hulls.success[vertex, held] - hulls.time[vertex, held]
            to_beat += _REAL_GAIN * (weight * hulls.success[vertex, held] + hulls.time[vertex, held])
            move, success, time = _best_move(moves, hulls, vertex, weight, slack, to_beat)
            if move < 0:
                corner += 1
            elif hulls.size[vertex] == hulls.time.shape[1]:
                return FULL
            else:
                corner = _insert(hulls, vertex, corner, success, time)
                changed_at[vertex] = round_
    return tried


@compiled
def trace(moves: Moves, hulls: Hulls, vertex: int, target: int, visited: Bools, route: Ints) -> int:
    """Fill `route` with the best moves from `vertex`. The result is their number, or 0 if none arrive."""
    weight = hulls.most_weight
    length = 0
    while vertex != target:
        move, success, _ = _best_move(moves, hulls, vertex, weight, 0.0, -np.inf)
        if success == 0 or visited[vertex]:
            return 0
        visited[vertex] = True
        route[length] = move
        length += 1
        weight *= moves.lower[move] / moves.upper[move]
        vertex = moves.head[move]
    return length


@compiled
def _best_move(
    moves: Moves, hulls: Hulls, vertex: int, weight: float, slack: float, to_beat: float
) -> tuple[int, float, float]:
    """The move of the greatest value above `to_beat`, or -1, with the success and time of its route."""
    best = -1
    best_success = best_time = 0.0
    successes = hulls.success
    times = hulls.time
    for move in range(moves.offsets[vertex], moves.offsets[vertex + 1]):
        head = moves.head[move]
        gain = weight * moves.lower[move]
        upper = moves.upper[move]
        cost = (1 + slack) * moves.time[move]
        left = 0
        right = hulls.size[head] - 1
        if moves.lower[move] == 0 or gain * successes[head, right] - cost - upper * times[head, 0] <= to_beat:
            continue
        while left < right:  # Bisect for the best pair of the head's hull.
            middle = (left + right) // 2
            more_success = successes[head, middle + 1] - successes[head, middle]
            if gain * more_success > upper * (times[head, middle + 1] - times[head, middle]):
                left = middle + 1
            else:
                right = middle
        value = gain * successes[head, left] - cost - upper * times[head, left]
        if value > to_beat:
            to_beat = value
            best = move
            best_success = moves.lower[move] * successes[head, left]
            best_time = moves.time[move] + upper * times[head, left]
    return best, best_success, best_time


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
