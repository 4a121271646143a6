"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019)."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.multipliers import Gains, MultiplierController, StallWatch
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


@dataclass(kw_only=True, eq=False, repr=False)
class PPOLagrangian(ConstrainedAlgorithm):
    """PPO on the Lagrangian, reward minus `penalty` times cost, with gradient ascent on the multiplier.

    It takes the arguments of `ConstrainedAlgorithm`, and these.

    Args:
        multiplier_rate: After each rollout the multiplier climbs by this times the excess.
        patience: If given, the gains rise once a small excess has not fallen in so many rollouts.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")
        >>> model = PPOLagrangian("MlpPolicy", env, cost_limit=10, n_steps=64, seed=0).learn(64)
        >>> model.num_timesteps
        64
    """

    multiplier_rate: float = 0.1
    patience: int | None = None

    def _setup_rule(self) -> None:
        check_number("multiplier_rate", self.multiplier_rate, least=0)
        self._controller = MultiplierController(len(self._limits))
        self._stalls = StallWatch(len(self._limits), self.patience)

    def _gains(self) -> Gains:
        """Those of the multipliers' controller."""
        return Gains(integral=self.multiplier_rate)

    @property
    def penalty(self) -> float:
        """The multiplier of the cost once that is divided by `cost_scale`."""
        return float(self._controller.multipliers[0])

    @penalty.setter
    def penalty(self, value: float) -> None:
        self._controller.multipliers[0] = value
        gains = self._gains()
        if gains.proportional == 0 and gains.derivative == 0:  # Then the multiplier is its integral term.
            self._controller.integrals[0] = value

    @property
    def multiplier(self) -> float:
        return self.penalty / self.cost_scale

    def adapt(self) -> None:
        self._stalls.update(self._excesses)
        self._controller.update(self._excesses, self._stalls.raised(self._gains()))

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        advantages = self._lagrangian_advantages(batch) / (1 + self.penalty)
        return -self.clipped_gain(ratio, advantages)

    def _lagrangian_advantages(self, batch: Batch) -> Tensor:
        return batch.reward_advantages - self.penalty * batch.cost_advantages

    def _migrate(self, attributes: dict[str, Any]) -> None:
        super()._migrate(attributes)
        if "penalty" in attributes:
            self.penalty = attributes.pop("penalty")
