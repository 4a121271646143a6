"""Routes through the known part of the graph to the actions that are still unknown."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from swarm_baselines.tabular.counts import Counts
from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.clock import Clock

EXPLORE = -1  # In place of an action: stop travelling, and try what has been tried least.

# How many moves farther a scout goes for a new vertex than for one that is nearly used up. Without this
# pull outwards, a large map's steps would all be spent near the start.
_NOVELTY_IN_MOVES = 20.0
# About what a failure costs a scout, who must travel out again.
_FAILURE_IN_MOVES = 50.0
# Imagined safe tries, so that one early accident does not close a corridor.
_BENEFIT_OF_DOUBT = 10.0


def frontier_actions(counts: Counts, clock: Clock | None, patience: float) -> Ints | None:
    """For each vertex, the action that leads towards an unknown one, or `EXPLORE`; None if all are known.

    An action is unknown until it has been survived once or tried `patience` times. Scouts travel at the
    safest pace, or against a clock at the quickest.
    """
    unknown = counts.allowed & (counts.heads == counts.failed) & (counts.tries < patience)
    if not unknown.any():
        return None
    moves, offsets = counts.arcs()
    if clock is None:
        moves = moves[offsets[1:] - 1]
        risks = counts.failures.take(moves) / (counts.tries.take(moves) + _BENEFIT_OF_DOUBT)
        lengths = 1 + _FAILURE_IN_MOVES * risks
    else:
        moves = moves[offsets[:-1]]
        lengths = clock.rounded_up(counts.times.take(moves)).astype(float)
        unknown &= _in_reach(counts, clock, _graph(counts, moves, lengths))
    goals = np.flatnonzero(unknown.any(axis=1))
    if len(goals) == 0:
        return None
    known_share = 1 - unknown[goals].sum(axis=1) / counts.allowed[goals].sum(axis=1)
    staleness = (1 + _NOVELTY_IN_MOVES * known_share) * (np.median(lengths) if len(moves) else 1.0)
    return _first_actions(counts, moves, lengths, goals, staleness)


def quickest_actions(counts: Counts, target: int) -> Ints:
    """For each vertex, the first action of the quickest known route to the target, or `EXPLORE`."""
    moves, offsets = counts.arcs()
    moves = moves[offsets[:-1]]
    return _first_actions(counts, moves, counts.times.take(moves), np.array([target]), np.ones(1))


def _graph(counts: Counts, moves: Ints, lengths: Floats, goals: Ints | None = None) -> csr_array:
    """The moves, then a link from each goal to the last vertex. Parallel links stay apart."""
    size = counts.failed + 1
    tails, heads = moves // counts.heads.shape[1], counts.heads.take(moves)
    if goals is not None:
        tails, heads = np.append(tails, goals), np.append(heads, np.full(len(goals), counts.failed))
    order = np.argsort(tails, kind="stable")
    offsets = offsets_from(np.bincount(tails, minlength=size))
    links = lengths[order], heads[order].astype(np.int32), offsets.astype(np.int32)
    return csr_array(links, shape=(size, size))


def _in_reach(counts: Counts, clock: Clock, graph: csr_array) -> Bools:
    earliest = dijkstra(graph, indices=[counts.start], min_only=True)
    return np.asarray(earliest[:, None] + clock.rounded_up(counts.times) <= clock.ticks)


def _first_actions(counts: Counts, moves: Ints, lengths: Floats, goals: Ints, tolls: Floats) -> Ints:
    """Shortest routes by `moves` to any of the goals, where stopping at a goal costs its toll."""
    graph = _graph(counts, moves, np.append(lengths, tolls), goals)
    _, (following,) = dijkstra(graph.T, indices=[counts.failed], return_predecessors=True)
    tails, actions = np.divmod(moves, counts.heads.shape[1])
    onward = np.flatnonzero(following[tails] == counts.heads.take(moves))
    onward = onward[np.argsort(lengths[onward], kind="stable")]  # Of parallel arcs, the shortest first.
    vertices, first = np.unique(tails[onward], return_index=True)
    chosen = np.full(counts.failed + 1, EXPLORE)
    chosen[vertices] = actions[onward[first]]
    return chosen
