"""Constraint-rectified policy optimisation (Xu, Liang and Lan, 2021)."""

from dataclasses import dataclass

from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


@dataclass(kw_only=True, eq=False, repr=False)
class CRPO(ConstrainedAlgorithm):
    """Lowers cost while it is over the limit, and otherwise raises reward.

    It takes the arguments of `ConstrainedAlgorithm`, and these.

    Args:
        tolerance: The share by which cost may exceed the limit before it is lowered.
    """

    tolerance: float = 0.0

    def _setup_rule(self) -> None:
        check_number("tolerance", self.tolerance, least=0)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        if self.excess > self.tolerance:
            return -self.clipped_gain(ratio, -batch.cost_advantages)
        return -self.clipped_gain(ratio, batch.reward_advantages)
