"""Expected visits in a Markov chain that a run eventually leaves.

SuperLU solves a small chain, if its answer passes a check. Any other is solved by Gaussian elimination that
never subtracts (Grassmann, Taksar and Heyman). The usual pivot, one minus the chance of staying, cancels when
risks are small. That one sums the chances of leaving, so every result keeps its digits however long a run is.
"""

import heapq
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu, splu

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_solvers.compiled import lazily_compiled

# A tenth of the gap that the solvers aim for.
_CONSERVATION_TOLERANCE = 1e-10
# SuperLU spares a small chain the loading of numba, but on a large one Ctrl-C would have to wait for it.
_MOST_SUPERLU_STATES = 3_000
# Python gets a turn after this many multiplications, which take about a tenth of a second.
_BATCH = 100_000_000
# A state that is left less often than this would be visited more often than a float can say.
_LEAST_PIVOT = 1e-300


class _Factors(Protocol):
    """The part of SuperLU's interface that `Elimination` shares."""

    def solve(self, right: Floats, trans: str = "N", /) -> Floats: ...


class Chain:
    """State `sources[i]` leads to `destinations[i]` with chance `chances[i]`; a run ends with chance `exits`.

    `exits` is given apart because one minus the other chances would round a tiny risk away. A *trap* is a
    state from which a run can never end, and to which it always returns. Runs are cut off on entering one.
    """

    def __init__(self, sources: Ints, destinations: Ints, chances: Floats, exits: Floats) -> None:
        self._size = len(exits)
        moves_on = (chances > 0) & (sources != destinations)
        self.traps = _traps(sources[moves_on], destinations[moves_on], exits)
        kept = moves_on & ~self.traps[sources]
        links = csr_array(
            (chances[kept], (sources[kept], destinations[kept])), shape=(self._size, self._size)
        )
        self._factors = _factorise(links, np.where(self.traps, 1.0, exits))

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside. For a trap: the entries."""
        return np.maximum(self._factors.solve(arrivals), 0.0)

    def visits_from(self, start: int) -> Floats:
        """The expected visits to each state of one run."""
        arrivals = np.zeros(self._size)
        arrivals[start] = 1.0
        return self.visits(arrivals)

    def values(self, rewards: Floats) -> Floats:
        """The expected total from each state of `rewards`, one for each visit. A trap pays once."""
        return self._factors.solve(rewards, "T")


def _traps(sources: Ints, destinations: Ints, exits: Floats) -> Bools:
    """The states of the components that have neither an exit nor a link to another."""
    size = len(exits)
    graph = csr_array((np.ones(len(sources)), (sources, destinations)), shape=(size, size))
    count, component = connected_components(graph, connection="strong")
    crosses = component[sources] != component[destinations]
    is_open = np.zeros(count, dtype=bool)
    is_open[component[exits > 0]] = True
    is_open[component[sources[crosses]]] = True
    return np.asarray(~is_open[component])


def _factorise(links: "csr_array[np.float64]", exits: Floats) -> _Factors:
    if len(exits) <= _MOST_SUPERLU_STATES:
        factors = _accurate_superlu_factors(links, exits)
        if factors is not None:
            return factors
    return Elimination(links, exits)


def _accurate_superlu_factors(links: "csr_array[np.float64]", exits: Floats) -> _Factors | None:
    # Summing what leaves a state, where 1 - P(stay) would cancel.
    leaving = exits + links.sum(axis=1)
    balance = csc_array(diags_array(leaving) - links.T)
    try:
        factors: Any = splu(balance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    except RuntimeError:
        return None
    # Every run ends. Where rounding says otherwise, a loop's risk was lost beside 1.
    ending = factors.solve(exits, "T")
    return factors if np.abs(ending - 1).max() <= _CONSERVATION_TOLERANCE else None


class Elimination:
    """Factorises a chain whose runs all end. `links[s, t]` is the chance of going from s to t != s."""

    def __init__(self, links: "csr_array[np.float64]", exits: Floats) -> None:
        size = len(exits)
        self._order = _fill_reducing_order(links)
        links = links[self._order][:, self._order]
        given = links.indptr.astype(np.int64), links.indices.astype(np.int32), links.data
        ends = exits[self._order]
        self._pivots = np.empty(size)
        # Row s of the factors is starts[2s]:starts[2s + 2]: links to earlier states, then to later ones.
        self._starts = np.zeros(2 * size + 1, dtype=np.int64)
        self._states = np.empty(0, dtype=np.int32)
        self._chances = np.empty(0)
        done = 0
        while done < size:
            needed = self._starts[2 * done] + size
            if needed > len(self._states):
                capacity = 2 * needed + links.nnz
                self._states = _grown(self._states, capacity)
                self._chances = _grown(self._chances, capacity)
            done = _eliminate(given, ends, self._pivots, self._starts, self._states, self._chances, done)

    def solve(self, right: Floats, trans: str = "N") -> Floats:
        """Each state's visits given its arrivals, or with SuperLU's "T" its total given its rewards."""
        ordered = right[self._order].astype(np.float64)
        substitute = _sum_rewards if trans == "T" else _count_visits
        substitute(self._pivots, self._starts, self._states, self._chances, ordered)
        result = np.empty(len(right))
        result[self._order] = ordered
        return result


def _grown(old: NDArray[Any], size: int) -> NDArray[Any]:
    new = np.empty(size, dtype=old.dtype)
    new[: len(old)] = old
    return new


def _fill_reducing_order(links: "csr_array[np.float64]") -> Ints:
    """Components from first to last, and minimum degree in each."""
    size = links.shape[0]
    entries = links.tocoo()
    _, component = connected_components(links, connection="strong")  # It numbers them from last to first.
    inner = component[entries.row] == component[entries.col]
    pattern = csc_array((np.ones(inner.sum()), (entries.row[inner], entries.col[inner])), shape=links.shape)
    # SciPy offers its orderings only with a factorisation, and one that drops everything costs little.
    dominant = csc_array(pattern + diags_array(np.full(size, 1e3 * size)))
    factors = spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    return np.lexsort((factors.perm_c, -component))


@lazily_compiled()
def _eliminate(
    given: tuple[Ints, Ints, Floats],
    ends: Floats,
    pivots: Floats,
    starts: Ints,
    states: Ints,
    chances: Floats,
    state: int,
) -> int:
    """Reroute each state's links round the earlier states, from `state` on.

    It stops after a batch, or when the next row might not fit, and gives the state to go on from.
    """
    offsets, destinations, weights = given
    size = len(ends)
    # The row in hand. Its entries are listed in `later`, or in the heap `earlier`.
    row = np.full(size, 0.0)
    is_listed = np.full(size, False)
    later = np.empty(size, dtype=np.int64)
    earlier = [0]  # Numba takes a list's type from its first item.
    earlier.pop()
    work = 0
    while state < size and work < _BATCH and starts[2 * state] + size <= len(states):
        filled = starts[2 * state]
        later_count = 0
        # Add in the state's own links, and then a share of those of each earlier state that it leads to.
        onward = destinations[offsets[state] : offsets[state + 1]]
        onward_chances = weights[offsets[state] : offsets[state + 1]]
        share = 1.0
        while True:
            for link in range(len(onward)):
                to = np.uint32(onward[link])
                row[to] += share * onward_chances[link]
                if not is_listed[to]:
                    is_listed[to] = True
                    if to < state:
                        heapq.heappush(earlier, np.int64(to))  # type: ignore[misc]
                    else:
                        later[later_count] = to
                        later_count += 1
            work += len(onward) + 1
            if not earlier:
                break
            via = heapq.heappop(earlier)
            share = row[via]
            row[via] = 0.0
            is_listed[via] = False
            states[filled] = via
            chances[filled] = share
            filled += 1
            ends[state] += share * ends[via]
            onward = states[starts[2 * via + 1] : starts[2 * via + 2]]
            onward_chances = chances[starts[2 * via + 1] : starts[2 * via + 2]]
        starts[2 * state + 1] = filled

        leaving = ends[state]
        for place in range(later_count):
            other = later[place]
            if other != state:
                states[filled] = other
                chances[filled] = row[other]
                filled += 1
                leaving += row[other]
            row[other] = 0.0
            is_listed[other] = False
        starts[2 * state + 2] = filled
        pivots[state] = max(leaving, _LEAST_PIVOT)
        ends[state] /= pivots[state]
        for link in range(starts[2 * state + 1], filled):
            chances[link] /= pivots[state]
        state += 1
    return state


@lazily_compiled()
def _count_visits(pivots: Floats, starts: Ints, states: Ints, chances: Floats, visits: Floats) -> None:
    """Turn arrivals into visits, in place."""
    for state in range(len(visits)):
        for link in range(starts[2 * state + 1], starts[2 * state + 2]):
            visits[states[link]] += visits[state] * chances[link]
    for state in range(len(visits) - 1, -1, -1):
        visits[state] /= pivots[state]
        for link in range(starts[2 * state], starts[2 * state + 1]):
            visits[states[link]] += visits[state] * chances[link]


@lazily_compiled()
def _sum_rewards(pivots: Floats, starts: Ints, states: Ints, chances: Floats, values: Floats) -> None:
    """Turn rewards into their expected totals, in place."""
    for state in range(len(values)):
        for link in range(starts[2 * state], starts[2 * state + 1]):
            values[state] += chances[link] * values[states[link]]
        values[state] /= pivots[state]
    for state in range(len(values) - 1, -1, -1):
        for link in range(starts[2 * state + 1], starts[2 * state + 2]):
            values[state] += chances[link] * values[states[link]]
