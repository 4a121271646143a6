"""These names are in `dynamics` and `team`."""

from swarm_gym.core.dynamics import DelayedDynamics
from swarm_gym.core.team import TeamDelays as TeamDelays  # SHIM
from swarm_gym.core.team import dynamics_by_target
from swarm_gym.core.team import in_target_order as in_target_order  # SHIM

Journey = DelayedDynamics  # SHIM
journeys = dynamics_by_target  # SHIM
