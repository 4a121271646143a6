"""Constrained-RL baselines. Only `swarm_baselines.deep` needs the `rl` extra."""

from swarm_baselines._moved import MOVED
from swarm_baselines.agents.agent import Agent
from swarm_baselines.registry import ALGORITHMS, Algorithm, Planner, load_learner
from swarm_baselines.tables.gaussian import Gaussian
from swarm_baselines.tables.single import MapPolicy, PolicyLike, policy_table
from swarm_baselines.tables.team import Squad, TeamPolicy
from swarm_baselines.tasks.family import FamilyTask
from swarm_baselines.tasks.single import Learner, Task
from swarm_baselines.tasks.team import TeamTask
from swarm_gym.core.old_paths import keep_old_paths

__all__ = [
    "ALGORITHMS",
    "Agent",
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

keep_old_paths(__name__, MOVED)
