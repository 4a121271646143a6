"""Constrained-RL baselines. Only `swarm_baselines.deep` needs the `rl` extra."""

from swarm_baselines.family_task import FamilyTask
from swarm_baselines.gaussian import Gaussian
from swarm_baselines.policy_tables import MapPolicy, PolicyLike, policy_table
from swarm_baselines.registry import ALGORITHMS, Algorithm, Planner, load_learner
from swarm_baselines.task import Learner, Task
from swarm_baselines.team_tables import Squad, TeamPolicy
from swarm_baselines.team_task import TeamTask
from swarm_gym.core.old_paths import keep_old_paths

__all__ = [
    "ALGORITHMS",
    "Algorithm",
    "FamilyTask",
    "Gaussian",
    "Learner",
    "MapPolicy",
    "Planner",
    "PolicyLike",
    "Squad",
    "Task",
    "TeamPolicy",
    "TeamTask",
    "load_learner",
    "policy_table",
]

keep_old_paths(__name__, {"tables": "policy_tables"})
