"""One clock for the solver, plans and environments, and a gap of at most 0.001 on it."""

import json
import math
import random
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import gymnasium
import numpy as np
import pytest
from hypothesis import example, given, settings

from swarm_experiments import estimate, score
from swarm_gym import (
    Clock,
    Edge,
    Policy,
    Scenario,
    ScenarioError,
    ScenarioWarning,
    Sigmoid,
    Table,
    Vertex,
    load_policy,
    load_scenario,
    scenario_names,
)
from swarm_gym.core.dynamics import Dynamics
from swarm_solvers import InfeasibleError, deploy, evaluate, load_plan, save_plan, simulate, solve
from swarm_solvers.evaluation.countdown import count_down
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.on_time import planning, route_search
from swarm_solvers.on_time.route_search import RouteSearch
from swarm_solvers.time_limits import SearchMonitor
from tests import oracles
from tests.random_scenarios import random_grid, random_scenario, seeds, sketch

SAMPLES = Path(__file__).parents[1] / "samples"


def on_time(scenario, **arguments):
    return solve(scenario, objective="on-time", **arguments)


def aisle(length=300, deadline=589.451):
    """Two lanes with times on no grid. The default deadline is 3% above the quickest crossing."""
    rng = np.random.default_rng(1)
    edges = []
    for row in range(length):
        for lane in range(2):
            for next_row, next_lane in ((row + 1, lane), (row, lane + 1)):
                if next_row < length and next_lane < 2:
                    time = rng.uniform(1, 3)
                    safety = Sigmoid(time * rng.uniform(0.3, 0.7), 20 / time)
                    edges.append(Edge(f"{row}_{lane}", f"{next_row}_{next_lane}", time, 2 * time, safety))
    vertices = [Vertex(f"{row}_{lane}") for row in range(length) for lane in range(2)]
    targets = [f"{length - 1}_1"]
    return Scenario(vertices=vertices, edges=edges, start="0_0", targets=targets, levels=5, deadline=deadline)


def chain(stages, deadline):
    """Each stage is a choice among edges (time, hazard)."""
    names = ["s", *map(str, range(1, len(stages))), "g"]
    edges = [
        (names[place], names[place + 1], time, math.exp(-hazard))
        for place, stage in enumerate(stages)
        for time, hazard in stage
    ]
    return sketch(*edges, deadline=deadline)


def best_of_chain(stages, deadline):
    """The best success over all choices, by meeting in the middle."""

    def totals(part):
        times = hazards = np.zeros(1)
        for stage in part:
            times = np.add.outer(times, [time for time, _ in stage]).ravel()
            hazards = np.add.outer(hazards, [hazard for _, hazard in stage]).ravel()
        order = np.argsort(times)
        return times[order], hazards[order]

    first_times, first_hazards = totals(stages[::2])
    second_times, second_hazards = totals(stages[1::2])
    least_hazards = np.append(np.inf, np.minimum.accumulate(second_hazards))
    fitting = np.searchsorted(second_times, deadline - first_times, side="right")
    return math.exp(-(first_hazards + least_hazards[fitting]).min())


def subset_sum(seed, count, price):
    """Time buys safety at one price, so no label beats another, and lumps spoil the bound."""
    rng = random.Random(seed)
    extras = [rng.uniform(1, 2) for _ in range(count)]
    stages = [[(1, price * extra), (1 + extra, 0)] for extra in extras]
    lump = 3 * sum(extras)
    stages.insert(rng.randint(0, count), [(1, 3 * price * lump), (1 + lump, 0)])
    stages.insert(rng.randint(0, count), [(1, 3 * price * lump), (1 + lump, 0)])
    return stages, len(stages) + lump + 0.5 * sum(extras)


def earned_in(env, policy):
    """The chance that the moves which a policy makes in an environment all succeed and arrive."""
    model = env.unwrapped.model
    rng = np.random.default_rng(0)
    for seed in range(200):
        observation, _ = env.reset(seed=seed)
        chance = 1.0
        ended = False
        while not ended:
            action = policy.sample(observation, rng)
            chance *= model.success[model.move(observation % (model.vertex_count + 1), action)]
            observation, reward, ended, _, _ = env.step(action)
        if reward:
            return chance
    return 0.0


def released_env(scenario, **arguments):
    return gymnasium.make(gymnasium.spec("SwarmGym/OnTime-v0"), scenario=scenario, **arguments)


@settings(max_examples=100)
@given(seeds)
@example(1337153)  # An arc's quickest move is sure to fail.
def test_route_search_is_exact_on_a_grid(seed):
    scenario = random_scenario(seed, most_vertices=10)
    with patch.object(planning, "_CHEAP_CELLS", -1):
        solution = on_time(scenario)
    assert solution.method == "route-search"
    assert solution.success_probability == pytest.approx(oracles.on_time_chance(scenario), rel=1e-9, abs=0)
    assert solution.gap <= 1e-12
    assert solution.policy.clock == Clock.lossless(scenario.model())


@settings(max_examples=40)
@given(seeds)
def test_route_search_off_a_grid_equals_brute_force(seed):
    scenario = random_grid(seed, 3, share=0.4 + seed % 5 / 10)
    scenario = scenario.replace(directed=True, time_step=4, levels=None)
    solution = on_time(scenario)
    assert solution.success_probability == pytest.approx(oracles.on_time_chance(scenario), rel=1e-9, abs=0)
    assert solution.gap <= 1e-12


@settings(max_examples=40)
@given(seeds)
def test_a_deadline_that_equals_a_route_keeps_it_and_one_just_short_does_not(seed):
    rng = random.Random(seed)
    scale = 10 ** rng.uniform(-6, 6)
    digits = rng.choice([1, 3, 17])
    times = [round(rng.uniform(1, 3), digits) * scale for _ in range(rng.randint(1, 60))]
    stages = [[(time, 0.001)] for time in times]
    exact = chain(stages, sum(times))
    solution = on_time(exact)
    assert solution.success_probability == pytest.approx(math.exp(-0.001 * len(times)), rel=1e-12)
    env = gymnasium.make("SwarmGym/OnTime-v1", scenario=exact)
    assert earned_in(env, solution.policy) == pytest.approx(solution.success_probability, rel=1e-12)
    short = on_time(chain(stages, sum(times) * (1 - 2e-9)))
    assert (short.success_probability, short.gap) == (0, 0)


def test_very_short_moves_cost_no_whole_tick():
    scenario = sketch(("s", "a", 1e-12, 0.9), ("a", "b", 3, 0.5), ("b", "g", 1e-30, 1), deadline=3)
    solution = on_time(scenario)
    assert (solution.success_probability, solution.gap) == pytest.approx((0.45, 0))


@settings(max_examples=60)
@given(seeds)
def test_dropping_labels_keeps_the_bound_true_and_the_gap_as_asked(seed):
    rng = random.Random(seed)
    stages, deadline = subset_sum(seed, rng.randint(3, 14), price=10 ** rng.uniform(-3, -0.5))
    largest_gap = 10 ** rng.uniform(-4, -1)
    model = chain(stages, deadline).model()
    search = RouteSearch(Pricer(model), model.time, deadline)
    search.relax(SearchMonitor())
    search.narrow(largest_gap, SearchMonitor())
    assert search.bound - 1e-12 <= -math.log(best_of_chain(stages, deadline)) <= search.route.hazard + 1e-12
    assert search.route.hazard - search.bound <= largest_gap


@pytest.mark.parametrize("price", [0.001, 0.01])
def test_billions_of_routes_that_nearly_tie(price):
    stages, deadline = subset_sum(0, 34, price)
    best = best_of_chain(stages, deadline)
    solution = on_time(chain(stages, deadline))
    assert solution.success_probability <= best * (1 + 1e-9)
    assert best <= (solution.success_probability + solution.gap) * (1 + 1e-9)
    assert solution.gap <= 1e-3 * best * 1.001


def test_a_tiny_success_among_ties_is_bounded_truly_when_the_labels_run_out():
    stages, deadline = subset_sum(0, 34, 0.1)
    best = best_of_chain(stages, deadline)
    with patch.object(route_search, "_RELATIVE_EFFORT", 200_000):
        solution = on_time(chain(stages, deadline))
    assert 0.9 * best <= solution.success_probability <= best * (1 + 1e-9)
    assert best <= (solution.success_probability + solution.gap) * (1 + 1e-9) <= 1.2 * best


@settings(max_examples=40)
@given(seeds)
def test_branching_alone_keeps_the_bound_true(seed):
    scenario = random_grid(seed, 3, share=0.4 + seed % 5 / 10)
    scenario = scenario.replace(directed=True, time_step=4, levels=None)
    best = oracles.on_time_chance(scenario)
    with patch.object(route_search, "_label_setting", return_value=[]):
        solution = on_time(scenario)
    assert solution.success_probability <= best * (1 + 1e-9)
    assert best <= (solution.success_probability + solution.gap) * (1 + 1e-9)
    assert solution.gap <= 1e-3


def test_branching_settles_large_choices_among_a_thousand_ties():
    stages, deadline = subset_sum(1, 1000, 1e-4)
    with patch.object(route_search, "_RELATIVE_EFFORT", 100_000):
        solution = on_time(chain(stages, deadline))
    # The time allows one lump and half of the rest. Sums of a thousand extras lie densely around that half.
    lump = max(stage[0][1] for stage in stages)
    rest = sum(stage[0][1] for stage in stages) - 2 * lump
    assert solution.gap <= 1e-3
    assert solution.success_probability == pytest.approx(math.exp(-lump - rest / 2), abs=1e-3)


def test_a_gap_that_stays_open_is_true_and_warned_of():
    stages, deadline = subset_sum(0, 34, 0.001)
    with (
        patch.object(route_search, "_label_setting", return_value=[]),
        patch.object(route_search, "_MOST_BRANCHINGS", 0),
        pytest.warns(ScenarioWarning, match="only to within"),
    ):
        solution = on_time(chain(stages, deadline))
    assert solution.success_probability + solution.gap >= best_of_chain(stages, deadline)


def test_the_table_finishes_where_labels_run_out():
    scenario = sketch(("s", "g", 1, 0.1), ("s", "g", 2, 0.2), ("s", "g", 3, 0.9), deadline=2)
    with patch.multiple(planning, _CHEAP_CELLS=-1, _EFFORT_ON_GRID=0):
        solution = on_time(scenario)
    assert solution.method == "dynamic-programming"
    assert (solution.success_probability, solution.gap) == pytest.approx((0.2, 0))


def test_a_grid_too_fine_for_a_table_is_still_exact():
    # The deadline leaves 1 to spare: enough to slow down on the riskier edge, and not on both.
    edges = [("s", "a", 1e6, 0.5), ("s", "a", 1e6 + 1, 0.6), ("a", "g", 7e6, 0.5), ("a", "g", 7e6 + 1, 0.7)]
    solution = on_time(sketch(*edges, deadline=8e6 + 1))
    assert (solution.success_probability, solution.gap) == pytest.approx((0.35, 0))


@pytest.mark.parametrize("name", scenario_names())
def test_both_ids_have_one_clock_on_the_built_in_maps(name):
    model = load_scenario(name).model()
    assert Clock.lossless(model) == Clock.for_model(model)


def test_a_long_aisle_is_solved_saved_evaluated_and_run(tmp_path):
    scenario = aisle()
    solution = on_time(scenario)
    stated = solution.success_probability
    assert stated == pytest.approx(0.9620, abs=1e-4)
    assert solution.gap <= 1e-3

    solution.policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    assert evaluate(scenario, policy).success_probability == stated
    assert count_down(scenario.model(), policy, policy.clock)[0] == stated
    with pytest.raises(ScenarioError, match="over the limit"):
        _ = policy.probabilities
    for env in (
        gymnasium.make("SwarmGym/OnTime-v1", scenario=scenario),
        released_env(scenario, ticks=policy.clock.ticks),
    ):
        assert earned_in(env, policy) == pytest.approx(stated, rel=1e-12)

    envs = gymnasium.make_vec("SwarmGym/OnTime-v1", 1000, scenario=scenario)
    observations, _ = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    running = np.ones(1000, dtype=bool)
    arrivals = 0
    while running.any():
        observations, rewards, ended, _, _ = envs.step(policy.sample(observations, rng))
        arrivals += rewards[running].sum()
        running &= ~ended
    assert arrivals / 1000 == pytest.approx(stated, abs=0.025)


def test_the_score_agrees_with_the_solver_on_either_clock():
    scenario = aisle(40, 90)
    solution = on_time(scenario)
    scored = score(solution.policy, scenario, objective="on-time")
    assert (scored.success_probability, scored.regret) == pytest.approx((solution.success_probability, 0))
    finer = on_time(scenario, ticks=5000)
    lost = solution.success_probability - finer.success_probability
    assert score(finer.policy, scenario, objective="on-time").regret == pytest.approx(lost)
    rounded = on_time(scenario, ticks=4000)
    lost = solution.success_probability - rounded.success_probability
    regret = score(rounded.policy.probabilities, scenario, objective="on-time").regret
    assert regret == pytest.approx(lost, abs=1e-12)


def test_a_score_on_the_released_clock_says_what_that_clock_costs():
    scenario = aisle()
    clockless = solve(scenario, method="fast").policy
    with pytest.warns(ScenarioWarning, match="OnTime-v0"):
        score(clockless, scenario, objective="on-time")
    with warnings.catch_warnings(action="error"):
        assert score(on_time(scenario).policy, scenario, objective="on-time").regret == 0


def test_a_long_aisle_is_deployed_stored_simulated_and_run(tmp_path):
    plan = deploy(aisle(), success=0.99, objective="on-time")
    assert plan.team_size == 2
    save_plan(plan, tmp_path / "plan.json")
    loaded = load_plan(tmp_path / "plan.json")
    assert loaded.success_probability == pytest.approx(plan.success_probability, rel=1e-12)
    assert simulate(loaded, 2000, seed=0).success_rate == pytest.approx(plan.success_probability, abs=0.004)
    assert all(each.arrives for each in loaded.draw_itineraries(np.random.default_rng(0)))

    env = gymnasium.make("SwarmGym/Swarm-v0", **loaded.env_arguments())
    observation, _ = env.reset(seed=0)
    rng = np.random.default_rng(0)
    ended = False
    while not ended:
        observation, _, ended, _, info = env.step(loaded.act(observation, rng))
    assert info["covered"].all()

    other = gymnasium.make("SwarmGym/Swarm-v0", scenario=plan.scenario, robots=2, objective="on-time")
    with pytest.raises(ScenarioError, match="env_arguments"):
        plan.act(other.reset(seed=0)[0], rng)


def test_the_released_clock_is_refused_where_no_route_is_on_time_by_it():
    policy = on_time(aisle()).policy
    with pytest.raises(ScenarioError, match=f"OnTime-v1 .* ticks={policy.clock.ticks}"):
        earned_in(released_env(aisle()), policy)


def test_on_the_released_clock_a_policy_warns_and_takes_the_best_route_for_it(tmp_path):
    scenario = aisle(40, 90)
    env = released_env(scenario)
    best = on_time(scenario, ticks=env.unwrapped.clock.ticks).success_probability
    on_time(scenario).policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    with pytest.warns(ScenarioWarning, match="OnTime-v1"):
        assert earned_in(env, policy) == pytest.approx(best, abs=1e-3)
    with pytest.warns(ScenarioWarning, match="OnTime-v0"):
        assert evaluate(scenario, policy.probabilities).success_probability == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("scenario", [load_scenario("office"), aisle(10, 26)], ids=["grid", "no grid"])
@pytest.mark.parametrize(
    ("solved_ticks", "env_ticks", "stretch"),
    [(None, 50, 1), (50, None, 1), (50, 49, 1), (None, None, 0.5), (None, None, 0.9), (None, None, 1.1)],
)
def test_any_other_clock_is_an_error_that_says_what_to_pass(scenario, solved_ticks, env_ticks, stretch):
    policy = on_time(scenario, ticks=solved_ticks).policy
    changed = scenario.replace(deadline=stretch * scenario.deadline)
    env = gymnasium.make("SwarmGym/OnTime-v1", scenario=changed, ticks=env_ticks)
    with pytest.raises(ScenarioError, match=f"ticks={policy.clock.ticks},"):
        earned_in(env, policy)


def test_a_robot_that_comes_back_to_the_start_is_no_error():
    model = load_scenario("office").model()
    policy = on_time("office").policy
    dynamics = Dynamics(model, policy.clock)
    back = dynamics.states(model.start, policy.clock.ticks - 8)
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="error"):
        action = policy.sample(back, rng, check_clock=False)
        policy.sample(dynamics.start, rng)
    with pytest.warns(ScenarioWarning, match="check_clock"):
        assert policy.sample(back, rng) == action


def test_a_policy_that_wanders_on_a_fine_clock_is_refused():
    scenario = sketch(("s", "a", 1, 1), ("a", "s", 1, 1), ("a", "g", math.pi, 1), deadline=1e7)
    model = scenario.model()
    circling = Policy.by_vertex(np.zeros(4, dtype=int), model.action_count, Clock.lossless(model))
    with (
        patch("swarm_solvers.evaluation.transitions._MOST_FINE_STATES", 100),
        pytest.raises(ScenarioError, match="fewer ticks"),
    ):
        evaluate(scenario, circling)


def two_ways():
    return sketch(
        ("s", "a", math.pi, 0.9), ("a", "g", math.e, 1), ("s", "g", 1, 0.5), deadline=math.pi + math.e
    )


def test_the_sample_of_the_third_policy_format_opens(tmp_path):
    policy = load_policy(SAMPLES / "policy-3.json")
    assert earned_in(gymnasium.make("SwarmGym/OnTime-v1", scenario=two_ways()), policy) == 0.9
    with pytest.warns(ScenarioWarning, match="coarser clock"):
        assert earned_in(released_env(two_ways()), policy) == 0.5

    stored = json.loads((SAMPLES / "policy-3.json").read_text())
    (tmp_path / "edited.json").write_text(json.dumps(stored | {"start": 3}))
    with pytest.raises(ScenarioError, match=r"edited\.json.*start"):
        load_policy(tmp_path / "edited.json")


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize("chance", [1e-10, 1e-200])
def test_a_tiny_success_is_not_called_impossible(objective, chance):
    scenario = sketch(("s", "a", 1, chance), ("a", "g", 1, chance), deadline=2)
    with pytest.raises(InfeasibleError, match="no team was found"):
        deploy(scenario, success=0.5, objective=objective)


def test_an_unreachable_target_is_called_so():
    with pytest.raises(InfeasibleError, match="no robot can reach 'g'"):
        deploy(two_ways().replace(deadline=0.999), success=0.5, objective="on-time")


def test_convoys_on_a_rounded_clock_state_a_gap_that_covers_the_loss():
    edges = [Edge("s", "a", math.pi, math.pi, Table([0], [0.9]))]
    edges += [Edge("a", end, math.e, math.e, Table([0], [0.9])) for end in "gh"]
    edges += [Edge("s", end, 1, 1, Table([0], [0.5])) for end in "gh"]
    vertices = [Vertex(name) for name in "sagh"]
    tight = Scenario(
        vertices=vertices, edges=edges, start="s", targets=["g", "h"], levels=1, deadline=math.pi + math.e
    )
    plan = deploy(tight, 3, objective="on-time", coordination="convoy")
    # A little more time allows no other route, but leaves room for the rounding.
    best = deploy(tight.replace(deadline=6), 3, objective="on-time", coordination="convoy")
    assert plan.success_probability < best.success_probability <= plan.success_probability + plan.gap
    assert deploy("two-routes", 2, objective="on-time", coordination="convoy").gap == 0


def test_the_released_id_is_not_called_out_of_date():
    program = "import gymnasium, swarm_gym; gymnasium.make('SwarmGym/OnTime-v0')"
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert finished.stderr == ""


@pytest.mark.parametrize("scenario", [load_scenario("warehouse"), aisle(3, 8)], ids=["grid", "no grid"])
def test_a_solution_can_be_asked_about_any_state_of_the_released_id(scenario):
    rng = np.random.default_rng(0)
    one_by_one = on_time(scenario).policy
    in_a_batch = on_time(scenario).policy
    with warnings.catch_warnings(record=True, action="default") as seen:
        actions = [one_by_one.sample(observation, rng) for observation in range(500)]
    assert len(seen) == 1
    with pytest.warns(ScenarioWarning, match="check_clock"):
        assert in_a_batch.sample(np.arange(500), rng).tolist() == actions


def test_a_refused_clock_is_refused_again():
    policy = on_time("office").policy
    env = released_env("office", ticks=50)
    for _ in range(2):
        with pytest.raises(ScenarioError, match="ticks=70"):
            earned_in(env, policy)


def test_a_solution_s_table_with_its_clock_is_a_policy_for_the_released_id():
    scenario = aisle(6, 14)
    policy = on_time(scenario).policy
    with pytest.warns(ScenarioWarning, match="OnTime-v0"):
        rebuilt = Policy(policy.probabilities, clock=policy.clock)
    best = on_time(scenario, ticks=4000).success_probability
    assert evaluate(scenario, rebuilt).success_probability == pytest.approx(best, abs=1e-3)
    assert earned_in(released_env(scenario), rebuilt) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("on_grid", [True, False], ids=["grid", "no grid"])
def test_on_a_small_map_a_solution_acts_best_from_every_state_of_the_released_id(on_grid, tmp_path):
    scenario = aisle(8, 20)
    if on_grid:
        edges = [Edge(e.u, e.v, round(e.t_min, 2), 2 * round(e.t_min, 2), e.safety) for e in scenario.edges]
        scenario = scenario.replace(edges=edges)
    model = scenario.model()
    coarse = Clock.for_model(model)
    solution = on_time(scenario)
    assert solution.method == "route-search"
    assert solution.policy.clock.is_fine != on_grid
    solution.policy.save(tmp_path / "policy.json")
    policy = load_policy(tmp_path / "policy.json")
    env = gymnasium.make("SwarmGym/OnTime-v1", scenario=scenario)
    assert earned_in(env, policy) == pytest.approx(solution.success_probability, rel=1e-12)

    # Backward induction, which takes the best move for one table and the policy's for the other.
    needed = coarse.rounded_up(model.time)
    best = np.zeros((coarse.ticks + 1, model.vertex_count))
    best[:, model.target] = 1
    earned = best.copy()
    vertices = np.flatnonzero(np.arange(model.vertex_count) != model.target)
    for left in range(1, coarse.ticks + 1):
        after = np.maximum(left - needed, 0), model.head
        chances = model.success * (needed <= left)
        np.maximum.at(best[left], model.tail, chances * best[after])
        actions, _ = policy.support(left * (model.vertex_count + 1) + vertices)
        earned[left, vertices] = (chances * earned[after])[model.move(vertices, actions[:, 0])]
    assert earned == pytest.approx(best, abs=1e-12)


def test_the_sample_with_a_table_for_the_last_ticks_opens(tmp_path):
    policy = load_policy(SAMPLES / "policy-3-table.json")
    for ticks_left, expected in {0: [0, 0], 1: [1, 0], 2: [0, 1], 10**10: [0, 1]}.items():
        observations = [3 * ticks_left, 3 * ticks_left + 1]
        assert policy.support(np.array(observations))[0].ravel().tolist() == expected
        assert [policy.only_action(observation) for observation in observations] == expected

    stored = json.loads((SAMPLES / "policy-3-table.json").read_text())
    (tmp_path / "edited.json").write_text(json.dumps(stored | {"last_ticks": 2}))
    with pytest.raises(ScenarioError, match=r"edited\.json.*last_ticks"):
        load_policy(tmp_path / "edited.json")


def test_every_regret_is_from_the_optimum_of_solve():
    scenario = aisle()
    solution = on_time(scenario)
    best = solution.success_probability
    with warnings.catch_warnings(action="error"):
        lossless = gymnasium.make("SwarmGym/OnTime-v1", scenario=scenario)
        assert estimate(lambda _: 0, lossless, episodes=2).regret == pytest.approx(best)
        team = score({"299_1": solution.policy}, scenario, objective="on-time", robots=2)
    assert (team.success_probability, team.regret) == pytest.approx((1 - (1 - best) ** 2, 0))
    with pytest.warns(ScenarioWarning, match="OnTime-v0"):
        assert estimate(lambda _: 0, released_env(scenario), episodes=2).regret == pytest.approx(best)
