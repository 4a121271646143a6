"""What a search minimises, in the form that keeps its digits."""

from typing import NamedTuple, Protocol

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model

# A chance of failure holds a smaller success than this to fewer than 13 digits.
SMALL_SUCCESS = 1e-3


class Outcome(Protocol):
    """Anything with both chances, each to its own digits."""

    @property
    def failure_probability(self) -> float: ...
    @property
    def success_probability(self) -> float: ...


class Loss(NamedTuple):
    """`penalty * failure probability - prize * success probability`."""

    penalty: float
    prize: float

    def of(self, outcome: Outcome) -> float:
        return self.penalty * outcome.failure_probability - self.prize * outcome.success_probability

    def of_moves(self, model: Model, moves: Ints) -> Floats:
        """What one use of each move adds to the loss."""
        arrives = model.head[moves] == model.target
        return np.asarray(self.penalty * model.failure[moves] - self.prize * model.success[moves] * arrives)


# These two differ by 1, so they have the same optimum. Only the first resolves a risk of 1e-20, and only the
# second such a success.
FAILURE = Loss(penalty=1.0, prize=0.0)
MINUS_SUCCESS = Loss(penalty=0.0, prize=1.0)
# For finding the least time, whatever becomes of the robot.
NO_LOSS = Loss(penalty=0.0, prize=0.0)


def hazards(model: Model) -> Floats:
    """-log S for each move. It adds up along a route, and keeps the digits of S near both 0 and 1."""
    with np.errstate(divide="ignore"):
        result = -np.log1p(-model.failure)
        risky = model.failure > 0.5
        result[risky] = -np.log(model.success[risky])
    result.flags.writeable = False
    return result
