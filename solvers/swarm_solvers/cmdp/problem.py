"""The general problem, checked."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_number

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Constraint:
    """The expected total of `costs`, one for each choice, must be at most `limit`.

    With `deviations`, it must be so even if each cost rises by up to its deviation, the rises summing to at
    most `budget`. Without a `budget`, all may rise at once.
    """

    costs: ArrayLike
    limit: float
    _: KW_ONLY
    deviations: ArrayLike | None = None
    budget: float | None = None


class CMDP:
    """Maximise the expected total reward, without discounting, over the policies whose runs all end.

    A *choice* is a state with one of its actions. Row c of `transitions` (sparse or dense) gives the next
    state's distribution after choice c; what the row lacks of 1 is the chance that the run ends. The choice
    is made in `states[c]`; without `states`, all states have equally many choices, listed state by state. A
    state with no choice ends the run. `initial` is the distribution of the first state.
    """

    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        initial: ArrayLike,
        constraints: Sequence[Constraint] = (),
        *,
        states: ArrayLike | None = None,
    ) -> None:
        matrix = _transition_matrix(transitions)
        self.choice_count, self.state_count = matrix.shape
        self.states = self._states(states)
        self.rewards = _vector("rewards", rewards, self.choice_count)
        self.initial = _vector("initial", initial, self.state_count, least=0)
        if abs(self.initial.sum() - 1) > _ROUNDING:
            raise ScenarioError(f"initial: must sum to 1, not {self.initial.sum():.10g}")

        self.has_choice = np.bincount(self.states, minlength=self.state_count) > 0
        shortfall: Floats = 1 - matrix.sum(axis=1)
        # Three thirds may sum to just under 1, and that is no way out of a loop.
        self.exits: Floats = np.where(shortfall > 1e-14, shortfall, 0.0) + matrix @ ~self.has_choice
        matrix.data *= self.has_choice[matrix.indices]
        matrix.eliminate_zeros()
        self.transitions = matrix

        self.constraints = tuple(constraints)
        shape = (len(self.constraints), self.choice_count)
        self.costs, self.deviations = np.zeros(shape), np.zeros(shape)
        self.limits, self.budgets = np.zeros(shape[0]), np.zeros(shape[0])
        for index, constraint in enumerate(self.constraints):
            self._store(index, constraint)

    def __repr__(self) -> str:
        return (
            f"<CMDP: {self.state_count} states, {self.choice_count} choices, {len(self.limits)} constraints>"
        )

    def _states(self, states: ArrayLike | None) -> Ints:
        if states is None:
            if self.choice_count % self.state_count:
                raise ScenarioError(
                    f"states: needed, as {self.choice_count} choices do not divide among the states"
                )
            return np.arange(self.choice_count) // (self.choice_count // self.state_count)
        given = _vector("states", states, self.choice_count, least=0)
        if (wrong := (given >= self.state_count) | (given % 1 != 0)).any():
            raise ScenarioError(f"states[{wrong.argmax()}]: {given[wrong.argmax()]:g} is not a state")
        return given.astype(np.int64)

    def _store(self, index: int, constraint: Constraint) -> None:
        place = f"constraints[{index}]"
        check_number(f"{place}.limit", constraint.limit)
        self.costs[index] = _vector(f"{place}.costs", constraint.costs, self.choice_count)
        self.limits[index] = constraint.limit
        if constraint.deviations is not None:
            self.deviations[index] = _vector(
                f"{place}.deviations", constraint.deviations, self.choice_count, 0
            )
            self.budgets[index] = self.deviations[index].sum()
        if constraint.budget is not None:
            check_number(f"{place}.budget", constraint.budget, least=0)
            if constraint.deviations is None:
                raise ScenarioError(f"{place}.budget: it needs deviations")
            self.budgets[index] = min(self.budgets[index], constraint.budget)


def _transition_matrix(transitions: Any) -> "csr_array[np.float64]":
    try:
        matrix: csr_array[np.float64] = csr_array(transitions, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise ScenarioError("transitions: expected a matrix of numbers, [choice, next state]") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ScenarioError(
            f"transitions: expected a matrix [choice, next state], not the shape {matrix.shape}"
        )
    matrix.sum_duplicates()
    if (wrong := ~(matrix.data >= 0)).any():
        row = np.searchsorted(matrix.indptr, wrong.argmax(), side="right") - 1
        raise ScenarioError(
            f"transitions: row {row} holds {matrix.data[wrong.argmax()]:g}, not a probability"
        )
    totals: Floats = matrix.sum(axis=1)
    if totals.max() > 1 + _ROUNDING:
        raise ScenarioError(
            f"transitions: row {totals.argmax()} sums to {totals.max():.10g}, which is above 1"
        )
    return matrix


def _vector(name: str, values: ArrayLike, size: int, least: float = -np.inf) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: expected {size} numbers") from None
    if len(vector) != size:
        raise ScenarioError(f"{name}: expected {size} numbers, not {len(vector)}")
    for index in np.flatnonzero(~(np.isfinite(vector) & (vector >= least)))[:1]:
        check_number(f"{name}[{index}]", float(vector[index]), least=least)
    return vector
