"""The exact figures of a graph of orders, by one pass over it."""

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_solvers.compiled import compiled
from swarm_solvers.swarm.convoy.orders import NONE, OrderTable


@compiled
def chances(table: OrderTable, success: Floats, failure: Floats) -> tuple[float, float]:
    """The chances that the whole team covers all targets and that it does not, each with its own digits."""
    count, width = table.then.shape
    won, lost = np.zeros((count, width)), np.ones((count, width))
    for order in range(count - 1, -1, -1):
        move, (most, first, second) = table.move[order], table.split[order]
        if move != NONE:
            after = np.empty((2, width))
            for left, later in enumerate(table.then[order]):
                after[0, left], after[1, left] = (
                    (0.0, 1.0) if later == NONE else (won[later, left], lost[later, left])
                )
            for robots in range(1, width):  # De Casteljau's scheme: each round sends one more robot across.
                for left in range(width - robots):
                    for side in range(2):
                        after[side, left] = (
                            failure[move] * after[side, left] + success[move] * after[side, left + 1]
                        )
                won[order, robots], lost[order, robots] = after[0, 0], after[1, 0]
        elif first != NONE:
            for robots in range(most, width):
                won[order, robots] = won[first, most] * won[second, robots - most]
                lost[order, robots] = lost[first, most] + won[first, most] * lost[second, robots - most]
        elif table.covers[order] != NONE:
            won[order, 1:], lost[order, 1:] = 1.0, 0.0
    return min(won[0, -1], 1.0), min(lost[0, -1], 1.0)


@compiled
def occupation(table: OrderTable, success: Floats, failure: Floats) -> Floats:
    """The expected number of robots that make each move."""
    count, width = table.then.shape
    groups, uses = np.zeros((count, width)), np.zeros(len(success))
    groups[0, -1] = 1.0
    for order in range(count):
        move, (most, first, second) = table.move[order], table.split[order]
        if move != NONE:
            survivors = np.zeros(width)
            for robots in range(width - 1, -1, -1):  # Horner's scheme for the generating function.
                uses[move] += robots * groups[order, robots]
                for left in range(width - 1, 0, -1):
                    survivors[left] = failure[move] * survivors[left] + success[move] * survivors[left - 1]
                survivors[0] = failure[move] * survivors[0] + groups[order, robots]
            for left, later in enumerate(table.then[order]):
                if later != NONE:
                    groups[later, left] += survivors[left]
        elif first != NONE:
            for robots in range(1, width):
                groups[first, min(robots, most)] += groups[order, robots]
                groups[second, max(robots - most, 0)] += groups[order, robots]
    return uses
