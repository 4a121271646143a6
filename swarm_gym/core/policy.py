# SHIM
from swarm_gym.policy import Policy as Policy
