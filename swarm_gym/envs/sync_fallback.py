"""The one place that looks at its caller's frame, to keep a promise that Gymnasium has no hook for.

In 0.1.0 most ids had no native vector environment, so `make_vec(id, n, wrappers=[...])` and `vector_kwargs=`
worked. In 0.2.0 they still did, and a plain `make_vec(id, n)` became native. Both must go on working.

`make_vec` picks the native environment whenever the spec names one, and then refuses those arguments before
it calls any code of ours. It does copy the spec first. So the copy reads the arguments of that call, and
hides the native environment if they need single ones. Should Gymnasium change, nothing is read, and it
raises its own error: `vectorization_mode="sync"` is then the cure.
"""

import copy
import sys
from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec


class SyncFallbackSpec(EnvSpec):
    """A spec for which `make_vec` gives a `SyncVectorEnv` if asked for what only single environments do."""

    def __deepcopy__(self, memo: dict[int, Any]) -> EnvSpec:
        spec = EnvSpec.__new__(EnvSpec)
        vars(spec).update(copy.deepcopy(vars(self), memo))
        caller = sys._getframe(2)  # That of `copy.deepcopy`.
        if caller.f_code is gymnasium.make_vec.__code__ and _needs_single_envs(caller.f_locals):
            spec.vector_entry_point = None
        return spec


def _needs_single_envs(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `make_vec` ask for wrappers, a window, or an option of `gymnasium.make`."""
    if arguments.get("vectorization_mode") is not None:
        return False
    if arguments.get("wrappers") or arguments.get("vector_kwargs"):
        return True
    options = arguments.get("kwargs", {})
    return (
        "disable_env_checker" in options
        or options.get("max_episode_steps") == -1
        or options.get("render_mode") in ("human", "ansi_list", "rgb_array_list")
    )
