"""Compiled loops that find the route with the greatest `worth * success - time`.

Success is under the lower bounds and expected time under the upper ones. A move with the time t and the
chances `lower` and `upper` turns the pair (success, time) of the rest of a route into

    (lower * success, t + upper * time),

so the rest should be the best for the smaller worth `worth * lower / upper`. Each vertex therefore keeps the
convex hull of its routes' pairs over a range of worths: multi-objective label correcting.

A pair joins a hull only if it gains more than `slack * t`. That keeps hulls small, and by induction the
start's value is still at least `worth * success - (1 + slack) * time` for every route within the range.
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
    least_worth: float
    most_worth: float


@compiled
def sweep(moves: Moves, hulls: Hulls, order: Ints, changed_at: Ints, round_: int, slack: float) -> int:
    """Extend the hull of each vertex with a successor that has changed since the last round.

    The result is the number of moves tried, or `FULL` if a hull has no room.
    """
    tried = 0
    for vertex in order:
        first, after = moves.offsets[vertex], moves.offsets[vertex + 1]
        is_stale = False
        for move in range(first, after):
            is_stale |= changed_at[moves.head[move]] >= round_ - 1
        knot = 0
        # The moves' best offer is convex in the worth, so if it beats the hull it does so at a knot.
        while is_stale and knot <= hulls.size[vertex]:
            tried += after - first
            worth = _knot(hulls, vertex, knot)
            held = max(knot - 1, 0)
            to_beat = worth * hulls.success[vertex, held] - hulls.time[vertex, held]
            to_beat += _REAL_GAIN * (worth * hulls.success[vertex, held] + hulls.time[vertex, held])
            move, success, time = _best_move(moves, hulls, vertex, worth, slack, to_beat)
            if move < 0:
                knot += 1
            elif hulls.size[vertex] == hulls.time.shape[1]:
                return FULL
            else:
                knot, changed_at[vertex] = _insert(hulls, vertex, knot, success, time), round_
    return tried


@compiled
def trace(moves: Moves, hulls: Hulls, vertex: int, target: int, visited: Bools, route: Ints) -> int:
    """Fill `route` with the best moves from `vertex`. The result is their number, or 0 if none arrive."""
    worth, length = hulls.most_worth, 0
    while vertex != target:
        move, success, _ = _best_move(moves, hulls, vertex, worth, 0.0, -np.inf)
        if success == 0 or visited[vertex]:
            return 0
        visited[vertex], route[length] = True, move
        worth *= moves.lower[move] / moves.upper[move]
        vertex, length = moves.head[move], length + 1
    return length


@compiled
def _best_move(
    moves: Moves, hulls: Hulls, vertex: int, worth: float, slack: float, to_beat: float
) -> tuple[int, float, float]:
    best, best_success, best_time = -1, 0.0, 0.0
    successes, times = hulls.success, hulls.time
    for move in range(moves.offsets[vertex], moves.offsets[vertex + 1]):
        head, gain, upper = moves.head[move], worth * moves.lower[move], moves.upper[move]
        cost, left, right = (1 + slack) * moves.time[move], 0, hulls.size[head] - 1
        if moves.lower[move] == 0 or gain * successes[head, right] - cost - upper * times[head, 0] <= to_beat:
            continue
        while left < right:
            middle = (left + right) // 2
            more_success = successes[head, middle + 1] - successes[head, middle]
            if gain * more_success > upper * (times[head, middle + 1] - times[head, middle]):
                left = middle + 1
            else:
                right = middle
        offer = gain * successes[head, left] - cost - upper * times[head, left]
        if offer > to_beat:
            to_beat, best = offer, move
            best_success = moves.lower[move] * successes[head, left]
            best_time = moves.time[move] + upper * times[head, left]
    return best, best_success, best_time


@compiled
def _knot(hulls: Hulls, vertex: int, knot: int) -> float:
    """The worth from which the pair `knot` is the best. The first and last knots end the range."""
    if knot == 0:
        return hulls.least_worth
    if knot == hulls.size[vertex]:
        return hulls.most_worth
    more_time = hulls.time[vertex, knot] - hulls.time[vertex, knot - 1]
    tie: float = more_time / (hulls.success[vertex, knot] - hulls.success[vertex, knot - 1])
    return min(max(tie, hulls.least_worth), hulls.most_worth)


@compiled
def _insert(hulls: Hulls, vertex: int, knot: int, success: float, time: float) -> int:
    """Add a pair that is the best at `knot` in place of those that it covers, and give its position."""
    successes, times, size = hulls.success[vertex], hulls.time[vertex], hulls.size[vertex]
    left = right = knot
    while left > 0 and (
        success <= successes[left - 1]
        or _knot(hulls, vertex, left - 1) * (success - successes[left - 1]) >= time - times[left - 1]
    ):
        left -= 1
    while right < size and (
        success >= successes[right]
        or _knot(hulls, vertex, right + 1) * (success - successes[right]) >= time - times[right]
    ):
        right += 1
    shift = left + 1 - right
    for step in range(size - right):
        place = size - 1 - step if shift > 0 else right + step
        successes[place + shift], times[place + shift] = successes[place], times[place]
    successes[left], times[left], hulls.size[vertex] = success, time, size + shift
    return left
