"""Borrows a user's environment, and gives it back as it was.

A copy would not do: an agent often refers to its environment, as in `lambda seen: model.predict(seen,
action_masks=env.action_masks())`, and would go on reading the original. For the same reason everything is
restored in place.
"""

import copy
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import RecordVideo

from swarm_baselines.agents.layers import Layers, is_instance, is_sb3_model
from swarm_gym import Policy, Scenario
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.model import Model
from swarm_gym.envs.base.map_pool import MapPool, MapSource
from swarm_gym.envs.observations import Observer
from swarm_gym.rendering.renderer import Renderer

# A layer, the objects that it holds, such as running statistics, and the objects that those hold.
_DEPTH = 3
_LEFT_ALONE = (Scenario, Model, Dynamics, Observer, MapSource, MapPool, Policy, Renderer, type)
# Their objects are networks, or are shared with threads and files.
_LIBRARIES_LEFT_ALONE = sys.stdlib_module_names | {"torch", "tensorboard", "swarm_experiments"}


@contextmanager
def borrowed(layers: Layers, seed: np.random.SeedSequence, agent: object = None) -> Iterator[None]:
    """Within this block the environment learns and records nothing, and all generators start from the seed.

    Args:
        layers: Those of the environment.
        seed: Seeds the action spaces, and the global generators of `random`, NumPy and torch.
        agent: Its own state is no part of the environment's, even if a wrapper refers to it.
    """
    every_layer = [*layers.wrappers, *layers.cores]
    candidates = [getattr(each, "action_space", None) for each in [*every_layer, agent]]
    action_spaces = [space for space in candidates if isinstance(space, spaces.Space)]
    snapshot = _Snapshot([*every_layer, *action_spaces], agent)
    try:
        for wrapper in layers.wrappers:
            _freeze(wrapper)
        for core in layers.cores:
            if core.render_mode == "human":
                core.render_mode = None
        of_generators, of_spaces = seed.spawn(2)
        space_seeds = of_spaces.generate_state(len(action_spaces)).tolist()
        for space, space_seed in zip(action_spaces, space_seeds, strict=True):
            space.seed(space_seed)
        with global_generators_seeded(of_generators):
            yield
    finally:
        snapshot.restore()


def _freeze(wrapper: Any) -> None:
    """Stop the libraries' own wrappers from updating their statistics, and from writing files."""
    if hasattr(type(wrapper), "update_running_mean"):  # Gymnasium's normalisers.
        wrapper.update_running_mean = False
    if is_instance(wrapper, "stable_baselines3.common.vec_env.VecNormalize"):
        wrapper.training = False
    if "results_writer" in vars(wrapper):  # The monitors of stable-baselines3.
        wrapper.results_writer = None
        wrapper.allow_early_resets = True
    if isinstance(wrapper, RecordVideo):
        wrapper.recording = False
        wrapper.episode_trigger = None
        wrapper.step_trigger = None


@contextmanager
def global_generators_seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    """Within this block the generators of `random`, NumPy and torch start from the seed."""
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    of_python, of_numpy, of_torch = seed.generate_state(3).tolist()
    random.seed(of_python)
    np.random.seed(of_numpy)  # noqa: NPY002
    try:
        if torch is None:
            yield
        else:
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            with torch.random.fork_rng(devices):
                torch.manual_seed(of_torch)
                yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


class _Snapshot:
    """The contents of some objects, and of the containers, arrays and generators that they hold."""

    def __init__(self, roots: list[Any], left_out: object) -> None:
        self._undo: list[Callable[[], object]] = []
        self._seen = {id(each) for each in [left_out, *roots]}
        for root in roots:
            self._remember(vars(root), _DEPTH - 1)

    def restore(self) -> None:
        for undo in self._undo:
            undo()

    def _remember(self, value: Any, depth: int) -> None:
        if id(value) in self._seen or isinstance(value, int | float | str):
            return
        self._seen.add(id(value))
        if isinstance(value, np.ndarray):
            if value.flags.writeable:
                self._undo.append(partial(np.copyto, value, value.copy()))
        elif isinstance(value, np.random.Generator):
            self._undo.append(partial(setattr, value.bit_generator, "state", value.bit_generator.state))
        elif isinstance(value, np.random.RandomState):
            self._undo.append(partial(value.set_state, value.get_state()))
        elif isinstance(value, dict | set | list | deque | tuple):
            if not isinstance(value, tuple):
                self._undo.append(partial(_refill, value, copy.copy(value)))
            for item in value.values() if isinstance(value, dict) else value:
                self._remember(item, depth)
        elif type(value) is random.Random:
            self._undo.append(partial(value.setstate, value.getstate()))
        elif depth > 0 and _holds_state(value):
            self._remember(vars(value), depth - 1)


def _holds_state(value: object) -> bool:
    if isinstance(value, SimpleNamespace):
        return True
    if isinstance(value, _LEFT_ALONE) or not hasattr(value, "__dict__"):
        return False
    if is_sb3_model(value):
        return False
    library, _, _ = type(value).__module__.partition(".")
    return library not in _LIBRARIES_LEFT_ALONE


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    if isinstance(container, dict | set):
        container.update(contents)
    else:
        container.extend(contents)
