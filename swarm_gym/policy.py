"""A policy as a sparse table."""

import copy
import dataclasses
import os
import warnings
from functools import cached_property
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints, offsets_from, ranges, sum_by
from swarm_gym.core.clock import MAX_TICKS, Clock
from swarm_gym.core.errors import ScenarioError, ScenarioWarning, located
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.core.origin import Origin
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike
from swarm_gym.io.policy_format import (
    FORMAT,
    FORMAT_2,
    OLDER_FORMATS,
    StoredPolicy,
    checked_totals,
    row_set_count,
)


class _UnknownObservationError(ScenarioError, IndexError):
    """An observation beyond a policy's table, which on a clock means that the environment has another."""


class Policy:
    """A distribution over actions for every observation.

    It stores rows of actions with their chances. The rows may differ in length, and on a clock one row may
    stand for many ticks, so a solver's policy stays small however wide the action space or fine the clock.

    Args:
        probabilities: A table [observation, action] whose rows sum to 1.
        clock: For a policy of an on-time environment, that environment's `Clock`.

    Attributes:
        action_count: The size of the action space.
        clock: As given.
        origin: The scenario and target that it was made for, if that is known.
        every_tick: Whether it stores one row for each vertex, which holds whatever the ticks left.
        last_ticks: With `every_tick`, it may store two such sets of rows. The first then holds while at most
            this many ticks are left: it is the best route on the coarser clock of `SwarmGym/OnTime-v0`.
        last_table: Whether the first set is instead a whole table, with a set for each of 0 to `last_ticks`.
        start: For a solver's policy on a clock, the position of the vertex where episodes begin. It never
            leads back there, so `sample` can tell an environment with another clock by the ticks left.

    Raises:
        ScenarioError: If the table is not one of distributions.

    Example:
        >>> policy = Policy([[0.0, 1.0], [0.5, 0.5]])
        >>> policy.sample(0, np.random.default_rng(0))
        1
    """

    origin: Origin | None = None
    every_tick: bool = False
    last_ticks: int | None = None
    last_table: bool = False
    start: int | None = None
    _has_sampled: bool = False

    def __init__(self, probabilities: ArrayLike, *, clock: Clock | None = None) -> None:
        try:
            table = np.array(probabilities, dtype=np.float64)
        except (TypeError, ValueError):
            raise ScenarioError("policy: expected a table of numbers, [observation, action]") from None
        if table.ndim != 2 or table.size == 0:
            raise ScenarioError(
                f"policy: expected a table [observation, action], not the shape {table.shape}"
            )
        table /= checked_totals(table.sum(axis=1), table.min(axis=1))[:, None]
        row_count, action_count = table.shape
        sizes = np.broadcast_to(action_count, row_count)
        actions = np.tile(np.arange(action_count, dtype=np.int32), row_count)
        self._store(sizes, actions, table.ravel(), action_count, clock)

    @classmethod
    def from_rows(
        cls,
        sizes: Ints,
        actions: Ints,
        weights: Floats,
        action_count: int,
        clock: Clock | None = None,
        *,
        every_tick: bool = False,
        last_ticks: int | None = None,
    ) -> Self:
        """A policy from rows that are known to be valid. They are neither checked nor copied.

        Args:
            sizes: Row r owns the next `sizes[r]` entries of `actions` and `weights`.
            actions: The actions that may be taken, row after row.
            weights: Their chances.
            action_count: The size of the action space.
            clock: As for the constructor.
            every_tick: As the attribute. The last row of a set is for "failed".
            last_ticks: As the attribute.

        Returns:
            The policy.
        """
        policy = cls.__new__(cls)
        policy._store(sizes, actions, weights, action_count, clock)
        policy.every_tick = every_tick
        policy.last_ticks = last_ticks
        return policy

    @classmethod
    def from_support(
        cls, actions: Ints, weights: Floats, action_count: int, clock: Clock | None = None
    ) -> Self:
        """A policy from rows of one length that are known to be valid. They are not checked.

        Args:
            actions: The actions that may be taken, as [observation, k].
            weights: Their chances.
            action_count: The size of the action space.
            clock: As for the constructor.

        Returns:
            The policy.
        """
        row_count, width = actions.shape
        sizes = np.broadcast_to(width, row_count)
        return cls.from_rows(sizes, actions.reshape(-1), weights.reshape(-1), action_count, clock)

    @classmethod
    def by_vertex(cls, actions: Ints, action_count: int, clock: Clock | None) -> Self:
        """The policy that takes one action at each vertex, whatever the ticks left.

        Args:
            actions: The action at each vertex, and lastly one for "failed".
            action_count: The size of the action space.
            clock: As for the constructor.

        Returns:
            The policy.
        """
        sizes = np.broadcast_to(1, len(actions))
        weights = np.ones(len(actions))
        return cls.from_rows(sizes, actions, weights, action_count, clock, every_tick=clock is not None)

    @classmethod
    def from_occupation(cls, model: Model, moves: Ints, flows: Floats, otherwise: Ints | None = None) -> Self:
        """The policy with a given occupation measure.

        Args:
            model: The model that numbers the moves.
            moves: The moves that it makes, sorted and distinct.
            flows: How many times it makes each, on average.
            otherwise: For each vertex, the action to take if no flow passes it. By default the first.

        Returns:
            The policy.
        """
        moves = moves[flows > 0]
        flows = flows[flows > 0]
        vertices = model.tail[moves]
        move_counts = np.bincount(vertices, minlength=model.vertex_count + 1)
        sizes = np.maximum(move_counts, 1)

        fallback = np.zeros(len(sizes), dtype=np.int64)
        if otherwise is not None:
            fallback[:-1] = otherwise
        actions = np.repeat(fallback, sizes)
        weights = np.ones(len(actions))

        has_flow = np.repeat(move_counts > 0, sizes)
        outflow = sum_by(vertices, flows, model.vertex_count)
        actions[has_flow] = moves - model.offsets[vertices]
        weights[has_flow] = flows / outflow[vertices]
        return cls.from_rows(sizes, actions, weights, model.action_count)

    def __repr__(self) -> str:
        return f"<Policy: {self.observation_count} observations, {self.action_count} actions>"

    @property
    def observation_count(self) -> int:
        """The size of the observation space."""
        if self.every_tick and self.clock is not None:
            return self._rows_per_set * (self.clock.ticks + 1)
        return self._rows_per_set

    @cached_property
    def actions(self) -> Ints:
        """The actions that may be taken, as [observation, k]. Short rows are padded."""
        if self._is_rectangle:
            return self._actions.reshape(-1, self._width)
        actions, _ = self._padded_table()
        return actions.astype(np.int32)

    @cached_property
    def weights(self) -> Floats:
        """The chance of each entry of `actions`, which is 0 for padding."""
        if self._is_rectangle:
            return self._weights.reshape(-1, self._width)
        _, weights = self._padded_table()
        return weights

    @cached_property
    def probabilities(self) -> Floats:
        """The whole table, [observation, action]. With a fine clock, it is that for `SwarmGym/OnTime-v0`."""
        self._check_table_size(self.action_count)
        row_starts = np.arange(self._table_rows)[:, None] * self.action_count
        cells = row_starts + self.actions
        table = sum_by(cells.ravel(), self.weights.ravel(), self._table_rows * self.action_count)
        table.flags.writeable = False  # An edit would not reach the stored rows.
        return table.reshape(-1, self.action_count)

    def stored_observations(self) -> Ints:
        """One observation for each row that is stored."""
        if self.last_table:
            return np.arange(len(self._sizes))
        first_set = np.arange(self._rows_per_set)
        if self.last_ticks is None:
            return first_set
        second_set = first_set + (self.last_ticks + 1) * self._rows_per_set
        return np.append(first_set, second_set)

    def support(self, observation: int | Ints) -> tuple[Ints, Floats]:
        """Look up rows of `actions` and `weights`, even where the whole table is too large to build.

        Args:
            observation: One observation, or an array of them.

        Returns:
            The actions and their chances along the last axis, which is padded with chances of 0.

        Raises:
            IndexError: If there is no such observation.
        """
        if self._is_rectangle:
            return self.actions[observation], self.weights[observation]
        rows = self._rows(np.asarray(observation))
        sizes = self._sizes[rows][..., None]
        columns = np.arange(sizes.max(initial=1))
        is_entry = columns < sizes
        entries = self._offsets[rows][..., None] + columns * is_entry
        return self._actions[entries] * is_entry, self._weights[entries] * is_entry

    def only_action(self, observation: int) -> int | None:
        """Look up one observation without arrays, which is many times quicker than `support`.

        Args:
            observation: One that the policy has. It is not checked.

        Returns:
            The action if its row holds no other, or else None.
        """
        ticks_left, row = divmod(observation, self._rows_per_set)
        if self.last_ticks is not None:
            if self.last_table:
                row += self._rows_per_set * min(ticks_left, self.last_ticks + 1)
            elif ticks_left > self.last_ticks:
                row += self._rows_per_set
        if self._sizes.item(row) != 1:
            return None
        entry = row if len(self._actions) == len(self._sizes) else self._offsets.item(row)
        return int(self._actions.item(entry))

    def choices(self, observations: Ints) -> tuple[Ints, Ints, Floats]:
        """List the actions that may be taken, without padding.

        Args:
            observations: A flat array of observations.

        Returns:
            For each such action: its observation's place in `observations`, the action, and its chance.

        Raises:
            IndexError: If there is no such observation.
        """
        rows = self._rows(observations)
        sizes = self._sizes[rows]
        # A rectangle may have many millions of rows, and needs no array of their offsets.
        starts = rows * self._width if self._is_rectangle else self._offsets[rows]
        entries = ranges(starts, sizes)
        places = np.repeat(np.arange(len(rows)), sizes)
        is_possible = self._weights[entries] > 0
        entries = entries[is_possible]
        return places[is_possible], self._actions[entries], self._weights[entries]

    @overload
    def sample(self, observation: int, rng: np.random.Generator, *, check_clock: bool = ...) -> int: ...
    @overload
    def sample(self, observation: Ints, rng: np.random.Generator, *, check_clock: bool = ...) -> Ints: ...
    def sample(
        self, observation: int | Ints, rng: np.random.Generator, *, check_clock: bool = True
    ) -> int | Ints:
        """Draw actions.

        Args:
            observation: One observation, or an array of them.
            rng: The source of randomness.
            check_clock: Whether a robot at `start` must have all its ticks. Pass False if other actions than
                this policy's may have led it back there.

        Returns:
            An action, or an array of them.

        Raises:
            IndexError: If there is no such observation.
            ScenarioError: If the observation is on another clock than the policy's.

        Warns:
            ScenarioWarning: If it is on the coarser clock of `SwarmGym/OnTime-v0`, for which the policy has
                another route, or if the robot may have come back to `start`.
        """
        if self.clock is not None:
            self._check_range(observation)
            if check_clock and self.start is not None:
                self._check_clock(self.clock, observation)
        actions, weights = self.support(observation)
        cumulative = np.cumsum(weights, axis=-1)
        draws = rng.random(np.shape(observation))[..., None] * cumulative[..., -1:]
        columns = (cumulative <= draws).sum(axis=-1, keepdims=True)
        chosen = np.take_along_axis(actions, columns, axis=-1)[..., 0]
        if np.ndim(observation) == 0:
            return int(chosen)
        return np.asarray(chosen, dtype=np.int64)

    def used_on(self, scenario: Scenario, target: str | int | None = None) -> Self:
        """Check the policy's origin against a scenario, or give it one.

        Args:
            scenario: Where it is about to be used.
            target: The goal there; by default the first target.

        Returns:
            This policy if it has an origin, or else a copy that names this scenario and target.

        Warns:
            ScenarioWarning: If it was made for another graph or target.
        """
        use = Origin.of(scenario, target)
        if self.origin is None:
            marked = copy.copy(self)
            marked.origin = use
            return marked
        mismatch = self.origin.mismatch(use)
        if mismatch is not None:
            warnings.warn(f"policy: {mismatch}", ScenarioWarning, stacklevel=3)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned JSON file that `load_policy` reads.

        Args:
            path: The file.

        Raises:
            ScenarioError: If it cannot be written.
        """
        is_fine = self.clock is not None and self.clock.is_fine
        needs_version_3 = is_fine or self.start is not None
        write_document(path, FORMAT if needs_version_3 else FORMAT_2, policy_to_dict(self))

    def _check_clock(self, clock: Clock, observations: int | Ints) -> None:
        """Observations are bare numbers, so the ticks left at the start are all that shows their clock.

        A robot that has come back to the start looks like one on another clock, so doubt only warns.
        """
        is_first_call = not self._has_sampled
        places = self.observation_count // (clock.ticks + 1)
        ticks_left, vertices = np.divmod(np.ravel(observations), places)
        at_start = ticks_left[vertices == self.start]
        if len(at_start) == 0 or at_start.max() == clock.ticks:
            self._has_sampled = True
            return

        ticks = int(at_start.max())
        cause = f"policy: its clock has {clock.ticks:,} ticks, but a robot at the start has"
        advice = _clock_advice(clock)
        way_out = "If the robot has come back there, pass check_clock=False"
        is_like_reset = ticks > 0 and np.count_nonzero(at_start == ticks) == len(vertices)
        has_rows_for_it = self.last_ticks is not None and ticks <= self.last_ticks
        is_far_coarser = clock.is_fine and ticks <= MAX_TICKS and not has_rows_for_it
        if ticks == self.last_ticks:
            effect = "It takes the best route for that coarser clock, and may succeed less often than stated"
            message = f"{cause} {ticks:,}. {effect}. {advice}"
        elif is_far_coarser or (is_first_call and is_like_reset):
            raise ScenarioError(f"{cause} {ticks:,}. {advice}. {way_out}")
        else:
            message = f"{cause} fewer. {advice}. {way_out}"  # Python shows the same text only once.
        self._has_sampled = True
        warnings.warn(message, ScenarioWarning, stacklevel=3)

    def _check_range(self, observations: int | Ints) -> None:
        if (np.abs(observations) < self.observation_count).all():
            return
        message = f"the policy has only {self.observation_count} observations"
        if self.clock is None:
            raise IndexError(message)
        raise _UnknownObservationError(f"{message}, so its clock differs. {_clock_advice(self.clock)}")

    def _store(
        self, sizes: Ints, actions: Ints, weights: Floats, action_count: int, clock: Clock | None
    ) -> None:
        self._sizes = sizes
        self._actions = actions
        self._weights = weights
        self.action_count = action_count
        self.clock = clock

    @cached_property
    def _offsets(self) -> Ints:
        return offsets_from(self._sizes)

    @cached_property
    def _width(self) -> int:
        return int(self._sizes.max())

    @cached_property
    def _is_rectangle(self) -> bool:
        """Whether the stored entries, cut into rows of one length, are already the whole table."""
        return not self.every_tick and len(self._actions) == len(self._sizes) * self._width

    @property
    def _rows_per_set(self) -> int:
        if self.last_ticks is None:
            return len(self._sizes)
        return len(self._sizes) // row_set_count(self.last_ticks, self.last_table)

    def _rows(self, observations: Ints) -> Ints:
        """The stored row of each observation."""
        self._check_range(observations)
        ticks_left, rows = np.divmod(np.asarray(observations, dtype=np.int64), self._rows_per_set)
        if self.last_ticks is None:
            return np.asarray(rows)
        if self.last_table:
            return np.asarray(rows + self._rows_per_set * np.minimum(ticks_left, self.last_ticks + 1))
        return np.asarray(rows + self._rows_per_set * (ticks_left > self.last_ticks))

    @property
    def _table_rows(self) -> int:
        """The rows of a whole table. No table holds a fine clock, but one may hold its `last_ticks`."""
        if self.clock is not None and self.clock.is_fine and self.last_ticks is not None:
            return self._rows_per_set * (self.last_ticks + 1)
        return self.observation_count

    def _padded_table(self) -> tuple[Ints, Floats]:
        self._check_table_size(self._width)
        if self._table_rows < self.observation_count:
            warnings.warn(
                f"policy: its clock is too fine for a table, so this is for the {self.last_ticks:,} ticks "
                "of SwarmGym/OnTime-v0, and may succeed less often than stated; use sample() or support()",
                ScenarioWarning,
                stacklevel=4,
            )
        actions, weights = self.support(self.stored_observations())
        rows = self._rows(np.arange(self._table_rows))
        return actions[rows], weights[rows]

    def _check_table_size(self, column_count: int) -> None:
        if self._table_rows * column_count > MAX_TABLE_CELLS:
            raise ScenarioError(
                f"policy: a table of {self._table_rows:,} x {column_count:,} is over the limit of "
                f"{MAX_TABLE_CELLS:,} cells; use sample() or support()"
            )


def _clock_advice(clock: Clock) -> str:
    return (
        f"Make SwarmGym/OnTime-v1 with the policy's deadline and ticks={max(clock.ticks, 1)}, or a team's "
        "environment with plan.env_arguments(), or solve with ticks=env.unwrapped.clock.ticks"
    )


def policy_from_stored(stored: StoredPolicy) -> Policy:
    """The policy of a file's keys, or a `ScenarioError` if they do not fit together."""
    weights = stored.checked_weights()
    clock = stored.checked_clock()
    policy = Policy.from_rows(
        np.array(stored.sizes),
        np.array(stored.actions),
        weights,
        stored.action_count,
        clock,
        every_tick=stored.every_tick,
        last_ticks=stored.last_ticks,
    )
    policy.origin = stored.origin
    policy.last_table = stored.last_table
    if stored.start is not None:
        if clock is None or (stored.start + 1) * (clock.ticks + 1) >= policy.observation_count:
            raise ScenarioError(f"start: {stored.start} is no vertex of a policy with tick and ticks")
        policy.start = stored.start
    return policy


def policy_to_dict(policy: Policy) -> dict[str, object]:
    """The policy file's content without its `format`; `StoredPolicy` reads it."""
    content: dict[str, object] = {}
    if policy.origin is not None:
        content["origin"] = dataclasses.asdict(policy.origin)
    content["action_count"] = policy.action_count
    if policy.clock is not None:
        content["tick"] = policy.clock.tick
        content["ticks"] = policy.clock.ticks
    if policy.every_tick:
        content["every_tick"] = True
    if policy.last_ticks is not None:
        content["last_ticks"] = policy.last_ticks
    if policy.last_table:
        content["last_table"] = True
    if policy.start is not None:
        content["start"] = policy.start
    rows, actions, weights = policy.choices(policy.stored_observations())
    content["sizes"] = np.bincount(rows).tolist()
    content["actions"] = actions.tolist()
    content["probabilities"] = weights.tolist()
    return content


def load_policy(path: PathLike) -> Policy:
    """Read a policy file.

    Args:
        path: A file written by `Policy.save`, `swarm-gym solve` or `swarm-gym bench`.

    Returns:
        The policy.

    Raises:
        ScenarioError: If the file cannot be read or is no policy. The message names the place and the cause.
    """
    document = read_document(path, FORMAT, older=OLDER_FORMATS)
    stored = validate(StoredPolicy, document, path)
    with located(path):
        return policy_from_stored(stored)
