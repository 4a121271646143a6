"""Export to the Storm model checker."""

from swarm_gym.io.drn import save_drn, storm_property

__all__ = ["save_drn", "storm_property"]
