"""PPO with a Lagrange multiplier in one file, in the manner of CleanRL. It needs only an id and torch."""

import gymnasium
import numpy as np
import torch
from torch import nn

from swarm_baselines import Task
from swarm_experiments import score

ENV_ID = "SwarmGym/Office-v0"
SCENARIO = "office"
COPIES = 64
ROLLOUT_STEPS = 32
ROLLOUTS = 60
EPOCHS = 4
MINIBATCHES = 2
GAE_LAMBDA = 0.9
CLIP_RANGE = 0.2
LEARNING_RATE = 0.003
MULTIPLIER_RATE = 0.2

torch.manual_seed(0)
# In the same-step mode every step is a real move, so nothing has to be masked out of the loss.
envs = gymnasium.make_vec(ENV_ID, COPIES, autoreset_mode="SameStep")
limit = Task(SCENARIO, steps=1).nominal_limit


def network(outputs):
    inputs = envs.single_observation_space.shape[0]
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


actor = network(envs.single_action_space.n)
critic = network(2)  # It predicts reward and cost.
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)
multiplier = 0.0
seen = torch.as_tensor(envs.reset(seed=0)[0])

for _ in range(ROLLOUTS):
    steps = []
    episode_costs = []
    for _ in range(ROLLOUT_STEPS):
        with torch.no_grad():
            choice = torch.distributions.Categorical(logits=actor(seen))
            actions = choice.sample()
            after, rewards, terminated, truncated, info = envs.step(actions.numpy())
            ended = terminated | truncated
            costs = info["cost"]
            if ended.any():
                # `info` describes the new episodes. The old ones' last costs are in "final_info".
                costs = costs + info["final_info"]["cost"]
                episode_costs.extend(info["final_info"]["elapsed"][ended])
            gains = torch.as_tensor(np.stack([rewards, costs / limit], axis=1), dtype=torch.float32)
            reached = torch.as_tensor(info.get("final_obs", after))
            next_values = critic(reached) * torch.as_tensor(~terminated)[:, None]
            values = critic(seen)
            td_errors = gains + next_values - values
        steps.append((seen, actions, choice.log_prob(actions), values, td_errors, torch.as_tensor(ended)))
        seen = torch.as_tensor(after)

    observations, actions, old_log_chances, values, advantages, ended = map(
        torch.stack, zip(*steps, strict=True)
    )
    for step in reversed(range(ROLLOUT_STEPS - 1)):
        advantages[step] += GAE_LAMBDA * advantages[step + 1] * ~ended[step, :, None]
    multiplier = max(multiplier + MULTIPLIER_RATE * (np.mean(episode_costs) / limit - 1), 0.0)
    priced = advantages[..., 0] - multiplier * advantages[..., 1]
    priced = (priced - priced.mean()) / (priced.std() + 1e-8)

    for _ in range(EPOCHS):
        for copies in torch.randperm(COPIES).chunk(MINIBATCHES):
            choice = torch.distributions.Categorical(logits=actor(observations[:, copies]))
            ratio = (choice.log_prob(actions[:, copies]) - old_log_chances[:, copies]).exp()
            clipped = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
            surrogate = torch.minimum(ratio * priced[:, copies], clipped * priced[:, copies]).mean()
            error = critic(observations[:, copies]) - (values + advantages)[:, copies]
            optimiser.zero_grad()
            (error.square().mean() - surrogate).backward()
            optimiser.step()

result = score(lambda seen: actor(torch.as_tensor(seen)).softmax(-1), SCENARIO, observation="features")
print(result)
