import json
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from swarm_gym import Edge, ScenarioError, Sigmoid, Uncertainty, load_scenario
from swarm_solvers import InfeasibleError, LateArrivalWarning, evaluate, solve
from swarm_solvers.expected.pricing import Flow, Pricer
from tests import oracles
from tests.random_scenarios import random_grid, random_scenario, seeds, sketch

both_methods = pytest.mark.parametrize("method", ["lp", "fast"])


def assert_proven(solution, scenario):
    assert solution.gap <= 1e-7
    assert solution.worst_case_time <= scenario.deadline * (1 + 1e-8)
    assert solution.stuck_probability == 0


@both_methods
def test_shared_cases(cases, method):
    answers = json.loads((cases / "answers.json").read_text())
    assert len(answers) >= 13
    for name, answer in answers.items():
        scenario = load_scenario(cases / f"{name}.json")
        if answer["success_probability"] is None:
            with pytest.raises(InfeasibleError, match=r"smallest feasible deadline is 4$"):
                solve(scenario, method=method)
            continue
        solution = solve(scenario, method=method)
        assert solution.success_probability == pytest.approx(answer["success_probability"], abs=1e-6), name
        assert_proven(solution, scenario)
        if "failure_probability" in answer:
            assert solution.failure_probability == pytest.approx(
                answer["failure_probability"], rel=1e-6, abs=0
            )


@both_methods
def test_two_routes_by_hand(method):
    solution = solve("two-routes", method=method)
    assert solution.success_probability == pytest.approx(0.91)
    assert solution.policy.probabilities[0] == pytest.approx([0.25, 0.75])
    assert solution.time_price == pytest.approx((0.98 - 0.7) / (12 - 4))
    assert solution.method == method


@both_methods
@settings(max_examples=60)
@given(seeds)
def test_robust_optimum_equals_the_program_over_all_corners(method, seed):
    scenario = random_scenario(seed, most_vertices=3, most_levels=2, uncertain=True)
    assume(scenario.model().move_count <= 9)
    expected = oracles.best_success(scenario)
    if expected is None:
        with pytest.raises(InfeasibleError):
            solve(scenario, method=method)
    else:
        assert solve(scenario, method=method).success_probability == pytest.approx(expected, abs=1e-6)


@settings(max_examples=60)
@given(seeds)
def test_nominal_optimum_equals_a_separate_program(seed):
    scenario = random_scenario(seed, uncertain=False)
    expected = oracles.best_success(scenario)
    assume(expected is not None)
    assert solve(scenario).success_probability == pytest.approx(expected, abs=1e-6)


def feasible_deadline(scenario, method):
    try:
        solve(scenario, method=method)
    except InfeasibleError as error:
        return error.smallest_deadline
    return scenario.deadline


@settings(max_examples=200)
@given(seeds, st.sampled_from([1, 1e-3, 1e6]), st.sampled_from([6, 14]))
def test_fast_equals_lp(seed, scale, most_vertices):
    scenario = random_scenario(seed, scale=scale, most_vertices=most_vertices)
    deadline = feasible_deadline(scenario, "fast")
    assert deadline == pytest.approx(feasible_deadline(scenario, "lp"), rel=1e-7)
    scenario = scenario.replace(deadline=deadline)
    plain = solve(scenario, method="lp")
    fast = solve(scenario, method="fast")
    assert fast.success_probability == pytest.approx(plain.success_probability, abs=1e-6)
    assert_proven(plain, scenario)
    assert_proven(fast, scenario)


@pytest.mark.parametrize("share", [0.15, 0.6, 0.95])
@pytest.mark.parametrize("budget", [None, 0.1, 1, 5, 50])
def test_fast_equals_lp_on_grids(share, budget):
    scenario = random_grid(0, 7, share=share, budget=budget)
    plain = solve(scenario, method="lp")
    fast = solve(scenario, method="fast")
    assert fast.success_probability == pytest.approx(plain.success_probability, abs=1e-6)
    assert fast.time_price == pytest.approx(plain.time_price, rel=1e-4)
    assert_proven(fast, scenario)


@both_methods
@pytest.mark.parametrize("budget", [None, 0.5])
def test_time_price_is_the_slope_of_the_optimum(method, budget):
    scenario = random_grid(1, 4, budget=budget)
    solution = solve(scenario, method=method)
    later = solve(scenario.replace(deadline=scenario.deadline + 1e-3), method=method)
    slope = (later.success_probability - solution.success_probability) / 1e-3
    assert solution.time_price == pytest.approx(slope, rel=1e-3)


@both_methods
@pytest.mark.parametrize("uncertainty", [None, Uncertainty(0.5, budget=1)])
def test_tiny_risks_are_traded_off_with_all_their_digits(method, uncertainty):
    quick = Sigmoid(-29, 1)
    slow = Sigmoid(-32, 1)  # Risks of exp(-30) at time 1 and exp(-35) at time 3.
    scenario = sketch(("s", "g", 1, quick), ("s", "g", 3, slow), deadline=2, uncertainty=uncertainty)
    # With delays, the slow share q has 1 + 2q + 0.5 (1 - q) + 0.5 q = 2.
    share = 0.5 if uncertainty is None else 0.25
    expected = (1 - share) * np.exp(-30) + share * np.exp(-35)
    assert solve(scenario, method=method).failure_probability == pytest.approx(expected, rel=1e-6, abs=0)


@both_methods
def test_spare_time_is_not_spent_in_a_safe_loop(method):
    scenario = sketch(("s", "a", 1, 1), ("a", "s", 1, 1), ("a", "g", 1, 0.9), deadline=1000)
    assert solve(scenario, method=method).expected_time == pytest.approx(2)


@both_methods
def test_a_loop_that_never_ends_is_no_way_to_meet_the_deadline(method):
    scenario = sketch(("s", "trap", 1, 0.5), ("trap", "trap", 1, 1), ("s", "g", 10, 0.9), deadline=5)
    with pytest.raises(InfeasibleError) as error:
        solve(scenario, method=method)
    assert error.value.smallest_deadline == pytest.approx(10)


@both_methods
def test_circling_until_failure_can_be_the_quickest_way_out(method):
    scenario = sketch(("s", "a", 1, 0.5), ("a", "s", 1, 0.5), ("s", "g", 10, 1), deadline=6)
    # Circling takes 2 on average and arriving 10, so half of the robots arrive.
    assert solve(scenario, method=method).success_probability == pytest.approx(0.5)


def test_rounding_noise_in_a_program_sends_no_robot_round_a_loop():
    scenario = sketch(("s", "g", 1, 1), ("s", "a", 1, 1), ("a", "b", 1, 1), ("b", "a", 1, 1), deadline=9)
    model = scenario.model()
    flow = Flow.without_noise(model, np.arange(4), np.array([1, 2e-11, 1e-14, 1e-14]))
    assert evaluate(scenario, Pricer(model).policy(flow)).expected_time == 1


@both_methods
def test_unvisited_vertices_head_for_the_target(method):
    scenario = load_scenario("office")
    policy = solve(scenario, method=method).policy
    assert policy.probabilities.sum(axis=1) == pytest.approx(1)
    for vertex in scenario.vertices:
        if vertex.id != "N6":
            elsewhere = scenario.replace(start=vertex.id, targets=["N6"])
            assert evaluate(elsewhere, policy).success_probability > 0.85


def test_the_printed_smallest_deadline_is_feasible():
    scenario = random_grid(2, 4, budget=0.2).replace(deadline=0)
    with pytest.raises(InfeasibleError) as error:
        solve(scenario)
    printed = float(str(error.value).split()[-1])
    assert solve(scenario.replace(deadline=printed)).worst_case_time == pytest.approx(printed)
    with pytest.raises(InfeasibleError):
        solve(scenario.replace(deadline=printed * (1 - 2e-6)))


def test_late_arrivals_are_warned_of():
    scenario = sketch(("s", "g", 100, 1), ("s", "pit", 1, 1), deadline=50)
    with pytest.warns(LateArrivalWarning, match="take 100 on average, past the deadline of 50"):
        assert solve(scenario).success_probability == pytest.approx(49 / 99)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(scenario.replace(deadline=100))


@pytest.mark.parametrize("budget", [None, 1])
def test_a_time_limit_gives_a_feasible_policy_and_a_true_gap(budget):
    scenario = random_grid(3, 8, budget=budget)
    optimum = solve(scenario).success_probability
    hurried = solve(scenario, time_limit=0)
    assert hurried.worst_case_time <= scenario.deadline * (1 + 1e-9)
    assert hurried.success_probability < optimum - 1e-6
    assert hurried.success_probability + hurried.gap >= optimum


@pytest.mark.parametrize("budget", [None, 1])
def test_progress_reports_a_shrinking_gap(budget):
    gaps = []
    solve(random_grid(3, 8, budget=budget), progress=gaps.append)
    assert len(gaps) > 2
    assert (np.diff(gaps) <= 1e-15).all()


def test_other_targets_are_ordinary_vertices():
    scenario = sketch(("s", "near", 1, 0.9), ("near", "g", 1, 0.5), deadline=9).replace(targets=["near", "g"])
    assert solve(scenario).success_probability == pytest.approx(0.9)
    assert solve(scenario, "g").success_probability == pytest.approx(0.45)


def test_a_function_of_the_users_own():
    scenario = sketch(("s", "g", 1, 1), deadline=2.5)
    scenario = scenario.replace(edges=[Edge("s", "g", 1, 4, lambda time: 1 - 0.5**time)])
    assert solve(scenario).success_probability == pytest.approx((0.75 + 0.875) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "simplex"}, "method must be one of"),
        ({"objective": "quick"}, "objective must be one of"),
        ({"target": "gaol"}, "did you mean 'goal'"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"ticks": 10}, "only the on-time objective"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        solve("two-routes", **arguments)
