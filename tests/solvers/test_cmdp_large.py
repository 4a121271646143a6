"""The methods for large problems and for many constraints, against dense solutions and HiGHS."""

import itertools
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog
from scipy.sparse import csr_array

from swarm_solvers import InfeasibleError, NumericalError
from swarm_solvers.cmdp import CMDP, Constraint, discounted, floating_point, policy_chain, solve_cmdp, solving
from swarm_solvers.cmdp.normal_equations import Band
from swarm_solvers.cmdp.reduction import reduce
from tests.random_scenarios import seeds

ACTIONS = 3
both_methods = pytest.mark.parametrize("method", ["interior-point", "column-generation"])


@contextmanager
def treated_as_large(method="column-generation"):
    """Small problems take the paths of large ones, and with constraints try `method` first."""
    seconds = 0 if method == "column-generation" else np.inf
    with (
        patch.multiple(discounted, _FEWEST_STATES=0, _FEWEST_OUTCOMES=0),
        patch.object(floating_point, "_price_search_seconds", lambda _: seconds),
    ):
        yield


def random_transitions(rng, states, spread=1):
    """[state, action, next state]: to near neighbours, to any state, or often back to the first."""
    shape = states, ACTIONS, 3
    reach = rng.choice([2, states])
    successors = np.clip(
        np.arange(states)[:, None, None] + rng.integers(-reach, reach + 1, shape), 0, states - 1
    )
    transitions = np.zeros((states, ACTIONS, states))
    np.put_along_axis(transitions, successors, 10 ** rng.uniform(-spread, 0, shape), axis=2)
    transitions[..., 0] += rng.choice([0, 0.01])
    return transitions / transitions.sum(axis=2, keepdims=True)


def totals(transitions, discount, policy, per_choice):
    """From each state. Summing the series by squaring never subtracts, so tiny totals keep their digits."""
    step = discount * np.einsum("sa,san->sn", policy, transitions)
    total = (policy * per_choice).sum(axis=1)
    for _ in range(26):
        total = total + step @ total
        step = step @ step
    return total


def optimal_values(transitions, discount, rewards):
    actions = rewards.argmax(axis=1)
    for _ in range(60):
        values = totals(transitions, discount, np.eye(ACTIONS)[actions], rewards)
        last = actions
        actions = (rewards + discount * transitions @ values).argmax(axis=1)
        if (actions == last).all():
            break
    return values


@settings(max_examples=60)
@given(seeds)
def test_inexact_iteration_proves_only_what_is_true_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    spread = rng.choice([1, 6, 18])
    transitions = random_transitions(rng, 25, spread)
    rewards = 10 ** rng.uniform(-spread, spread, (25, ACTIONS)) * (rng.random((25, 1)) < rng.choice([0.1, 1]))
    rewards *= rng.choice([-1, 1], rewards.shape if rng.random() < 0.5 else 1) * 10 ** rng.uniform(-50, 50)
    discount = rng.choice([0.1, 0.9, 0.99, 0.9999, 0.999999])
    with treated_as_large():
        solution = solve_cmdp(CMDP(transitions, rewards, np.eye(25)[0], discount=discount))
    optimum = optimal_values(transitions, discount, rewards)[0]
    earned = totals(transitions, discount, solution.policy, rewards)[0]
    size = totals(transitions, discount, solution.policy, np.abs(rewards))[0]
    assert abs(solution.value - earned) <= 1e-9 * size
    assert optimum <= solution.value + solution.gap + 2e-15 / (1 - discount) * size
    assert solution.gap <= 1e-9 * size
    assert solution.occupation.sum() == pytest.approx(1 / (1 - discount), rel=1e-9)


def corridor(states):
    """Two actions, which step on with a chance of 0.5 or 0.8 and otherwise step back."""
    here = np.arange(states)
    ends = np.tile(here, 2), np.append(np.minimum(here + 1, states - 1), np.maximum(here - 1, 0))
    return [csr_array((np.repeat([on, 1 - on], states), ends)) for on in (0.5, 0.8)]


def test_a_far_goal_keeps_its_digits_without_exact_elimination():
    matrices = corridor(1000)
    rewards = np.eye(1000)[-1]
    values = np.zeros(1000)
    for _ in range(4000):
        values = rewards + 0.95 * np.maximum(*(matrix @ values for matrix in matrices))
    with patch.object(policy_chain, "_eliminate", side_effect=AssertionError):
        solution = solve_cmdp(CMDP(matrices, rewards, np.eye(1000)[0], discount=0.95))
    assert values[0] < 1e-30
    assert solution.value == pytest.approx(values[0], rel=1e-9, abs=0)
    assert solution.values == pytest.approx(values, rel=1e-9, abs=0)


@settings(max_examples=25)
@given(seeds)
def test_a_chain_that_is_not_eliminated_keeps_every_states_digits(seed):
    rng = np.random.default_rng(seed)
    transitions = random_transitions(rng, 30, rng.choice([1, 6]))
    rewards = 10 ** rng.uniform(-12, 12, (30, ACTIONS))
    with patch.object(policy_chain, "_eliminate", return_value=False):
        solution = solve_cmdp(CMDP(transitions, rewards, np.eye(30)[0], discount=0.9))
    assert solution.values == pytest.approx(optimal_values(transitions, 0.9, rewards), rel=1e-10, abs=0)


def limited_process(rng, count, room):
    """With limits that one policy keeps, with `room` to spare. Tight ones are the safest policy's totals."""
    transitions = random_transitions(rng, 20)
    rewards = rng.normal(size=(20, ACTIONS))
    costs = rng.random((count, 20, ACTIONS)) * (rng.random((count, 20, ACTIONS)) < rng.choice([0.1, 1]))
    overall = -costs.sum(axis=0)
    safest = (overall + 0.9 * transitions @ optimal_values(transitions, 0.9, overall)).argmax(axis=1)
    limits = np.array([totals(transitions, 0.9, np.eye(ACTIONS)[safest], each)[0] for each in costs])
    return transitions, rewards, costs, limits * (1 + room)


@both_methods
@settings(max_examples=30)
@given(seeds)
def test_many_limits_in_any_units_against_a_linear_program(method, seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([3, 11, 30])
    transitions, rewards, costs, limits = limited_process(rng, count, rng.choice([0, 1e-6, 0.3]))
    flows = np.repeat(np.eye(20), ACTIONS, axis=1) - 0.9 * transitions.reshape(-1, 20).T
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    reference = linprog(
        -rewards.ravel(), costs.reshape(count, -1), limits, flows, np.eye(20)[0], options=options
    )

    worth = 10 ** rng.uniform(-30, 30)
    units = 10 ** rng.uniform(-30, 30, count)
    constraints = list(map(Constraint, costs * units[:, None, None], limits * units))
    with treated_as_large(method):
        solution = solve_cmdp(CMDP(transitions, worth * rewards, np.eye(20)[0], constraints, discount=0.9))
    spent = [totals(transitions, 0.9, solution.policy, each)[0] for each in costs]
    assert (spent <= limits * (1 + 2.1e-9)).all()
    assert totals(transitions, 0.9, solution.policy, rewards)[0] == pytest.approx(solution.value / worth)
    assert solution.values[0] / worth == pytest.approx(solution.value / worth)

    # The prices prove the gap, by an independent solution of their Lagrangian.
    prices = solution.prices * units / worth
    bound = optimal_values(transitions, 0.9, rewards - np.tensordot(prices, costs, 1))[0] + prices @ limits
    assert bound <= (solution.value + solution.gap) / worth + 1e-12 * (10 + prices @ limits)
    assert solution.value / worth == pytest.approx(-reference.fun, abs=1e-6 + 3e-9 * prices @ limits)


@both_methods
@settings(max_examples=15)
@given(seeds)
def test_many_limits_just_out_of_reach_are_proven_infeasible(method, seed):
    rng = np.random.default_rng(seed)
    transitions, rewards, costs, limits = limited_process(rng, 15, 0)
    constraints = list(map(Constraint, costs + 0.1, (limits + 1) * (1 - rng.choice([1e-6, 0.1]))))
    with treated_as_large(method), pytest.raises(InfeasibleError, match=r"constraints\["):
        solve_cmdp(CMDP(transitions, rewards, np.eye(20)[0], constraints, discount=0.9))


def loosely_limited():
    transitions, rewards, costs, limits = limited_process(np.random.default_rng(1), 12, 0.3)
    constraints = [*map(Constraint, costs + 0.1, limits + 1), Constraint(np.ones(20), 11)]
    return CMDP(transitions, rewards, np.eye(20)[0], constraints, discount=0.9)


@both_methods
def test_each_method_answers_by_itself_and_mixes_in_few_states(method):
    with treated_as_large(method), patch.object(solving, "solve_with_loops", side_effect=AssertionError):
        solution = solve_cmdp(loosely_limited())
    assert solution.method == method
    assert solution.prices[-1] == 0
    assert 0 < np.count_nonzero(solution.probabilities) - 20 <= np.count_nonzero(solution.prices)


@both_methods
def test_a_limit_of_0_is_kept_exactly_and_gets_its_price(method):
    constraints = [Constraint([0, 0, 2], 0), Constraint([0, 1, 0], 0.5), Constraint([0, 0, 0], 0)]
    with treated_as_large(method):
        solution = solve_cmdp(CMDP(np.zeros((3, 1)), [1, 2, 9], [1], constraints))
    assert (solution.method, solution.probabilities[2]) == (method, 0)
    assert (solution.value, *solution.prices) == pytest.approx([1.5, 4, 1, 0])


@pytest.mark.parametrize(("reward", "method"), [(-1, "interior-point"), (0, "column-generation")])
def test_a_policy_never_idles_although_it_could(reward, method):
    # The first choice stays for ever, and the others end the run.
    constraints = [Constraint([0, 0, 1], limit) for limit in (0.5, 0.6, 0.7)]
    solution = solve_cmdp(CMDP([[1], [0], [0]], [reward, 1, 2], [1], constraints))
    assert solution.method == method
    assert solution.occupation == pytest.approx([0, 0.5, 0.5])


def test_a_state_that_all_lead_to_stays_out_of_the_band():
    on, _ = corridor(400)
    restart = csr_array(np.eye(400)[np.zeros(400, dtype=int)])
    costs = np.random.default_rng(0).random((4, 400, 2))
    initial = np.full(400, 1 / 400)
    safest = solve_cmdp(CMDP([on, restart], -costs.sum(axis=0), initial, discount=0.999))
    constraints = [Constraint(each, 1.05 * each.ravel() @ safest.occupation) for each in costs]
    problem = CMDP([on, restart], np.arange(400), initial, constraints, discount=0.999)
    assert Band(reduce(problem.as_transient())).width == 2
    with treated_as_large("interior-point"):
        solution = solve_cmdp(problem)
    assert solution.method == "interior-point"
    assert solution.value == pytest.approx(solve_cmdp(problem, "lp").value, rel=1e-7)


@both_methods
def test_whenever_the_time_runs_out_the_policy_is_feasible_and_the_gap_true(method, monkeypatch):
    problem = loosely_limited()
    optimum = solve_cmdp(problem, "lp").value
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    gaps = []
    for seconds in np.geomspace(1, 3000, 24):
        try:
            with treated_as_large(method):
                solution = solve_cmdp(problem, time_limit=seconds)
        except TimeoutError:
            assert not gaps
            continue
        assert solution.value - 1e-7 <= optimum <= solution.value + solution.gap + 1e-12
        assert (solution.costs <= problem.limits * (1 + 2e-9)).all()
        gaps.append(solution.gap)
    assert gaps[0] > 1e-3
    assert gaps[-1] < 1e-7


@both_methods
def test_a_binding_limit_is_met_and_not_overshot(method):
    constraints = [Constraint([0, 800], limit) for limit in (200, 300, 400)]
    with treated_as_large(method):
        solution = solve_cmdp(CMDP([[0], [0]], [1, 5], [1], constraints))
    assert solution.method == method
    assert (solution.value, solution.costs[0]) == pytest.approx([2, 200], rel=1e-13)


@both_methods
@pytest.mark.parametrize("extra", [2.0**-30, 2.0**-33, 2.0**-36])
def test_the_rounding_of_a_limit_buys_no_reward(method, extra):
    # Half of the runs can afford the second choice, which costs only a trifle more.
    constraints = [Constraint([1, 1 + extra], limit) for limit in (1 + extra / 2, 2, 3)]
    with treated_as_large(method):
        solution = solve_cmdp(CMDP([[0], [0]], [0, 1], [1], constraints))
    assert solution.value == pytest.approx(0.5, abs=1e-6)


@both_methods
def test_a_negative_limit_on_no_costs_is_the_only_one_blamed(method):
    constraints = [Constraint([0, 0], limit) for limit in (0, -1, 1)]
    with treated_as_large(method), pytest.raises(InfeasibleError, match=r"total of constraints\[1\] is"):
        solve_cmdp(CMDP([[0], [0]], [0, 1], [1], constraints))


def test_a_limit_at_the_least_total_buys_no_reward_in_a_large_problem():
    # Only hurrying everywhere keeps the limit, but dawdling, which earns, costs just a trifle more.
    slow, fast = corridor(600)
    rewards = np.zeros((600, 2))
    rewards[:, 0] = 1.0
    costs = np.ones((600, 2))
    costs[:, 0] += 2.0**-26
    limit = Constraint(costs, 2.0)
    solution = solve_cmdp(CMDP([slow, fast], rewards, np.eye(600)[0], [limit], discount=0.5))
    assert solution.value == pytest.approx(0, abs=1e-4)


def test_a_price_beyond_double_precision_is_refused():
    with pytest.raises(NumericalError, match="price overflows"):
        solve_cmdp(CMDP([[0], [0]], [0, 1e200], [1], [Constraint([0, 2e-200], 1e-200)]))
