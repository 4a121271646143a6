"""The best plan in which groups move together, split and never rejoin, by dynamic programming.

F(S, v, t, n) is the least chance that n robots at the vertex v, with t ticks left, miss a target of the set
S. It is 0 if S = {v} and n >= 1, and otherwise the least of

    a move to w that takes d ticks and succeeds with s:   sum_k Binomial(k; n, s) F(S, w, t - d, k)
    a split of m robots for a part A of S:                1 - (1 - F(A, v, t, m)) (1 - F(S - A, v, t, n - m)).

A robot stays at the target that it covers, so that is a split too. Fixed assignment makes all its splits at
the start. A set of targets is a bit mask.
"""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.compiled import compiled
from swarm_solvers.swarm.convoy.orders import NONE


class Problem(NamedTuple):
    """The map on a clock, and the states that matter: those that a group can reach and need not give up."""

    offsets: Ints
    head: Ints
    needed: Ints  # [move], in ticks.
    success: Floats
    failure: Floats
    goals: Ints  # [set]: the vertex of a set of one target, and NONE for a larger set.
    sizes: Ints  # [set]
    least_ticks: Ints  # [set, vertex]: with fewer left, F is 1.
    most_ticks: Ints  # [vertex]: no group gets there with more left.
    rows: Ints  # [set, vertex]: F(S, v, t, n) is table[rows[S, v] + t, n].
    choose: Floats  # [n, k]: binomial coefficients.


@compiled
def fill(problem: Problem, table: Floats) -> None:
    """Compute F. Spare time does no harm, so each row starts from that for one tick less."""
    offsets, head, needed, success, failure, goals, sizes, least_ticks, most_ticks, rows, choose = problem
    width = table.shape[1]
    kept, lost = np.ones(width), np.ones(width)
    for targets in range(1, len(sizes)):
        fewest = sizes[targets]
        for ticks in range(least_ticks[targets].min(), most_ticks.max() + 1):
            for vertex in range(len(most_ticks)):
                if not least_ticks[targets, vertex] <= ticks <= most_ticks[vertex]:
                    continue
                row = rows[targets, vertex] + ticks
                for robots in range(width):
                    table[row, robots] = (
                        table[row - 1, robots] if ticks > least_ticks[targets, vertex] else 1.0
                    )
                if goals[targets] == vertex:
                    table[row, 1:] = 0.0
                    continue

                part = (targets - 1) & targets
                while part > targets ^ part:  # Each split once: `part` has the last target.
                    rest = targets ^ part
                    part_row, rest_row = rows[part, vertex] + ticks, rows[rest, vertex] + ticks
                    best, second = table[row], table[rest_row]
                    for sent in range(sizes[part], width - sizes[rest]):
                        first, joint = table[part_row, sent], best[sent:]
                        for others in range(width - sent):
                            joint[others] = min(joint[others], first + (1 - first) * second[others])
                    part = (part - 1) & targets

                for move in range(offsets[vertex], offsets[vertex + 1]):
                    if ticks - needed[move] < least_ticks[targets, head[move]]:
                        continue
                    after, any_lost = rows[targets, head[move]] + ticks - needed[move], 0.0
                    for robots in range(1, width):
                        any_lost += kept[robots - 1] * failure[move]
                        kept[robots] = kept[robots - 1] * success[move]
                        lost[robots] = lost[robots - 1] * failure[move]
                        # Most moves lose even if they never cost more than one robot.
                        total = kept[robots] * table[after, robots]
                        if (
                            robots >= fewest
                            and total + any_lost * table[after, robots - 1] < table[row, robots]
                        ):
                            for left in range(robots):
                                total += (
                                    choose[robots, left]
                                    * kept[left]
                                    * lost[robots - left]
                                    * table[after, left]
                                )
                            table[row, robots] = min(table[row, robots], total)


@compiled
def state_of(problem: Problem, table: Floats, targets: int, vertex: int, ticks: int, robots: int) -> int:
    """A number for a group's state, above those of all states after it; NONE if it cannot succeed.

    States that act alike share a number: spare ticks are dropped, and a group for one target acts as one
    robot.
    """
    least, row = problem.least_ticks[targets, vertex], problem.rows[targets, vertex]
    if ticks < least or robots < problem.sizes[targets]:
        return NONE
    if problem.sizes[targets] == 1:
        robots = 1
    while ticks > least and table[row + ticks - 1, robots] == table[row + ticks, robots]:
        ticks -= 1
    place = (targets * (problem.most_ticks.max() + 1) + ticks) * len(problem.most_ticks) + vertex
    return int(place * table.shape[1] + robots)


@compiled
def decide(problem: Problem, table: Floats, state: int) -> tuple[int, int, int, int, Ints]:
    """What is best in a state, as (targets, vertex, move, robots sent, the states after).

    After a move those go by the number of survivors. A split has no move, and leads to the states of the
    robots sent and of the rest. At its target a group has neither.
    """
    place, robots = divmod(state, table.shape[1])
    place, vertex = divmod(place, len(problem.most_ticks))
    targets, ticks = divmod(place, problem.most_ticks.max() + 1)
    if problem.goals[targets] == vertex:
        return targets, vertex, NONE, 0, np.zeros(0, dtype=np.int64)
    least, best_move, best_part, best_sent = np.inf, NONE, 0, 0
    part = (targets - 1) & targets
    while part > targets ^ part:
        rest = targets ^ part
        for sent in range(problem.sizes[part], robots - problem.sizes[rest] + 1):
            first = table[problem.rows[part, vertex] + ticks, sent]
            total = first + (1 - first) * table[problem.rows[rest, vertex] + ticks, robots - sent]
            if total < least:
                least, best_part, best_sent = total, part, sent
        part = (part - 1) & targets
    for move in range(problem.offsets[vertex], problem.offsets[vertex + 1]):
        head, ticks_after = problem.head[move], ticks - problem.needed[move]
        if ticks_after >= problem.least_ticks[targets, head]:
            total = 0.0
            for left in range(robots + 1):
                chance = problem.success[move] ** left * problem.failure[move] ** (robots - left)
                total += (
                    problem.choose[robots, left]
                    * chance
                    * table[problem.rows[targets, head] + ticks_after, left]
                )
            if total < least:
                least, best_move = total, move
    if best_move == NONE:
        sent_on = state_of(problem, table, best_part, vertex, ticks, best_sent)
        others = state_of(problem, table, targets ^ best_part, vertex, ticks, robots - best_sent)
        return targets, vertex, NONE, best_sent, np.array([sent_on, others])
    head, ticks_after = problem.head[best_move], ticks - problem.needed[best_move]
    after = [state_of(problem, table, targets, head, ticks_after, left) for left in range(robots + 1)]
    return targets, vertex, best_move, 0, np.array(after)
