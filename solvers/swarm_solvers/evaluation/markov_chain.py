"""Expected visits in a Markov chain that a run eventually leaves."""

import heapq
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by

_CONSERVATION_TOLERANCE = 1e-10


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

        # Summing what leaves a state, where 1 - P(stay) would cancel.
        leaving = exits + sum_by(sources, chances, size)
        rows, columns = (np.append(ends, np.arange(size)) for ends in (destinations, sources))
        balance = csc_array((np.append(-chances, leaving), (rows, columns)), shape=(size, size))
        self._solve: Callable[[Floats], Floats]
        try:
            factors = splu(balance, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            self._solve = factors.solve
            # Every run ends. Where rounding says otherwise, a loop's risk was lost beside 1.
            ending = factors.solve(exits, "T")  # type: ignore[call-overload]
            accurate = bool(np.abs(ending - 1).max() <= _CONSERVATION_TOLERANCE)
        except RuntimeError:
            accurate = False
        if not accurate:
            self._solve = _Elimination(sources, destinations, chances, exits).solve

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside. For a trap: the entries."""
        return np.maximum(self._solve(arrivals), 0.0)


def _traps(sources: Ints, destinations: Ints, exits: Floats) -> Bools:
    graph = csr_array((np.ones(len(sources)), (sources, destinations)), shape=(len(exits),) * 2)
    count, component = connected_components(graph, connection="strong")
    is_open = np.zeros(count, dtype=bool)
    is_open[component[exits > 0]] = True
    is_open[component[sources[component[sources] != component[destinations]]]] = True
    return np.asarray(~is_open[component])


class _Elimination:
    """Removes states one at a time without ever subtracting (Grassmann, Taksar and Heyman).

    It is far slower than an LU factorisation, but accurate however small the risks are.
    """

    def __init__(self, sources: Ints, destinations: Ints, chances: Floats, exits: Floats) -> None:
        ends = exits.tolist()
        out: list[dict[int, float]] = [{} for _ in ends]
        into: list[set[int]] = [set() for _ in ends]
        for source, to, chance in zip(sources.tolist(), destinations.tolist(), chances.tolist(), strict=True):
            out[source][to] = out[source].get(to, 0.0) + chance
            into[to].add(source)

        self._removals: list[tuple[int, float, dict[int, float], dict[int, float]]] = []
        queue = [(0, state) for state in range(len(ends))]
        while queue:
            guess, state = heapq.heappop(queue)
            if (new_links := len(out[state]) * len(into[state])) > guess:
                heapq.heappush(queue, (new_links, state))
                continue
            leaving = max(ends[state] + sum(out[state].values()), 1e-300)
            feeders = {source: out[source].pop(state) for source in into[state]}
            for to in out[state]:
                into[to].remove(state)
            for source, chance in feeders.items():
                ends[source] += chance * (ends[state] / leaving)
                for to, onward in out[state].items():
                    if to != source:
                        out[source][to] = out[source].get(to, 0.0) + chance * (onward / leaving)
                        into[to].add(source)
            self._removals.append((state, leaving, out[state], feeders))

    def solve(self, arrivals: Floats) -> Floats:
        visits = arrivals.tolist()
        for state, leaving, onward, _ in self._removals:
            for to, chance in onward.items():
                visits[to] += visits[state] * (chance / leaving)
        for state, leaving, _, feeders in reversed(self._removals):
            fed = sum(visits[source] * chance for source, chance in feeders.items())
            visits[state] = (visits[state] + fed) / leaving
        return np.array(visits)
