"""Values and action values, against dense solves that share no code with the evaluator."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

from swarm_gym import Policy, ScenarioError, load_scenario
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Cost
from swarm_solvers import evaluate, solve
from swarm_solvers.evaluation import values as values_module
from swarm_solvers.evaluation.exact import evaluate_model
from tests.random_scenarios import random_scenario, random_table, seeds, sketch


def dense_action_values(model, table, clock):
    """As [success or cost, observation, action], or None if some run never ends."""
    size, action_count = table.shape
    places = model.vertex_count + 1
    transitions = np.zeros((size, action_count, size))
    signals = np.zeros((1 + len(model.costs), size, action_count))
    for state, action in np.ndindex(table.shape):
        left, vertex = divmod(state, places)
        if vertex in (model.target, model.failed) or model.offsets[vertex] == model.offsets[vertex + 1]:
            continue
        move = model.offsets[vertex] + action % (model.offsets[vertex + 1] - model.offsets[vertex])
        signals[1:, state, action] = model.costs[:, move]
        if clock is not None:
            left -= clock.rounded_up(model.time)[move]
        if left >= 0:
            transitions[state, action, left * places + model.head[move]] = model.success[move]
            signals[0, state, action] = model.success[move] * (model.head[move] == model.target)
    balance = np.eye(size) - np.einsum("sa,sat->st", table, transitions)
    if np.linalg.cond(balance) > 1e6:
        return None
    values = np.linalg.solve(balance, (signals * table).sum(axis=2).T)
    return signals + np.einsum("sat,tk->ksa", transitions, values)


@pytest.mark.parametrize("on_clock", [False, True])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=seeds)
def test_values_agree_with_a_dense_solve(on_clock, seed):
    rng = np.random.default_rng(seed)
    model = random_scenario(seed, uncertain=False).model()
    model = dataclasses.replace(model, further_costs=(Cost("energy", rng.random(model.move_count), 1.0),))
    clock = Clock(1.0, int(model.deadline)) if on_clock else None
    rows = (model.vertex_count + 1) * (clock.ticks + 1 if on_clock else 1)
    table = rng.dirichlet(np.ones(model.action_count), rows)
    evaluation = evaluate_model(model, Policy(table, clock=clock))
    values = evaluation.values

    start = rows - (model.vertex_count + 1) + model.start
    assert values.success[start] == pytest.approx(evaluation.success_probability, abs=1e-12)
    assert values.costs[:, start] == pytest.approx(evaluation.expected_costs)
    expected = dense_action_values(model, table, clock)
    if expected is not None:
        np.testing.assert_allclose([values.action_success, *values.action_costs], expected, atol=1e-8)
        np.testing.assert_allclose([values.success, *values.costs], (expected * table).sum(axis=2), atol=1e-8)


def test_a_cost_is_infinite_only_where_the_robot_may_come_to_circle():
    scenario = sketch(("s", "g", 2, 0.9), ("s", "a", 1, 0.5), ("a", "a", 1, 1), deadline=5)
    values = evaluate(scenario, [[1, 0]] * 4).values
    assert values.success.tolist() == [0.9, 0, 0, 0]
    assert values.costs[0].tolist() == [2, 0, np.inf, 0]
    assert values.action_costs[0, 0].tolist() == [2, np.inf]


def test_a_solution_has_the_values_of_its_policy():
    solution = solve("two-routes")
    assert solution.values.success[0] == pytest.approx(0.91)


def test_a_table_that_is_too_large_is_refused_only_when_it_is_read(monkeypatch):
    monkeypatch.setattr(values_module, "_MOST_CELLS", 10)
    scenario = load_scenario("two-routes")
    values = evaluate(scenario, random_table(scenario, 0)).values
    assert values.success.shape == (4,)
    with pytest.raises(ScenarioError, match="too large"):
        _ = values.action_success
