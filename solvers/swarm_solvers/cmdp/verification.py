"""Turning a method's proposal into a policy, and checking that policy against the limits and the bound."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Floats, sum_by
from swarm_gym.core.cmdp import CMDP
from swarm_solvers.cmdp.column_generation import Candidate
from swarm_solvers.cmdp.elimination import Transitions
from swarm_solvers.cmdp.policy_chain import PolicyChain
from swarm_solvers.cmdp.reduction import ReducedCMDP, permitted
from swarm_solvers.cmdp.termination import NO_CHOICE, as_indices, reachable
from swarm_solvers.errors import NumericalError

# How far a total may exceed its limit, as a share of the limit plus the total of the costs' magnitudes.
TOLERANCE = 1e-9
# The widest gap that counts as solved, as a share of the total of the rewards' magnitudes.
_WIDEST_GAP = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class CMDPSolution:
    """A policy within the limits, with its proof. Its figures come from evaluating it.

    Attributes:
        value: the expected total reward.
        costs: each constraint's expected total.
        worst_case_costs: the same after the adversary's best answer. These are what the limits hold for.
        prices: the reward that one more unit of each limit buys: the Lagrange multipliers.
        probabilities: the chance of each choice in its state.
        occupation: the expected number of uses of each choice.
        gap: an upper bound on the optimum minus `value`, from a solution of the dual program.
        method: the method that found the policy.
    """

    value: float
    costs: Floats
    worst_case_costs: Floats
    prices: Floats
    probabilities: Floats = field(repr=False)
    occupation: Floats = field(repr=False)
    gap: float = math.inf
    method: str = ""


def occupation_of(problem: ReducedCMDP, probabilities: Floats) -> Floats:
    """The expected uses of each choice under a randomised policy."""
    used, count = np.flatnonzero(probabilities), problem.state_count
    choosing = csr_array((probabilities[used], (problem.states[used], used)), (count, len(probabilities)))
    onward = choosing @ problem.transitions
    rows, successors = as_indices(onward.indptr), as_indices(onward.indices)
    exits = choosing @ problem.exits + (np.diff(choosing.indptr) == 0)
    chain = PolicyChain(Transitions(rows[:-1], rows[1:], successors, onward.data, exits), math.inf)
    if loops := chain.closed_classes():
        raise NumericalError(f"rounding left the policy without a way out of state {loops[0][0]}")
    return chain.visits(problem.initial)[problem.states] * probabilities


def verified(
    problem: CMDP, whole: ReducedCMDP, part: ReducedCMDP, candidate: Candidate, method: str
) -> CMDPSolution:
    """The solution that `candidate` stands for. It is for `part` of the `whole` reduced problem.

    Raises:
        NumericalError: if its policy breaks a limit, or is further from the bound than rounding explains.
    """
    chances, uses = _evaluated_policy(part, candidate)
    worst_costs = part.worst_costs(uses)
    value, totals = float(part.rewards @ uses), worst_costs @ uses
    sizes = np.abs(worst_costs) @ uses + np.abs(part.limits)
    for index in np.flatnonzero(~(totals - part.limits <= TOLERANCE * sizes)):
        raise NumericalError(
            f"constraints[{index}]: rounding left the policy with a total of {totals[index]:.10g}, above the "
            f"limit of {part.limits[index]:.10g}; the costs {_span(part.costs[index])}"
        )
    gap = candidate.bound - value
    widest = _WIDEST_GAP * (np.abs(part.rewards) @ uses) + TOLERANCE * (candidate.prices @ sizes)
    if not (abs(gap) <= widest or (candidate.timed_out and gap > 0)):
        raise NumericalError(
            f"rounding left the policy's value of {value:.10g} apart from the dual bound of "
            f"{candidate.bound:.10g}; the rewards {_span(part.rewards)}, and the chances "
            f"{_span(np.append(part.transitions.data, part.exits))}"
        )

    occupation = np.zeros(problem.choice_count)
    occupation[part.choices] = uses
    return CMDPSolution(
        value=value,
        costs=problem.costs[:, part.choices] @ uses,
        worst_case_costs=totals,
        prices=candidate.prices,
        probabilities=_in_every_state(problem, whole, part, chances),
        occupation=occupation,
        gap=max(gap, 0.0),
        method=method,
    )


def _evaluated_policy(problem: ReducedCMDP, candidate: Candidate) -> tuple[Floats, Floats]:
    """Each choice's probability and expected uses."""
    chances = np.zeros(problem.choice_count + 1)
    chances[candidate.policy] = 1.0
    chances = chances[:-1]  # The last entry took NO_CHOICE.
    if candidate.is_evaluated:
        return chances, candidate.occupation
    entered = reachable(problem.transitions, problem.states, candidate.occupation > 0, problem.initial)
    visits = (entered * sum_by(problem.states, candidate.occupation, len(entered)))[problem.states]
    np.divide(candidate.occupation, visits, out=chances, where=visits > 0)
    return chances, occupation_of(problem, chances)


def _in_every_state(problem: CMDP, whole: ReducedCMDP, part: ReducedCMDP, chances: Floats) -> Floats:
    """Extend a policy to the states that no run visits, so that runs from them end too if they can."""
    probabilities = np.zeros(problem.choice_count)
    probabilities[part.choices] = chances
    probabilities[whole.choices[whole.proper[(part.proper == NO_CHOICE) & (whole.proper != NO_CHOICE)]]] = 1.0
    if (endless := problem.has_choice & (whole.proper == NO_CHOICE)).any():
        allowed = permitted(problem)
        allowed |= np.bincount(problem.states[allowed], minlength=problem.state_count)[problem.states] == 0
        probabilities[allowed & endless[problem.states]] = 1.0
        probabilities /= sum_by(problem.states, probabilities, problem.state_count)[problem.states]
    return probabilities


def _span(numbers: Floats) -> str:
    magnitudes = np.abs(numbers[numbers != 0])
    return (
        f"range in size from {magnitudes.min():g} to {magnitudes.max():g}" if len(magnitudes) else "are all 0"
    )
