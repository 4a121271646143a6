import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy.sparse import csr_array

from swarm_gym import Policy, ScenarioError, Sigmoid, Uncertainty, load_scenario
from swarm_solvers import evaluate, solve
from swarm_solvers.evaluation.markov_chain import Elimination
from tests import oracles
from tests.random_scenarios import random_scenario, random_table, seeds, sketch


def test_two_routes_by_hand():
    result = evaluate("two-routes", [[0.5, 0.5]] * 4)
    assert result.success_probability == pytest.approx(0.84)
    assert result.failure_probability == pytest.approx(0.16)
    assert (result.expected_time, result.worst_case_time, result.time_std) == pytest.approx((8, 8, 4))
    quick = 0.35 / 0.84
    assert result.success_time_mean == pytest.approx(4 * quick + 12 * (1 - quick))
    assert result.success_time_std == pytest.approx(8 * math.sqrt(quick * (1 - quick)))


def unrolled(scenario, table, steps):
    """Step the distribution over (vertex, time) forward, to each ending's chance, time and success."""
    moves = oracles.moves_of(scenario)
    running = {(scenario.start, 0.0): 1.0}
    endings = []
    for _ in range(steps):
        now = running
        running = {}
        for (at, elapsed), mass in now.items():
            own = [move for move in moves if move.tail == at]
            for action, weight in enumerate(table[scenario.index(at)]):
                _, head, time, success = own[action % len(own)]
                endings.append((mass * weight * (1 - success), elapsed + time, 0))
                if head == scenario.targets[0]:
                    endings.append((mass * weight * success, elapsed + time, 1))
                elif (onward := mass * weight * success) > 1e-16:
                    running[head, elapsed + time] = running.get((head, elapsed + time), 0) + onward
    assume(sum(running.values()) < 1e-11)
    return np.array(endings).T


@settings(max_examples=25)
@given(seeds)
def test_figures_equal_those_of_the_unrolled_distribution(seed):
    scenario = random_scenario(seed, most_vertices=4, most_levels=2)
    table = random_table(scenario, seed)
    chance, time, success = unrolled(scenario, table, 40)
    result = evaluate(scenario, table)
    assert result.success_probability == pytest.approx(chance @ success, abs=1e-9)
    assert result.failure_probability == pytest.approx(chance @ (1 - success), abs=1e-9)
    groups = [(chance, result.expected_time, result.time_std)]
    if chance @ success > 1e-3:
        groups.append((chance * success, result.success_time_mean, result.success_time_std))
    for weights, mean, std in groups:
        assert mean == pytest.approx(np.average(time, weights=weights), abs=1e-5)
        assert std**2 == pytest.approx(np.average((time - mean) ** 2, weights=weights), abs=1e-3)


@settings(max_examples=40)
@given(seeds)
def test_worst_case_is_the_worst_corner(seed):
    scenario = random_scenario(seed, most_vertices=3, most_levels=2, uncertain=True)
    moves = oracles.moves_of(scenario)
    result = evaluate(scenario, random_table(scenario, seed))
    assume(len(moves) <= 9 and result.stuck_probability == 0)
    bounds, budget = oracles.delay_limits(scenario, moves)
    worst = max(result.occupation @ delays for delays in oracles.corners(bounds, budget))
    assert result.worst_case_time == pytest.approx(result.expected_time + worst)
    assert result.occupation @ result.worst_case_delays == pytest.approx(worst)
    assert (result.worst_case_delays <= bounds).all()
    assert result.worst_case_delays.sum() <= budget * (1 + 1e-12)


@pytest.mark.parametrize("uncertainty", [None, Uncertainty(0.5, budget=1)])
def test_circling_for_ever_is_a_failure_that_takes_for_ever(uncertainty):
    edges = ("s", "a", 1, 0.8), ("s", "g", 3, 1), ("a", "b", 1, 1), ("b", "a", 1, 1)
    result = evaluate(sketch(*edges, deadline=9, uncertainty=uncertainty), [[0.25, 0.75]] * 5)
    assert (result.success_probability, result.failure_probability) == pytest.approx((0.75, 0.25))
    assert result.stuck_probability == pytest.approx(0.2)
    assert result.expected_time == result.worst_case_time == math.inf
    assert (result.success_time_mean, result.success_time_std) == (3, 0)


@pytest.mark.parametrize("exponent", [20, 30, 36, 45, 200])
def test_a_loop_whose_risk_vanishes_beside_one(exponent):
    nearly_safe = Sigmoid(1 - exponent, 1)
    risk = 1 / (1 + math.exp(exponent))
    scenario = sketch(("s", "a", 1, nearly_safe), ("s", "g", 1, 1), ("a", "s", 1, 1), deadline=9)
    result = evaluate(scenario, [[1, 0]] * 4)
    assert result.failure_probability == pytest.approx(1)
    assert result.expected_time == pytest.approx(2 / risk - 1, rel=1e-9)
    assert math.isnan(result.success_time_mean)


@given(seeds)
def test_elimination_equals_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 9)
    links = rng.random((size, size)) * (rng.random((size, size)) < 0.5) * (1 - np.eye(size)) / size
    arrivals = rng.random(size)
    factors = Elimination(csr_array(links), 1 - links.sum(axis=1))
    assert factors.solve(arrivals) == pytest.approx(np.linalg.solve(np.eye(size) - links.T, arrivals))
    rewards = arrivals - 0.5
    assert factors.solve(rewards, "T") == pytest.approx(np.linalg.solve(np.eye(size) - links, rewards))


def test_a_fixed_route_has_no_spread_however_long_it_is():
    scenario = sketch(("s", "a", 1e9 / 3, 0.9), ("a", "g", 1e9 / 7, 0.7), deadline=1e10)
    assert solve(scenario).success_time_std == 0


def test_a_table_scores_as_its_policy_does():
    solution = solve("office", "server")
    result = evaluate("office", solution.policy.probabilities, "server")
    assert result.success_probability == pytest.approx(solution.success_probability, abs=1e-12)


def test_a_policy_for_another_scenario_is_refused():
    with pytest.raises(ScenarioError, match="has 4 observations and 2 actions, but the scenario has 35 and"):
        evaluate("office", solve("two-routes").policy)
    with pytest.raises(ScenarioError, match="row 1 is not a distribution"):
        Policy([[1, 0], [0.5, 0.4]])
    unhurried = solve("office", objective="on-time").policy
    with pytest.raises(ScenarioError, match="made for a later deadline than 50"):
        evaluate(load_scenario("office").replace(deadline=50), unhurried)
