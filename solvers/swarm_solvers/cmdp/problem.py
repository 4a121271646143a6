"""The problem now lives in `swarm_gym.core.cmdp`."""

from swarm_gym.core.cmdp import CMDP, Constraint  # SHIM

__all__ = ["CMDP", "Constraint"]
