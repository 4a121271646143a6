"""Environments small enough to solve by hand, none of them a swarm-gym one."""

import gymnasium
import numpy as np
from gymnasium import spaces

from swarm_baselines import deep

CONSTRAINED = [
    deep.PPOLagrangian,
    deep.PIDLagrangian,
    deep.CRPO,
    deep.FOCOPS,
    deep.P3O,
    deep.RobustLagrangian,
    deep.CPO,
    deep.SACLagrangian,
]
EVERY_ALGORITHM = [deep.UnconstrainedPPO, *CONSTRAINED]


class Corridor(gymnasium.Env):
    """`length` steps. Action a earns `rewards[a]` and costs `costs[a]`. A ring ends by truncation."""

    def __init__(self, length=1, rewards=(0.0, 1.0), costs=(0.0, 1.0), ring=False):
        self.length = length
        self.rewards = rewards
        self.costs = costs
        self.ring = ring
        self.observation_space = spaces.Discrete(1 if ring else length + 1)
        self.action_space = spaces.Discrete(len(rewards))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        ended = self.steps == self.length
        seen = 0 if self.ring else self.steps
        info = {"cost": self.costs[action]}
        return seen, self.rewards[action], ended and not self.ring, ended and self.ring, info


class AnySpaces(gymnasium.Env):
    """One step that pays, and costs, the sum of the action's parts."""

    def __init__(self, observation_space, action_space):
        self.observation_space = observation_space
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        total = float(np.sum(action))
        return self.observation_space.sample(), total, True, False, {"cost": abs(total)}


def copies(make, count=8):
    return gymnasium.vector.SyncVectorEnv([make] * count)


def small(algorithm, env, **settings):
    """A model that is a table and learns from short rollouts."""
    defaults = {"n_steps": 8, "batch_size": 64, "n_epochs": 1, "learning_rate": 0.05, "seed": 0}
    return algorithm("MultiInputPolicy", env, **defaults | {"policy_kwargs": {"net_arch": []}} | settings)
