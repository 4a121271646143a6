"""Iterative solvers for the equations of a Markov chain whose exact factors would fill in.

A chain that mixes in a few steps needs only plain sweeps, with a correction for the one error that they are
slow to remove: the same in every state. Any other is solved by BiCGSTAB, preconditioned by a Gauss-Seidel
sweep in each direction. By Eisenstat's trick those two sweeps take the place of the product with the matrix.
No result is taken on trust: callers judge it by its residual.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.cmdp.reachability import INDEX, Transitions
from swarm_solvers.compiled import compiled

_MOST_STEPS = 150
# Plain sweeps go on while each leaves at most this share of the residual, on average.
_QUICK_MIXING = 0.8
_TRIAL_SWEEPS = 4
# An equation that misses by this share of its terms' sizes is satisfied, but for rounding.
_ROUNDING = 4e-15
# Each round of refinement gains about ten digits, and a double spans some 300 below 1.
_REFINEMENT = 1e-10
_MOST_REFINEMENTS = 40
# Smaller numbers are losing their digits to underflow.
_SMALLEST = 1e-300
# Its multiples spread evenly, and follow no pattern that a chain is likely to have.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class _Triangle(NamedTuple):
    """Row s links to `states[offsets[s]:offsets[s + 1]]`, with those `weights`."""

    offsets: Ints
    states: Ints
    weights: Floats


class _Split(NamedTuple):
    """The chances of going to earlier and to later states, and of leaving, divided by each row's pivot."""

    earlier: _Triangle
    later: _Triangle
    leaving: Floats
    pivots: Floats


class Equations:
    """Each state's value is its reward plus its successors' values. The transposed equations count visits.

    Attributes:
        mixes_quickly: Whether plain sweeps are worth a try. It turns false once they have failed.
    """

    def __init__(self, chain: Transitions, *, mixes_quickly: bool = True) -> None:
        self._chain = chain
        self._link_count = int((chain.end - chain.begin).sum())
        self.mixes_quickly = mixes_quickly

    def solve(self, right: Floats, reduction: float, *, transposed: bool = False) -> Floats:
        """A solution whose residual is about `reduction` times `right`, if some steps suffice."""
        if self.mixes_quickly:
            solution = np.zeros(len(right))
            self.mixes_quickly = _mix(self._compact, right, solution, reduction, transposed)
            if self.mixes_quickly:
                return solution
        if transposed:
            return _bicgstab(self._split, right.copy(), reduction, True) / self._split.pivots
        return _bicgstab(self._split, right / self._split.pivots, reduction, False)

    def residual(self, right: Floats, solution: Floats, *, transposed: bool = False) -> Floats:
        """What each equation misses by."""
        return right - _product(self._rows, solution, -1.0, transposed)

    def refinements(
        self, right: Floats, solution: Floats, *, transposed: bool = False
    ) -> Iterator[tuple[Floats, Floats]]:
        """Ever better solutions, each with what the equations miss by beyond their rounding.

        Leaving the rounding of the large entries out lets the next round see the small ones. It ends when
        the residual is 0 or stops shrinking.
        """
        last_miss = np.inf
        for _ in range(_MOST_REFINEMENTS):
            residual = self.residual(right, solution, transposed=transposed)
            sizes = np.abs(right) + _product(self._rows, np.abs(solution), 1.0, transposed)
            is_satisfied = np.abs(residual) <= _ROUNDING * sizes + _SMALLEST
            yield solution, np.where(is_satisfied, 0.0, residual)
            # Those that barely pass are corrected too, or the next round's rounding would tip them over.
            largest = np.abs(residual[~is_satisfied]).max(initial=0)
            if not 0 < largest < last_miss:
                return
            last_miss = largest
            residual[np.abs(residual) > largest] = 0.0
            self.mixes_quickly &= not is_satisfied.any()  # Their correction would swamp the small entries.
            solution = solution + self.solve(residual, _REFINEMENT, transposed=transposed)

    @property
    def _rows(self) -> Transitions:
        return self._compact if self.mixes_quickly else self._chain

    @cached_property
    def _compact(self) -> Transitions:
        """The chain with its rows side by side, which is quicker to sweep."""
        offsets = np.zeros(len(self._chain.begin) + 1, INDEX)
        np.cumsum(self._chain.end - self._chain.begin, out=offsets[1:])
        successors = np.empty(self._link_count, INDEX)
        compact = Transitions(
            offsets[:-1], offsets[1:], successors, np.empty(self._link_count), self._chain.exits
        )
        _copy_rows(self._chain, compact)
        return compact

    @cached_property
    def _split(self) -> _Split:
        count = len(self._chain.begin)
        size = self._link_count + 1
        earlier = _Triangle(np.zeros(count + 1, INDEX), np.empty(size, INDEX), np.empty(size))
        later = _Triangle(np.zeros(count + 1, INDEX), np.empty(size, INDEX), np.empty(size))
        split = _Split(earlier, later, leaving=np.empty(count), pivots=np.empty(count))
        _fill(self._chain, split)
        return split


@compiled
def _copy_rows(chain: Transitions, copy: Transitions) -> None:
    begin, end, successors, chances, _ = chain
    copied_successors = copy.successors
    copied_chances = copy.chances
    filled = np.uint32(0)
    for state in range(len(begin)):
        for entry in range(begin[state], end[state]):
            copied_successors[filled] = successors[entry]
            copied_chances[filled] = chances[entry]
            filled = np.uint32(filled + 1)


@compiled
def _product(chain: Transitions, vector: Floats, sign: float, transposed: bool) -> Floats:
    """Each equation's own term, plus `sign` times those of the other states."""
    begin, end, successors, chances, exits = chain
    result = np.zeros(len(vector))
    for state in range(len(vector)):
        leaving = exits[state]
        onward = 0.0
        for entry in range(begin[state], end[state]):
            other = successors[entry]
            if other != state:
                leaving += chances[entry]
                if transposed:
                    result[other] += sign * chances[entry] * vector[state]
                else:
                    onward += chances[entry] * vector[other]
        result[state] += leaving * vector[state] + sign * onward
    return result


@compiled
def _step(chain: Transitions, term: Floats, following: Floats, transposed: bool) -> None:
    """Fill `following` with what `term` comes to after one step of the chain."""
    begin, end, successors, chances, _ = chain
    if transposed:
        for state in range(len(term)):
            following[state] = 0.0
        for state in range(len(term)):
            flow = term[state]
            for entry in range(begin[state], end[state]):
                following[successors[entry]] += chances[entry] * flow
    else:
        for state in range(len(term)):
            total = 0.0
            for entry in range(begin[state], end[state]):
                total += chances[entry] * term[successors[entry]]
            following[state] = total


@compiled
def _mix(chain: Transitions, right: Floats, solution: Floats, reduction: float, transposed: bool) -> bool:
    """Add the series of plain sweeps to `solution`. False if they shrink the residual too slowly."""
    exits = chain.exits
    count = len(right)
    ones = np.ones(count)
    term = right.copy()  # The next one of the series, which is the residual too.
    following = np.empty(count)
    miss = np.empty(count)
    first_square = term @ term
    allowed = first_square / _QUICK_MIXING ** (2 * _TRIAL_SWEEPS)
    while True:
        _step(chain, term, following, transposed)
        for state in range(count):
            solution[state] += term[state]
        term, following = following, term
        if transposed:
            _step(chain, term, following, transposed)

        # Once the chain has mixed, each term is the same share of the last, so the rest sum to a multiple.
        shape = term if transposed else ones
        ending = exits @ shape
        repeats = (term @ ones) / ending if ending != 0 else 0.0
        if transposed:
            for state in range(count):
                miss[state] = term[state] - repeats * (term[state] - following[state])
        else:
            for state in range(count):
                miss[state] = term[state] - repeats * exits[state]
        square = miss @ miss
        if square <= reduction**2 * first_square:
            for state in range(count):
                solution[state] += repeats * shape[state]
            return True
        allowed *= _QUICK_MIXING**4  # For two sweeps, and squared.
        if not square < allowed:
            return False

        if not transposed:
            _step(chain, term, following, transposed)
        for state in range(count):
            solution[state] += term[state]
        term, following = following, term


@compiled
def _fill(chain: Transitions, split: _Split) -> None:
    begin, end, successors, chances, exits = chain
    earlier_offsets, earlier_states, earlier_weights = split.earlier
    later_offsets, later_states, later_weights = split.later
    earlier_count = later_count = np.uint32(0)
    for state in range(len(begin)):
        leaving = exits[state]
        for entry in range(begin[state], end[state]):
            # Writing to both triangles is quicker than a branch that cannot be predicted.
            other = successors[entry]
            earlier_states[earlier_count] = later_states[later_count] = other
            earlier_weights[earlier_count] = later_weights[later_count] = chances[entry]
            earlier_count = np.uint32(earlier_count + (other < state))
            later_count = np.uint32(later_count + (other > state))
            leaving += chances[entry] * (other != state)
        earlier_offsets[state + 1] = earlier_count
        later_offsets[state + 1] = later_count

        # Allowing for round trips to the state just before makes the sweeps exact for a single queue.
        pivot = leaving
        if earlier_count > earlier_offsets[state] and earlier_states[earlier_count - 1] == state - 1:
            back = later_offsets[state - 1]
            if back < later_offsets[state] and later_states[back] == state:
                pivot -= earlier_weights[earlier_count - 1] * later_weights[back]
        if not pivot > 0:
            pivot = 1.0
        share = 1 / pivot
        for entry in range(earlier_offsets[state], earlier_count):
            earlier_weights[entry] *= share
        for entry in range(later_offsets[state], later_count):
            later_weights[entry] *= share
        split.leaving[state] = leaving * share
        split.pivots[state] = pivot


@compiled
def _sweep(split: _Split, vector: Floats, forwards: bool, transposed: bool) -> None:
    """Solve, in place, the equations of the one triangle that a sweep in this direction can."""
    offsets, states, weights = split.earlier if forwards != transposed else split.later
    count = len(vector)
    for step in range(count):
        state = np.uint32(step if forwards else count - 1 - step)
        total = vector[state]
        if transposed:
            for entry in range(offsets[state], offsets[state + 1]):
                vector[states[entry]] += weights[entry] * total
        else:
            for entry in range(offsets[state], offsets[state + 1]):
                total += weights[entry] * vector[states[entry]]
            vector[state] = total


@compiled
def _precondition(split: _Split, vector: Floats, result: Floats, spare: Floats, transposed: bool) -> None:
    """The matrix between its two inverted triangles, times `vector`."""
    leaving = split.leaving
    for state in range(len(vector)):
        spare[state] = vector[state]
    _sweep(split, spare, False, transposed)
    for state in range(len(vector)):
        result[state] = vector[state] + (leaving[state] - 2) * spare[state]
    _sweep(split, result, True, transposed)
    for state in range(len(vector)):
        result[state] += spare[state]


@compiled
def _bicgstab(split: _Split, residual: Floats, reduction: float, transposed: bool) -> Floats:
    """The solution for the right side `residual`, which is used up."""
    count = len(residual)
    solution = np.zeros(count)
    _sweep(split, residual, True, transposed)
    scale = 0.0
    for state in range(count):
        scale = max(scale, abs(residual[state]))
    if not 0 < scale < np.inf:
        return solution
    # The usual shadow is the first residual, which breaks down if that is nearly all zero.
    shadow = np.empty(count)
    for state in range(count):
        residual[state] /= scale
        turns = state * _GOLDEN_RATIO
        shadow[state] = 0.5 + turns - np.floor(turns)
    direction = residual.copy()
    image = np.empty(count)
    second_image = np.empty(count)
    spare = np.empty(count)
    enough = reduction**2 * (residual @ residual)
    overlap = shadow @ residual

    for _ in range(_MOST_STEPS):
        _precondition(split, direction, image, spare, transposed)
        slope = shadow @ image
        if slope == 0 or overlap == 0:
            break
        length = overlap / slope
        for state in range(count):
            solution[state] += length * direction[state]
            residual[state] -= length * image[state]
        if not residual @ residual > enough:
            break

        _precondition(split, residual, second_image, spare, transposed)
        alignment = second_image @ residual
        square = second_image @ second_image
        if alignment == 0 or square == 0:
            break
        second_length = alignment / square
        for state in range(count):
            solution[state] += second_length * residual[state]
            residual[state] -= second_length * second_image[state]
        if not residual @ residual > enough:
            break

        overlap = shadow @ residual
        momentum = overlap / slope * (square / alignment)
        for state in range(count):
            direction[state] = residual[state] + momentum * (direction[state] - second_length * image[state])
    _sweep(split, solution, False, transposed)
    for state in range(count):
        solution[state] *= scale
    return solution
