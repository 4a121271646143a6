"""The general solver where rounding matters, against hand solutions and exact arithmetic."""

import itertools
from dataclasses import replace
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack

from swarm_solvers import InfeasibleError, NumericalError
from swarm_solvers.cmdp import CMDP, Constraint, from_gymnasium, solve_cmdp, solving
from tests.random_scenarios import seeds

pytestmark = pytest.mark.filterwarnings("ignore:method. 'lp' failed")
both_methods = pytest.mark.parametrize("method", ["auto", "lp"])


def close(value, share=1e-8):
    return pytest.approx(value, rel=share, abs=0)


@both_methods
@pytest.mark.parametrize("penalty", [0, -1e8, -1e9, -1e30, -np.inf])
def test_a_penalty_on_an_unused_move_changes_nothing(method, penalty):
    lake = from_gymnasium(gymnasium.make("FrozenLake-v1"))
    rewards = lake.rewards + np.where(np.arange(64) == 14 * 4, penalty, 0)
    problem = CMDP(lake.transitions, rewards, lake.initial, [Constraint(np.ones(64), 20)])
    solution = solve_cmdp(problem, method)
    assert solution.value == close(55 / 153)
    assert solution.gap < 1e-9


def one_step(constraint):
    return CMDP(np.zeros((3, 1)), [1, 2, 0], [1], [constraint])


NEARLY_ONE = 1 - 1e-12
BY_HAND = {
    "far penalty": (CMDP(np.zeros((3, 2)), [1, 1.05, -1e10], [1, 0], states=[0, 0, 1]), 1.05),
    "discount near one": (
        CMDP([[NEARLY_ONE]] * 2, [1, 2], [1], [Constraint([0, 1], 0.5 / (1 - NEARLY_ONE))]),
        1.5 / (1 - NEARLY_ONE),
    ),
    "rare cost": (
        CMDP(
            [[0, 1e-13], [0, 0], [0, 0]], [1, 0, 0], [1, 0], [Constraint([0, 0, 1], 5e-14)], states=[0, 0, 1]
        ),
        0.5,
    ),
    "dear choice": (one_step(Constraint([0, 1, 1e12], 0.5)), 1.5),
    "dearer choice": (one_step(Constraint([0, 1, 1e15], 0.5)), 1.5),
    "forbidden choice": (one_step(Constraint([0, 1, np.inf], 0.5)), 1.5),
    "huge deviation": (one_step(Constraint([0, 1, 0], 0.5, deviations=[0, 0, 1e15])), 1.5),
    "huge deviation, budget": (one_step(Constraint([0, 0, 0], 0.5, deviations=[0, 1, 1e15], budget=1)), 1.5),
    "limit met but for rounding": (CMDP([[0, 1], [0, 0]], [1, 1], [1, 0], [Constraint([0.1, 0.2], 0.3)]), 2),
    # Stopping earns 1 at once. Each round trip earns less than the last digit of that, and ends as rarely.
    "gain below the last digit": (
        CMDP(
            [[0, 0], [0, 1], [0, 1], [1, 0]],
            [1, 1.5e-20, 1.6e-20, 0],
            [1, 0],
            states=[0, 0, 0, 1],
            exits=[1, 1e-20, 1e-20, 0],
        ),
        1.6,
    ),
}


@both_methods
@pytest.mark.parametrize("name", BY_HAND)
def test_extreme_scales_by_hand(name, method):
    problem, optimum = BY_HAND[name]
    solution = solve_cmdp(problem, method)
    assert solution.value == close(optimum)
    assert solution.gap <= 1e-7 * optimum
    assert (solution.worst_case_costs <= problem.limits * (1 + 2e-9)).all()


def exact_totals(problem, choices):
    """A deterministic policy's reward and cost, by Gauss-Jordan elimination in fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    onward = exact(problem.transitions.toarray()[choices])
    balance = np.diag(onward.sum(axis=1) + exact(problem.exits[choices])) - onward
    system = np.column_stack([balance, exact(problem.rewards[choices]), exact(problem.costs[0, choices])])
    for pivot in range(len(choices)):
        row = system[pivot] / system[pivot, pivot]
        system -= np.outer(system[:, pivot], row)
        system[pivot] = row
    return exact(problem.initial) @ system[:, -2:]


def wild_problem(rng, limit=0.0):
    """Three states with two choices each, whose numbers span up to 36 orders of magnitude."""
    spread = rng.choice([1, 6, 18])
    weights = 10 ** rng.uniform(-spread, 0, (6, 4)) * (rng.random((6, 4)) < [0.6, 0.6, 0.6, 1])
    weights /= weights.sum(axis=1, keepdims=True)
    rewards, costs = 10 ** rng.uniform(-spread, spread, (2, 6)) * (rng.random((2, 6)) < 0.8)
    rewards *= rng.choice([-1, 1], 6 if rng.random() < 0.5 else 1)
    return CMDP(weights[:, :3], rewards, [1, 0, 0], [Constraint(costs, limit)], exits=weights[:, 3])


@both_methods
@settings(max_examples=40)
@given(seeds)
def test_the_optimum_in_exact_arithmetic_lies_within_the_gap(method, seed):
    problem = wild_problem(np.random.default_rng(seed))
    pure = [exact_totals(problem, list(choices)) for choices in itertools.product((0, 1), (2, 3), (4, 5))]
    limit = Fraction(float(sorted(cost for _, cost in pure)[seed % 8]) * 1.37)
    mixed = [
        (low * (dear - limit) + high * (limit - cheap)) / (dear - cheap)
        for (low, cheap), (high, dear) in itertools.product(pure, pure)
        if cheap <= limit < dear
    ]
    optimum = float(max(mixed + [reward for reward, cost in pure if cost <= limit]))

    solution = solve_cmdp(wild_problem(np.random.default_rng(seed), float(limit)), method)
    size = np.abs(problem.rewards) @ solution.occupation
    assert solution.value - 1e-8 * size <= optimum <= solution.value + solution.gap + 1e-14 * size
    assert solution.gap <= 1e-6 * size or size == 0
    assert solution.costs[0] <= limit * (1 + 2e-9)


def tame_arrays(rng):
    """Five states with three choices each, and two limits that the first choices keep."""
    transitions = rng.dirichlet(np.ones(6), 15)[:, :5] * (rng.random((15, 5)) < 0.7)
    costs = rng.random((2, 15))
    uses = np.linalg.solve(np.eye(5) - transitions[::3].T, np.eye(5)[0])
    return transitions, rng.normal(size=15), costs, 1.01 * costs[:, ::3] @ uses


@settings(max_examples=25)
@given(seeds)
def test_rescaling_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    transitions, rewards, costs, limits = tame_arrays(rng)
    plain = solve_cmdp(CMDP(transitions, rewards, np.eye(5)[0], list(map(Constraint, costs, limits))), "lp")
    worth = 10 ** rng.uniform(-100, 100)
    units = 10 ** rng.uniform(-100, 100, 2)
    constraints = list(map(Constraint, costs * units[:, None], limits * units))
    scaled = solve_cmdp(CMDP(transitions, worth * rewards, np.eye(5)[0], constraints))
    assert scaled.value / worth == pytest.approx(plain.value)
    assert scaled.prices * units / worth == pytest.approx(plain.prices, abs=1e-6)


@both_methods
@settings(max_examples=25)
@given(seeds)
def test_useless_and_unreachable_choices_change_nothing(method, seed):
    rng = np.random.default_rng(seed)
    transitions, rewards, costs, limits = tame_arrays(rng)
    count = seed % 3
    constraints = list(map(Constraint, costs[:count], limits))
    plain = solve_cmdp(CMDP(transitions, rewards, np.eye(5)[0], constraints))

    state = rng.integers(5)
    huge = 10 ** rng.uniform(6, 60)
    to = np.eye(7)
    extras = [  # The state, where the choice leads, its reward, and its cost.
        (state, 0 * to[0], -huge, 0),
        (state, 0 * to[0], -np.inf, -huge),
        (state, to[state], 0, 0),
        (state, to[6], huge, 0),  # State 6 never lets a run end.
        (6, to[6], -1, 0),
        (5, to[5], huge, -huge),  # Nothing leads to state 5.
        (5, to[0], -huge, huge),
    ]
    states, rows, more_rewards, more_costs = zip(*extras, strict=True)
    order = rng.permutation(15 + len(extras))
    padded = CMDP(
        np.vstack([np.pad(transitions, [(0, 0), (0, 2)]), rows])[order],
        np.append(rewards, more_rewards)[order],
        to[0],
        [replace(old, costs=np.append(old.costs, more_costs)[order]) for old in constraints],
        states=np.append(np.arange(15) // 3, states)[order],
    )
    solution = solve_cmdp(padded, method)
    assert solution.value == pytest.approx(plain.value)
    assert np.bincount(padded.states, solution.probabilities) == pytest.approx(1)


@pytest.mark.parametrize(
    ("occupation", "message"),
    [
        ([0, 1, 0], r"constraints\[0\].* above the limit of 0.5"),
        ([1, 0, 0], "value of 1 apart from the dual"),
    ],
)
def test_a_wrong_proposal_is_never_returned(occupation, message, monkeypatch):
    search = solving.solve_with_loops

    def faulty(*arguments):
        part, candidate = search(*arguments)
        return part, replace(candidate, occupation=np.array(occupation, dtype=float))

    monkeypatch.setattr(solving, "solve_with_loops", faulty)
    with pytest.raises(NumericalError, match=message):
        solve_cmdp(one_step(Constraint([0, 1, 0], 0.5)))


def test_a_failed_linear_program_is_reported():
    with pytest.warns(RuntimeWarning, match="'lp' failed"):
        assert solve_cmdp(BY_HAND["discount near one"][0], "lp").method == "column-generation"


def test_an_overflow_is_named():
    with pytest.raises(NumericalError, match="overflows"):
        solve_cmdp(CMDP([[0.999]], [1e307], [1]))


@both_methods
def test_a_tiny_limit_can_be_infeasible(method):
    problem = CMDP([[0, 1e-10], [0, 0]], [0, 0], [1, 0], [Constraint([0, 1], 5e-11)])
    with pytest.raises(InfeasibleError, match="at least 1e-10"):
        solve_cmdp(problem, method)


def test_a_long_corridor_with_a_choice_that_drifts_backwards():
    size = 2000
    drifts = [
        diags_array([[1 - on] * (size - 1), [on] * (size - 1)], offsets=[-1, 1]).tolil() for on in (0.1, 0.9)
    ]
    drifts[0][0, 0] = 0.9
    drifts[1][0, 0] = 0.1
    states = np.tile(np.arange(size), 2)
    problem = CMDP(vstack(drifts), np.repeat([-0.5, -1], size), np.eye(1, size), states=states)
    assert -solve_cmdp(problem).value == pytest.approx(size / 0.8, rel=1e-3)


def tangled_transitions(shape, rng):
    if shape == "random":
        rows = np.repeat(np.arange(3000), 4)
        return csr_array((np.full(12_000, 0.24), (rows, rng.integers(1500, size=12_000))))
    line = diags_array([np.full(59, 0.25)] * 2, offsets=[-1, 1])
    return csr_array(kron(kron(line, eye_array(60)) + kron(eye_array(60), line), [[0.999], [0.99]]))


@pytest.mark.parametrize("shape", ["random", "grid"])
def test_chains_with_much_fill_in_against_value_iteration(shape):
    rng = np.random.default_rng(0)
    transitions = tangled_transitions(shape, rng)
    rewards = rng.normal(size=transitions.shape[0])
    values = np.zeros(transitions.shape[1])
    for _ in range(6000 if shape == "grid" else 700):
        worths = rewards + transitions @ values
        values = np.maximum(worths[::2], worths[1::2])
    start = len(values) // 2 + 30
    solution = solve_cmdp(CMDP(transitions, rewards, np.eye(1, len(values), start)))
    assert solution.value == close(values[start], 1e-7)


@pytest.mark.parametrize("limits", [[], [20]])
def test_whenever_the_time_runs_out_the_gap_is_true(limits, monkeypatch):
    lake = from_gymnasium(
        gymnasium.make("FrozenLake-v1"), [Constraint(np.ones(64), limit) for limit in limits]
    )
    optimum = solve_cmdp(lake).value
    gaps = []
    monkeypatch.setattr(
        "time.monotonic", itertools.count().__next__
    )  # Each look at the clock takes a second.
    for seconds in range(0, 70, 2):
        try:
            solution = solve_cmdp(lake, time_limit=seconds)
        except TimeoutError:
            assert not gaps
            continue
        assert solution.value - 1e-12 <= optimum <= solution.value + solution.gap
        assert (solution.costs <= 20 + 1e-9).all()
        gaps.append(solution.gap)
    assert gaps[0] > 1e-3
    assert gaps[-1] < 1e-9


def test_the_linear_program_honours_the_time_limit():
    transitions = tangled_transitions("random", np.random.default_rng(0))
    with pytest.raises(TimeoutError, match="time_limit"):
        solve_cmdp(CMDP(transitions, np.arange(3000), np.eye(1, 1500)), "lp", time_limit=0)


def test_a_robust_limit_just_out_of_reach_is_proven_infeasible():
    # An even spread over 200 choices is best, and the adversary then adds 50 / 200.
    def spread(limit):
        robust = Constraint(np.zeros(200), limit, deviations=np.ones(200), budget=50)
        return CMDP(np.zeros((200, 1)), np.ones(200), [1], [robust])

    assert solve_cmdp(spread(0.25)).probabilities == pytest.approx(1 / 200)
    with pytest.raises(InfeasibleError, match=r"at least 0\.25,"):
        solve_cmdp(spread(0.2499))
