"""Constrained-RL baselines. Only `swarm_baselines.deep` needs the `rl` extra."""

from swarm_baselines.policy_tables import PolicyLike, policy_table
from swarm_baselines.registry import ALGORITHMS, Algorithm, Planner, load_learner
from swarm_baselines.task import Learner, Task
from swarm_gym.core.old_paths import keep_old_paths

__all__ = [
    "ALGORITHMS",
    "Algorithm",
    "Learner",
    "Planner",
    "PolicyLike",
    "Task",
    "load_learner",
    "policy_table",
]

keep_old_paths(__name__, {"tables": "policy_tables"})
