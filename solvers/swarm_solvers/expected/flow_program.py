"""The coefficients that every linear program over occupation measures shares.

A program's tolerances are absolute, so it cannot see a flow of 1e-20. Where the success is that small, the
flow out of each vertex is measured in units of the best chance of getting there. That is Doob's
transformation: in those units a robot can reach every vertex for certain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import dijkstra

from swarm_gym.core.arrays import Floats, Ints, cheapest_arcs
from swarm_gym.core.model import Model
from swarm_solvers.loss import Loss, hazards

# Costs are scaled to about 1. A column this dear is never used, and a dearer one upsets HiGHS.
LARGEST_COST = 1e9
# A first flow may have no success at all, and scaling by that would swamp every other cost.
_LARGEST_GAIN = 100.0
# Its reciprocal is still a float.
_SMALLEST_UNIT = 1e-300


def reach_chances(model: Model) -> Floats:
    """The best chance of getting from the start to each vertex."""
    first, size = model.arc_offsets[:-1], model.vertex_count
    tails, heads, least = model.tail[first], model.head[first], np.minimum.reduceat(hazards(model), first)
    arcs = cheapest_arcs(tails, heads, least, size)
    arcs = arcs[np.isfinite(least[arcs]) & (tails[arcs] != model.target)]
    graph = csr_array((least[arcs], (tails[arcs], heads[arcs])), shape=(size, size))
    return np.asarray(np.exp(-dijkstra(graph, indices=[model.start])[0]).clip(min=_SMALLEST_UNIT))


@dataclass(frozen=True)
class Columns:
    """Some moves as variables of a program. A move's uses are its variable times its entry in `units`."""

    units: Floats
    times: Floats
    losses: Floats
    balance: "csc_array[np.float64]"  # [vertex, move]: the flow out minus the flow in. The target has none.

    @classmethod
    def of(cls, model: Model, moves: Ints, vertex_units: Floats, loss: Loss) -> Self:
        tails, heads = model.tail[moves], model.head[moves]
        units, arrives = vertex_units[tails], heads == model.target
        passing = model.success[moves] * ~arrives * (units / vertex_units[heads])
        balance = csc_array(
            (
                np.append(np.ones(len(moves)), -passing),
                (np.append(tails, heads), np.tile(np.arange(len(moves)), 2)),
            ),
            shape=(model.vertex_count, len(moves)),
        )
        balance.eliminate_zeros()
        losses = loss.penalty * model.failure[moves] - loss.prize * model.success[moves] * arrives
        return cls(units, units * model.time[moves], units * losses, balance)


def loss_unit(best: float, losses: Floats) -> float:
    """What to divide `losses` by, so that a total near `best` is about 1 and no gain is too large."""
    return max(abs(best), -float(losses.min(initial=0.0)) / _LARGEST_GAIN) or 1.0
