"""Scores for the on-time objective, where the environment itself turns lateness into failure."""

import numpy as np

from swarm_experiments.bench.scoring import Performance, Score, Scorer
from swarm_gym import Policy
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_solvers.compiled import compiled
from swarm_solvers.evaluation.transitions import fitted_policy
from swarm_solvers.expected.shortest_path_kernels import Graph, graph_of


class OnTimeScorer(Scorer):
    """The optimum is the best policy of `SwarmGym/OnTime-v0`, whose clock rounds travel times up."""

    objective = "on-time"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.clock: Clock = Clock.for_model(model)
        self._graph = graph_of(model)

    def evaluate(self, policy: Policy) -> Performance:
        """A policy that ignores the clock runs against it all the same."""
        model = self.model
        policy = fitted_policy(model, policy)
        clock = policy.clock or self.clock
        rows_per_tick = 0 if policy.clock is None else model.vertex_count + 1
        needed = clock.rounded_up(model.time)
        success, failure, uses = _run_down(
            self._graph, model.start, needed, clock.ticks, policy.actions, policy.weights, rows_per_tick
        )
        time = float(uses @ model.time)
        worst = worst_time(model, slice(None), uses) if model.budget > 0 else time
        return Performance(min(success, 1.0), min(failure, 1.0), time, worst, uses)

    def score_figures(self, success: float, failure: float, expected_time: float, worst_time: float) -> Score:
        regret = self.optimum.success_probability - success
        return Score(success, failure, expected_time, worst_time, regret, 0.0, max(regret, 0.0))


@compiled
def _run_down(
    graph: Graph, start: int, needed: Ints, ticks: int, actions: Ints, weights: Floats, rows_per_tick: int
) -> tuple[float, float, Floats]:
    """The chances of success and failure, and the uses of each move.

    Every move takes a tick, so one pass down the clock is exact. A random policy reaches millions of
    states, which is too many for the sparse solve of `swarm_solvers.evaluate`.
    """
    present = np.zeros((ticks + 1, len(graph.offsets) - 1))
    present[ticks, start] = 1.0
    uses, failure = np.zeros(len(needed)), 0.0
    for left in range(ticks, -1, -1):
        for vertex in range(present.shape[1]):
            if present[left, vertex] == 0 or vertex == graph.target:
                continue
            row, first = left * rows_per_tick + vertex, graph.offsets[vertex]
            for column in range(weights.shape[1]):
                move = first + actions[row, column] % (graph.offsets[vertex + 1] - first)
                flow = present[left, vertex] * weights[row, column]
                uses[move] += flow
                if needed[move] > left:
                    failure += flow
                else:
                    failure += flow * graph.failure[move]
                    present[left - needed[move], graph.head[move]] += flow * graph.success[move]
    return present[:, graph.target].sum(), failure, uses
