"""The best on-time policy for every state, by backward induction over the ticks left.

With the hazard h = -log S, the least hazard to go is H(target, k) = 0 and

    H(v, k) = min over the moves m of v that need at most k ticks of  h(m) + H(head(m), k - ticks(m))
"""

from typing import NamedTuple

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_solvers.compiled import lazily_compiled
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.shortest_path_kernels import Graph
from swarm_solvers.loss import hazards
from swarm_solvers.time_limits import SearchMonitor

# Python gets a turn after this many ticks times moves, which take about a twentieth of a second.
_BATCH = 20_000_000


class OptimalTable(NamedTuple):
    """The best policy on a clock, and its hazard from the start."""

    policy: Policy
    hazard: float


def best_table(pricer: Pricer, clock: Clock, monitor: SearchMonitor) -> OptimalTable | None:
    """The best policy on `clock`, or None if the time runs out."""
    model = pricer.model
    actions = np.zeros((clock.ticks + 1, model.vertex_count + 1), dtype=np.int32)
    to_go = np.empty((clock.ticks + 1, model.vertex_count))
    actions[0, :-1] = pricer.safest_actions()
    to_go[0] = np.inf
    to_go[0, model.target] = 0.0
    hazard = hazards(model)
    needed = clock.rounded_up(model.time)
    rows = max(_BATCH // model.move_count, 1)
    for first in range(1, clock.ticks + 1, rows):
        if first > 1 and monitor.timed_out():
            return None
        after = min(first + rows, clock.ticks + 1)
        _fill_rows(pricer.graph, hazard, needed, to_go, actions, first, after)
    column = actions.reshape(-1, 1)
    policy = Policy.from_support(column, np.broadcast_to(1.0, column.shape), model.action_count, clock)
    return OptimalTable(policy, float(to_go[-1, model.start]))


@lazily_compiled()
def _fill_rows(
    graph: Graph, hazard: Floats, needed: Ints, to_go: Floats, actions: Ints, first: int, after: int
) -> None:
    """An action changes only when one more tick makes another strictly better, so no robot wanders."""
    offsets = graph.offsets
    head = graph.head
    for left in range(first, after):
        for vertex in range(len(offsets) - 1):
            least = to_go[left - 1, vertex]
            action = actions[left - 1, vertex]
            for move in range(offsets[vertex], offsets[vertex + 1]):
                if needed[move] <= left and hazard[move] < least:
                    total = hazard[move] + to_go[left - needed[move], head[move]]
                    if total < least:
                        least = total
                        action = move - offsets[vertex]
            to_go[left, vertex] = least
            actions[left, vertex] = action
