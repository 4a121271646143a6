"""Loops: those that only seem to leak, those that gain, and those that no run can enter."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_solvers import InfeasibleError
from swarm_solvers.cmdp import CMDP, Constraint, from_gymnasium, solve_cmdp
from tests.random_scenarios import seeds

pytestmark = pytest.mark.filterwarnings("ignore:method. 'lp' failed")
both_methods = pytest.mark.parametrize("method", ["auto", "lp"])


def idling(row, **options):
    """Idling is free and leads on by `row`. Leaving costs 10, so the optimum is 0 only if idling leaks."""
    row = np.asarray(row)
    return CMDP(np.array([row, 0 * row] * len(row)), [0, -10] * len(row), np.eye(len(row))[0], **options)


@both_methods
@pytest.mark.parametrize(
    "row",
    [
        np.float32([0.1, 0.9]),
        np.float32([1 - 6e-8]),
        np.float16([0.1, 0.9]),
        np.float32([1 / 3] * 3),
        [0.123456, 0.876543],
    ],
)
def test_a_rounded_row_does_not_leak(row, method):
    assert solve_cmdp(idling(row), method).value == pytest.approx(-10)


@both_methods
@pytest.mark.parametrize("row", [[0.333333333333, 0.666666666666], [0.333333] * 3])
def test_rounded_thirds_do_not_leak_once_the_discount_is_stated(row, method):
    assert solve_cmdp(idling(row, discount=1), method).value == pytest.approx(-10)
    assert idling(row, discount=0.5).exits[0] == 0


def test_thirds_that_no_discount_gives_are_rounded():
    with pytest.warns(ScenarioWarning, match="read as rounding"):
        assert solve_cmdp(idling([0.333333333333, 0.666666666666])).value == pytest.approx(-10)
    assert CMDP([[0.333333] * 3, [1, 0, 0], [0, 0, 0]], [1, 1, 1], [1, 0, 0]).exits.tolist() == [0, 0, 1]


@pytest.mark.filterwarnings("ignore:transitions. the rows sum to")
@pytest.mark.parametrize("discount", [0.99999, 0.999999, 0.9999999, 1 - 1e-9])
@pytest.mark.parametrize("size", [2, 3, 7, 9, 11, 27, 37])
def test_a_discount_in_the_rows_is_no_rounding_beside_rows_of_zeros(discount, size):
    problem = idling(discount * np.full(size, 1 / size))
    assert problem.exits[::2] == pytest.approx(1 - discount, rel=1e-5)


def test_a_discount_that_looks_like_rounding_is_kept_with_a_warning():
    ring = np.zeros((6, 3))
    ring[::2] = 1 / 3
    with pytest.warns(ScenarioWarning, match="discount=0.999999"):
        assert solve_cmdp(CMDP(0.999999 * ring, [-1, -5e6] * 3, [1, 0, 0])).value == pytest.approx(-1e6)
    stated = CMDP(ring, [-1, -5e6] * 3, [1, 0, 0], discount=0.999999)
    assert solve_cmdp(stated).value == pytest.approx(-1e6)
    assert idling(np.float32(0.999999 * ring[0])).exits[0] == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize("problem", [CMDP([[1]], [1], [1]), CMDP([[1], [0]], [1, 0], [1])])
def test_runs_that_never_end_get_a_hint_to_discount(problem):
    with pytest.raises((InfeasibleError, ScenarioError), match="discount= or horizon="):
        solve_cmdp(problem)


@settings(max_examples=40)
@given(seeds)
def test_no_way_of_rounding_makes_a_row_leak(seed):
    rng = np.random.default_rng(seed)
    row = rng.dirichlet(np.ones(rng.integers(4, 12)))
    digits = rng.integers(7, 16)
    single = np.float32(row)
    printed = [[float(f"{chance:.{digits}{style}}") for chance in row] for style in "fg"]
    for rounded in (single, single.tolist(), single / single.sum(), *printed):
        assert not idling(rounded).exits[::2].any()


@pytest.mark.parametrize(
    "row",
    [
        [1 - 1e-12],
        [0.5, 0.499999],
        [0.5 - 5e-13] * 2,
        [0.0999999] * 10,
        np.float32([0.1, 0.8999]),
        [0.3, 0.6],
    ],
)
def test_a_small_risk_is_no_rounding(row):
    assert solve_cmdp(idling(row)).value == 0


def test_a_discount_is_no_rounding():
    assert CMDP([[0.333333] * 3] * 3, [1, 1, 1], [1, 0, 0]).exits == pytest.approx(1e-6)
    lake = from_gymnasium(gymnasium.make("FrozenLake-v1"), discount=1 - 1e-9)
    assert lake.exits.min() == pytest.approx(1e-9, abs=1e-15)


def with_a_loop(entry_reward, *constraints):
    """State 0 enters state 1 or stops. State 1 circles for a reward of 1, or stops."""
    return CMDP([[0, 1], [0, 0], [0, 1], [0, 0]], [entry_reward, 0, 1, 0], [1, 0], constraints)


@both_methods
@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (CMDP([[0, 0], [0, 1], [0, 0]], [1, 1, 0], [1, 0], states=[0, 1, 1]), 1),
        (with_a_loop(-np.inf), 0),
        (with_a_loop(0, Constraint([1, 0, 0, 0], 0)), 0),
        (with_a_loop(0, Constraint([3, 2, 0, 0], 2)), 0),
        (with_a_loop(0, Constraint([0, 0, 0, 0], 0, deviations=[1, 0, 0, 1], budget=1)), 0),
        (with_a_loop(0, Constraint([0, 0, 1, 0], 5), Constraint([1, 0, 0, 0], 0)), 0),
        (with_a_loop(0, Constraint([2, -1, 0, 0], -1), Constraint([0, 1, 0, 0], 1)), 0),
        (with_a_loop(1, Constraint([0, 0, 1, 0], 5)), 6),
        # Ever fewer runs enter, to stay ever longer, so policies only approach this value.
        (with_a_loop(-1, Constraint([0, 0, 1, 0], 5)), 5),
        (
            CMDP(
                [[0, 1, 0], [0, 0, 0], [0, 0, 1], [1, 0, 0]],
                [0.1, 1, 0.2, -0.3],
                [1, 0, 0],
                states=[0, 0, 1, 2],
            ),
            1,
        ),
    ],
)
def test_a_loop_counts_only_as_far_as_a_policy_can_use_it(problem, optimum, method):
    solution = solve_cmdp(problem, method)
    assert solution.value == pytest.approx(optimum)
    assert solution.gap < 1e-8


@both_methods
def test_the_narrowest_way_into_a_loop_makes_the_gain_endless(method):
    with pytest.raises(ScenarioError, match="not transient"):
        solve_cmdp(with_a_loop(0, Constraint([1, 0, 0, 0], 1e-15)), method)


@settings(max_examples=60)
@given(seeds)
def test_problems_full_of_loops_against_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    # Runs start everywhere and can stop anywhere, so every loop can be entered.
    transitions = np.eye(4)[rng.integers(4, size=(2, 12))].mean(axis=0) * (np.arange(12) % 3 > 0)[:, None]
    rewards = rng.integers(-2, 2, 12)
    costs = rng.integers(-1, 4, (seed % 4, 12))
    limits = rng.integers(0, 6, len(costs))
    initial = np.full(4, 0.25)
    flows = np.repeat(np.eye(4), 3, axis=1) - transitions.T
    reference = linprog(-rewards, costs, limits, flows, initial, options={"presolve": False})
    problem = CMDP(transitions, rewards, initial, list(map(Constraint, costs, limits)))
    if reference.status == 0:
        assert solve_cmdp(problem).value == pytest.approx(-reference.fun, abs=1e-8)
    else:
        with pytest.raises({2: InfeasibleError, 3: ScenarioError}[reference.status]):
            solve_cmdp(problem)


def test_a_goal_that_loops_on_itself_gets_a_hint():
    with pytest.raises(InfeasibleError, match=r"state 1 only leads back to itself.*give it no choices"):
        solve_cmdp(CMDP([[0, 1], [0, 1]], [1, 0], [1, 0]))
    with pytest.warns(ScenarioWarning, match="state 1 only leads back to itself"):
        assert solve_cmdp(CMDP([[0, 1], [0, 0], [0, 1]], [1, 0, 0], [1, 0], states=[0, 0, 1])).value == 0


def test_a_state_whose_choices_are_all_forbidden_is_no_way_out():
    problem = CMDP([[0, 1], [0, 0], [0, 0]], [5, 1, -np.inf], [1, 0], states=[0, 0, 1])
    assert solve_cmdp(problem).value == 1
    with pytest.raises(InfeasibleError, match="without a forbidden choice"):
        solve_cmdp(CMDP([[0]], [-np.inf], [1]))


@both_methods
@pytest.mark.parametrize("constraints", [[], [Constraint([1], 0)]])
def test_a_run_that_ends_at_once(constraints, method):
    assert solve_cmdp(CMDP([[0, 0]], [1], [0, 1], constraints, states=[0]), method).value == 0


def test_states_that_no_run_visits_get_optimal_choices_too():
    solution = solve_cmdp(CMDP(np.zeros((4, 2)), [1, 0, 0, 1], [1, 0]))
    assert solution.probabilities.tolist() == [1, 0, 0, 1]
