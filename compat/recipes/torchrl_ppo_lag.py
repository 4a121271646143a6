"""TorchRL's PPO with a Lagrange multiplier and a tanh-squashed Gaussian, on the native vector environment."""

import gymnasium
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from swarm_baselines import Gaussian, Task
from swarm_experiments import score

SCENARIO = "two-routes"
COPIES = 64
BATCH = 1024
STEPS = 30_720
EPOCHS = 4
MINIBATCHES = 4
MULTIPLIER_RATE = 0.2

torch.manual_seed(0)
# Never `GymEnv(..., num_envs=N)`, which loses each episode's last cost.
envs = gymnasium.make_vec("SwarmGym/Continuous-v0", COPIES, scenario=SCENARIO, autoreset_mode="Disabled")
env = GymWrapper(envs).auto_register_info_dict()
env.set_seed(0)
limit = Task(SCENARIO, steps=1).nominal_limit
inputs = envs.single_observation_space.shape[0]

network = torch.nn.Sequential(MLP(inputs, 4, num_cells=[64, 64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]))
estimate_advantages = GAE(gamma=1.0, lmbda=0.9, value_network=critic, average_gae=True)
ppo = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimiser = torch.optim.Adam(ppo.parameters(), 0.003)
multiplier = 0.0

for batch in Collector(env, actor, frames_per_batch=BATCH, total_frames=STEPS):
    outcome = batch["next"]
    episode_costs = outcome["elapsed"][outcome["done"].squeeze(-1)]
    multiplier = max(multiplier + MULTIPLIER_RATE * (episode_costs.mean().item() / limit - 1), 0.0)
    outcome["reward"] = (outcome["reward"] - multiplier * outcome["cost"].unsqueeze(-1) / limit).float()
    with torch.no_grad():
        steps = estimate_advantages(batch).reshape(-1)
    for _ in range(EPOCHS):
        for rows in torch.randperm(BATCH).chunk(MINIBATCHES):
            losses = ppo(steps[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()


def policy(observation):
    return Gaussian(*network(torch.as_tensor(observation)), squashed=True)


result = score(policy, SCENARIO, observation="features")
print(result)
