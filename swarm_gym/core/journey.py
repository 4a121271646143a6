"""These names are in `dynamics` and `team`."""

from swarm_gym.core.dynamics import DelayedDynamics as Journey  # SHIM
from swarm_gym.core.team import TeamDelays, in_target_order  # SHIM
from swarm_gym.core.team import dynamics_by_target as journeys  # SHIM

__all__ = ["Journey", "TeamDelays", "in_target_order", "journeys"]
