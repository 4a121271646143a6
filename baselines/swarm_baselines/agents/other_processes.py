"""Copies the environments of a `SubprocVecEnv` into this process, where a trial can follow them."""

import pickle
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector.utils import CloudpickleWrapper
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

from swarm_baselines.agents.chances import has_own_predict, shallow_copy
from swarm_baselines.agents.layers import Layers

_PARCEL = "swarm_gym_parcel"


def in_this_process(env: Any, model: BaseAlgorithm) -> Any:
    """An environment like this one that has no other processes, if one can be made, and otherwise itself.

    A `predict` of the user's own may read the original, so it gets no copy.
    """
    if isinstance(env, VecEnvWrapper):
        inner = in_this_process(env.venv, model)
        if inner is env.venv:
            return env
        outer = shallow_copy(env)
        outer.venv = inner
        return outer
    if type(env) is not SubprocVecEnv or env.closed or env.waiting or has_own_predict(model):
        return env
    packer: Any = _Packer()
    env.set_attr(_PARCEL, None)
    env.env_is_wrapped(packer)
    parcels = env.get_attr(_PARCEL)
    env.set_attr(_PARCEL, None)
    if None in parcels:
        return env
    return DummyVecEnv([partial(_unpacked, parcel) for parcel in parcels])


class _Packer:
    """Leaves a pickle of the outermost wrapper on it, if one can be made.

    A process ends if its answer cannot be pickled, so it must not simply be asked for its environment. Only
    `env_is_wrapped` shows that environment to an object of the caller's, by way of `isinstance`.
    """

    def __instancecheck__(self, env: gymnasium.Env[Any, Any]) -> bool:
        monitors = [layer for layer in Layers.of(env).wrappers if isinstance(layer, Monitor)]
        writers = [monitor.results_writer for monitor in monitors]
        for monitor in monitors:
            monitor.results_writer = None  # An open file cannot be pickled.
        with suppress(Exception):  # It holds a lock, say.
            setattr(env, _PARCEL, pickle.dumps(CloudpickleWrapper(lambda: env)))
        for monitor, writer in zip(monitors, writers, strict=True):
            monitor.results_writer = writer
        return True


def _unpacked(parcel: bytes) -> Any:
    return pickle.loads(parcel)()
