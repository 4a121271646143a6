"""Policies whose rectangular table would be mostly padding or repetition."""

from functools import cached_property
from typing import Self

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, offsets_from, ranges, sum_by
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy


class SparsePolicy(Policy):
    """A `Policy` with rows of different lengths, which may stand for every tick of a clock at once.

    Row r owns the next `sizes[r]` entries of `actions` and `weights`, which must be valid and are not
    copied. With `every_tick` there is one row for each vertex and for "failed", whatever the ticks left.
    With `last_ticks` too there are two such sets of rows: the first for at most so many ticks left.
    The rectangular arrays of a `Policy` are built only if they are asked for.
    """

    def __init__(
        self,
        sizes: Ints,
        actions: Ints,
        weights: Floats,
        action_count: int,
        clock: Clock | None = None,
        *,
        every_tick: bool = False,
        last_ticks: int | None = None,
    ) -> None:
        self._sizes, self._offsets = sizes, offsets_from(sizes)
        self._actions, self._weights = actions, weights
        self.action_count, self.clock, self.every_tick = action_count, clock, every_tick
        self.last_ticks = last_ticks
        self._period = len(sizes) if last_ticks is None else len(sizes) // 2

    @classmethod
    def by_vertex(cls, actions: Ints, action_count: int, clock: Clock | None) -> Self:
        """The policy that takes `actions[vertex]` whatever the ticks left. The last is for "failed"."""
        sizes = np.ones(len(actions), dtype=np.int64)
        return cls(sizes, actions, np.ones(len(actions)), action_count, clock, every_tick=clock is not None)

    @classmethod
    def from_occupation(cls, model: Model, moves: Ints, flows: Floats, otherwise: Ints | None = None) -> Self:
        moves, flows = moves[flows > 0], flows[flows > 0]
        vertices = model.tail[moves]
        counts = np.bincount(vertices, minlength=model.vertex_count + 1)
        sizes = np.maximum(counts, 1)
        actions = np.repeat(np.append(np.zeros_like(sizes[1:]) if otherwise is None else otherwise, 0), sizes)
        weights, used = np.ones(len(actions)), np.repeat(counts > 0, sizes)
        actions[used] = moves - model.offsets[vertices]
        weights[used] = flows / sum_by(vertices, flows, model.vertex_count)[vertices]
        return cls(sizes, actions, weights, model.action_count)

    @property
    def observation_count(self) -> int:
        return self._period * (self.clock.ticks + 1 if self.every_tick and self.clock else 1)

    def stored_observations(self) -> Ints:
        first = np.arange(self._period)
        return (
            first
            if self.last_ticks is None
            else np.append(first, first + (self.last_ticks + 1) * self._period)
        )

    def choices(self, observations: Ints) -> tuple[Ints, Ints, Floats]:
        rows = self._rows(observations)
        entries = ranges(self._offsets[rows], self._sizes[rows])
        owners, used = np.repeat(np.arange(len(rows)), self._sizes[rows]), self._weights[entries] > 0
        return owners[used], self._actions[entries[used]], self._weights[entries[used]]

    def support(self, observation: int | Ints) -> tuple[Ints, Floats]:
        rows = self._rows(np.asarray(observation))
        columns = np.arange(self._sizes[rows].max(initial=1))
        used = columns < self._sizes[rows][..., None]
        entries = self._offsets[rows][..., None] + columns * used
        return self._actions[entries] * used, self._weights[entries] * used

    @cached_property
    def actions(self) -> Ints:  # type: ignore[override]
        return self._table()[0].astype(np.int32)

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        return self._table()[1]

    def _table(self) -> tuple[Ints, Floats]:
        if self.observation_count * int(self._sizes.max()) > MAX_TABLE_CELLS:
            raise ScenarioError(
                f"policy: a table for {self.observation_count:,} observations is over the limit of "
                f"{MAX_TABLE_CELLS:,} cells; use sample() or support()"
            )
        rows = self._rows(np.arange(self.observation_count))
        actions, weights = self.support(self.stored_observations())
        return actions[rows], weights[rows]

    def _rows(self, observations: Ints) -> Ints:
        if (np.abs(observations) >= self.observation_count).any():
            raise IndexError(f"the policy has only {self.observation_count} observations")
        ticks_left, rows = np.divmod(np.asarray(observations, dtype=np.int64), self._period)
        return np.asarray(
            rows if self.last_ticks is None else rows + self._period * (ticks_left > self.last_ticks)
        )
