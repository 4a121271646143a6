"""The Markov chain of one policy, solved by whichever method suits its shape."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import bicgstab

from swarm_gym.core.arrays import Floats, Ints, ranges, sum_by
from swarm_solvers.cmdp.components import INDEX, strong_components
from swarm_solvers.cmdp.elimination import Factors, Transitions, eliminate, solve_values, solve_visits
from swarm_solvers.compiled import compiled
from swarm_solvers.evaluation.markov_chain import Chain
from swarm_solvers.interruptible import interruptible

# Beyond this many entries and operations for each link, a fill-reducing order repays its cost.
_MOST_FILL, _MOST_WORK = 8, 100
# So that a small chain is always eliminated, however dense it is. This takes some milliseconds.
_FREE_FILL, _FREE_WORK = 50_000, 5_000_000
# A chain that mixes well needs fewer steps than this, and its LU factors would be dense.
_KRYLOV_STEPS, _KRYLOV_RESTARTS, _KRYLOV_TOLERANCE = 60, 4, 1e-8
# The error of an iterative solution is up to its residual times the length of a run.
_RESIDUAL, _LONGEST_RUN = 4e-15, 1e5


class PolicyChain:
    """Values and visits. They exist only if `closed_classes` is empty, which is when the policy is proper."""

    def __init__(self, links: Transitions, stop_at: float) -> None:
        self._links, self._stop_at = links, stop_at
        self._order, self._components = strong_components(links.begin, links.end, links.successors)

    def closed_classes(self) -> list[Ints]:
        """The sets of states within which a run circles for ever."""
        closed = _closed_components(self._links, self._order, self._components)
        return [self._order[self._components[index] : self._components[index + 1]] for index in closed]

    def values(self, rewards: Floats) -> Floats:
        """[state, 2]: the expected totals from each state on, of two `rewards` for each visit to a state."""
        if self._factors is not None:
            return solve_values(self._factors, rewards)
        return interruptible(
            lambda: np.column_stack(list(map(self._tangled.values, rewards.T))), self._stop_at
        )

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside. It ignores the time limit."""
        if self._factors is not None:
            return solve_visits(self._factors, arrivals)
        return interruptible(lambda: self._tangled.visits(arrivals))

    @cached_property
    def _factors(self) -> Factors | None:
        count = len(self._order)
        size = count + int((self._links.end - self._links.begin).sum())
        room = min(_MOST_FILL * size + _FREE_FILL, np.iinfo(np.int32).max)
        rows, states = np.zeros(2 * count + 1, INDEX), np.empty(room, INDEX)
        factors = Factors(self._order, self._components, rows, states, np.empty(room), np.empty(count))
        return factors if eliminate(self._links, factors, _MOST_WORK * size + _FREE_WORK) else None

    @cached_property
    def _tangled(self) -> "_TangledChain":
        return _TangledChain(self._links)


class _TangledChain:
    """BiCGSTAB where every equation ends up satisfied to rounding, and otherwise a sparse factorisation."""

    def __init__(self, links: Transitions) -> None:
        count, lengths = len(links.exits), (links.end - links.begin).astype(np.int64)
        sources, entries = np.repeat(np.arange(count), lengths), ranges(links.begin.astype(np.int64), lengths)
        moves = links.successors[entries] != sources
        sources, entries = sources[moves], entries[moves]
        self._arrays = (sources, links.successors[entries], links.chances[entries], links.exits)
        onward = csr_array((links.chances[entries], (sources, links.successors[entries])), (count, count))
        leaving = links.exits + sum_by(sources, links.chances[entries], count)
        self._balance = csr_array(diags_array(leaving) - onward)
        run_lengths = _iterate(self._balance, np.ones(count))
        self._mixes_well = run_lengths is not None and np.abs(run_lengths).max() <= _LONGEST_RUN

    def values(self, rewards: Floats) -> Floats:
        values = _iterate(self._balance, rewards) if self._mixes_well else None
        return self._factorised.values(rewards) if values is None else values

    def visits(self, arrivals: Floats) -> Floats:
        visits = _iterate(csr_array(self._balance.T), arrivals) if self._mixes_well else None
        return self._factorised.visits(arrivals) if visits is None else visits

    @cached_property
    def _factorised(self) -> Chain:
        return Chain(*self._arrays)


def _iterate(matrix: "csr_array[np.float64]", right: Floats) -> Floats | None:
    solution, magnitudes = np.zeros(len(right)), abs(matrix)
    with np.errstate(all="ignore"):
        for _ in range(_KRYLOV_RESTARTS):
            residual = right - matrix @ solution
            if (np.abs(residual) <= _RESIDUAL * (np.abs(right) + magnitudes @ np.abs(solution))).all():
                return solution
            # BiCGSTAB breaks down if its first residual is tiny, or nearly all zero.
            scale = np.abs(residual).max()
            start = matrix @ (residual / scale) + residual / scale
            step, status = bicgstab(
                matrix, residual / scale, start, rtol=_KRYLOV_TOLERANCE, maxiter=_KRYLOV_STEPS
            )
            if status > 0:
                break
            solution += scale * step
    return None


@compiled
def _closed_components(links: Transitions, order: Ints, components: Ints) -> Ints:
    begin, end, successors, _, exits = links
    passed = np.zeros(len(order), np.bool_)
    closed, closed_count = np.empty(len(components), np.int32), 0
    for component in range(len(components) - 1):
        is_open = False
        for index in range(components[component], components[component + 1]):
            is_open |= exits[order[index]] > 0
            for entry in range(begin[order[index]], end[order[index]]):
                is_open |= passed[successors[entry]]
        for index in range(components[component], components[component + 1]):
            passed[order[index]] = True
        if not is_open:
            closed[closed_count] = component
            closed_count += 1
    return closed[:closed_count]
