"""The PID Lagrangian (Stooke, Achiam and Abbeel, 2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from swarm_baselines.deep.multipliers import Gains
from swarm_baselines.deep.ppo_lag import PPOLagrangian
from swarm_gym.core.errors import check_number


@dataclass(kw_only=True, eq=False, repr=False)
class PIDLagrangian(PPOLagrangian):
    """`PPOLagrangian` is integral control, with the gain `multiplier_rate`; two more terms damp it.

    It takes the arguments of `PPOLagrangian`, and these.

    Args:
        proportional_gain: The multiplier includes this times the excess.
        derivative_gain: It also includes this times any rise in the excess.
    """

    proportional_gain: float = 1.0
    derivative_gain: float = 1.0

    def _setup_rule(self) -> None:
        super()._setup_rule()
        check_number("proportional_gain", self.proportional_gain, least=0)
        check_number("derivative_gain", self.derivative_gain, least=0)

    def _gains(self) -> Gains:
        return Gains(
            integral=self.multiplier_rate,
            proportional=self.proportional_gain,
            derivative=self.derivative_gain,
        )

    def _migrate(self, attributes: dict[str, Any]) -> None:
        super()._migrate(attributes)
        if "_integral" in attributes:
            self._controller.integrals[0] = attributes.pop("_integral")
        previous_excess = attributes.pop("_previous_excess", None)
        if previous_excess is not None:
            self._controller.previous_excesses = np.array([previous_excess])
