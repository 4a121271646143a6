# SHIM
from swarm_gym.policy import StoredPolicy as StoredPolicy
from swarm_gym.policy import load_policy as load_policy
from swarm_gym.policy import policy_to_dict as policy_to_dict
