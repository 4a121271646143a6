"""The layouts, the discount and the horizon of a `CMDP`, against dynamic programming on dense arrays."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse import coo_array, csr_array, csr_matrix

from swarm_gym import ScenarioError
from swarm_solvers.cmdp import CMDP, Constraint, from_gymnasium, solve_cmdp
from tests.random_scenarios import seeds


def random_process(seed):
    """Transitions and rewards as [state, action, next state], often with as many actions as states."""
    rng = np.random.default_rng(seed)
    states, actions = rng.integers(1, 5, 2)
    transitions = rng.dirichlet(np.ones(states), (states, actions))
    return transitions, rng.normal(size=transitions.shape), rng.dirichlet(np.ones(states))


def backward_induction(transitions, rewards, discount, steps):
    """The action values, as [step, state, action]."""
    values = np.zeros(len(transitions))
    worths = []
    for _ in range(steps):
        worths.insert(0, rewards + discount * transitions @ values)
        values = worths[0].max(axis=1)
    return np.array(worths)


def each_action(array, form=np.asarray):
    return [form(matrix) for matrix in array.swapaxes(0, 1)]


def as_objects(matrices):
    objects = np.empty(len(matrices), dtype=object)
    objects[:] = matrices
    return objects


FORMS = {
    "by state": (np.asarray, "state-action-next"),
    "nested lists": (np.ndarray.tolist, "state-action-next"),
    "a matrix for each state": (list, "state-action-next"),
    "sparse by state": (coo_array, "state-action-next"),
    "by action": (lambda array: array.swapaxes(0, 1), "action-state-next"),
    "dense matrices": (each_action, None),
    "sparse matrices": (lambda array: tuple(each_action(array, csr_matrix)), None),
    "array of sparse matrices": (lambda array: as_objects(each_action(array, csr_array)), None),
}


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=15)
@given(seeds)
def test_every_layout_and_form_of_reward_gives_the_same_answer(name, seed):
    form, layout = FORMS[name]
    transitions, of_transitions, initial = random_process(seed)
    of_choices = (transitions * of_transitions).sum(axis=2)
    of_states = of_choices[:, 0]
    for rewards, meant in [
        (form(of_transitions), of_choices),
        (of_choices, of_choices),
        (csr_array(of_choices), of_choices),
        (of_states, of_states[:, None]),
    ]:
        worths = backward_induction(transitions, meant, 0.7, 90)[0]
        solution = solve_cmdp(CMDP(form(transitions), rewards, initial, discount=0.7, layout=layout))
        assert solution.values == pytest.approx(worths.max(axis=1))
        assert (solution.policy * worths).sum(axis=1) == pytest.approx(solution.values)
        assert solution.value == pytest.approx(initial @ solution.values)


@settings(max_examples=30)
@given(seeds)
def test_a_horizon_against_backward_induction(seed):
    transitions, rewards, initial = random_process(seed)
    discount = [1, 0.9, 0][seed % 3]
    horizon = 1 + seed % 5
    worths = backward_induction(transitions, rewards[..., 0], discount, horizon)
    problem = CMDP(each_action(transitions), rewards[..., 0], initial, discount=discount, horizon=horizon)
    solution = solve_cmdp(problem)
    assert solution.values == pytest.approx(worths.max(axis=2))
    assert (solution.policy * worths).sum(axis=2) == pytest.approx(solution.values)
    assert solution.occupation.sum(axis=1) == pytest.approx(discount ** np.arange(horizon))


@pytest.mark.parametrize("method", ["auto", "lp"])
def test_a_limit_over_a_horizon_is_spent_early(method):
    effort = Constraint([[0, 1]], limit=1.25)
    problem = CMDP(np.ones((1, 2, 1)), [[0, 1]], [1], [effort], discount=0.5, horizon=3)
    solution = solve_cmdp(problem, method)
    assert (solution.value, *solution.costs, solution.values[0, 0]) == pytest.approx([1.25] * 3)
    assert solution.policy[:, 0, 1] @ [1, 0.5, 0.25] == pytest.approx(1.25)


def test_a_step_limit_of_gymnasium_is_a_horizon():
    lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
    assert [solve_cmdp(from_gymnasium(lake, horizon=steps)).value for steps in (5, 6)] == [0, 1]


def test_what_was_given_can_be_read_back():
    transitions = np.array([[[0.5, 0.5], [1, 0], [0, 0.75]], [[0, 1], [0.25, 0.75], [1, 0]]])
    rewards = np.arange(6.0).reshape(2, 3)
    problem = CMDP(transitions, rewards, [1, 0], [Constraint(-rewards, 1)], discount=0.9, horizon=4)
    solve_cmdp(problem)
    assert (problem.discount, problem.horizon, problem.layout) == (0.9, 4, "state-action-next")
    assert (problem.transitions.toarray().reshape(2, 3, 2) == transitions).all()
    assert (problem.as_table(problem.rewards) == rewards).all()
    assert (problem.as_table(problem.costs) == [-rewards]).all()


@pytest.mark.parametrize("constraints", [[], [Constraint([0, 0, 0, 0], 1)]])
def test_uneven_choices_and_endless_states_in_the_tables(constraints):
    rows = [[0, 0.5, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0], [0, 0, 0, 0]]
    solution = solve_cmdp(CMDP(rows, [1, 4, -1, 2], [1, 0, 0, 0], constraints, states=[0, 1, 2, 0]))
    assert solution.policy.tolist() == [[1, 0], [1, 0], [1, 0], [0, 0]]
    assert solution.values == pytest.approx([3, 4, np.nan, 0], nan_ok=True)


ROWS = 0.9 * np.array([[0.9, 0.1], [0.3, 0.7], [1, 0], [0.2, 0.8], [0.6, 0.4], [1, 0]])
REWARDS = np.array([[1.0, 4, 0], [2, -1, 3]])
BY_ACTION = [0, 3, 1, 4, 2, 5]


@pytest.mark.parametrize(
    "arguments",
    [
        {"rewards": REWARDS.reshape(6, 1), "initial": [[1, 0]]},
        {"rewards": REWARDS.reshape(2, 3, 1)},
        {"transitions": tuple(map(tuple, ROWS))},
        {"transitions": (ROWS[ROWS > 0], np.nonzero(ROWS))},
        {"transitions": ROWS[BY_ACTION], "rewards": REWARDS.T, "states": [0, 1] * 3},
        {"transitions": ROWS.reshape(2, 3, 2)},
        {"transitions": ROWS.reshape(2, 3, 2).swapaxes(0, 1)},
    ],
)
def test_shapes_with_one_reading_need_no_layout(arguments):
    problem = CMDP(**{"transitions": ROWS, "rewards": REWARDS, "initial": [1, 0]} | arguments)
    assert solve_cmdp(problem).value == pytest.approx(36.135, abs=1e-3)


def test_the_states_of_a_matrix_may_be_a_grid():
    problem = CMDP(np.zeros((24, 6)), np.arange(24).reshape(2, 3, 4), np.eye(6)[4].reshape(2, 3))
    assert solve_cmdp(problem).value == 19


CUBE = np.full((2, 2, 2), 0.5)
BOX = ROWS.reshape(2, 3, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rewards": REWARDS.T}, r"rewards.*\(3, 2\).*\(2, 3\)"),
        ({"constraints": [Constraint(REWARDS.T, 1)]}, r"costs.*\(3, 2\)"),
        ({"constraints": [Constraint(REWARDS, 1, deviations=np.ones((3, 2)))]}, r"deviations.*\(3, 2\)"),
        ({"exits": np.full((3, 2), 0.1)}, r"exits.*\(3, 2\)"),
        ({"transitions": ROWS[BY_ACTION], "states": [0, 1] * 3}, r"rewards.*\(2, 3\)"),
        ({"transitions": np.zeros((8, 2)), "rewards": np.ones((4, 2))}, r"rewards.*\(4, 2\)"),
        ({"transitions": BOX, "rewards": REWARDS.T}, r"rewards.*not \(3, 2\)"),
        ({"transitions": each_action(BOX), "rewards": REWARDS.ravel()}, r"rewards.*not \(6,\)"),
        ({"transitions": BOX, "rewards": each_action(BOX)}, r"rewards.*not \(3, 2, 2\)"),
        ({"transitions": BOX, "rewards": [[0, 0, 0], [0, 0, np.nan]]}, "state 1, action 2"),
        ({"transitions": CUBE}, "pass layout="),
        ({"transitions": CUBE.tolist()}, "pass layout="),
        ({"transitions": BOX, "layout": "action-state-next"}, r"\[action, state, next\]"),
        ({"transitions": np.zeros((2, 2, 3))}, r"transitions.*\(2, 2, 3\)"),
        ({"transitions": [np.eye(2), np.eye(3)]}, r"transitions\[1\].*\(3, 3\)"),
        ({"transitions": [np.eye(2), 2 * np.eye(2)]}, "state 0, action 1 sums to 2"),
        ({"transitions": BOX, "states": [0, 0, 0, 1, 1, 1]}, "states: only for"),
        ({"transitions": ROWS * 1j}, "complex"),
        ({"layout": "sas"}, "layout must be one of"),
        ({"discount": 1.5}, "discount must be at most 1"),
        ({"horizon": 0}, "horizon must be a whole number"),
        (
            {"horizon": 2, "constraints": [Constraint(REWARDS, 1, deviations=[1] * 6, budget=1)]},
            "budget.*horizon",
        ),
    ],
)
def test_a_wrong_or_ambiguous_shape_is_refused(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        CMDP(**{"transitions": ROWS, "rewards": REWARDS, "initial": [1, 0]} | arguments)


def test_a_vast_horizon_is_refused():
    with pytest.raises(ScenarioError, match="horizon"):
        solve_cmdp(CMDP(ROWS, REWARDS, [1, 0], horizon=10**12))
