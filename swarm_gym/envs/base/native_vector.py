"""What programs expect of Gymnasium's `SyncVectorEnv`, for environments that step their copies as arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorEnv

from swarm_gym.core.errors import ScenarioError, check_choice, check_count

Seeds = int | Sequence[int | None] | None

_USE_SYNC = 'make the environment with vectorization_mode="sync"'
# These methods of a vector environment return one result for each copy.
_BATCHED_METHODS = ("action_masks", "render")
_SINGLE_SPACES = {"action_space": "single_action_space", "observation_space": "single_observation_space"}


class NativeVectorEnv(VectorEnv[Any, Any, Any]):
    """The base of the native vector environments. Their copies share one generator and one set of arguments.

    Args:
        num_envs: The number of copies.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        render_mode: One of `metadata["render_modes"]`, or None.

    Attributes:
        copy: True, since no result shares memory with a later one.

    Raises:
        ScenarioError: If an argument is not valid.
    """

    copy = True

    def __init__(self, num_envs: int, autoreset_mode: AutoresetMode | str, render_mode: str | None) -> None:
        check_count("num_envs", num_envs)
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.num_envs, self.render_mode = int(num_envs), render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}

    @cached_property
    def envs(self) -> list["CopyView"]:
        """A view of each copy, which has the attributes of a single environment but cannot step alone."""
        return [CopyView(self, index) for index in range(self.num_envs)]

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each copy, the result of a method or the value of an attribute.

        Args:
            name: The method or attribute.
            *args: The method's positional arguments.
            **kwargs: Its keyword arguments.

        Raises:
            AttributeError: If there is no such name, or it would step, reset or close a single copy.
        """
        if name in _BATCHED_METHODS:
            results = getattr(self, name)(*args, **kwargs)
            return (None,) * self.num_envs if results is None else tuple(results)
        found = (getattr(view, name) for view in self.envs)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The value of an attribute for each copy.

        Args:
            name: The attribute.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of every copy.

        Args:
            name: The attribute.
            values: One value for all, or a list or tuple with one for each copy.

        Raises:
            ScenarioError: If the list's length is wrong, or it gives different values to an attribute that
                the copies share, such as `max_steps`.
        """
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise ScenarioError(f"values: expected one for each of {self.num_envs} copies, not {len(each)}")
        if not hasattr(self, name):
            for view, value in zip(self.envs, each, strict=True):
                setattr(view, name, value)
        elif all(value is each[0] or data_equivalence(value, each[0], exact=True) for value in each):
            setattr(self, _SINGLE_SPACES.get(name, name), each[0])
        else:
            raise ScenarioError(f"values: the copies share {name!r}; for one each, {_USE_SYNC}")

    def _reseed(self, seed: Seeds) -> None:
        """Seed the shared generator. A list of seeds, one for each copy, is mixed into one."""
        if seed is None or isinstance(seed, int):
            super().reset(seed=seed)
        elif isinstance(seed, np.integer):
            super().reset(seed=int(seed))
        elif not isinstance(seed, Sequence | np.ndarray) or len(seed) != self.num_envs:
            raise ScenarioError(f"seed: expected one number or a list of {self.num_envs}, not {seed!r:.60}")
        elif given := [each for each in seed if each is not None]:
            for each in given:
                check_count("seed", each, least=0)
            super().reset(seed=int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]))


class CopyView:
    """One copy of a native vector environment, for code that reads `envs.envs[i]` or calls `get_attr`."""

    def __init__(self, vector: NativeVectorEnv, index: int) -> None:
        vars(self).update(_vector=vector, _index=index)

    @property
    def unwrapped(self) -> "CopyView":
        return self

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(self, name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Private state is in arrays for all copies.
            raise AttributeError(name)
        if name in ("step", "reset", "close"):
            raise AttributeError(f"the copies {name} together; to {name} one alone, {_USE_SYNC}")
        found = getattr(self._vector, _SINGLE_SPACES.get(name, name))
        return (lambda: self._vector.call(name)[self._index]) if name in _BATCHED_METHODS else found

    def __setattr__(self, name: str, value: Any) -> None:
        # A value kept here would hide the shared one, and change nothing.
        if hasattr(self._vector, name):
            raise AttributeError(f"the copies share {name!r}; use set_attr, or {_USE_SYNC}")
        vars(self)[name] = value
