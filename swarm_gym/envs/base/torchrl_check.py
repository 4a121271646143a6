"""A warning for the one way of batching in TorchRL that loses cost."""

import sys
import traceback
import warnings

from swarm_gym.core.errors import ScenarioWarning

_LOST_COST = (
    "TorchRL's GymEnv(..., num_envs=N) reports the last cost of every episode as 0. Use "
    'GymWrapper(gymnasium.make_vec(id, N, autoreset_mode="Disabled")), or a SerialEnv of single ones'
)


def warn_if_torchrl_loses_cost() -> None:
    """Warn if the environment under construction is a copy for `GymEnv(..., num_envs=N)`.

    TorchRL then builds an `AsyncVectorEnv` that resets in the next step, but reads it as one that resets in
    the same step. It replaces each last `info` with a "final_info" that is not there, which gives zeros.
    It tells the copies nothing of this, so only the call stack shows it.
    """
    if "torchrl" in sys.modules:
        callers = {
            (frame.f_globals.get("__name__"), frame.f_code.co_name) for frame, _ in traceback.walk_stack(None)
        }
        if ("torchrl.envs.libs.gym", "_async_env") in callers:
            warnings.warn(_LOST_COST, ScenarioWarning, stacklevel=2)
