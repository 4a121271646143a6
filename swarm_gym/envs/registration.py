"""The environments' ids."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from swarm_gym.scenarios import scenario_names
from swarm_gym.scenarios.families import FAMILIES

_DEPLOY = "deploy:DeployEnv", "vector:DeployVectorEnv"
_CONTINUOUS = "continuous:ContinuousEnv", "continuous:ContinuousVectorEnv"
_FLAT_PROCEDURAL = "flat:FlatProceduralEnv", "flat:FlatProceduralVectorEnv"


class _NativeWherePossible(EnvSpec):
    """A spec whose `make_vec` gives a `SyncVectorEnv` if asked for what only single environments can do.

    Gymnasium would refuse such a call. It has no hook for this choice, but `make_vec` copies the spec first,
    and for such a call the copy hides the native environment.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> EnvSpec:
        spec = EnvSpec.__new__(EnvSpec)
        vars(spec).update(copy.deepcopy(vars(self), memo))
        frame = inspect.currentframe()
        caller = frame and frame.f_back and frame.f_back.f_back
        if caller and caller.f_code is gymnasium.make_vec.__code__ and _needs_single_envs(caller.f_locals):
            spec.vector_entry_point = None
        return spec


def _needs_single_envs(call: Mapping[str, Any]) -> bool:
    """Whether these arguments of `make_vec` ask for wrappers, a window, or an option of `gymnasium.make`."""
    options = call.get("kwargs", {})
    return call.get("vectorization_mode") is None and bool(
        call.get("wrappers")
        or call.get("vector_kwargs")
        or "disable_env_checker" in options
        or options.get("max_episode_steps") == -1
        or options.get("render_mode") in ("human", "ansi_list", "rgb_array_list")
    )


def register_environments() -> None:
    """Register every id. Entry points are named and not imported, which keeps `import swarm_gym` quick."""
    _register("Deploy", *_DEPLOY)
    _register("OnTime", "on_time:OnTimeEnv", "on_time:OnTimeVectorEnv")
    _register("Continuous", *_CONTINUOUS)
    _register("Swarm", "swarm:SwarmEnv", "swarm_vector:SwarmVectorEnv")
    _register("Procedural", "procedural:ProceduralEnv", "procedural_vector:ProceduralVectorEnv")
    # Ids that need no arguments and observe a flat Box, for tools that take only an id.
    for scenario in scenario_names():
        name = scenario.title().replace("-", "")
        _register(name, *_DEPLOY, scenario=scenario, observation="features")
        _register(f"{name}Continuous", *_CONTINUOUS, scenario=scenario)
    for family in FAMILIES:
        # Such tools know one cost limit, so cost is counted in deadlines and the limit is 1 on every map.
        _register(family.title(), *_FLAT_PROCEDURAL, family=family, relative_cost=True)


def _register(name: str, scalar: str, vector: str | None = None, **arguments: Any) -> None:
    env_id = f"SwarmGym/{name}-v0"
    # The environments check their own call order and actions, so Gymnasium's wrappers would only slow them.
    gymnasium.register(
        env_id,
        f"swarm_gym.envs.{scalar}",
        vector_entry_point=vector and f"swarm_gym.envs.{vector}",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )
    if vector:
        gymnasium.spec(env_id).__class__ = _NativeWherePossible
