"""The best chance of arriving by the deadline, by dynamic programming over the ticks left."""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.policy import Policy
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.compiled import compiled
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.shortest_path_kernels import Graph
from swarm_solvers.solution import Answer

_SWEEPS_OVER_INSTANT_LINKS = 20


def solve_on_time(pricer: Pricer, ticks: int | None) -> Answer:
    """Times rounded up give a plan that is never late; times rounded down bound what any plan could do."""
    model = pricer.model
    clock = Clock.for_model(model, ticks)
    actions = np.zeros((clock.ticks + 1, model.vertex_count + 1), dtype=np.int32)
    actions[0, :-1] = pricer.safest_actions()
    cautious, hopeful = clock.rounded_up(model.time), clock.rounded_down(model.time)
    hopeful[model.time > usable_time(model) * (1 + TIME_TOLERANCE)] = clock.ticks + 1
    least_failure = _plan(pricer.graph, cautious, actions)[-1, model.start]
    if (hopeful != cautious)[model.success > 0].any():
        least_failure = _plan(pricer.graph, hopeful, np.zeros_like(actions))[-1, model.start]
    column = actions.reshape(-1, 1)
    policy = Policy.from_support(column, np.broadcast_to(1.0, column.shape), model.action_count, clock)
    return Answer(policy, float(least_failure))


@compiled
def _plan(graph: Graph, needed: Ints, actions: Ints) -> Floats:
    """The least chance of failing or being late, [ticks left, vertex]. It fills in `actions`.

    An action changes only when one more tick makes another strictly better, so spare time is never
    spent wandering.
    """
    offsets, head, success, failure = graph.offsets, graph.head, graph.success, graph.failure
    risk = np.ones((len(actions), len(offsets) - 1))
    risk[0, graph.target] = 0.0
    for left in range(len(actions)):
        for vertex in range(len(offsets) - 1 if left > 0 else 0):
            risk[left, vertex], actions[left, vertex] = risk[left - 1, vertex], actions[left - 1, vertex]
        unsettled = True
        while unsettled:  # Moves that take no tick lead within this row.
            improved = instant = False
            for vertex in range(len(offsets) - 1):
                least = risk[left, vertex]
                for move in range(offsets[vertex], offsets[vertex + 1]):
                    if needed[move] <= left and failure[move] < least:
                        instant |= needed[move] == 0
                        later = risk[left - needed[move], head[move]]
                        offer = max(failure[move] + success[move] * later, later)  # Even after rounding.
                        if offer < least:
                            least, actions[left, vertex], improved = offer, move - offsets[vertex], True
                risk[left, vertex] = least
            unsettled = improved and instant
    return risk


@compiled
def arrival_chance(offsets: Ints, destination: Ints, chance: Floats, needed: Ints, ticks: int) -> Floats:
    """For each state of a chain, the chance of reaching its last state within `ticks`.

    The links of state s are offsets[s]:offsets[s + 1]. Where some take no tick the result is an upper bound.
    """
    table = np.ones((ticks + 1, len(offsets)))
    sweeps = _SWEEPS_OVER_INSTANT_LINKS if (needed == 0).any() else 1
    for left in range(ticks + 1):
        for _ in range(sweeps):  # Each row starts at 1 and falls, so stopping early keeps a bound.
            fall = 0.0
            for state in range(len(offsets) - 1):
                total = 0.0
                for link in range(offsets[state], offsets[state + 1]):
                    if needed[link] <= left:
                        total += chance[link] * table[left - needed[link], destination[link]]
                fall = max(fall, table[left, state] - total)
                table[left, state] = total
            if fall < 1e-12:
                break
    final: Floats = table[ticks].copy()
    return final
