"""The Markov chain of one policy, solved by whichever method suits its shape.

The first choice is an LU factorisation that never subtracts (Grassmann, Taksar and Heyman). Each pivot is the
sum of the chances of leaving a state, where 1 - P(stay) would cancel. So every result keeps its digits,
however small the chances are.

The evaluator eliminates in the same way, but its kernel is built for heavy fill-in and needs a reordered copy
of the chain. Policy iteration factorises a new chain at every step, so this kernel reads the problem's arrays
in place and in the order of `strong_components`, where a state on no cycle costs nothing. It gives up if the
factors fill in. Then iteration is tried, and lastly the evaluator's `Chain`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, ranges
from swarm_solvers.cmdp.iterative_chain import Equations
from swarm_solvers.cmdp.reachability import INDEX, Transitions, strong_components
from swarm_solvers.compiled import compiled
from swarm_solvers.evaluation.markov_chain import Chain
from swarm_solvers.time_limits import interruptible

# Beyond this many entries and operations for each link, a fill-reducing order repays its cost.
_MOST_FILL = 8
_MOST_WORK = 100
# So that a small chain is always eliminated, however dense it is. This takes some milliseconds.
_FREE_FILL = 50_000
_FREE_WORK = 5_000_000
# Stands in for a chance of leaving that underflowed. Callers report the totals as overflowing.
_UNDERFLOW = 1e-308
# The error of an iterative solution is up to its residual times the length of a run.
_LONGEST_RUN = 1e5


class _Factors(NamedTuple):
    """Both triangles, row by row in the order of elimination.

    Row i links to earlier states in the entries `rows[2i]:rows[2i + 1]`, and to later ones from there to
    `rows[2i + 2]`. The links to later states are divided by `pivots[i]`.
    """

    order: Ints
    components: Ints
    rows: Ints
    states: Ints
    chances: Floats
    pivots: Floats


class PolicyChain:
    """Values and visits. They exist only if `closed_classes` is empty, which is when the policy is proper."""

    def __init__(self, transitions: Transitions, stop_at: float) -> None:
        self._transitions = transitions
        self._stop_at = stop_at
        self._order, self._components = strong_components(
            transitions.begin, transitions.end, transitions.successors
        )

    def closed_classes(self) -> list[Ints]:
        """The sets of states within which a run circles for ever."""
        closed = _closed_components(self._transitions, self._order, self._components)
        return [self._order[self._components[index] : self._components[index + 1]] for index in closed]

    def values(self, rewards: Floats) -> Floats:
        """[state, 2]: the expected totals from each state on, of two `rewards` for each visit to a state.

        It may overwrite `rewards`.
        """
        if self._factors is not None:
            return _solve_values(self._factors, rewards)

        def solve_both_columns() -> Floats:
            return np.column_stack([self._fallback.values(column) for column in rewards.T])

        return interruptible(solve_both_columns, self._stop_at)

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside. It ignores the time limit."""
        if self._factors is not None:
            return _solve_visits(self._factors, arrivals)
        return interruptible(lambda: self._fallback.visits(arrivals))

    @cached_property
    def _factors(self) -> _Factors | None:
        """None if they fill in."""
        count = len(self._order)
        size = count + int((self._transitions.end - self._transitions.begin).sum())
        capacity = min(_MOST_FILL * size + _FREE_FILL, np.iinfo(np.int32).max)
        factors = _Factors(
            self._order,
            self._components,
            rows=np.zeros(2 * count + 1, INDEX),
            states=np.empty(capacity, INDEX),
            chances=np.empty(capacity),
            pivots=np.empty(count),
        )
        if _eliminate(self._transitions, factors, _MOST_WORK * size + _FREE_WORK):
            return factors
        return None

    @cached_property
    def _fallback(self) -> "_IterativeChain":
        return _IterativeChain(self._transitions)


class _IterativeChain:
    """Iteration where every equation ends up satisfied to rounding, and otherwise a sparse factorisation."""

    def __init__(self, transitions: Transitions) -> None:
        self._transitions = transitions
        self._equations = Equations(transitions)
        if transitions.exits.min() * _LONGEST_RUN >= 1:
            self._runs_are_short = True
        else:
            lengths = self._iterated(np.ones(len(transitions.exits)), transposed=False)
            self._runs_are_short = lengths is not None and np.abs(lengths).max() <= _LONGEST_RUN

    def values(self, rewards: Floats) -> Floats:
        if self._runs_are_short:
            values = self._iterated(np.ascontiguousarray(rewards), transposed=False)
            if values is not None:
                return values
        return self._factorised.values(rewards)

    def visits(self, arrivals: Floats) -> Floats:
        if self._runs_are_short:
            visits = self._iterated(arrivals, transposed=True)
            if visits is not None:
                return np.maximum(visits, 0.0)
        return self._factorised.visits(arrivals)

    def _iterated(self, right: Floats, *, transposed: bool) -> Floats | None:
        """None unless every residual comes down to rounding."""
        with np.errstate(all="ignore"):
            for solution, misses in self._equations.refinements(
                right, np.zeros(len(right)), transposed=transposed
            ):
                if not misses.any() and np.isfinite(solution).all():
                    return solution
        return None

    @cached_property
    def _factorised(self) -> Chain:
        begin, end, successors, chances, exits = self._transitions
        lengths = (end - begin).astype(np.int64)
        sources = np.repeat(np.arange(len(exits)), lengths)
        entries = ranges(begin.astype(np.int64), lengths)
        return Chain(sources, successors[entries], chances[entries], exits)


@compiled
def _closed_components(transitions: Transitions, order: Ints, components: Ints) -> Ints:
    """The components with no exit, and no link to a component before them in `order`."""
    begin, end, successors, _, exits = transitions
    is_earlier = np.zeros(len(order), np.bool_)
    closed = np.empty(len(components), np.int32)
    closed_count = 0
    for component in range(len(components) - 1):
        is_open = False
        for index in range(components[component], components[component + 1]):
            state = order[index]
            is_open |= exits[state] > 0
            for entry in range(begin[state], end[state]):
                is_open |= is_earlier[successors[entry]]
        for index in range(components[component], components[component + 1]):
            is_earlier[order[index]] = True
        if not is_open:
            closed[closed_count] = component
            closed_count += 1
    return closed[:closed_count]


@compiled
def _eliminate(transitions: Transitions, factors: _Factors, most_work: int) -> bool:
    """Fill `factors`. False if they outgrow their arrays, or take more than `most_work` operations."""
    begin, end, successors, link_chances, exits = transitions
    order, components, rows, states, chances, pivots = factors
    count = len(order)
    position = np.empty(count, np.uint32)
    for index in range(count):
        position[order[index]] = index
    escape = np.empty(count)  # The chance of leaving the component before meeting a later state of it.
    # The row in hand, by position. `pending` lists its entries, and `listed_in` says which are current.
    row = np.empty(count)
    pending = np.empty(count, np.uint32)
    listed_in = np.full(count, -1, np.int32)
    filled = work = 0

    for component in range(len(components) - 1):
        first = components[component]
        after = components[component + 1]
        for index in range(first, after):
            state = order[index]
            if filled + end[state] - begin[state] + after - first > len(states) or work > most_work:
                return False
            escaping = exits[state]
            pending_count = 0
            for entry in range(begin[state], end[state]):
                other = position[successors[entry]]
                if other < first:
                    states[filled] = successors[entry]
                    chances[filled] = link_chances[entry]
                    filled += 1
                    escaping += link_chances[entry]
                elif other != index:
                    row[other] = link_chances[entry]
                    listed_in[other] = index
                    pending[pending_count] = other
                    pending_count += 1

            # Replace each link to an eliminated state by that state's own links, earliest first.
            while pending_count:
                slot = 0
                for candidate in range(1, pending_count):
                    if pending[candidate] < pending[slot]:
                        slot = candidate
                earlier = pending[slot]
                if earlier > index:
                    break
                work += pending_count + rows[2 * earlier + 2] - rows[2 * earlier + 1]
                pending_count -= 1
                pending[slot] = pending[pending_count]
                chance = row[earlier]
                states[filled] = order[earlier]
                chances[filled] = chance
                filled += 1
                escaping += chance * escape[earlier]
                for entry in range(rows[2 * earlier + 1], rows[2 * earlier + 2]):
                    other = position[states[entry]]
                    if listed_in[other] == index:
                        row[other] += chance * chances[entry]
                    elif other != index:
                        row[other] = chance * chances[entry]
                        listed_in[other] = index
                        pending[pending_count] = other
                        pending_count += 1
            rows[2 * index + 1] = filled

            pivot = max(escaping, _UNDERFLOW)
            for slot in range(pending_count):
                pivot += row[pending[slot]]
            for slot in range(pending_count):
                states[filled] = order[pending[slot]]
                chances[filled] = row[pending[slot]] / pivot
                filled += 1
            rows[2 * index + 2] = filled
            pivots[index] = pivot
            escape[index] = escaping / pivot
    return True


@compiled
def _solve_values(factors: _Factors, rewards: Floats) -> Floats:
    """Forward and back substitution in each component, for both columns of `rewards` at once."""
    order, components, rows, states, chances, pivots = factors
    values = rewards  # A reward is read just before its value is first written.
    for component in range(len(components) - 1):
        first = components[component]
        after = components[component + 1]
        for index in range(first, after):
            state = order[index]
            one = rewards[state, 0]
            other = rewards[state, 1]
            for entry in range(rows[2 * index], rows[2 * index + 1]):
                one += chances[entry] * values[states[entry], 0]
                other += chances[entry] * values[states[entry], 1]
            repeats = 1 / pivots[index]
            values[state, 0] = one * repeats
            values[state, 1] = other * repeats
        for index in range(after - 2, first - 1, -1):
            for entry in range(rows[2 * index + 1], rows[2 * index + 2]):
                values[order[index], 0] += chances[entry] * values[states[entry], 0]
                values[order[index], 1] += chances[entry] * values[states[entry], 1]
    return values


@compiled
def _solve_visits(factors: _Factors, arrivals: Floats) -> Floats:
    """The same for the transposed system."""
    order, components, rows, states, chances, pivots = factors
    visits = arrivals.copy()
    for component in range(len(components) - 2, -1, -1):
        first = components[component]
        after = components[component + 1]
        for index in range(first, after - 1):
            for entry in range(rows[2 * index + 1], rows[2 * index + 2]):
                visits[states[entry]] += chances[entry] * visits[order[index]]
        for index in range(after - 1, first - 1, -1):
            if visits[order[index]] > 0:
                visits[order[index]] /= pivots[index]
                for entry in range(rows[2 * index], rows[2 * index + 1]):
                    visits[states[entry]] += chances[entry] * visits[order[index]]
    return visits
