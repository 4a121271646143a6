"""The parts of a shortfall: by hand, and as a sum on random scenarios and policies."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings

from swarm_experiments import explain, score
from swarm_gym import Policy, ScenarioError, Uncertainty, load_scenario
from swarm_gym.core.clock import Clock
from swarm_solvers import InfeasibleError, solve
from tests.random_scenarios import random_scenario, random_table, seeds, sketch

pytestmark = pytest.mark.filterwarnings("ignore::swarm_solvers.LateArrivalWarning")

# The first two roads give the price: 0.05 of success for each unit of time.
ROADS = sketch(("s", "g", 4, 0.7), ("s", "g", 8, 0.9), ("s", "g", 5, 0.6), ("s", "g", 12, 0.94), deadline=6)


def always(action):
    return [np.eye(4)[action]] * 3


def test_a_poor_road_is_named_and_charged_what_it_gives_up_at_the_price_of_time():
    explanation = explain(always(2), ROADS)
    assert explanation.time_price == pytest.approx(0.05)
    assert explanation.parts == pytest.approx(
        {"decisions": 0.15, "unused_time": 0.05, "delays": 0, "violation": 0}
    )
    (decision,) = explanation.decisions
    assert (decision.vertex, decision.chance) == ("s", 1)
    assert decision.move == ("g", 5, pytest.approx(0.4))
    assert decision.best.time in (4, 8)


def test_a_late_policy_is_judged_at_the_price_of_its_own_time():
    explanation = explain([[0, 0.5, 0, 0.5]] * 3, ROADS)
    assert explanation.time_price == pytest.approx(0.01)
    assert explanation.decisions == ()
    assert explanation.shortfall == pytest.approx(4 / 6)


def test_crowding_into_one_of_two_equal_lanes_is_charged_to_delays():
    lanes = [("s", "g", 4, 0.7), ("s", "g", 4, 0.7), ("s", "g", 8, 0.9), ("s", "g", 8, 0.9)]
    scenario = sketch(*lanes, deadline=6.25, uncertainty=Uncertainty(0.5, budget=1))
    explanation = explain([[0.75, 0, 0.25, 0]] * 3, scenario)
    assert explanation.decisions == ()
    assert explanation.delays > 0.01
    assert explanation.delays + explanation.unused_time == pytest.approx(0.8 - 0.75)


def test_a_robot_that_circles_gives_up_what_it_could_have_had():
    scenario = sketch(("s", "a", 1, 0.5), ("a", "a", 1, 1), ("a", "g", 1, 0.8), deadline=5)
    explanation = explain([[1, 0]] * 4, scenario)
    (decision,) = explanation.decisions
    assert (decision.vertex, decision.circles, decision.move.to, decision.best.to) == ("a", True, "a", "g")
    assert decision.loss == pytest.approx(0.4)
    assert (explanation.violation, explanation.shortfall) == (np.inf, 1)


def test_on_time_a_road_that_is_too_slow_loses_everything():
    (decision,) = explain(always(1), ROADS, objective="on-time").decisions
    assert (decision.move.time, decision.best.time, decision.time_left) == (8, 4, 6)
    assert decision.loss == pytest.approx(0.7)


@pytest.mark.parametrize("name", ["crash-loophole", "five-lanes", "office"])
def test_the_optimum_loses_nothing(name):
    assert sum(explain(solve(name).policy, name).parts.values()) < 1e-8


def random_policy(scenario, seed, objective):
    """One that tries everything, one that may circle, one near the optimum, or one that reads the clock."""
    rng = np.random.default_rng(seed)
    table = random_table(scenario, seed)
    kind = rng.integers(3)
    if kind == 0:
        return table
    if kind == 1:
        return np.eye(table.shape[1])[table.argmax(axis=1)]
    if objective == "expected":
        return 0.9 * solve(scenario).policy.probabilities + 0.1 * table
    clock = Clock.for_model(scenario.model())
    return Policy(rng.dirichlet(np.ones(table.shape[1]), len(table) * (clock.ticks + 1)), clock=clock)


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=seeds)
def test_the_parts_sum_to_the_shortfall(objective, seed):
    scenario = random_scenario(seed)
    try:
        policy = random_policy(scenario, seed, objective)
        scored = score(policy, scenario, objective=objective)
    except InfeasibleError:
        assume(False)
    explanation = explain(policy, scenario, objective=objective)
    losses = [decision.loss for decision in explanation.decisions]
    before_violation = sum(losses) + explanation.unused_time + explanation.delays
    assert before_violation == pytest.approx(max(scored.regret, scored.frontier_gap), abs=1e-8)
    assert min(1, before_violation + explanation.violation) == pytest.approx(scored.shortfall, abs=1e-8)
    assert explanation.shortfall == pytest.approx(scored.shortfall, abs=1e-8)
    assert losses == sorted(losses, reverse=True)
    assert explanation.move_losses.min() >= 0


def test_bounded_safety_is_refused():
    scenario = load_scenario("two-routes")
    edges = [
        dataclasses.replace(edge, safety_lower=edge.safety, safety_upper=edge.safety)
        for edge in scenario.edges
    ]
    with pytest.raises(ScenarioError, match="bounded"):
        explain([[1, 0]] * 4, scenario.replace(edges=edges))
