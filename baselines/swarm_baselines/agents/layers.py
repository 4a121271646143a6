"""The layers of a user's environment: its wrappers, and swarm-gym's own environments at their core."""

import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeGuard

import gymnasium
from gymnasium.vector import AsyncVectorEnv, VectorEnv

from swarm_gym.envs.base.robot import RobotEnv, RobotVectorEnv
from swarm_gym.envs.procedural import ProceduralEnv
from swarm_gym.envs.swarm import SwarmEnv

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_CORES = (RobotEnv, RobotVectorEnv, ProceduralEnv, SwarmEnv)
# Where stable-baselines3, Gymnasium and PettingZoo keep what they wrap.
_USUAL_ATTRIBUTES = ("venv", "envs", "env")


@dataclass
class Layers:
    """What an environment is made of.

    Attributes:
        wrappers: All that lies around the cores, from the outside in. Vectors of environments count too.
        cores: swarm-gym's own environments, in the order of the copies.
        remote: The vectors whose copies are in other processes.
        foreign: The innermost layers in which no environment of swarm-gym was found.
    """

    wrappers: list[Any] = field(default_factory=list)
    cores: list[Any] = field(default_factory=list)
    remote: list[Any] = field(default_factory=list)
    foreign: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, env: Any) -> Self:
        """The layers of an environment of Gymnasium, stable-baselines3 or PettingZoo."""
        layers = cls()
        layers._add(env)
        return layers

    def _add(self, layer: Any) -> None:
        if isinstance(layer, _CORES):
            self.cores.append(layer)
            return
        if isinstance(layer, AsyncVectorEnv) or is_instance(
            layer, "stable_baselines3.common.vec_env.SubprocVecEnv"
        ):
            self.remote.append(layer)
            return
        inner_layers = self._directly_inside(layer)
        if not inner_layers:
            self.foreign.append(layer)
            return
        self.wrappers.append(layer)
        for inner in inner_layers:
            self._add(inner)

    def _directly_inside(self, layer: Any) -> list[Any]:
        attributes = getattr(layer, "__dict__", {})
        for name in _USUAL_ATTRIBUTES:
            held = attributes.get(name)
            candidates = held if isinstance(held, list) else [held]
            if candidates and all(map(_is_environment, candidates)):
                return candidates
        # A user's own `Env` may hold one of ours under any name, and may refer back to its wrappers.
        held_envs = [value for value in attributes.values() if _is_environment(value)]
        unseen = [env for env in held_envs if not any(env is seen for seen in [layer, *self.wrappers])]
        return unseen if len(unseen) == 1 else []


def own_observation_space(env: Any) -> gymnasium.Space[Any]:
    """The space of one copy."""
    space: gymnasium.Space[Any] = (
        env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space
    )
    return space


def is_instance(value: object, class_path: str) -> bool:
    """`isinstance` for a class of an optional library. Whoever holds such a value has imported it."""
    module_name, _, class_name = class_path.rpartition(".")
    found = getattr(sys.modules.get(module_name), class_name, None)
    return found is not None and isinstance(value, found)


def is_sb3_model(policy: object) -> TypeGuard["BaseAlgorithm"]:
    return is_instance(policy, "stable_baselines3.common.base_class.BaseAlgorithm")


def is_sb3_vector(env: object) -> bool:
    return is_instance(env, "stable_baselines3.common.vec_env.VecEnv")


def is_pettingzoo(env: object) -> bool:
    return is_instance(env, "pettingzoo.ParallelEnv")


def _is_environment(value: object) -> bool:
    return isinstance(value, gymnasium.Env | VectorEnv) or is_sb3_vector(value) or is_pettingzoo(value)
