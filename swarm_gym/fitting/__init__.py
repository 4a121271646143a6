"""Safety functions from logs of crossings. The public names are in `swarm_gym.maps`."""
