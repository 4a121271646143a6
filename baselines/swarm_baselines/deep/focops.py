"""First-order constrained optimisation in policy space (Zhang, Vuong and Ross, 2020)."""

import copy
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution, kl_divergence

from swarm_baselines.deep.ppo_lag import PPOLagrangian
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


class FOCOPS(PPOLagrangian):
    """Moves towards the old policy times exp((reward - penalty * cost advantage) / temperature).

    Observations in which the policy has moved by more than `max_kl` give no gradient, and an update ends
    when it has moved that far on average. The penalty is that of `PPOLagrangian`, up to `max_penalty`.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        *,
        temperature: float = 0.03,
        max_kl: float = 0.02,
        max_penalty: float = 10.0,
        **settings: Any,
    ) -> None:
        super().__init__(policy, env, **settings)
        for name, value in {"temperature": temperature, "max_kl": max_kl, "max_penalty": max_penalty}.items():
            check_number(name, value, positive=True)
        self.temperature, self.max_kl, self.max_penalty = temperature, max_kl, max_penalty

    def adapt(self) -> None:
        super().adapt()
        self.penalty = min(self.penalty, self.max_penalty)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        divergence = self._divergence(batch, distribution)
        advantages = batch.reward_advantages - self.penalty * batch.cost_advantages
        # The paper's loss times the temperature, which puts it in units of reward like the entropy bonus.
        return ((self.temperature * divergence - ratio * advantages) * (divergence <= self.max_kl)).mean()

    def _train(self, experience: Batch) -> None:
        self._old_actor = copy.deepcopy(self.policy.actor).requires_grad_(False)
        super()._train(experience)

    @torch.no_grad()
    def _strayed(self, experience: Batch) -> bool:
        distribution = self.policy.actor(experience.observations, experience.masks)
        return bool(self._divergence(experience, distribution).mean() > self.max_kl)

    def _divergence(self, batch: Batch, distribution: Distribution) -> Tensor:
        return kl_divergence(distribution, self._old_actor(batch.observations, batch.masks))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_old_actor"]
