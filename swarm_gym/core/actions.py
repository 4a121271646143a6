"""Which actions are distinct, whether a batch of them is legal, and how many an episode may take."""

import operator
from typing import Any

import numpy as np
from gymnasium.error import InvalidAction
from numpy.typing import NDArray

from swarm_gym.core.arrays import Ints
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model

# A route visits each vertex at most once, so only a policy that wanders meets a limit this generous.
_STEPS_PER_VERTEX = 10
_LEAST_STEP_LIMIT = 1000


def mask_table(model: Model) -> tuple[NDArray[np.int8], Ints]:
    """The distinct masks, and for each observation the row that is its mask.

    They are int8 because `Discrete.sample` takes no other type.
    """
    counts, rows = np.unique(model.action_counts, return_inverse=True)
    return (np.arange(model.action_count) < counts[:, None]).astype(np.int8), rows


def checked_actions(actions: Any, count: int, action_count: int) -> Ints:
    """`count` actions of any integer type as an array, or else `InvalidAction`."""
    try:
        given = np.asarray(actions)
        if given.shape == (count,):
            if given.dtype.kind not in "iu":  # NumPy makes floats of a mix of signed and unsigned integers.
                given = np.array([operator.index(action) for action in actions])
            chosen = given.astype(np.int64, copy=False)
            # Read as unsigned, a negative action is huge, so one pass checks both bounds.
            if chosen.view(np.uint64).max() < action_count:
                return chosen
    except (TypeError, ValueError, OverflowError):
        pass
    raise InvalidAction(f"expected {count} integers from 0 to {action_count - 1}, not {actions!r:.200}")


def step_limit(model: Model, max_steps: int | None) -> int:
    """The step at which an episode is truncated: `max_steps`, or a default that grows with the map."""
    if max_steps is None:
        return max(_LEAST_STEP_LIMIT, _STEPS_PER_VERTEX * model.vertex_count)
    check_count("max_steps", max_steps)
    return int(max_steps)
