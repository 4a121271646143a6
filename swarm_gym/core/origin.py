# SHIM
from swarm_gym.policy import Origin as Origin
