"""Policies as tables."""

import copy
import os
import warnings
from functools import cached_property
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints, ranges, sum_by
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError, ScenarioWarning
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.core.origin import Origin
from swarm_gym.core.scenario import Scenario

# Loose enough for a softmax in single precision.
_ROW_SUM_TOLERANCE = 1e-5


class Policy:
    """A distribution over actions for every observation.

    Only the support is stored: in observation o, action `actions[o, k]` has the chance `weights[o, k]`.

    Args:
        probabilities: A table [observation, action] whose rows sum to 1.
        clock: For a policy of `SwarmGym/OnTime-v0`, that environment's `Clock`.

    Attributes:
        origin: The scenario and target that it was made for, if that is known.

    Raises:
        ScenarioError: If the table is not one of distributions.

    Example:
        >>> policy = Policy([[0.0, 1.0], [0.5, 0.5]])
        >>> policy.sample(0, np.random.default_rng(0))
        1
    """

    origin: Origin | None = None

    every_tick = False  # Whether each stored row stands for a vertex at every tick of the clock.
    last_ticks: int | None = None  # With it, the first half of those rows is for at most so many ticks left.

    def __init__(self, probabilities: ArrayLike, *, clock: Clock | None = None) -> None:
        try:
            weights = np.array(probabilities, dtype=np.float64)
        except (TypeError, ValueError):
            raise ScenarioError("policy: expected a table of numbers, [observation, action]") from None
        if weights.ndim != 2 or weights.size == 0:
            raise ScenarioError(
                f"policy: expected a table [observation, action], not the shape {weights.shape}"
            )
        self.weights: Floats = normalised(weights)
        self.actions: Ints = np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
        self.action_count: int = weights.shape[1]
        self.clock = clock

    @classmethod
    def from_support(
        cls, actions: Ints, weights: Floats, action_count: int, clock: Clock | None = None
    ) -> Self:
        """A policy from arrays that are known to be valid. They are neither checked nor copied.

        Args:
            actions: The actions that may be taken, as [observation, k].
            weights: Their chances.
            action_count: The size of the action space.
            clock: As for the constructor.
        """
        policy = cls.__new__(cls)
        policy.actions, policy.weights, policy.action_count, policy.clock = (
            actions,
            weights,
            action_count,
            clock,
        )
        return policy

    @classmethod
    def from_occupation(cls, model: Model, moves: Ints, flows: Floats, otherwise: Ints | None = None) -> Self:
        """The policy with a given occupation measure.

        Args:
            model: The model that numbers the moves.
            moves: The moves that it makes, sorted and distinct.
            flows: How many times it makes each, on average.
            otherwise: For each vertex, the action to take if no flow passes it. By default the first.
        """
        moves, flows = moves[flows > 0], flows[flows > 0]
        vertices = model.tail[moves]
        _, counts = np.unique(vertices, return_counts=True)
        columns = ranges(np.zeros_like(counts), counts)
        actions = np.zeros((model.vertex_count + 1, counts.max(initial=1)), dtype=np.int32)
        weights = np.zeros(actions.shape)
        actions[:-1, 0], weights[:, 0] = 0 if otherwise is None else otherwise, 1.0
        actions[vertices, columns] = moves - model.offsets[vertices]
        weights[vertices, columns] = flows / sum_by(vertices, flows, model.vertex_count)[vertices]
        return cls.from_support(actions, weights, model.action_count)

    def used_on(self, scenario: Scenario, target: str | int | None = None) -> Self:
        """This policy with an origin: its own, or else a copy that names this scenario and target.

        Args:
            scenario: Where it is about to be used.
            target: The goal there; by default the first target.

        Warns:
            ScenarioWarning: If it was made for another graph or target.
        """
        use = Origin.of(scenario, target)
        if self.origin is None:
            marked = copy.copy(self)
            marked.origin = use
            return marked
        if (mismatch := self.origin.mismatch(use)) is not None:
            warnings.warn(f"policy: {mismatch}", ScenarioWarning, stacklevel=3)
        return self

    @property
    def observation_count(self) -> int:
        """The size of the observation space."""
        return len(self.actions)

    def stored_observations(self) -> Ints:
        """One observation for each row that is stored."""
        return np.arange(self.observation_count)

    def support(self, observation: int | Ints) -> tuple[Ints, Floats]:
        """Look up rows of `actions` and `weights`, even where the whole table is too large to build.

        Args:
            observation: One observation, or an array of them.

        Returns:
            The actions and their chances along the last axis, which is padded with chances of 0.
        """
        return self.actions[observation], self.weights[observation]

    def choices(self, observations: Ints) -> tuple[Ints, Ints, Floats]:
        """List the actions that may be taken, without padding.

        Args:
            observations: A flat array of observations.

        Returns:
            For each such action: its observation's place in `observations`, the action, and its chance.
        """
        actions, weights = self.support(observations)
        places, columns = np.nonzero(weights)
        return places, actions[places, columns], weights[places, columns]

    def __repr__(self) -> str:
        return f"<Policy: {self.observation_count} observations, {self.action_count} actions>"

    @cached_property
    def probabilities(self) -> Floats:
        """The whole table, [observation, action]."""
        rows = self.observation_count
        if rows * self.action_count > MAX_TABLE_CELLS:
            raise ScenarioError(
                f"policy: a table of {rows:,} x {self.action_count:,} is over the limit of "
                f"{MAX_TABLE_CELLS:,} cells; use sample() or support()"
            )
        cells = self.actions + np.arange(rows)[:, None] * self.action_count
        table = sum_by(cells.ravel(), self.weights.ravel(), rows * self.action_count).reshape(rows, -1)
        table.flags.writeable = False  # An edit would not reach `weights`.
        return table

    @overload
    def sample(self, observation: int, rng: np.random.Generator) -> int: ...
    @overload
    def sample(self, observation: Ints, rng: np.random.Generator) -> Ints: ...
    def sample(self, observation: int | Ints, rng: np.random.Generator) -> int | Ints:
        """Draw actions.

        Args:
            observation: One observation, or an array of them.
            rng: The source of randomness.

        Returns:
            An action, or an array of them.
        """
        actions, weights = self.support(observation)
        cumulative = np.cumsum(weights, axis=-1)
        draws = rng.random(np.shape(observation))[..., None] * cumulative[..., -1:]
        chosen = np.take_along_axis(actions, (cumulative <= draws).sum(axis=-1, keepdims=True), -1)[..., 0]
        return int(chosen) if np.ndim(observation) == 0 else np.asarray(chosen, dtype=np.int64)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned JSON file that `load_policy` reads.

        Args:
            path: The file.

        Raises:
            ScenarioError: If it cannot be written.
        """
        from swarm_gym.io.policy_file import save_policy

        save_policy(self, path)


def normalised(weights: Floats) -> Floats:
    return np.asarray(weights / checked_totals(weights.sum(axis=1), weights.min(axis=1))[:, None])


def checked_totals(totals: Floats, least: Floats) -> Floats:
    """What to divide each row by, given its sum and its least entry, if all rows are distributions."""
    valid = (least >= 0) & (np.abs(totals - 1) <= _ROW_SUM_TOLERANCE)
    if not valid.all():
        row = valid.argmin()
        raise ScenarioError(
            f"policy: row {row} is not a distribution: "
            f"its sum is {totals[row]:g} and its least entry {least[row]:g}"
        )
    # Rows that are right to rounding stay bit for bit, so that saving and loading changes nothing.
    totals[np.abs(totals - 1) < 1e-14] = 1.0
    return totals
