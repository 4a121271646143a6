"""Tianshou's DQN with action masks. It pays a fixed price for time, and its greedy policy is scored."""

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from swarm_experiments import score
from swarm_gym.wrappers import MaskInObservation

SCENARIO = "office"
COPIES = 10
STEPS = 8000
TIME_PRICE = 0.004


class PricedEnv(MaskInObservation):
    """Tianshou has no constraints, so the cost goes into the reward."""

    def __init__(self):
        env = gymnasium.make("SwarmGym/Deploy-v0", scenario=SCENARIO, observation="features")
        super().__init__(env, observation_key="obs", mask_key="mask")

    def step(self, action):
        observation, reward, terminated, truncated, info = super().step(action)
        return observation, reward - TIME_PRICE * info["cost"], terminated, truncated, info


torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 - Tianshou explores with NumPy's global generator.
envs = DummyVectorEnv([PricedEnv] * COPIES)
env = PricedEnv().unwrapped
envs.seed(0)
network = Net(
    state_shape=env.observation_space.shape, action_shape=int(env.action_space.n), hidden_sizes=[64]
)
greedy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.3)
algorithm = DQN(policy=greedy, optim=AdamOptimizerFactory(lr=0.002), gamma=1.0, target_update_freq=20)
algorithm.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(
            algorithm, envs, VectorReplayBuffer(STEPS, COPIES), exploration_noise=True
        ),
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=100,
        update_step_num_gradient_steps_per_sample=0.1,
        batch_size=128,
        show_progress=False,
        verbose=False,
    )
)


def policy(vertex):
    actions = np.arange(env.action_space.n)
    seen = Batch(obs=env.observer(vertex)[None], mask=actions[None] < env.model.action_counts[vertex])
    return actions == greedy(Batch(obs=seen, info={})).act.item()


result = score(policy, SCENARIO)
print(result)
