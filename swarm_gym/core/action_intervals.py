"""Continuous actions are in `actions`."""

from swarm_gym.core.actions import ActionIntervals, box_actions, interval_of  # SHIM

__all__ = ["ActionIntervals", "box_actions", "interval_of"]
