"""The best plan in which groups move together, split and never rejoin, by dynamic programming.

F(S, v, t, n) is the least chance that n robots at the vertex v, with t ticks left, miss a target of the set
S. It is 0 if S = {v} and n >= 1, and otherwise the least of

    a move to w that takes d ticks and succeeds with s:   sum_k Binomial(k; n, s) F(S, w, t - d, k)
    a split of m robots for a part A of S:                1 - (1 - F(A, v, t, m)) (1 - F(S - A, v, t, n - m)).

A robot stays at the target that it covers, so that is a split too. Fixed assignment makes all its splits at
the start. A set of targets is a bit mask, and `(part - 1) & targets` is its next smaller subset.
"""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.compiled import compiled
from swarm_solvers.swarm.convoy.orders import NONE


class Problem(NamedTuple):
    """The map on a clock, and the states that matter: those that a group can reach and need not give up."""

    offsets: Ints  # As in `Model`, like `head`, `success` and `failure`.
    head: Ints
    move_ticks: Ints
    success: Floats
    failure: Floats
    goals: Ints  # [set]: the vertex of a set of one target, and NONE for a larger set.
    set_sizes: Ints  # [set]
    least_ticks: Ints  # [set, vertex]: with fewer left, F is 1.
    most_ticks: Ints  # [vertex]: no group gets there with more left.
    rows: Ints  # [set, vertex]: F(S, v, t, n) is values[rows[S, v] + t, n].
    binomials: Floats  # [n, k]


@compiled
def fill(problem: Problem, values: Floats) -> None:
    """Compute F, for smaller sets and fewer ticks first."""
    width = values.shape[1]
    # Room for the powers of a move's success and failure.
    all_survive = np.ones(width)
    all_fail = np.ones(width)
    for targets in range(1, len(problem.set_sizes)):
        for ticks in range(problem.least_ticks[targets].min(), problem.most_ticks.max() + 1):
            for vertex in range(len(problem.most_ticks)):
                least_ticks = problem.least_ticks[targets, vertex]
                if not least_ticks <= ticks <= problem.most_ticks[vertex]:
                    continue
                # Spare time does no harm, so each row starts from that for one tick less.
                row = problem.rows[targets, vertex] + ticks
                for robots in range(width):
                    values[row, robots] = values[row - 1, robots] if ticks > least_ticks else 1.0
                if problem.goals[targets] == vertex:
                    values[row, 1:] = 0.0
                else:
                    _try_splits(problem, values, targets, vertex, ticks)
                    _try_moves(problem, values, targets, vertex, ticks, all_survive, all_fail)


@compiled
def _try_splits(problem: Problem, values: Floats, targets: int, vertex: int, ticks: int) -> None:
    """Lower one row of F to what the best split gives each size of group."""
    width = values.shape[1]
    best = values[problem.rows[targets, vertex] + ticks]
    part = (targets - 1) & targets
    while part > targets ^ part:  # Each split once: `part` has the last target.
        rest = targets ^ part
        part_row = problem.rows[part, vertex] + ticks
        rest_misses = values[problem.rows[rest, vertex] + ticks]
        for sent in range(problem.set_sizes[part], width - problem.set_sizes[rest]):
            part_misses = values[part_row, sent]
            best_by_others = best[sent:]  # With one index for both arrays, the loop is vectorised.
            for others in range(width - sent):
                either_misses = part_misses + (1 - part_misses) * rest_misses[others]
                best_by_others[others] = min(best_by_others[others], either_misses)
        part = (part - 1) & targets


@compiled
def _try_moves(
    problem: Problem,
    values: Floats,
    targets: int,
    vertex: int,
    ticks: int,
    all_survive: Floats,
    all_fail: Floats,
) -> None:
    """Lower one row of F to what the best move gives each size of group."""
    row = problem.rows[targets, vertex] + ticks
    fewest_robots = problem.set_sizes[targets]
    for move in range(problem.offsets[vertex], problem.offsets[vertex + 1]):
        head = problem.head[move]
        ticks_after = ticks - problem.move_ticks[move]
        if ticks_after < problem.least_ticks[targets, head]:
            continue
        next_row = problem.rows[targets, head] + ticks_after
        success = problem.success[move]
        failure = problem.failure[move]
        any_fails = 0.0
        for robots in range(1, values.shape[1]):
            any_fails += all_survive[robots - 1] * failure
            all_survive[robots] = all_survive[robots - 1] * success
            all_fail[robots] = all_fail[robots - 1] * failure
            # Most moves lose even if they never cost more than one robot, which saves the sum.
            misses = all_survive[robots] * values[next_row, robots]
            lower_bound = misses + any_fails * values[next_row, robots - 1]
            if robots >= fewest_robots and lower_bound < values[row, robots]:
                for survivors in range(robots):
                    ways = problem.binomials[robots, survivors]
                    chance = ways * all_survive[survivors] * all_fail[robots - survivors]
                    misses += chance * values[next_row, survivors]
                values[row, robots] = min(values[row, robots], misses)


@compiled
def state_number(problem: Problem, values: Floats, targets: int, vertex: int, ticks: int, robots: int) -> int:
    """A number for a group's state, above those of all states after it; NONE if it cannot succeed.

    States that act alike share a number: spare ticks are dropped, and a group for one target acts as one
    robot.
    """
    least_ticks = problem.least_ticks[targets, vertex]
    if ticks < least_ticks or robots < problem.set_sizes[targets]:
        return NONE
    if problem.set_sizes[targets] == 1:
        robots = 1
    row = problem.rows[targets, vertex]
    while ticks > least_ticks and values[row + ticks - 1, robots] == values[row + ticks, robots]:
        ticks -= 1

    number = targets * (problem.most_ticks.max() + 1) + ticks
    number = number * len(problem.most_ticks) + vertex
    return int(number * values.shape[1] + robots)


@compiled
def decide(problem: Problem, values: Floats, state: int) -> tuple[int, int, int, int, Ints]:
    """What is best in a numbered state, as (targets, vertex, move, robots sent, the next states).

    After a move those go by the number of survivors. A split has no move, and leads to the states of the
    robots sent and of the rest. At its target a group has neither.
    """
    number, robots = divmod(state, values.shape[1])
    number, vertex = divmod(number, len(problem.most_ticks))
    targets, ticks = divmod(number, problem.most_ticks.max() + 1)
    if problem.goals[targets] == vertex:
        return targets, vertex, NONE, 0, np.zeros(0, dtype=np.int64)

    split_misses, part, sent = _best_split(problem, values, targets, vertex, ticks, robots)
    move_misses, move = _best_move(problem, values, targets, vertex, ticks, robots)
    if split_misses <= move_misses:
        sent_state = state_number(problem, values, part, vertex, ticks, sent)
        others_state = state_number(problem, values, targets ^ part, vertex, ticks, robots - sent)
        return targets, vertex, NONE, sent, np.array([sent_state, others_state])

    head = problem.head[move]
    ticks_after = ticks - problem.move_ticks[move]
    next_states = np.empty(robots + 1, dtype=np.int64)
    for survivors in range(robots + 1):
        next_states[survivors] = state_number(problem, values, targets, head, ticks_after, survivors)
    return targets, vertex, move, 0, next_states


@compiled
def _best_split(
    problem: Problem, values: Floats, targets: int, vertex: int, ticks: int, robots: int
) -> tuple[float, int, int]:
    """The least chance of a miss after a split, with the part of the targets and the robots sent to it."""
    least_misses = np.inf
    best_part = 0
    best_sent = 0
    part = (targets - 1) & targets
    while part > targets ^ part:
        rest = targets ^ part
        for sent in range(problem.set_sizes[part], robots - problem.set_sizes[rest] + 1):
            part_misses = values[problem.rows[part, vertex] + ticks, sent]
            rest_misses = values[problem.rows[rest, vertex] + ticks, robots - sent]
            misses = part_misses + (1 - part_misses) * rest_misses
            if misses < least_misses:
                least_misses = misses
                best_part = part
                best_sent = sent
        part = (part - 1) & targets
    return least_misses, best_part, best_sent


@compiled
def _best_move(
    problem: Problem, values: Floats, targets: int, vertex: int, ticks: int, robots: int
) -> tuple[float, int]:
    """The least chance of a miss after a move, with that move."""
    least_misses = np.inf
    best_move = NONE
    for move in range(problem.offsets[vertex], problem.offsets[vertex + 1]):
        head = problem.head[move]
        ticks_after = ticks - problem.move_ticks[move]
        if ticks_after < problem.least_ticks[targets, head]:
            continue
        next_row = problem.rows[targets, head] + ticks_after
        misses = 0.0
        for survivors in range(robots + 1):
            chance = problem.success[move] ** survivors * problem.failure[move] ** (robots - survivors)
            misses += problem.binomials[robots, survivors] * chance * values[next_row, survivors]
        if misses < least_misses:
            least_misses = misses
            best_move = move
    return least_misses, best_move
