"""Continuous actions are in `actions`."""

from swarm_gym.core.actions import ActionIntervals as ActionIntervals  # SHIM
from swarm_gym.core.actions import box_actions as box_actions  # SHIM
from swarm_gym.core.actions import interval_of as interval_of  # SHIM
