"""The problem that the methods solve: only the choices that a proper policy can make, state by state."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.adversary import worst_deviations
from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.cmdp import CMDP
from swarm_gym.core.errors import ScenarioWarning
from swarm_solvers.cmdp.elimination import Transitions
from swarm_solvers.cmdp.termination import NO_CHOICE, as_indices, proper_policy, reachable
from swarm_solvers.errors import InfeasibleError


@dataclass(frozen=True, eq=False)
class ReducedCMDP:
    """The arrays of a `CMDP` for some of its `choices`, sorted by state. States keep their numbers.

    Every number is finite, and deviations are left only where their budget binds.
    """

    choices: Ints
    transitions: "csr_array[np.float64]"
    exits: Floats
    states: Ints
    initial: Floats
    rewards: Floats
    costs: Floats
    deviations: Floats
    budgets: Floats
    limits: Floats
    proper: Ints  # A choice for each state, under which every run ends.
    known_deviations: Floats | None = None  # An answer of the adversary that is likely to matter.

    @property
    def state_count(self) -> int:
        return len(self.initial)

    @property
    def choice_count(self) -> int:
        return len(self.choices)

    @cached_property
    def offsets(self) -> Ints:
        """The choices of state s are `offsets[s]:offsets[s + 1]`."""
        return as_indices(offsets_from(np.bincount(self.states, minlength=self.state_count)))

    @cached_property
    def outcomes(self) -> Transitions:
        """What each choice leads to."""
        rows = as_indices(self.transitions.indptr)
        return Transitions(
            rows[:-1], rows[1:], as_indices(self.transitions.indices), self.transitions.data, self.exits
        )

    def worst_costs(self, occupation: Floats) -> Floats:
        """[constraint, choice]: the costs after the adversary's best answer to `occupation`."""
        costs = self.costs.copy()
        for index in np.flatnonzero(self.budgets):
            costs[index] += worst_deviations(occupation, self.deviations[index], self.budgets[index])
        return costs

    def within_budgets(self, deviations: Floats) -> Floats:
        """[constraint, choice]: `deviations`, scaled down where they sum to more than the budget."""
        totals = np.maximum(deviations.sum(axis=1), self.budgets)
        shares = np.divide(self.budgets, totals, out=np.zeros(len(totals)), where=totals > 0)
        return np.asarray(shares[:, None] * deviations)

    def evenly_raised_costs(self) -> Floats:
        """[constraint, choice]: the costs after each budget is spent in proportion to the deviations."""
        return self.costs + self.within_budgets(self.deviations)

    def reachable_part(self) -> "ReducedCMDP":
        """Without the states that no run can visit."""
        everything = np.ones(self.choice_count, dtype=bool)
        kept = reachable(self.transitions, self.states, everything, self.initial)[self.states]
        return self if kept.all() else self.select(np.flatnonzero(kept), self.proper)

    def restricted(self, allowed: Bools) -> "ReducedCMDP":
        """Without the other choices, and without those that no run can then come to make."""
        policy, usable = proper_policy(self.transitions, self.states, self.exits > 0, allowed)
        if ((policy == NO_CHOICE) & (self.initial > 0)).any():
            raise InfeasibleError("no policy ends every run and meets the constraints")
        return self.select(np.flatnonzero(usable), policy).reachable_part()

    def select(self, kept: Ints, proper: Ints) -> "ReducedCMDP":
        renumbered = np.full(self.choice_count + 1, NO_CHOICE)  # The last entry is for NO_CHOICE itself.
        renumbered[kept] = np.arange(len(kept))
        return ReducedCMDP(
            self.choices[kept],
            self.transitions[kept],
            self.exits[kept],
            self.states[kept],
            self.initial,
            self.rewards[kept],
            self.costs[:, kept],
            self.deviations[:, kept],
            self.budgets,
            self.limits,
            renumbered[proper],
            None if self.known_deviations is None else self.known_deviations[:, kept],
        )


def permitted(problem: CMDP) -> Bools:
    """The choices that neither a reward nor a cost forbids."""
    return np.asarray(np.isfinite(problem.rewards) & np.isfinite(problem.costs).all(axis=0))


def reduce(problem: CMDP) -> ReducedCMDP:
    """Drop the forbidden choices, and those after which a run may never end.

    Raises:
        InfeasibleError: if that leaves an initial state without a choice.
    """
    allowed = permitted(problem)
    policy, usable = proper_policy(problem.transitions, problem.states, problem.exits > 0, allowed)
    if (endless := (policy == NO_CHOICE) & problem.has_choice).any():
        _explain_endless_states(problem, allowed, endless)

    deviations = np.minimum(problem.deviations, problem.budgets[:, None]) * usable
    binds = deviations.sum(axis=1) > problem.budgets
    whole = ReducedCMDP(
        np.arange(problem.choice_count),
        problem.transitions,
        problem.exits,
        problem.states,
        problem.initial * problem.has_choice,
        problem.rewards,
        problem.costs + deviations * ~binds[:, None],
        deviations * binds[:, None],
        problem.budgets * binds,
        problem.limits,
        policy,
    )
    if usable.all() and (problem.states[1:] >= problem.states[:-1]).all():
        return whole
    kept = np.flatnonzero(usable)
    return whole.select(kept[np.argsort(problem.states[kept], kind="stable")], policy)


def _explain_endless_states(problem: CMDP, allowed: Bools, endless: Bools) -> None:
    """Many models mark a goal by letting it loop on itself, which here is a run that never ends."""
    links = problem.transitions.tocoo()
    leaves = problem.exits > 0
    leaves[links.row[links.col != problem.states[links.row]]] = True
    absorbing = endless & reachable(problem.transitions, problem.states, allowed, problem.initial)
    absorbing[problem.states[leaves]] = False
    hint = (
        "state {} only leads back to itself, so a run that enters it never ends. If it is a goal, "
        "give it no choices, or rows of zeros in transitions"
    )
    if (starts := endless & (problem.initial > 0)).any():
        message = f"no policy ends every run from the initial state {starts.argmax()}"
        if not allowed.all():
            message += " without a forbidden choice"
        raise InfeasibleError(f"{message}: {hint.format(absorbing.argmax())}" if absorbing.any() else message)
    # A state that only ever loses reward is a trap, and avoiding it is what its author meant.
    if len(goals := problem.states[absorbing[problem.states] & (problem.rewards >= 0)]):
        warnings.warn(
            f"{hint.format(goals[0])}. As it stands, the policy avoids it", ScenarioWarning, stacklevel=4
        )
