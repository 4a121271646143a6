"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019)."""

from dataclasses import dataclass

from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


@dataclass(kw_only=True, eq=False, repr=False)
class PPOLagrangian(ConstrainedAlgorithm):
    """PPO on the Lagrangian, reward minus `penalty` times cost, with gradient ascent on the multiplier.

    It takes the arguments of `ConstrainedAlgorithm`, and these.

    Args:
        multiplier_rate: After each rollout the multiplier climbs by this times the excess.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")
        >>> model = PPOLagrangian("MlpPolicy", env, cost_limit=10, n_steps=64, seed=0).learn(64)
        >>> model.num_timesteps
        64
    """

    multiplier_rate: float = 0.1

    def _setup_rule(self) -> None:
        check_number("multiplier_rate", self.multiplier_rate, least=0)
        self.penalty = 0.0  # The multiplier of the scaled cost.

    @property
    def multiplier(self) -> float:
        return self.penalty / self.cost_scale

    def adapt(self) -> None:
        self.penalty = max(0.0, self.penalty + self.multiplier_rate * self.excess)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        advantages = batch.reward_advantages - self.penalty * batch.cost_advantages
        return -self.clipped_gain(ratio, advantages / (1 + self.penalty))
