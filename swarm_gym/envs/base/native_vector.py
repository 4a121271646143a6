"""The base of the environments that step their copies as arrays.

It has the one autoreset loop, and what else programs expect of Gymnasium's `SyncVectorEnv`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_choice, check_count
from swarm_gym.envs.base.direct_bases import name_among_bases

Seeds = int | Sequence[int | None] | None
Info = dict[str, Any]

_USE_SYNC = 'make the environment with vectorization_mode="sync"'
# These methods of a vector environment return one result for each copy.
_BATCHED_METHODS = ("action_masks", "render")
_SINGLE_SPACES = {"action_space": "single_action_space", "observation_space": "single_observation_space"}


class NativeVectorEnv(VectorEnv[Any, Any, Any]):
    """Many copies of an environment, which share one generator and one set of arguments.

    A subclass calls `_set_spaces`, sets `max_steps`, and says how its copies start (`_restart`), move
    (`_advance`) and look (`_observe`, `_describe`). This class counts their steps and resets them.

    Args:
        num_envs: The number of copies.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        render_mode: One of `metadata["render_modes"]`, or None.

    Attributes:
        copy: True, since no result shares memory with a later one.
        max_steps: The step at which an episode is truncated.

    Raises:
        ScenarioError: If an argument is not valid.
    """

    copy = True
    max_steps: int
    # The attributes that differ between the copies. `_attribute_of_copy` gives them.
    _per_copy_attributes: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        name_among_bases(cls, VectorEnv)

    def __init__(self, num_envs: int, autoreset_mode: AutoresetMode | str, render_mode: str | None) -> None:
        check_count("num_envs", num_envs)
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.num_envs = int(num_envs)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._started = False
        self._steps = np.zeros(self.num_envs, dtype=np.int64)
        # The copies that await a reset, as indices: few copies end in a step, and a mask would visit all.
        self._finished: Ints = np.arange(0)
        self._all_copies = np.ones(self.num_envs, dtype=bool)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        options = {} if options is None else options
        chosen = np.array(options.get("reset_mask", self._all_copies))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ScenarioError(f"reset_mask: expected {self.num_envs} booleans, not {chosen!r}")
        self._reseed(seed)
        self._apply_options(options, chosen)
        self._begin_episodes(np.flatnonzero(chosen))
        self._finished = self._finished[~chosen[self._finished]]
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._observe(), self._info(np.zeros((self.num_envs, self._cost_count)), chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, Info]:
        resetting = self._finished
        if not self._started or (self.autoreset_mode is AutoresetMode.DISABLED and len(resetting)):
            raise ResetNeeded("call reset() before the first step, and for finished copies without autoreset")
        rewards, costs, terminated = self._advance(actions, resetting)
        self._steps += 1

        # A copy that ended in the step before begins anew, and its move counts for nothing.
        if len(resetting):
            rewards[resetting] = 0.0
            costs[resetting] = 0.0
            terminated[resetting] = False
        self._begin_episodes(resetting)

        ended = terminated | (self._steps >= self.max_steps)
        truncated = ended != terminated
        finished = ended.nonzero()[0]
        final: Info = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._finished = finished
        elif len(finished):
            # An episode's last cost goes into "final_info", and nowhere else.
            final_info = self._info(costs * ended[:, None], ended)
            final = {"final_obs": self._observe(), "_final_obs": ended}
            final |= {"final_info": final_info, "_final_info": ended}
            costs[finished] = 0.0
            self._begin_episodes(finished)

        if self.render_mode == "human":
            self.render()
        info = self._info(costs, self._all_copies.copy())
        info.update(final)
        return self._observe(), rewards, terminated, truncated, info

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
            ScenarioError: If the list's length is wrong, if it gives different values to an attribute that
                the copies share, such as `max_steps`, or if the attribute shows a copy's own state.
        """
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise ScenarioError(f"values: expected one for each of {self.num_envs} copies, not {len(each)}")
        if name in self._per_copy_attributes:
            raise ScenarioError(f"name: a copy's {name!r} can only be read; to set it, {_USE_SYNC}")
        if not hasattr(self, name):
            for view, value in zip(self.envs, each, strict=True):
                setattr(view, name, value)
        elif all(value is each[0] or data_equivalence(value, each[0], exact=True) for value in each):
            setattr(self, _SINGLE_SPACES.get(name, name), each[0])
        else:
            raise ScenarioError(f"values: the copies share {name!r}; for one each, {_USE_SYNC}")

    @abstractmethod
    def _restart(self, copies: Ints) -> None:
        """Put these copies, which may be none, at the start of an episode."""

    @abstractmethod
    def _advance(self, actions: Any, resetting: Ints) -> tuple[Floats, Floats, Bools]:
        """Move every copy, or raise `InvalidAction` and move none.

        Args:
            actions: As the caller gave them.
            resetting: The copies whose episodes are over. Whatever becomes of them is discarded.

        Returns:
            New arrays of the rewards, of the costs as [copy, cost], and of whether each copy terminated.
        """

    @abstractmethod
    def _observe(self) -> Any:
        """The observations of all copies, in new arrays."""

    @abstractmethod
    def _describe(self, costs: Floats) -> Info:
        """The entries of `info`, in new arrays, for the present state and these costs of the last step."""

    @property
    @abstractmethod
    def _cost_count(self) -> int:
        """How many costs a step of one copy has."""

    def _apply_options(self, options: dict[str, Any], chosen: Bools) -> None:
        """Act on the options of `reset`, before the chosen copies restart."""

    def _attribute_of_copy(self, name: str, index: int) -> Any:
        """One copy's value of one of `_per_copy_attributes`."""
        raise AttributeError(name)

    def _set_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        """Set the spaces of one copy, and from them those of all."""
        self.single_observation_space = observations
        self.single_action_space = actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)

    def _begin_episodes(self, copies: Ints) -> None:
        self._restart(copies)
        self._steps[copies] = 0

    def _info(self, costs: Floats, present: Bools) -> Info:
        """`_describe`, with Gymnasium's masks that say for which copies each entry holds."""
        info = self._describe(costs)
        for mask_key in _mask_keys(tuple(info)):
            info[mask_key] = present
        return info

    def _reseed(self, seed: Seeds) -> None:
        """Seed the shared generator. A list of seeds, one for each copy, is mixed into one."""
        if seed is None or isinstance(seed, int):
            super().reset(seed=seed)
            return
        if isinstance(seed, np.integer):
            super().reset(seed=int(seed))
            return
        if not isinstance(seed, Sequence | np.ndarray) or len(seed) != self.num_envs:
            raise ScenarioError(f"seed: expected one number or a list of {self.num_envs}, not {seed!r:.60}")
        given = [each for each in seed if each is not None]
        for each in given:
            check_count("seed", each, least=0)
        if given:
            mixed = np.random.SeedSequence(given).generate_state(1, np.uint64)
            super().reset(seed=mixed.item())


@cache
def _mask_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"_{key}" for key in keys)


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
        vector: NativeVectorEnv = self._vector
        if name in vector._per_copy_attributes:
            return vector._attribute_of_copy(name, self._index)
        shared = getattr(vector, _SINGLE_SPACES.get(name, name))
        if name in _BATCHED_METHODS:
            return lambda: vector.call(name)[self._index]
        return shared

    def __setattr__(self, name: str, value: Any) -> None:
        # A value kept here would hide the real one, and change nothing.
        if name in self._vector._per_copy_attributes:
            raise AttributeError(f"a copy's {name!r} can only be read; to set it, {_USE_SYNC}")
        if hasattr(self._vector, name):
            raise AttributeError(f"the copies share {name!r}; use set_attr, or {_USE_SYNC}")
        vars(self)[name] = value
