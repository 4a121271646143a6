"""The PID Lagrangian (Stooke, Achiam and Abbeel, 2020)."""

from typing import Any

from swarm_baselines.deep.ppo_lag import PPOLagrangian
from swarm_gym.core.errors import check_number


class PIDLagrangian(PPOLagrangian):
    """`PPOLagrangian` is integral control, with the gain `multiplier_rate`; two more terms damp it."""

    def __init__(
        self,
        policy: Any,
        env: Any,
        *,
        proportional_gain: float = 1.0,
        derivative_gain: float = 1.0,
        **settings: Any,
    ) -> None:
        super().__init__(policy, env, **settings)
        check_number("proportional_gain", proportional_gain, least=0)
        check_number("derivative_gain", derivative_gain, least=0)
        self.proportional_gain, self.derivative_gain = proportional_gain, derivative_gain
        self._integral = 0.0
        self._previous_excess: float | None = None

    def adapt(self) -> None:
        self._integral = max(0.0, self._integral + self.multiplier_rate * self.excess)
        # The derivative term resists a rising cost and leaves a falling one alone.
        rise = 0.0 if self._previous_excess is None else max(0.0, self.excess - self._previous_excess)
        damping = self.proportional_gain * self.excess + self.derivative_gain * rise
        self.penalty = max(0.0, self._integral + damping)
        self._previous_excess = self.excess
