"""Constraint-rectified policy optimisation (Xu, Liang and Lan, 2021)."""

from typing import Any

from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.errors import check_number


class CRPO(ConstrainedAlgorithm):
    """Lowers cost while it is over the limit by more than the share `tolerance`; otherwise raises reward."""

    def __init__(self, policy: Any, env: Any, *, tolerance: float = 0.0, **settings: Any) -> None:
        super().__init__(policy, env, **settings)
        check_number("tolerance", tolerance, least=0)
        self.tolerance = tolerance

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        too_costly = self.excess > self.tolerance
        return -self.clipped_gain(ratio, -batch.cost_advantages if too_costly else batch.reward_advantages)
