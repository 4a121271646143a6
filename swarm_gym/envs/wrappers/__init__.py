"""Wrappers of the environments. The public names are in `swarm_gym.wrappers`."""
