"""Constrained RL on stable-baselines3, for any Gymnasium environment that reports `info["cost"]`."""

from swarm_gym.core.errors import MissingExtraError

try:
    import sb3_contrib  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError("Deep RL", "rl") from error

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.cpo import CPO
from swarm_baselines.deep.crpo import CRPO
from swarm_baselines.deep.focops import FOCOPS
from swarm_baselines.deep.graph.policy import GraphPolicy
from swarm_baselines.deep.move_policy import MovePolicy
from swarm_baselines.deep.networks import CostPolicy
from swarm_baselines.deep.p3o import P3O
from swarm_baselines.deep.pid_lag import PIDLagrangian
from swarm_baselines.deep.ppo import UnconstrainedPPO
from swarm_baselines.deep.ppo_lag import PPOLagrangian
from swarm_baselines.deep.robust_lag import RobustLagrangian
from swarm_baselines.deep.rollout import Batch
from swarm_baselines.deep.sac_lag import SACLagrangian
from swarm_baselines.deep.vec_env import SB3VecEnv

__all__ = [
    "CPO",
    "CRPO",
    "FOCOPS",
    "P3O",
    "Batch",
    "ConstrainedAlgorithm",
    "CostPolicy",
    "GraphPolicy",
    "MovePolicy",
    "PIDLagrangian",
    "PPOLagrangian",
    "RobustLagrangian",
    "SACLagrangian",
    "SB3VecEnv",
    "UnconstrainedPPO",
]
