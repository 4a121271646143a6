"""Gaussian elimination of a Markov chain that never subtracts (Grassmann, Taksar and Heyman).

The usual pivot, one minus the chance of staying, cancels when risks are small. This one sums the chances of
leaving, so every result keeps its digits however long a run lasts.
"""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.compiled import compiled

# Python gets a turn after this many multiplications, which take about a tenth of a second.
_BATCH = 100_000_000
# A state that is left less often than this would be visited more often than a float can say.
_LEAST_PIVOT = 1e-300


class Elimination:
    """Factorises a chain whose runs all end. `links[s, t]` is the chance of going from s to t != s."""

    def __init__(self, links: "csr_array[np.float64]", exits: Floats) -> None:
        size = len(exits)
        self._order = _sparse_order(links)
        links = links[self._order][:, self._order]
        given = (links.indptr.astype(np.int64), links.indices.astype(np.int32), links.data)
        ends, self._pivots = exits[self._order], np.empty(size)
        # Row s of the factors is starts[2s]:starts[2s + 2]: links to earlier states, then to later ones.
        self._starts = np.zeros(2 * size + 1, dtype=np.int64)
        self._states, self._chances = np.empty(0, dtype=np.int32), np.empty(0)
        done = 0
        while done < size:
            if (filled := self._starts[2 * done]) + size > len(self._states):
                room = 2 * (filled + size) + links.nnz
                self._states, self._chances = (_grown(old, room) for old in (self._states, self._chances))
            done = _eliminate(given, ends, self._pivots, self._starts, self._states, self._chances, done)

    def solve(self, right: Floats, trans: str = "N") -> Floats:
        """Each state's visits given its arrivals, or with SuperLU's "T" its total given its rewards."""
        ordered, result = right[self._order].astype(np.float64), np.empty(len(right))
        substitute = _sum_rewards if trans == "T" else _count_visits
        substitute(self._pivots, self._starts, self._states, self._chances, ordered)
        result[self._order] = ordered
        return result


def _grown(old: NDArray[Any], size: int) -> NDArray[Any]:
    new = np.empty(size, dtype=old.dtype)
    new[: len(old)] = old
    return new


def _sparse_order(links: "csr_array[np.float64]") -> Ints:
    """An order that keeps the factors sparse: components from first to last, and minimum degree in each."""
    size, entries = links.shape[0], links.tocoo()
    _, component = connected_components(links, connection="strong")  # It numbers them from last to first.
    inner = component[entries.row] == component[entries.col]
    pattern = csc_array((np.ones(inner.sum()), (entries.row[inner], entries.col[inner])), shape=links.shape)
    # SciPy offers its orderings only with a factorisation, and one that drops everything costs little.
    dominant = csc_array(pattern + diags_array(np.full(size, 1e3 * size)))
    places = spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0
    ).perm_c
    return np.lexsort((places, -component))


@compiled
def _eliminate(
    given: tuple[Ints, Ints, Floats],
    ends: Floats,
    pivots: Floats,
    starts: Ints,
    states: Ints,
    chances: Floats,
    state: int,
) -> int:
    """Reroute each state's links round the earlier states, for a batch or until the room may run out."""
    offsets, destinations, weights = given
    size, work = len(ends), 0
    row, is_listed = np.full(size, 0.0), np.full(size, False)
    later, earlier = np.empty(size, dtype=np.int64), [0]
    earlier.pop()
    while state < size and work < _BATCH and starts[2 * state] + size <= len(states):
        filled, count = starts[2 * state], 0
        onward, spread, share = (
            destinations[offsets[state] : offsets[state + 1]],
            weights[offsets[state] :],
            1.0,
        )
        while True:
            for link in range(len(onward)):
                to = np.uint32(onward[link])
                row[to] += share * spread[link]
                if not is_listed[to]:
                    is_listed[to] = True
                    if to < state:
                        heapq.heappush(earlier, np.int64(to))  # type: ignore[misc]
                    else:
                        later[count] = to
                        count += 1
            work += len(onward) + 1
            if not earlier:
                break
            via = heapq.heappop(earlier)
            share, row[via], is_listed[via] = row[via], 0.0, False
            states[filled], chances[filled] = via, share
            filled += 1
            ends[state] += share * ends[via]
            onward, spread = states[starts[2 * via + 1] : starts[2 * via + 2]], chances[starts[2 * via + 1] :]
        starts[2 * state + 1], leaving = filled, ends[state]
        for place in range(count):
            other = later[place]
            if other != state:
                states[filled], chances[filled] = other, row[other]
                filled += 1
                leaving += row[other]
            row[other], is_listed[other] = 0.0, False
        starts[2 * state + 2], pivots[state] = filled, max(leaving, _LEAST_PIVOT)
        ends[state] /= pivots[state]
        for link in range(starts[2 * state + 1], filled):
            chances[link] /= pivots[state]
        state += 1
    return state


@compiled
def _count_visits(pivots: Floats, starts: Ints, states: Ints, chances: Floats, visits: Floats) -> None:
    """Turn arrivals into visits, in place."""
    for state in range(len(visits)):
        for link in range(starts[2 * state + 1], starts[2 * state + 2]):
            visits[states[link]] += visits[state] * chances[link]
    for state in range(len(visits) - 1, -1, -1):
        visits[state] /= pivots[state]
        for link in range(starts[2 * state], starts[2 * state + 1]):
            visits[states[link]] += visits[state] * chances[link]


@compiled
def _sum_rewards(pivots: Floats, starts: Ints, states: Ints, chances: Floats, values: Floats) -> None:
    """Turn rewards into their expected totals, in place."""
    for state in range(len(values)):
        for link in range(starts[2 * state], starts[2 * state + 1]):
            values[state] += chances[link] * values[states[link]]
        values[state] /= pivots[state]
    for state in range(len(values) - 1, -1, -1):
        for link in range(starts[2 * state + 1], starts[2 * state + 2]):
            values[state] += chances[link] * values[states[link]]
