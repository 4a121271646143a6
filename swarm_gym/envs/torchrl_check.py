"""A warning for the one way of batching in TorchRL that loses cost."""

import sys
import warnings
from multiprocessing import current_process

from swarm_gym.core.errors import ScenarioWarning

_FIRST_ASYNC_WORKER = "Worker<AsyncVectorEnv>-0"  # As Gymnasium names that process.
_LOST_COST = (
    "if TorchRL's GymEnv(..., num_envs=N) made this environment, it will report the last cost of every "
    'episode as 0. Use GymWrapper(gymnasium.make_vec(id, N, autoreset_mode="Disabled")), or a SerialEnv of '
    "single ones"
)


def warn_if_torchrl_may_lose_cost() -> None:
    """Warn if this process is a worker of an `AsyncVectorEnv`, and has loaded TorchRL.

    For `GymEnv(..., num_envs=N)` TorchRL builds one that resets in the next step, but reads it as one that
    resets in the same step. It replaces each last `info` with a "final_info" that is not there, which gives
    zeros. It tells the copies nothing of this, so the warning can only say "if".
    """
    if "torchrl" in sys.modules and current_process().name == _FIRST_ASYNC_WORKER:
        warnings.warn(_LOST_COST, ScenarioWarning, stacklevel=3)
