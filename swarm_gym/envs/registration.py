"""The environments' ids."""

import copy
import inspect
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec


class _NativeUnlessWrapped(EnvSpec):
    """The spec of an id that had no native vector environment in 0.1.0.

    Gymnasium refuses `wrappers` and `vector_kwargs` for a native one, so calls that worked then would fail.
    It has no hook for this choice, but `make_vec` copies the spec first. For such a call the copy hides the
    native environment, and the caller gets a `SyncVectorEnv` as before.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> EnvSpec:
        spec = EnvSpec.__new__(EnvSpec)
        vars(spec).update(copy.deepcopy(vars(self), memo))
        frame = inspect.currentframe()
        caller = frame and frame.f_back and frame.f_back.f_back
        in_make_vec = caller and caller.f_code is gymnasium.make_vec.__code__
        if caller and in_make_vec and any(map(caller.f_locals.get, ("wrappers", "vector_kwargs"))):
            spec.vector_entry_point = None
        return spec


def register_environments() -> None:
    _register("Deploy-v0", "deploy:DeployEnv", "vector:DeployVectorEnv")
    _register("OnTime-v0", "on_time:OnTimeEnv", "on_time:OnTimeVectorEnv").__class__ = _NativeUnlessWrapped
    _register("Swarm-v0", "swarm:SwarmEnv")


def _register(name: str, scalar: str, vector: str | None = None, **arguments: Any) -> EnvSpec:
    # The environments check their own call order and actions, so Gymnasium's wrappers would only slow them.
    gymnasium.register(
        f"SwarmGym/{name}",
        f"swarm_gym.envs.{scalar}",
        vector_entry_point=vector and f"swarm_gym.envs.{vector}",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )
    return gymnasium.spec(f"SwarmGym/{name}")
