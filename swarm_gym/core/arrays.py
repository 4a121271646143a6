"""Array types and index arithmetic for ragged data stored flat."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def offsets_from(counts: Ints) -> Ints:
    """Where each group starts, and lastly where the final one ends: [2, 3] gives [0, 2, 5]."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Runs of consecutive integers, joined: starts [5, 0] and counts [2, 3] give [5, 6, 0, 1, 2]."""
    offsets = offsets_from(counts)
    joined = np.repeat(starts - offsets[:-1], counts)
    joined += np.arange(offsets[-1])
    return joined


def sum_by(groups: Ints, weights: Floats, group_count: int) -> Floats:
    """The total weight in each group."""
    return np.asarray(np.bincount(groups, weights, group_count), dtype=np.float64)


def cheapest_arcs(tails: Ints, heads: Ints, costs: Floats, vertex_count: int) -> Ints:
    """The position of the cheapest of each set of parallel arcs, which a sparse matrix would add up."""
    by_cost = np.argsort(costs, kind="stable")
    pairs = tails.astype(np.int64) * vertex_count + heads
    _, first_of_each_pair = np.unique(pairs[by_cost], return_index=True)
    return by_cost[first_of_each_pair]
