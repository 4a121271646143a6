"""The PID Lagrangian (Stooke, Achiam and Abbeel, 2020)."""

from dataclasses import dataclass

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
        self._integral = 0.0
        self._previous_excess: float | None = None

    def adapt(self) -> None:
        self._integral = max(0.0, self._integral + self.multiplier_rate * self.excess)
        # The derivative term resists a rising cost and leaves a falling one alone.
        rise = 0.0 if self._previous_excess is None else max(0.0, self.excess - self._previous_excess)
        damping = self.proportional_gain * self.excess + self.derivative_gain * rise
        self.penalty = max(0.0, self._integral + damping)
        self._previous_excess = self.excess
