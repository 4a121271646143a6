"""The methods that large maps need, made to run on maps that are small enough to check."""

import itertools
import math
from unittest.mock import patch

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings

from swarm_gym import Edge, Policy, Power, Scenario, ScenarioError, Sigmoid, Uncertainty, Vertex, load_policy
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_solvers import InfeasibleError, deploy, evaluate, frontier, highs, load_plan, save_plan, solve
from swarm_solvers.errors import NumericalError
from swarm_solvers.evaluation.countdown import count_down
from swarm_solvers.expected import breakpoints, column_generation, interior_point, robust
from swarm_solvers.on_time import dynamic_programming, planning, route_search
from tests import oracles
from tests.random_scenarios import random_grid, random_scenario, seeds, sketch


def by_route_search(scenario, **arguments):
    with patch.object(planning, "_SMALL_MAP_WORK", -1):
        solution = solve(scenario, objective="on-time", **arguments)
    assert solution.method == "route-search"
    return solution


@settings(max_examples=100)
@given(seeds)
def test_route_search_is_exact_on_a_grid(seed):
    scenario = random_scenario(seed, most_vertices=10)
    solution = by_route_search(scenario)
    assert solution.success_probability == pytest.approx(oracles.on_time_chance(scenario), rel=1e-9, abs=0)
    assert solution.gap <= 1e-12
    assert solution.policy.clock == Clock.for_model(scenario.model())


@settings(max_examples=40)
@given(seeds)
def test_route_search_off_a_grid_equals_brute_force(seed):
    scenario = random_grid(seed, 3, share=0.4 + seed % 5 / 10).replace(
        directed=True, time_step=4, levels=None
    )
    best = oracles.on_time_chance(scenario)
    solution = by_route_search(scenario)
    assert best * (1 - 1e-3) <= solution.success_probability <= best * (1 + 1e-12)
    assert solution.success_probability + solution.gap == pytest.approx(best, rel=1e-9)


def test_the_table_finishes_where_labels_run_out():
    scenario = sketch(("s", "g", 1, 0.1), ("s", "g", 2, 0.2), ("s", "g", 3, 0.9), deadline=2)
    with patch.object(planning, "_SMALL_MAP_WORK", -1), patch.object(route_search, "_MOST_LABELS", 0):
        solution = solve(scenario, objective="on-time")
    assert (solution.success_probability, solution.gap) == pytest.approx((0.2, 0))


def long_corridor(length, **settings):
    rng = np.random.default_rng(0)
    return Scenario(
        vertices=[Vertex(vertex) for vertex in range(length + 1)],
        edges=[Edge(v, v + 1, t, 3 * t, Power(0.1 * t, 3)) for v, t in enumerate(rng.uniform(1, 2, length))],
        start=0,
        targets=[length],
        **{"levels": 100, "deadline": 2.0 * length} | settings,
    )


def test_a_policy_on_a_fine_clock_is_saved_evaluated_deployed_and_run(tmp_path):
    scenario = long_corridor(300)
    solution = solve(scenario, objective="on-time")
    coarse = solve(scenario, objective="on-time", ticks=500)
    assert solution.gap < 1e-3 < solution.success_probability - coarse.success_probability
    assert solution.policy.clock.ticks > Clock.for_model(scenario.model()).ticks

    solution.policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    assert evaluate(scenario, policy).success_probability == solution.success_probability
    assert count_down(scenario.model(), policy, policy.clock)[0] == solution.success_probability
    with pytest.raises(ScenarioError, match="over the limit"):
        _ = policy.probabilities
    save_plan(deploy(scenario, 1, objective="on-time"), tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").success_probability == pytest.approx(
        solution.success_probability
    )

    env = gymnasium.make_vec("SwarmGym/OnTime-v0", 1000, scenario=scenario, ticks=policy.clock.ticks)
    observations, _ = env.reset(seed=0)
    rng = np.random.default_rng(0)
    running = np.ones(1000, dtype=bool)
    for _ in range(300):
        observations, rewards, ended, _, _ = env.step(policy.sample(observations, rng))
        arrivals = rewards[running].sum()
        running = running & ~ended
    assert not running.any()
    assert arrivals / 1000 == pytest.approx(solution.success_probability, abs=0.05)


def test_a_policy_for_a_fine_clock_is_still_on_time_on_the_default_clock(tmp_path):
    scenario = long_corridor(300)
    solve(scenario, objective="on-time").policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    model = scenario.model()
    dynamics = Dynamics(model, Clock.for_model(model))
    assert policy.clock != dynamics.clock
    states = np.array([dynamics.start])
    success = 1.0
    while dynamics.is_moving(states).all():
        _, failure, states = dynamics.attempt(states, policy.sample(states, np.random.default_rng(0)))
        success *= 1 - failure.item()
    best = solve(scenario, objective="on-time", ticks=dynamics.clock.ticks).success_probability
    assert success == pytest.approx(best, abs=1e-3)


def test_a_grid_too_fine_for_a_table_is_still_exact():
    # The deadline leaves 1 to spare: enough to slow down on the riskier edge, and not on both.
    edges = [("s", "a", 1e6, 0.5), ("s", "a", 1e6 + 1, 0.6), ("a", "g", 7e6, 0.5), ("a", "g", 7e6 + 1, 0.7)]
    with patch("swarm_gym.core.clock.DEFAULT_CELLS", 1000), patch.object(planning, "_SMALL_MAP_WORK", -1):
        solution = solve(sketch(*edges, deadline=8e6 + 1), objective="on-time")
    assert (solution.success_probability, solution.gap) == pytest.approx((0.35, 0))
    assert solution.policy.clock.ticks == 8_000_001


def outcome(scenario, **arguments):
    try:
        solution = solve(scenario, **arguments)
    except InfeasibleError as error:
        return error.smallest_deadline
    assert solution.gap <= 1e-7
    assert solution.worst_case_time <= scenario.deadline * (1 + 1e-8)
    return solution.success_probability


@settings(max_examples=40)
@given(seeds)
def test_interior_points_and_side_routes_equal_the_whole_program(seed):
    scenario = random_scenario(seed, uncertain=True)
    with patch.multiple(column_generation, _MOVES_A_RUN=0.2, _WIDE_JUNCTION=2):
        assert outcome(scenario) == pytest.approx(outcome(scenario, method="lp"), abs=1e-6)


def test_a_hub_spreads_its_robots_over_all_equal_routes():
    count = 1500
    spokes = [leg for spoke in range(count) for leg in (("s", f"m{spoke}", 5, 1), (f"m{spoke}", "g", 5, 1))]
    uncertainty = Uncertainty(0.5, budget=300)
    solution = solve(sketch(*spokes, ("s", "g", 2, 0.5), deadline=9, uncertainty=uncertainty))
    # The direct edge is delayed by 1, and the rest of the budget meets one spoke's share of the robots.
    share = (9 - 3) / (10 + 299 / count - 3)
    assert solution.success_probability == pytest.approx(share + 0.5 * (1 - share), abs=1e-8)
    assert solution.gap <= 1e-8


def test_a_long_robust_corridor_equals_the_simplex_method():
    scenario = long_corridor(750, levels=2, uncertainty=Uncertainty(0.5, budget=100))
    with patch.object(column_generation, "_MOVES_A_RUN", math.inf):
        expected = outcome(scenario)
    with patch.object(highs, "optimise", side_effect=AssertionError("the interior point should suffice")):
        assert outcome(scenario) == pytest.approx(expected, abs=1e-8)


@settings(max_examples=40)
@given(seeds)
def test_narrowing_the_map_loses_no_breakpoint(seed):
    scenario = (
        random_grid(seed, 3) if seed % 4 == 0 else random_scenario(seed, most_vertices=14, uncertain=False)
    )
    plain = frontier(scenario)
    with patch.multiple(breakpoints, _FEW_MOVES=0, _ROUTE_MULTIPLE=0, _WORTH_NARROWING=1):
        narrowed = frontier(scenario)
    for one, other in itertools.permutations([plain, narrowed]):
        assert list(map(one.success_at, other.deadlines)) == pytest.approx(
            other.success_probabilities, abs=1e-9
        )


def test_a_long_random_walk_with_tiny_risks_keeps_its_digits():
    length = 5000
    edges = [Edge(v, v + 1, 1, 1, Sigmoid(-59, 1)) for v in range(length)]
    vertices = [Vertex(vertex) for vertex in range(length + 1)]
    scenario = Scenario(vertices=vertices, edges=edges, start=0, targets=[length], time_step=1, deadline=1)
    result = evaluate(scenario, Policy(np.full((length + 2, 2), 0.5)))
    assert result.expected_time == pytest.approx(length**2, rel=1e-11)
    assert result.failure_probability == pytest.approx(length**2 * math.exp(-60), rel=1e-10, abs=0)


@pytest.mark.parametrize("arguments", [{"method": "lp"}, {"objective": "on-time", "ticks": 4000}])
def test_every_method_stops_at_its_time_limit_with_a_true_gap(arguments):
    scenario = random_grid(0, 20)
    best = solve(scenario, objective=arguments.get("objective", "expected")).success_probability
    hurried = solve(scenario, time_limit=0, **arguments)
    assert hurried.success_probability < best - 1e-6
    assert hurried.success_probability + hurried.gap >= best
    assert hurried.worst_case_time <= scenario.deadline * (1 + 1e-9)


def barely_feasible():
    """Only a mixture of the two edges keeps the deadline."""
    edges = ("s", "g", 1, 0.9), ("s", "g", 1, 0.8)
    return sketch(*edges, deadline=1.3, uncertainty=Uncertainty(0.5, budget=0.5))


@pytest.mark.parametrize("status", [highs.Status.kInfeasible, highs.Status.kUnbounded])
def test_a_false_verdict_of_highs_is_not_passed_on(status):
    with patch.object(highs, "run", return_value=status):
        assert outcome(barely_feasible()) == pytest.approx(0.86)
        with pytest.raises(NumericalError):
            solve(barely_feasible(), method="lp")
        with patch.object(interior_point, "_MOST_STEPS", 1), pytest.raises(NumericalError, match="hides"):
            solve(barely_feasible())


@pytest.mark.parametrize(("deadline", "error"), [(1.3, TimeoutError), (0.9, InfeasibleError)])
def test_running_out_of_time_claims_only_what_is_proven(deadline, error):
    with (
        patch.object(robust, "_GRACE_SECONDS", 0),
        patch.object(highs, "optimise", return_value=False),
        pytest.raises(error, match=r"between 1 and 1\.5"),
    ):
        solve(barely_feasible().replace(deadline=deadline), time_limit=0)


def test_ctrl_c_is_heard_within_a_long_table():
    """Python raises KeyboardInterrupt between compiled calls, so no call may fill the whole table."""
    with (
        patch.object(dynamic_programming, "_fill_rows", side_effect=[None, KeyboardInterrupt]),
        pytest.raises(KeyboardInterrupt),
    ):
        solve(random_grid(0, 20), objective="on-time", ticks=4000)
