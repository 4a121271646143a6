"""Occupation measures, stored by their support."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_gym.core.model import Model
from swarm_solvers.loss import FAILURE, Loss

# A tenth of the simplex method's tolerance: a smaller flow in its solution is rounding.
_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Flow:
    """An occupation measure: each of `moves` is made `uses` times on average."""

    moves: Ints
    uses: Floats
    failure_probability: float
    success_probability: float
    time: float

    @classmethod
    def of(cls, model: Model, moves: Ints, uses: Floats, times: Floats | None = None) -> Self:
        times = model.time if times is None else times
        arriving = model.success[moves] * (model.head[moves] == model.target)
        return cls(
            moves,
            uses,
            float(uses @ model.failure[moves]),
            float(uses @ arriving),
            float(uses @ times[moves]),
        )

    @classmethod
    def without_noise(cls, model: Model, moves: Ints, uses: Floats, units: Floats | None = None) -> Self:
        """From a linear program's solution. A stray 1e-14 of flow could send a policy round a safe loop.

        The program measured the flow out of each vertex in `units`, by default 1.
        """
        kept = uses > _NOISE * (1 if units is None else units[model.tail[moves]])
        while not kept.all():
            moves, uses = moves[kept], uses[kept]
            leads_on = np.isin(model.head[moves], np.append(model.tail[moves], model.target))
            kept = leads_on | (model.success[moves] < 0.5)
        return cls.of(model, moves, uses)

    def cost(self, price: float, loss: Loss = FAILURE) -> float:
        return loss.of(self) + price * self.time

    def mixed(self, other: "Flow", share: float) -> Self:
        """The flow of following `other` in this share of the runs."""
        moves, groups = np.unique(np.append(self.moves, other.moves), return_inverse=True)
        return type(self)(
            moves,
            sum_by(groups, np.append((1 - share) * self.uses, share * other.uses), len(moves)),
            (1 - share) * self.failure_probability + share * other.failure_probability,
            (1 - share) * self.success_probability + share * other.success_probability,
            (1 - share) * self.time + share * other.time,
        )
