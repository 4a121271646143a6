"""A replay buffer that keeps costs and masks, which those of stable-baselines3 drop."""

from typing import Any

import numpy as np

from swarm_baselines.deep.nested import mapped

Transitions = dict[str, Any]
"""Named arrays with a row for each step. An observation may itself be a dictionary of arrays."""


class Replay:
    """The latest `capacity` transitions."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._added = capacity, 0
        self._rows: Transitions = {}

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def add(self, transitions: Transitions) -> None:
        if not self._rows:
            self._rows = mapped(
                lambda new: np.empty((self._capacity, *new.shape[1:]), new.dtype), transitions
            )
        count = len(transitions["actions"])
        places = (self._added + np.arange(count)) % self._capacity
        mapped(lambda kept, new: kept.__setitem__(places, new), self._rows, transitions)
        self._added += count

    def sample(self, rows: Any) -> Transitions:
        transitions: Transitions = mapped(lambda kept: kept.take(rows, axis=0), self._rows)
        return transitions
