"""Soft actor-critic with a Lagrange multiplier, for discrete actions with masks.

The rule is the SAC-Lagrangian of Ray, Achiam and Amodei (2019), with expectations over actions taken exactly
(Christodoulou, 2019). With the temperature a and the multiplier m, on steps from a replay buffer:

    Q_i -> r + gamma E[min_j Q'_j - a log pi],   Q_c -> c + cost_gamma E[Q'_c],
    pi minimises E[a log pi - min_i Q_i + m Q_c],

where a prime marks a target network at the next observation.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.distributions import Distribution

from swarm_baselines.deep.nested import mapped, take
from swarm_baselines.deep.networks import CostPolicy
from swarm_baselines.deep.pid_lag import PIDLagrangian
from swarm_baselines.deep.replay import Replay, Transitions
from swarm_baselines.deep.rollout import Batch, Rollout
from swarm_baselines.deep.vec_env import action_masks
from swarm_gym import ScenarioError
from swarm_gym.core.errors import check_count, check_number


class _ActionValues(nn.Module):
    """Twin critics of reward and one of cost. Each adds a term for the action to a critic of the policy."""

    def __init__(self, policy: CostPolicy) -> None:
        super().__init__()
        self.reward, self.cost = policy.reward_critic, policy.cost_critic
        self.heads = nn.ModuleList(policy.advantage_network() for _ in range(3))

    def forward(self, observations: Any) -> Tensor:
        """As [critic, observation, action]."""
        reward = self.reward(observations)
        values = reward, reward, self.cost(observations)
        return torch.stack(
            [value + head(observations) for value, head in zip(values, self.heads, strict=True)]
        )


@dataclass(kw_only=True, eq=False, repr=False)
class SACLagrangian(PIDLagrangian):
    """Off-policy: it learns from a replay buffer, with the multiplier of `PIDLagrangian`.

    It takes the arguments of `PIDLagrangian`, and these. `ent_coef` is the temperature, and each rollout is
    followed by `n_epochs` times as many replayed steps. `gae_lambda` and `clip_range` are unused.

    Args:
        buffer_size: How many of the latest steps are kept. A saved model does not hold them.
        tau: The share of the way that the target networks move after each minibatch.
    """

    n_steps: int = 32
    ent_coef: Any = 0.01
    buffer_size: int = 1_000_000
    tau: float = 0.005

    def _setup_rule(self) -> None:
        super()._setup_rule()
        check_count("buffer_size", self.buffer_size)
        check_number("tau", self.tau, positive=True, most=1)

    def _setup_model(self) -> None:
        if not isinstance(self.action_space, spaces.Discrete):
            raise ScenarioError(f"env: SACLagrangian needs Discrete actions, not {self.action_space}")
        super()._setup_model()
        self.action_values = _ActionValues(self.policy).to(self.device)
        self.target_values = copy.deepcopy(self.action_values).requires_grad_(False)
        self.policy.optimizer.add_param_group({"params": self.action_values.heads.parameters()})
        self._replay = Replay(self.buffer_size)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        """Here the advantages of `batch` are action values, [observation, action], and `ratio` is unused."""
        values = batch.reward_advantages - self.penalty * batch.cost_advantages
        probabilities: Tensor = distribution.probs  # type: ignore[attr-defined]
        return -(probabilities * values).sum(dim=1).mean()

    def _update(self, rollout: Rollout) -> None:
        self._replay.add(self._transitions(rollout))
        self._update_learning_rate(self.policy.optimizer)
        updates = max(self.n_epochs * len(rollout.rewards) // self.batch_size, 1)
        for _ in range(updates if len(self._replay) else 0):
            sample = self._replay.sample(torch.randint(len(self._replay), (self.batch_size,)).numpy())
            self._learn_from(mapped(lambda rows: torch.as_tensor(rows, device=self.device), sample))

    def _transitions(self, rollout: Rollout) -> Transitions:
        steps = {
            "observations": rollout.observations,
            "actions": rollout.actions.cpu().numpy(),
            "gains": np.column_stack([rollout.rewards, rollout.costs]).astype(np.float32),
            "next_observations": rollout.next_observations,
            "terminated": rollout.terminated,
        }
        if rollout.masks is None:
            return steps
        following = np.vstack([rollout.masks[self.n_envs :], action_masks(self.env)])
        # After an episode's end those are the next episode's masks, so a truncated step cannot be used.
        steps |= {"masks": rollout.masks, "next_masks": following | rollout.terminated[:, None]}
        return {name: take(rows, ~rollout.truncated) for name, rows in steps.items()}

    @torch.no_grad()
    def _targets(self, steps: Transitions) -> Tensor:
        """The soft Bellman backups, as [step, reward or cost]."""
        policy = self.policy.actor(steps["next_observations"], steps.get("next_masks"))
        first, second, cost = self.target_values(steps["next_observations"])
        reward, cost = ((policy.probs * values).sum(dim=1) for values in (torch.minimum(first, second), cost))
        future = torch.column_stack([reward + self._entropy_bonus() * policy.entropy(), cost])
        targets: Tensor = (
            steps["gains"] + future * future.new_tensor(self._discounts()) * ~steps["terminated"][:, None]
        )
        return targets

    def _learn_from(self, steps: Transitions) -> None:
        observations, masks, actions = steps["observations"], steps.get("masks"), steps["actions"]
        targets, values = self._targets(steps), self.action_values(observations)
        taken = values.gather(2, actions.expand(3, -1)[..., None]).squeeze(2)
        errors = (taken - targets.T[[0, 0, 1]]).square().mean(dim=1)
        first, second, cost = values.detach()
        distribution, unused = self.policy.actor(observations, masks), torch.empty(0)
        batch = Batch(observations, masks, actions, unused, torch.minimum(first, second), cost, targets)
        critic_losses = torch.stack([errors[:2].mean(), errors[2]])
        self._descend(self.policy_loss(batch, distribution, unused), critic_losses, distribution)
        with torch.no_grad():
            for target, weight in zip(
                self.target_values.parameters(), self.action_values.parameters(), strict=True
            ):
                target.lerp_(weight, self.tau)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer", "action_values", "target_values"], []

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_replay"]
