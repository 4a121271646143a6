"""The two forms of a robot's action, the moves that they mean, and how many an episode may take."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import InvalidAction
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model

# `Discrete.sample` takes a mask of no other type.
Masks = NDArray[np.int8]

# A route visits each vertex at most once, so only a policy that wanders meets a limit this generous.
_STEPS_PER_VERTEX = 10
_LEAST_STEP_LIMIT = 1000


def step_limit(model: Model, max_steps: int | None) -> int:
    """The step at which an episode is truncated: `max_steps`, or a default that grows with the map."""
    if max_steps is None:
        return max(_LEAST_STEP_LIMIT, _STEPS_PER_VERTEX * model.vertex_count)
    check_count("max_steps", max_steps)
    return int(max_steps)


class DiscreteActions:
    """Actions that number the moves out of a vertex. Spare numbers repeat the real ones.

    Attributes:
        masks: The few different masks, as [row, action]. A mask is 1 for the distinct actions.
        mask_rows: For each vertex and lastly for "failed", its row in `masks`.
    """

    def __init__(self, model: Model) -> None:
        self._offsets = model.offsets
        self._distinct_counts = model.action_counts
        self._count = model.action_count
        counts, self.mask_rows = np.unique(model.action_counts, return_inverse=True)
        actions = np.arange(self._count)
        self.masks: Masks = (actions < counts[:, None]).astype(np.int8)
        self._real_actions = actions % counts[:, None]

    def space(self) -> spaces.Space[Any]:
        """The action space. Each call makes a new one, since a space holds a random generator."""
        return spaces.Discrete(self._count)

    def move(self, vertex: int, action: Any) -> int:
        """The move that one action means, or else `InvalidAction`."""
        try:
            index = operator.index(action)
        except TypeError:
            raise InvalidAction(f"expected one integer in {self.space()}, not {action!r}") from None
        if not 0 <= index < self._count:
            raise InvalidAction(f"action {index} is not in {self.space()}")
        # `Model.move` on Python integers, which is several times faster for one robot.
        return self._offsets.item(vertex) + index % self._distinct_counts.item(vertex)

    def checked(self, actions: Any, count: int) -> Ints:
        """So many actions as an array, or else `InvalidAction`."""
        return checked_actions(actions, count, self._count)

    def moves(self, vertices: Ints, actions: Ints) -> Ints:
        """The move that each checked action means at its vertex."""
        # `Model.move`, with the remainder looked up because 64-bit division is slow.
        cells = self.mask_rows.take(vertices) * self._count + actions
        moves: Ints = self._offsets.take(vertices) + self._real_actions.take(cells)
        return moves

    def mask_at(self, vertex: int) -> Masks:
        """A copy of one vertex's mask."""
        mask: Masks = self.masks[self.mask_rows.item(vertex)].copy()
        return mask

    def masks_at(self, vertices: Ints) -> Masks:
        """A copy of each vertex's mask."""
        return self.masks.take(self.mask_rows.take(vertices), axis=0)


def checked_actions(actions: Any, count: int, action_count: int) -> Ints:
    """`count` actions of any integer type as an array, or else `InvalidAction`."""
    integers = _as_integers(actions, count)
    if integers is not None:
        # Read as unsigned, a negative action is huge, so one pass checks both bounds.
        unsigned = integers.view(np.uint64)
        largest = unsigned.item(unsigned.argmax())  # Several times quicker than `max` on small arrays.
        if largest < action_count:
            return integers
    raise InvalidAction(f"expected {count} integers from 0 to {action_count - 1}, not {actions!r:.200}")


def _as_integers(values: Any, count: int) -> Ints | None:
    """The values as 64-bit integers, or None unless they are `count` whole numbers."""
    try:
        given = np.asarray(values)
        if given.shape != (count,):
            return None
        if given.dtype.kind not in "iu":  # NumPy makes floats of a mix of signed and unsigned integers.
            given = np.array([operator.index(value) for value in values])
        return given.astype(np.int64, copy=False)
    except (TypeError, ValueError, OverflowError):
        return None


class ActionIntervals:
    """Continuous actions: two numbers in [-1, 1], cut into equal intervals that stand for the moves.

    The first number picks the *way* out of the vertex, among its k arcs in the file's order. The second picks
    the *pace*, among that arc's m travel times from fast to slow. For a number x and n choices,

        choice = min(floor(n (x + 1) / 2), n - 1),

    and x is clipped to [-1, 1] first. Every move has a rectangle of its own, so the optimum is unchanged.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._first_arcs = np.searchsorted(model.arc_offsets, model.offsets)
        self._way_counts = np.diff(self._first_arcs)
        self._pace_counts = np.diff(model.arc_offsets)

    def space(self) -> spaces.Space[Any]:
        """The action space."""
        return box_actions()

    def move(self, vertex: int, action: Any) -> int:
        """The move that one action means, or else `InvalidAction`."""
        return int(self.moves(vertex, _checked_numbers(action, (2,))))

    def checked(self, actions: Any, count: int) -> Floats:
        """So many actions as an array, or else `InvalidAction`."""
        return _checked_numbers(actions, (count, 2))

    def moves(self, vertices: Ints | int, actions: Floats) -> Ints:
        """The move that each checked action [..., 2] means at a vertex with a way out."""
        shares = _shares(actions)
        ways = _interval_at(shares[..., 0], self._way_counts.take(vertices))
        arcs = self._first_arcs.take(vertices) + ways
        paces = _interval_at(shares[..., 1], self._pace_counts.take(arcs))
        return np.asarray(self._model.arc_offsets.take(arcs) + paces)

    def rectangles(self, moves: Ints) -> tuple[Ints, Ints]:
        """For each move, its way and pace as [..., 2], and likewise how many of each there are to choose."""
        model = self._model
        arcs = np.searchsorted(model.arc_offsets, moves, side="right") - 1
        tails = model.tail[moves]
        ways = arcs - self._first_arcs[tails]
        paces = moves - model.arc_offsets[arcs]
        counts = np.stack([self._way_counts[tails], self._pace_counts[arcs]], axis=-1)
        return np.stack([ways, paces], axis=-1), counts

    def centres(self, moves: Ints) -> Floats:
        """The action in the middle of each move's rectangle."""
        choices, counts = self.rectangles(moves)
        return np.asarray((2 * choices + 1) / counts - 1)


def box_actions() -> spaces.Box:
    """The space of continuous actions. Each call makes a new one, since a space holds a random generator."""
    return spaces.Box(-1.0, 1.0, (2,), np.float32)


def interval_of(numbers: Floats, counts: Ints) -> Ints:
    """The interval that each number lies in, when [-1, 1] is cut into `counts` of them."""
    return _interval_at(_shares(numbers), counts)


def _shares(numbers: Floats) -> Floats:
    """How far each number lies along [-1, 1], from 0 to 1."""
    clipped = np.minimum(np.maximum(numbers, -1.0), 1.0)  # Quicker than `clip` on small arrays.
    return (clipped + 1.0) / 2.0


def _interval_at(shares: Floats, counts: Ints) -> Ints:
    return np.minimum((shares * counts).astype(np.int64), counts - 1)


def _checked_numbers(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Finite numbers of that shape as an array, or else `InvalidAction`."""
    try:
        given = np.asarray(actions)
        if given.shape == shape and given.dtype.kind in "fiu" and np.isfinite(given).all():
            return given.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InvalidAction(f"expected finite numbers of shape {shape}, not {actions!r:.200}")
