"""Expected visits in a Markov chain that a run eventually leaves."""

from typing import Any, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from swarm_gym.core.arrays import Bools, Floats, Ints

# A tenth of the gap that the solvers aim for.
_CONSERVATION_TOLERANCE = 1e-10
# SuperLU spares a small chain the loading of numba, but on a large one Ctrl-C would have to wait for it.
_MOST_FACTORISED_STATES = 3_000


class _Factors(Protocol):
    def solve(self, right: Floats, trans: str = "N", /) -> Floats: ...


class Chain:
    """State `sources[i]` leads to `destinations[i]` with chance `chances[i]`; a run ends with chance `exits`.

    `exits` is given apart because one minus the other chances would round a tiny risk away. A *trap* is a
    state from which a run can never end, and to which it always returns. Runs are cut off on entering one.
    """

    def __init__(self, sources: Ints, destinations: Ints, chances: Floats, exits: Floats) -> None:
        size = len(exits)
        real = (chances > 0) & (sources != destinations)
        sources, destinations, chances = sources[real], destinations[real], chances[real]
        self.traps = _traps(sources, destinations, exits)
        free = ~self.traps[sources]
        sources, destinations, chances = sources[free], destinations[free], chances[free]
        exits = np.where(self.traps, 1.0, exits)

        links = csr_array((chances, (sources, destinations)), shape=(size, size))
        factors = _factorised(links, exits) if size <= _MOST_FACTORISED_STATES else None
        if factors is None:
            from swarm_solvers.evaluation.elimination import Elimination  # It loads numba.

            factors = Elimination(links, exits)
        self._factors = factors

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside. For a trap: the entries."""
        return np.maximum(self._factors.solve(arrivals), 0.0)

    def values(self, rewards: Floats) -> Floats:
        """The expected total from each state of `rewards`, one for each visit. A trap pays once."""
        return self._factors.solve(rewards, "T")


def _traps(sources: Ints, destinations: Ints, exits: Floats) -> Bools:
    graph = csr_array((np.ones(len(sources)), (sources, destinations)), shape=(len(exits),) * 2)
    count, component = connected_components(graph, connection="strong")
    is_open = np.zeros(count, dtype=bool)
    is_open[component[exits > 0]] = True
    is_open[component[sources[component[sources] != component[destinations]]]] = True
    return np.asarray(~is_open[component])


def _factorised(links: "csr_array[np.float64]", exits: Floats) -> _Factors | None:
    """The LU factors, or None if they are inaccurate."""
    # Summing what leaves a state, where 1 - P(stay) would cancel.
    leaving = exits + links.sum(axis=1)
    try:
        factors: Any = splu(csc_array(diags_array(leaving) - links.T), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    except RuntimeError:
        return None
    # Every run ends. Where rounding says otherwise, a loop's risk was lost beside 1.
    ending = factors.solve(exits, "T")
    return factors if np.abs(ending - 1).max() <= _CONSERVATION_TOLERANCE else None
