"""One constrained policy that all robots of a swarm share through SuperSuit, scored for each target."""

import numpy as np
import supersuit
import torch

from swarm_baselines import Task, deep
from swarm_experiments import score
from swarm_gym import load_scenario
from swarm_gym.envs.parallel import SwarmParallelEnv

SCENARIO = load_scenario("two-routes")
TEAMS = 8
STEPS = 20_000

team = SwarmParallelEnv(SCENARIO, robots=2)
robots = supersuit.pettingzoo_env_to_vec_env_v1(team)
envs = supersuit.concat_vec_envs_v1(robots, TEAMS, base_class="stable_baselines3")

limit = Task(SCENARIO, steps=1).nominal_limit
# SuperSuit's wrapper has no `seed` method, so the model must not be given a seed.
torch.manual_seed(0)
envs.venv.reset(seed=0)
model = deep.PIDLagrangian(
    "MlpPolicy", envs, cost_limit=limit, n_steps=32, batch_size=256, learning_rate=0.003
)
model.learn(STEPS)

for place, target in enumerate(SCENARIO.targets):

    def policy(vertex, place=place):
        seen, _ = model.policy.obs_to_tensor(np.array([place, vertex]))
        return model.policy.actor(seen).probs

    result = score(policy, SCENARIO, target)
    print(target, result)
