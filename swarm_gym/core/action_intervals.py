"""Continuous actions: two numbers in [-1, 1], cut into equal intervals that stand for the moves.

The first number picks the *way* out of the vertex, among its k arcs in the file's order. The second picks
the *pace*, among that arc's m travel times from fast to slow. For a number x and n choices,

    choice = min(floor(n (x + 1) / 2), n - 1),

and x is clipped to [-1, 1] first. Every move has a rectangle of its own, so the optimum is unchanged.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import InvalidAction

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model


def box_actions() -> spaces.Box:
    """The action space. Each call makes a new one, since a space holds a random generator."""
    return spaces.Box(-1.0, 1.0, (2,), np.float32)


def interval_of(numbers: Floats, counts: Ints) -> Ints:
    """The interval that each number lies in, when [-1, 1] is cut into `counts` of them."""
    scaled = (np.minimum(np.maximum(numbers, -1.0), 1.0) + 1.0) / 2.0 * counts
    return np.minimum(scaled.astype(np.int64), counts - 1)


def checked_box_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Finite numbers of that shape as an array, or else `InvalidAction`."""
    try:
        given = np.asarray(actions)
        if given.shape == shape and given.dtype.kind in "fiu" and np.isfinite(given).all():
            return given.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InvalidAction(f"expected finite numbers of shape {shape}, not {actions!r:.200}")


class ActionIntervals:
    """Translates between the continuous actions of a model and its moves."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._first_arcs = np.searchsorted(model.arc_offsets, model.offsets)
        self._way_counts = np.diff(self._first_arcs)
        self._pace_counts = np.diff(model.arc_offsets)

    def moves(self, vertices: Ints | int, actions: Floats) -> Ints:
        """The move that each action [..., 2] means at a vertex with a way out."""
        ways = interval_of(actions[..., 0], self._way_counts.take(vertices))
        arcs = self._first_arcs.take(vertices) + ways
        paces = interval_of(actions[..., 1], self._pace_counts.take(arcs))
        return np.asarray(self._model.arc_offsets.take(arcs) + paces)

    def rectangles(self, moves: Ints) -> tuple[Ints, Ints]:
        """For each move, its way and pace as [..., 2], and likewise how many of each there are to choose."""
        model = self._model
        arcs, tails = np.searchsorted(model.arc_offsets, moves, side="right") - 1, model.tail[moves]
        choices = np.stack([arcs - self._first_arcs[tails], moves - model.arc_offsets[arcs]], axis=-1)
        return choices, np.stack([self._way_counts[tails], self._pace_counts[arcs]], axis=-1)

    def centres(self, moves: Ints) -> Floats:
        """The action in the middle of each move's rectangle."""
        choices, counts = self.rectangles(moves)
        return np.asarray((2 * choices + 1) / counts - 1)
