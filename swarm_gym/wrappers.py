"""Wrappers that give the environments the shapes that other libraries expect, and reward shaping."""

from swarm_gym.envs.wrappers.adapters import MaskInObservation, SafetyGymnasiumStep
from swarm_gym.envs.wrappers.shaping import ShapeReward, ShapeVectorReward

__all__ = ["MaskInObservation", "SafetyGymnasiumStep", "ShapeReward", "ShapeVectorReward"]
