"""RLlib's PPO with action masks, in this process alone. It pays a fixed price for time."""

import os
from unittest import mock

# Ray reads these on import. They keep it on loopback, with no cluster and no usage report.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_ENABLE_AUTO_CONNECT="0", RAY_USAGE_STATS_ENABLED="0"
)

import gymnasium
import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule

from swarm_experiments import score
from swarm_gym.wrappers import MaskInObservation

SCENARIO = "office"
BATCH = 1000
ITERATIONS = 16
TIME_PRICE = 0.004


class PricedEnv(MaskInObservation):
    """RLlib has no constraints, so the cost goes into the reward."""

    def __init__(self, config=None):
        super().__init__(gymnasium.make("SwarmGym/Deploy-v0", scenario=SCENARIO, observation="features"))

    def step(self, action):
        observation, reward, terminated, truncated, info = super().step(action)
        return observation, reward - TIME_PRICE * info["cost"], terminated, truncated, info


config = (
    PPOConfig()
    .environment(PricedEnv)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=10)
    .learners(num_learners=0)
    .rl_module(rl_module_spec=RLModuleSpec(ActionMaskingTorchRLModule, model_config={"fcnet_hiddens": [64]}))
    .training(gamma=1.0, lr=0.003, train_batch_size_per_learner=BATCH, minibatch_size=250, num_epochs=4)
    .debugging(seed=0)
)
# RLlib stores values for remote workers even if it has none. That would need a cluster, and a cluster that
# starts asks the cloud providers' metadata addresses where it runs, whatever the usage setting. To train on a
# cluster, drop this patch and the variables above.
with mock.patch("ray.put", lambda value: value):
    algorithm = config.build_algo()
    for _ in range(ITERATIONS):
        algorithm.train()
module = algorithm.get_module()
env = PricedEnv().unwrapped


def policy(vertex):
    mask = np.arange(env.action_space.n) < env.model.action_counts[vertex]
    seen = {"observations": env.observer(vertex), "action_mask": mask.astype(np.float32)}
    batch = {"obs": {key: torch.as_tensor(part)[None] for key, part in seen.items()}}
    return module.forward_exploration(batch)["action_dist_inputs"].softmax(-1)


result = score(policy, SCENARIO)
print(result)
algorithm.stop()
