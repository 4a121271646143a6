"""The exact figures of a graph of orders, by one pass over it."""

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_solvers.compiled import compiled
from swarm_solvers.swarm.convoy.orders import NONE, OrderTable


@compiled
def chances(table: OrderTable, success: Floats, failure: Floats) -> tuple[float, float]:
    """The chances that the whole team covers all targets and that it does not, each with its own digits."""
    order_count, width = table.then.shape
    # [order, robots]: the chances that a group of this size, given this order, covers all its targets or not.
    covers = np.zeros((order_count, width))
    misses = np.ones((order_count, width))
    covers_after = np.empty(width)
    misses_after = np.empty(width)
    for order in range(order_count - 1, -1, -1):
        move = table.move[order]
        sent, first, second = table.split[order]
        if move != NONE:
            for survivors, follower in enumerate(table.then[order]):
                covers_after[survivors] = 0.0 if follower == NONE else covers[follower, survivors]
                misses_after[survivors] = 1.0 if follower == NONE else misses[follower, survivors]
            _average_over_survivors(covers_after, success[move], failure[move], covers[order])
            _average_over_survivors(misses_after, success[move], failure[move], misses[order])
        elif first != NONE:
            for robots in range(sent, width):
                others = robots - sent
                covers[order, robots] = covers[first, sent] * covers[second, others]
                misses[order, robots] = misses[first, sent] + covers[first, sent] * misses[second, others]
        elif table.covers[order] != NONE:
            covers[order, 1:] = 1.0
            misses[order, 1:] = 0.0
    return min(covers[0, -1], 1.0), min(misses[0, -1], 1.0)


@compiled
def _average_over_survivors(by_survivors: Floats, success: float, failure: float, means: Floats) -> None:
    """Set `means[n]` to the mean of `by_survivors` when n robots make a move. That array is used up.

    This is De Casteljau's scheme, in which each round sends one more robot across.
    """
    width = len(by_survivors)
    for robots in range(1, width):
        for across in range(width - robots):
            by_survivors[across] = failure * by_survivors[across] + success * by_survivors[across + 1]
        means[robots] = by_survivors[0]


@compiled
def occupation(table: OrderTable, success: Floats, failure: Floats) -> Floats:
    """The expected number of robots that make each move."""
    order_count, width = table.then.shape
    uses = np.zeros(len(success))
    # [order, robots]: the expected number of groups of this size that get this order.
    groups = np.zeros((order_count, width))
    groups[0, -1] = 1.0
    for order in range(order_count):
        move = table.move[order]
        sent, first, second = table.split[order]
        if move != NONE:
            for robots in range(width - 1, 0, -1):
                uses[move] += robots * groups[order, robots]
            groups_after = _thinned(groups[order], success[move], failure[move])
            for survivors, follower in enumerate(table.then[order]):
                if follower != NONE:
                    groups[follower, survivors] += groups_after[survivors]
        elif first != NONE:
            for robots in range(1, width):
                groups[first, min(robots, sent)] += groups[order, robots]
                groups[second, max(robots - sent, 0)] += groups[order, robots]
    return uses


@compiled
def _thinned(groups: Floats, success: float, failure: float) -> Floats:
    """The groups of each size after a move, given those before it.

    This is Horner's scheme for their generating function, at `failure + success * x`.
    """
    width = len(groups)
    after = np.zeros(width)
    for robots in range(width - 1, -1, -1):
        for survivors in range(width - 1, 0, -1):
            after[survivors] = failure * after[survivors] + success * after[survivors - 1]
        after[0] = failure * after[0] + groups[robots]
    return after
