"""Solving the general problem."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.adversary import worst_total
from swarm_gym.core.arrays import Floats, sum_by
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_solvers.cmdp.iteration import best_choices
from swarm_solvers.cmdp.problem import CMDP
from swarm_solvers.cmdp.program import NOT_TRANSIENT, Program
from swarm_solvers.cmdp.termination import terminating_choices
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.evaluation.markov_chain import Chain


@dataclass(frozen=True, eq=False, kw_only=True)
class CMDPSolution:
    """An optimal policy. Its figures come from evaluating it, not from the solver's objective."""

    value: float  # The expected total reward.
    costs: Floats  # Each constraint's expected total.
    worst_case_costs: Floats
    prices: Floats  # The reward that one more unit of each limit buys.
    probabilities: Floats = field(repr=False)  # The chance of each choice in its state.
    occupation: Floats = field(repr=False)  # The expected number of uses of each choice.


def solve_cmdp(problem: CMDP, method: str = "auto") -> CMDPSolution:
    """Solve by "lp", or by "policy-iteration", which "auto" picks when there is no constraint."""
    check_choice("method", method, ["auto", "lp", "policy-iteration"])
    if method == "policy-iteration" and problem.constraints:
        raise ScenarioError("method: policy iteration cannot handle constraints; use 'lp'")
    choices = terminating_choices(problem.transitions, problem.states, problem.exits > 0)
    if (endless := (choices < 0) & problem.has_choice & (problem.initial > 0)).any():
        raise InfeasibleError(f"no policy ends every run from the initial state {endless.argmax()}")

    if method == "lp" or problem.constraints:
        optimum = Program(problem).solve(tie_break=np.ones(problem.choice_count))
        planned, prices = optimum.occupation, optimum.prices
    else:
        choices, planned, prices = best_choices(problem, choices), None, np.zeros(0)

    weights = np.zeros(problem.choice_count) if planned is None else planned.copy()
    unvisited = sum_by(problem.states, weights, problem.state_count) == 0
    weights[choices[unvisited & (choices >= 0)]] = 1.0
    weights[(unvisited & (choices < 0))[problem.states]] = 1.0
    probabilities = weights / sum_by(problem.states, weights, problem.state_count)[problem.states]

    occupation = _occupation(problem, probabilities)
    if planned is not None:
        # The program can also count flow round a loop that no run enters.
        figures = np.vstack([problem.rewards, problem.costs])
        slack = 1e-6 * (np.abs(figures) @ planned + np.abs(figures).max(axis=1))
        if (np.abs(figures @ (planned - occupation)) > slack).any():
            raise ScenarioError(NOT_TRANSIENT)
    uncertain = zip(problem.costs, problem.deviations, problem.budgets, strict=True)
    return CMDPSolution(
        value=float(problem.rewards @ occupation),
        costs=problem.costs @ occupation,
        worst_case_costs=np.array([worst_total(occupation, *constraint) for constraint in uncertain]),
        prices=prices,
        probabilities=probabilities,
        occupation=occupation,
    )


def _occupation(problem: CMDP, probabilities: Floats) -> Floats:
    shape = (problem.state_count, problem.choice_count)
    choosing = csr_array((probabilities, (problem.states, np.arange(problem.choice_count))), shape=shape)
    links = (choosing @ problem.transitions).tocoo()
    chain = Chain(links.row, links.col, links.data, choosing @ problem.exits + ~problem.has_choice)
    return np.asarray(chain.visits(problem.initial)[problem.states] * probabilities)
