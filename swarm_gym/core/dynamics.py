"""One step of one robot, with or without a hard deadline, and the numbering of its states."""

from typing import TypeVar

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.clock import Clock, observation_count
from swarm_gym.core.model import Model

# A Python integer is several times faster than an array for a single robot.
_States = TypeVar("_States", int, Ints, int | Ints)


class Dynamics:
    """The Markov decision process that every environment, evaluator and simulator steps through.

    A *state* is `ticks_left * (vertices + 1) + vertex`, where the last vertex stands for "failed". Without a
    clock no ticks are left or needed, so the state is the vertex. With one, a move uses its time rounded up
    to whole ticks, and fails if it needs more than are left.

    Attributes:
        stride: how much one tick adds to a state's number.
        state_count: the number of states, which is that of the rows in a policy's table.
        start: the state in which an episode begins.
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self.model, self.clock = model, clock
        self.stride = model.vertex_count + 1
        ticks = 0 if clock is None else clock.ticks
        self.state_count = observation_count(model, clock)
        self.start: int = self.states(model.start, ticks)

    def states(self, vertices: _States, ticks_left: _States | int) -> _States:
        return ticks_left * self.stride + vertices

    def vertices(self, states: _States) -> _States:
        return states if self.clock is None else states % self.stride

    def ticks_left(self, states: _States) -> _States:
        return states // self.stride

    def share_left(self, states: Ints | int) -> Floats:
        """The ticks left, as a share of those at the start."""
        return np.asarray(self.ticks_left(states) / max(self.ticks_left(self.start), 1))

    def is_moving(self, states: Ints) -> Bools:
        """Whether each robot has neither arrived nor failed."""
        vertices = self.vertices(states)
        return np.asarray((vertices != self.model.target) & (vertices != self.model.failed))

    def transition(self, states: Ints, moves: Ints) -> tuple[Ints, Floats]:
        """The state after each move if it succeeds, and the chance that it fails instead.

        A move that would be late fails for certain.
        """
        heads, failure = self.model.head.take(moves).astype(np.int64), self.model.failure.take(moves)
        if self.clock is None:
            return heads, failure
        ticks_left = self.ticks_left(states) - self.clock.rounded_up(self.model.time.take(moves))
        late = ticks_left < 0
        after = self.states(np.where(late, self.model.failed, heads), np.maximum(ticks_left, 0))
        return after, np.where(late, 1.0, failure)

    def attempt(self, states: Ints, actions: Ints) -> tuple[Ints, Floats, Ints]:
        """The move that each action means, its chance of failure, and the state after it if it succeeds."""
        moves = self.model.move(self.vertices(states), actions)
        after, failure = self.transition(states, moves)
        return moves, failure, after

    def failing(self, states: _States) -> _States:
        """The states of failed robots with the same ticks left."""
        return states - self.vertices(states) + self.model.failed

    def sample(self, states: Ints, moves: Ints, rng: np.random.Generator) -> Ints:
        """Draw the state after each move."""
        after, failure = self.transition(states, moves)
        failed = (rng.random(len(after)) < failure).nonzero()
        after[failed] = self.failing(after[failed])
        return after

    def sample_one(self, state: int, move: int, rng: np.random.Generator) -> int:
        """`sample` for a single robot. A move that would be late draws no random number."""
        model = self.model
        if self.clock is None:
            return model.failed if rng.random() < model.failure.item(move) else model.head.item(move)
        afters, failures = self.transition(np.array(state), np.array(move))
        after: int = afters.item()
        return self.failing(after) if after == model.failed or rng.random() < failures.item() else after
