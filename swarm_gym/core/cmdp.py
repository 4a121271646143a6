"""The constrained Markov decision process: the common form of every problem, and the checks on its arrays."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.model import Model

# A distribution may sum to this much more than 1, whatever its digits.
_EXCESS = 1e-9
# Where a sum must be 1, nothing is ambiguous, so single precision and six digits both pass.
_SUM_TOLERANCE = 1e-5
# What arithmetic in double precision may leave over, for a short row and for each entry of a long one.
_NOISE = 1e-14
_NOISE_PER_ENTRY = 2e-16
# Normalising a row in single precision is off by a few units in the last place.
_SINGLE_PRECISION_NOISE = 8 * float(np.finfo(np.float32).eps)
_NOISE_OF_TYPE = {"float32": _SINGLE_PRECISION_NOISE, "float16": float(np.finfo(np.float16).eps)}
# With fewer digits than this, a number is more likely meant as it stands.
_FEWEST_DIGITS = 6
_MOST_DIGITS = 14
# An entry that ends in this many zeros, such as 0.500000, was not rounded.
_SPARE_DIGITS = 3


@dataclass(frozen=True, eq=False)
class Constraint:
    """A limit on the expected total of a cost, which may be uncertain in the manner of Bertsimas and Sim.

    Attributes:
        costs: One for each choice. An infinite cost forbids its choice.
        limit: The most that the expected total may be.
        deviations: For each choice, how much an adversary may add to its cost.
        budget: The most that the adversary's additions may sum to. Without it, all costs may rise at once.
        name: What messages call it. By default its place, such as "constraints[0]".
    """

    costs: ArrayLike
    limit: float
    _: KW_ONLY
    deviations: ArrayLike | None = None
    budget: float | None = None
    name: str = ""


class CMDP:
    """Maximise the expected total reward, without discounting, over the policies whose runs all end.

    A *choice* is a state with one of its actions. A state with no choice ends the run.

    Args:
        transitions: A sparse or dense matrix [choice, next state]. What a row lacks of 1 is the chance that
            the run ends, unless it is only the rounding of the row's entries.
        rewards: One for each choice. A reward of `-inf` forbids its choice.
        initial: The distribution of the first state.
        constraints: The limits that a policy must keep.
        states: The state of each choice. By default all states have equally many, listed state by state.
        exits: For each choice, the chance that the run ends. Give it if that chance is too small to read
            from what a row lacks.

    Attributes:
        costs: The costs of all constraints, as [constraint, choice].
        limits: The limit of each constraint.
        cost_names: The name of each constraint.

    Raises:
        ScenarioError: If an argument has the wrong size, or an entry is out of its range.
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
        self.states = _states_of_choices(states, self.choice_count, self.state_count)
        self.rewards = _vector("rewards", rewards, self.choice_count, forbidding=-np.inf)
        self.initial = _distribution("initial", initial, self.state_count)

        # Entering a state without a choice becomes one more way to end the run.
        self.has_choice = np.bincount(self.states, minlength=self.state_count) > 0
        own_exits = _complete_rows(matrix, exits, given_as=getattr(transitions, "dtype", None))
        self.exits: Floats = own_exits + matrix @ ~self.has_choice
        matrix.data *= self.has_choice[matrix.indices]
        matrix.eliminate_zeros()
        self.transitions = matrix

        self.constraints = tuple(constraints)
        count = len(self.constraints)
        self.costs = np.zeros((count, self.choice_count))
        self.deviations = np.zeros((count, self.choice_count))
        self.limits = np.zeros(count)
        self.budgets = np.zeros(count)
        self.cost_names = tuple(_name(index, each) for index, each in enumerate(self.constraints))
        for index, constraint in enumerate(self.constraints):
            self._store_constraint(index, constraint)

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """The expected objective of a scenario, with every cost, every limit and the uncertain delays.

        State v is vertex v, and choice m is move m. A move's reward is its chance of arriving, so a policy's
        value is its success probability. A failure or an arrival ends the run: no run is ever in the target's
        state. The constraints are the model's `costs` and `limits`, with time first.

        Args:
            model: `scenario.model(target)`, or a changed copy of it.

        Returns:
            The problem, whose optimum is that of `swarm_solvers.solve_model`.

        Raises:
            ScenarioError: If the model has bounds on safety, or a limit is not finite.

        Example:
            >>> import swarm_gym
            >>> CMDP.from_model(swarm_gym.load_scenario("office").model())
            <CMDP: 34 states, 504 choices, 1 constraints>
        """
        if model.bounds is not None:
            raise ScenarioError(
                "a model with bounds on safety is no one CMDP, as its success and its costs are worst under "
                "different bounds; convert its estimated(), at_lower_bound() or at_upper_bound()"
            )
        arrival = np.where(model.head == model.target, model.success, 0.0)
        onward = model.success - arrival
        transitions = csr_array(
            (onward, model.head, np.arange(model.move_count + 1)),
            shape=(model.move_count, model.vertex_count),
        )
        initial = np.zeros(model.vertex_count)
        initial[model.start] = 1.0

        # No run leaves the target, so the adversary has nothing to spend on its moves.
        delays = np.where(model.tail == model.target, 0.0, model.ratio * model.time)
        constraints = [
            Constraint(model.time, model.deadline, deviations=delays, budget=model.budget, name="time")
        ]
        constraints += [Constraint(cost.per_move, cost.limit, name=cost.name) for cost in model.further_costs]
        exits = model.failure + arrival
        return cls(transitions, arrival, initial, constraints, states=model.tail, exits=exits)

    def __repr__(self) -> str:
        return (
            f"<CMDP: {self.state_count} states, {self.choice_count} choices, {len(self.limits)} constraints>"
        )

    def _store_constraint(self, index: int, constraint: Constraint) -> None:
        name = self.cost_names[index]
        check_number(f"{name}.limit", constraint.limit)
        self.limits[index] = constraint.limit
        self.costs[index] = _vector(f"{name}.costs", constraint.costs, self.choice_count, forbidding=np.inf)
        if constraint.deviations is not None:
            deviations = _vector(f"{name}.deviations", constraint.deviations, self.choice_count, least=0)
            self.deviations[index] = deviations
            self.budgets[index] = deviations.sum()
        if constraint.budget is not None:
            check_number(f"{name}.budget", constraint.budget, least=0)
            if constraint.deviations is None:
                raise ScenarioError(f"{name}.budget: it needs deviations")
            self.budgets[index] = min(self.budgets[index], constraint.budget)


def _name(index: int, constraint: object) -> str:
    place = f"constraints[{index}]"
    if not isinstance(constraint, Constraint):
        raise ScenarioError(f"{place}: expected a Constraint, not {type(constraint).__name__}")
    if not isinstance(constraint.name, str):
        raise ScenarioError(f"{place}.name: expected text, not {constraint.name!r}")
    return constraint.name if constraint.name else place


def _states_of_choices(states: ArrayLike | None, choice_count: int, state_count: int) -> Ints:
    if states is None:
        actions_a_state, left_over = divmod(choice_count, state_count)
        if left_over:
            raise ScenarioError(f"states: needed, as {choice_count} choices do not divide among the states")
        return np.arange(choice_count) // actions_a_state
    given = _vector("states", states, choice_count, least=0)
    wrong = (given >= state_count) | (given != np.floor(given))
    if wrong.any():
        choice = wrong.argmax()
        raise ScenarioError(f"states[{choice}]: {given[choice]:g} is not a state")
    return given.astype(np.int64)


def _transition_matrix(transitions: Any) -> "csr_array[np.float64]":
    """A checked copy, with neither duplicate entries nor stored zeros."""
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
    valid = np.isfinite(matrix.data) & (matrix.data >= 0)
    if not valid.all():
        entry = valid.argmin()
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise ScenarioError(f"transitions: row {row} holds {matrix.data[entry]:g}, not a probability")
    return matrix


def _complete_rows(matrix: "csr_array[np.float64]", exits: ArrayLike | None, given_as: object) -> Floats:
    """Each row's chance of ending the run. Rows that were rounded are scaled, in place, to sum to 1."""
    row_count = matrix.shape[0]
    given = np.zeros(row_count) if exits is None else _vector("exits", exits, row_count, least=0)
    totals: Floats = matrix.sum(axis=1) + given
    if exits is None:
        barely_above = (totals > 1) & (totals <= 1 + _EXCESS)
        is_complete = rounded_rows(matrix, 1 - totals, given_as) | barely_above
        too_large = ~is_complete & (totals > 1)
        if too_large.any():
            row = too_large.argmax()
            raise ScenarioError(f"transitions: row {row} sums to {totals[row]:.10g}, which is above 1")
    else:
        is_complete = np.abs(totals - 1) <= _SUM_TOLERANCE
        if not is_complete.all():
            row = is_complete.argmin()
            raise ScenarioError(
                f"exits[{row}]: with its row of transitions it sums to {totals[row]:.10g}, not 1"
            )
    divisors = np.where(is_complete, totals, 1.0)
    matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
    return np.where(is_complete, given / divisors, 1 - totals)


def _distribution(name: str, values: ArrayLike, size: int) -> Floats:
    chances = _vector(name, values, size, least=0)
    total = float(chances.sum())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise ScenarioError(f"{name}: must sum to 1, not {total:.10g}")
    return chances / total


def _vector(
    name: str, values: ArrayLike, size: int, *, least: float = -np.inf, forbidding: float = np.nan
) -> Floats:
    """`size` numbers, each either finite and at least `least`, or the infinity that forbids a choice."""
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: expected {size} numbers") from None
    if len(vector) != size:
        raise ScenarioError(f"{name}: expected {size} numbers, not {len(vector)}")
    valid = (np.isfinite(vector) & (vector >= least)) | (vector == forbidding)
    if not valid.all():
        index = valid.argmin()
        check_number(f"{name}[{index}]", float(vector[index]), least=least)  # It words the error.
    return vector


def rounded_rows(matrix: "csr_array[np.float64]", lacking: Floats, given_as: object) -> Bools:
    """Tell a distribution that was rounded from one that leaves a small chance of ending the run.

    The difference matters however small it is: a loop that leaks 1e-12 ends for certain, and so for free.

    Args:
        matrix: One distribution in each row.
        lacking: What each row lacks of a sum of 1.
        given_as: The type that the entries had, before they became doubles.

    Returns:
        Whether each row misses 1 only because its entries were rounded.
    """
    lengths = np.diff(matrix.indptr)
    miss = np.abs(lacking)
    rounded: Bools = miss <= np.maximum(_NOISE, _NOISE_PER_ENTRY * lengths)
    if lacking.min() > 0 and np.ptp(lacking) <= _NOISE:  # The same loss in every row is a discount.
        return rounded
    rounded |= miss <= _NOISE_OF_TYPE.get(str(given_as), 0.0)
    # If all entries but one are exact, then so is that one.
    suspects = np.flatnonzero(~rounded & (lengths > 1) & (miss <= lengths * 10.0**-_FEWEST_DIGITS))
    if len(suspects):
        rounded[suspects] = _explained_by_precision(matrix[suspects], miss[suspects])
    return rounded


def _explained_by_precision(matrix: "csr_array[np.float64]", miss: Floats) -> Bools:
    """Whether each row was cut to single precision or to some decimal digits, which accounts for `miss`."""
    entries = matrix.data
    rows = matrix.tocoo().row

    def per_row(values: Floats | Bools) -> Floats:
        return sum_by(rows, values.astype(np.float64), len(miss))

    def off_grid(units: Floats) -> Bools:
        nearest = np.round(entries / units) * units
        return np.asarray(np.abs(entries - nearest) > 2 * np.spacing(entries))

    is_single = per_row(entries != entries.astype(np.float32)) == 0
    explained: Bools = is_single & (miss <= _SINGLE_PRECISION_NOISE)
    magnitudes = 10 ** np.ceil(np.log10(np.maximum(entries, _NOISE**2)))
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        for scale in (np.ones(len(entries)), magnitudes):  # Decimal places, and significant digits.
            units = scale * 10.0**-digits
            on_grid = per_row(off_grid(units)) == 0
            cut_short = off_grid(units * 10**_SPARE_DIGITS)
            # Each entry lost less than a unit. Where all lost a whole one, that is a discount again.
            within_reach = miss < 0.9 * per_row(units * cut_short)
            explained |= on_grid & (per_row(cut_short) > 1) & within_reach
    return explained
