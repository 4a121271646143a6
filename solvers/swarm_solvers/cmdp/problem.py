"""The general problem, checked."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_solvers.cmdp.rounded_rows import rounded_rows

# A distribution may sum to this much more than 1, whatever its digits.
_EXCESS = 1e-9
# Where a sum must be 1, nothing is ambiguous, so single precision and six digits both pass.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Constraint:
    """A limit on the expected total of a cost, which may be uncertain in the manner of Bertsimas and Sim.

    Attributes:
        costs: one for each choice. An infinite cost forbids its choice.
        limit: the most that the expected total may be.
        deviations: for each choice, how much an adversary may add to its cost.
        budget: the most that the adversary's additions may sum to. Without it, all costs may rise at once.
    """

    costs: ArrayLike
    limit: float
    _: KW_ONLY
    deviations: ArrayLike | None = None
    budget: float | None = None


class CMDP:
    """Maximise the expected total reward, without discounting, over the policies whose runs all end.

    A *choice* is a state with one of its actions. A state with no choice ends the run.

    Args:
        transitions: a sparse or dense matrix [choice, next state]. What a row lacks of 1 is the chance that
            the run ends, unless it is only the rounding of the row's entries.
        rewards: one for each choice. A reward of `-inf` forbids its choice.
        initial: the distribution of the first state.
        constraints: the limits that a policy must keep.
        states: the state of each choice. By default all states have equally many, listed state by state.
        exits: for each choice, the chance that the run ends. Give it if that chance is too small to read
            from what a row lacks.

    Raises:
        ScenarioError: if an argument has the wrong size, or an entry is out of its range.
    """

    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        initial: ArrayLike,
        constraints: Sequence[Constraint] = (),
        *,
        states: ArrayLike | None = None,
        exits: ArrayLike | None = None,
    ) -> None:
        matrix = _transition_matrix(transitions)
        self.choice_count, self.state_count = matrix.shape
        self.states = self._states(states)
        self.rewards = _vector("rewards", rewards, self.choice_count, forbidding=-np.inf)
        self.initial = _distribution("initial", initial, self.state_count)

        self.has_choice = np.bincount(self.states, minlength=self.state_count) > 0
        given_as = getattr(transitions, "dtype", None)
        self.exits: Floats = _complete_rows(matrix, exits, given_as) + matrix @ ~self.has_choice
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
        if (wrong := (given >= self.state_count) | (given != np.floor(given))).any():
            raise ScenarioError(f"states[{wrong.argmax()}]: {given[wrong.argmax()]:g} is not a state")
        return given.astype(np.int64)

    def _store(self, index: int, constraint: Constraint) -> None:
        place = f"constraints[{index}]"
        if not isinstance(constraint, Constraint):
            raise ScenarioError(f"{place}: expected a Constraint, not {type(constraint).__name__}")
        check_number(f"{place}.limit", constraint.limit)
        self.costs[index] = _vector(f"{place}.costs", constraint.costs, self.choice_count, forbidding=np.inf)
        self.limits[index] = constraint.limit
        if constraint.deviations is not None:
            self.deviations[index] = _vector(
                f"{place}.deviations", constraint.deviations, self.choice_count, least=0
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
    matrix.eliminate_zeros()
    if (wrong := ~(np.isfinite(matrix.data) & (matrix.data >= 0))).any():
        row = np.searchsorted(matrix.indptr, wrong.argmax(), side="right") - 1
        raise ScenarioError(
            f"transitions: row {row} holds {matrix.data[wrong.argmax()]:g}, not a probability"
        )
    return matrix


def _complete_rows(matrix: "csr_array[np.float64]", exits: ArrayLike | None, given_as: object) -> Floats:
    """Each row's chance of ending the run. Rows that were rounded are scaled, in place, to sum to 1."""
    given = np.zeros(matrix.shape[0]) if exits is None else _vector("exits", exits, matrix.shape[0], least=0)
    totals: Floats = matrix.sum(axis=1) + given
    if exits is None:
        whole = rounded_rows(matrix, 1 - totals, given_as) | ((totals > 1) & (totals <= 1 + _EXCESS))
        if (wrong := ~whole & (totals > 1)).any():
            row = wrong.argmax()
            raise ScenarioError(f"transitions: row {row} sums to {totals[row]:.10g}, which is above 1")
    elif not (whole := np.abs(totals - 1) <= _ROUNDING).all():
        row = whole.argmin()
        raise ScenarioError(f"exits[{row}]: with its row of transitions it sums to {totals[row]:.10g}, not 1")
    matrix.data /= np.repeat(np.where(whole, totals, 1.0), np.diff(matrix.indptr))
    return np.divide(given, totals, out=1 - totals, where=whole)


def _distribution(name: str, values: ArrayLike, size: int) -> Floats:
    chances = _vector(name, values, size, least=0)
    if abs((total := chances.sum()) - 1) > _ROUNDING:
        raise ScenarioError(f"{name}: must sum to 1, not {total:.10g}")
    return chances / float(total)


def _vector(
    name: str, values: ArrayLike, size: int, *, least: float = -np.inf, forbidding: float = np.nan
) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: expected {size} numbers") from None
    if len(vector) != size:
        raise ScenarioError(f"{name}: expected {size} numbers, not {len(vector)}")
    valid = (np.isfinite(vector) & (vector >= least)) | (vector == forbidding)
    for index in np.flatnonzero(~valid)[:1]:
        check_number(f"{name}[{index}]", float(vector[index]), least=least)
    return vector
