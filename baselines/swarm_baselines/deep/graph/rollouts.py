"""Samples steps on a fixed batch of maps, and estimates advantages from them with a tabular critic."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from swarm_baselines.deep.graph.policy import MapBatch
from swarm_gym.core.arrays import Floats, Ints, sum_by


class Estimates(NamedTuple):
    """What one rollout shows. Costs are shares of each map's limit."""

    reward_advantages: Floats  # Summed over the steps that took each action, as [row, action].
    cost_advantages: Floats
    successes: Floats  # The value of each map's start.
    costs: Floats
    steps: int


class MapRollouts:
    """Copies that stay on their maps, and carry on from one rollout to the next.

    Hundreds of episodes cross each small map, so the critics need no network: their values are the fixed
    point of batch TD(0) on the latest steps. A vertex without a step keeps its last value.

    Args:
        envs: A vector environment that has been reset, observes the vertex, and resets in the next step.
        batch: Its maps.
        maps: The position in `batch` of each copy's map.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], batch: MapBatch, maps: Ints) -> None:
        self.batch, self._envs = batch, envs
        self._first_rows, self._limits = batch.first_rows[maps], batch.limits[maps]
        self._rows, self._resetting = batch.starts.numpy()[maps], np.zeros(len(maps), dtype=bool)
        self._values = np.zeros((2, len(batch.maps)))  # Of reward and of cost.

    def run(self, chances: Floats, length: int, rng: np.random.Generator) -> Estimates:
        """Take `length` steps in every copy under a policy, given as [row, action]."""
        cumulative = np.ascontiguousarray(chances.cumsum(axis=1).T)
        cumulative /= cumulative[-1]
        steps = []
        for _ in range(length):
            # Draws lie in [0, 1), so an action without probability is never taken.
            draws = rng.random(len(self._rows), dtype=np.float32)
            actions = (cumulative.take(self._rows, axis=1) <= draws).sum(axis=0, dtype=np.int32)
            vertices, rewards, terminated, truncated, info = self._envs.step(actions)
            cells = self._rows * chances.shape[1] + actions
            steps.append((~self._resetting, cells, ~terminated, rewards, info["cost"] / self._limits))
            self._rows, self._resetting = self._first_rows + vertices, terminated | truncated
        real, cells, *outcomes = (np.concatenate(column) for column in zip(*steps, strict=True))
        totals = np.array([sum_by(cells, real * outcome, chances.size) for outcome in (1.0, *outcomes)])
        return self._estimates(totals, length)

    def _estimates(self, totals: Floats, sweeps: int) -> Estimates:
        """`totals` has each action's steps, those that went on, and their summed reward and cost."""
        row_count, action_count = self.batch.heads.shape
        cells = np.flatnonzero(totals[0])
        taken, went_on, *signals = totals[:, cells]
        rows, heads = cells // action_count, self.batch.heads.numpy().take(cells)
        visits = sum_by(rows, taken, row_count)
        advantages = np.zeros((2, row_count * action_count))
        for values, signal, advantage in zip(self._values, signals, advantages, strict=True):
            for _ in range(sweeps):
                returns = signal + went_on * values.take(heads)
                np.divide(sum_by(rows, returns, row_count), visits, out=values, where=visits > 0)
            advantage[cells] = returns - taken * values.take(rows)
        reward, cost = advantages.reshape(2, row_count, action_count)
        successes, costs = self._values[:, self.batch.starts.numpy()]
        return Estimates(reward, cost, successes, costs, int(taken.sum()))
