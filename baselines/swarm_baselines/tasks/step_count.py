"""Counts the steps taken in a task's environments, in every process of this machine that has a copy."""

import mmap
import os
import shutil
import sys
import tempfile
import uuid
import weakref
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

_CELL_BYTES = 8


class StepCount:
    """Each process adds to small memory-mapped files of its own, so a step needs no lock and no message."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="swarm-gym-steps-"))
        self._cells: dict[tuple[int, str], memoryview] = {}
        weakref.finalize(self, _remove, self._folder, os.getpid())

    def __getstate__(self) -> dict[str, Any]:
        return {"_folder": self._folder, "_cells": {}}

    def by_observation(self) -> Counter[str]:
        """The steps so far, for each kind of observation that an environment was made with."""
        counts: Counter[str] = Counter()
        for path in self._folder.glob("*"):
            counts[path.stem] += int.from_bytes(path.read_bytes(), sys.byteorder)
        return counts

    def add(self, observation: str, steps: int) -> None:
        key = os.getpid(), observation  # A forked child must not share its parent's cell.
        if key not in self._cells:
            self._cells[key] = self._new_cell(observation)
        self._cells[key][0] += steps

    def watch(self, env: Any, observation: str) -> None:
        """Count the steps of a Gymnasium or PettingZoo environment.

        A wrapper would hide its attributes, and `unwrapped` would escape it.
        """
        self.add(observation, 0)
        inner = env.unwrapped
        if isinstance(inner, VectorEnv):
            copies = _CountedCopies(inner, self, observation)
            vars(inner).update(step=copies.step, reset=copies.reset)
        else:
            vars(inner).update(step=_Counted(inner, self, observation).step)

    def _new_cell(self, observation: str) -> memoryview:
        try:
            with (self._folder / f"{observation}.{uuid.uuid4().hex}").open("w+b") as file:
                file.truncate(_CELL_BYTES)
                return memoryview(mmap.mmap(file.fileno(), _CELL_BYTES)).cast("q")
        except FileNotFoundError:  # This copy is on another machine, or has outlived the task.
            return memoryview(bytearray(_CELL_BYTES)).cast("q")


class _Counted:
    def __init__(self, env: Any, count: StepCount, observation: str) -> None:
        self._env, self._count, self._observation = env, count, observation

    def step(self, action: Any) -> Any:
        result = type(self._env).step(self._env, action)
        self._count.add(self._observation, 1)
        return result


class _CountedCopies(_Counted):
    """Under "NextStep" autoreset, the step after an episode's end only resets that copy, and is free."""

    def __init__(self, env: VectorEnv[Any, Any, Any], count: StepCount, observation: str) -> None:
        super().__init__(env, count, observation)
        mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._resets_in_next_step = mode is AutoresetMode.NEXT_STEP
        self._resetting = np.zeros(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        chosen = (options or {}).get("reset_mask", True)
        result = type(self._env).reset(self._env, seed=seed, options=options)
        self._resetting &= np.logical_not(chosen)
        return result

    def step(self, actions: Any) -> Any:
        _, _, terminated, truncated, _ = result = type(self._env).step(self._env, actions)
        self._count.add(self._observation, self._env.num_envs - int(np.count_nonzero(self._resetting)))
        if self._resets_in_next_step:
            self._resetting = terminated | truncated
        return result


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
