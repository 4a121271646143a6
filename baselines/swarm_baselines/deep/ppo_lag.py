"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019)."""

from typing import Any

from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


class PPOLagrangian(ConstrainedAlgorithm):
    """PPO on reward minus `penalty` times cost. The penalty climbs by `multiplier_rate` times the excess."""

    def __init__(self, policy: Any, env: Any, *, multiplier_rate: float = 0.1, **settings: Any) -> None:
        super().__init__(policy, env, **settings)
        check_number("multiplier_rate", multiplier_rate, least=0)
        self.multiplier_rate = multiplier_rate
        self.penalty = 0.0  # The multiplier of the scaled cost.

    @property
    def multiplier(self) -> float:
        return self.penalty / self.cost_scale

    def adapt(self) -> None:
        self.penalty = max(0.0, self.penalty + self.multiplier_rate * self.excess)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        advantages = batch.reward_advantages - self.penalty * batch.cost_advantages
        return -self.clipped_gain(ratio, advantages / (1 + self.penalty))
