import dataclasses
import itertools
import math

import gymnasium
import numpy as np
import pytest

from swarm_gym import Edge, Policy, ScenarioError, ScenarioWarning, Table, Uncertainty, Vertex, load_scenario
from swarm_gym.maps import import_map
from swarm_solvers import InfeasibleError, LateArrivalWarning, solve
from swarm_solvers.swarm import deploy, load_plan, save_plan, simulate, simulation
from swarm_solvers.swarm.fixed import simulation as fixed_simulation
from tests.swarms import corridor, is_plausible


def test_the_corridor_by_hand():
    plan = deploy(corridor(), 5)
    assert plan.robots == {"near": 2, "far": 3}
    assert plan.success_probability == pytest.approx((1 - 0.2**2) * (1 - 0.525**3))
    [route] = plan.routes("far")
    mean_time = 4 * 5 / 16 + 2 * 11 / 16
    assert route.share == pytest.approx(1)
    assert [leg.to for leg in route.legs] == ["near", "far"]
    assert [leg.time for leg in route.legs] == pytest.approx([mean_time, 4])
    assert [leg.speed for leg in route.legs] == pytest.approx([4 / mean_time, 1])


def test_the_corridor_with_a_hard_deadline():
    plan = deploy(corridor(), 2, objective="on-time")
    assert (plan.objective, plan.success_probability) == ("on-time", pytest.approx(0.8 * 0.25))


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_the_smallest_team_for_the_office(objective):
    plan = deploy("office", success=0.99, objective=objective)
    chances = [solve("office", target, objective=objective).failure_probability for target in plan.robots]
    by_formula = math.prod(1 - p**n for p, n in zip(chances, plan.robots.values(), strict=True))
    assert plan.success_probability == pytest.approx(by_formula)
    assert deploy("office", plan.team_size - 1, objective=objective).success_probability < 0.99 <= by_formula


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("parallel-edges", [(0.75, [1]), (0.25, [0])]),
        ("dead-end", [(5 / 9, [0]), (4 / 9, [1])]),
        ("deliberate-crash", [(50 / 99, [0]), (49 / 99, [0, 1])]),
    ],
)
def test_routes_keep_parallel_edges_and_deliberate_failures_apart(cases, name, expected):
    routes = deploy(cases / f"{name}.json", 1).routes("g")
    assert [route.share for route in routes] == pytest.approx([share for share, _ in expected])
    assert [[leg.edge for leg in route.legs] for route in routes] == [edges for _, edges in expected]


def test_late_arrivals_give_one_warning():
    with pytest.warns(LateArrivalWarning, match="'far'") as caught:
        deploy(corridor(), 2)
    assert len(caught) == 1


def test_an_infeasible_deadline_names_one_that_suits_every_target():
    with pytest.raises(InfeasibleError, match="'near', 'far'") as error:
        deploy(corridor(deadline=1), 2)
    assert error.value.smallest_deadline == pytest.approx(3)


def test_a_target_that_is_never_reached_in_time():
    with pytest.warns(ScenarioWarning, match="no robot can reach 'far'"):
        assert deploy(corridor(deadline=3), 4, objective="on-time").success_probability == 0
    with pytest.raises(InfeasibleError, match="no robot can reach 'far'"):
        deploy(corridor(deadline=3), success=0.5, objective="on-time")


@pytest.mark.parametrize("options", [{}, {"robots": 3, "success": 0.5}, {"robots": 1}, {"success": 2}])
def test_a_bad_team_is_refused_before_solving(options):
    with pytest.raises(ScenarioError):
        deploy(corridor(deadline=1), **options)


@pytest.mark.parametrize("batch", [fixed_simulation.BATCH_SIZE, 700])
def test_simulated_durations_follow_the_distribution_found_by_enumeration(monkeypatch, batch):
    monkeypatch.setattr(fixed_simulation, "BATCH_SIZE", batch)
    plan = deploy(corridor(), 3)
    assert plan.robots == {"near": 1, "far": 2}
    stops = {2: 11 / 16 * 0.5, 6: 11 / 16 * 0.5, 4: 5 / 16 * 0.2, 8: 5 / 16 * 0.8}
    exact = dict.fromkeys([4, 6, 8], 0.0)
    for first, second in itertools.product(stops, repeat=2):
        exact[max(4, first, second)] += stops[first] * stops[second]
    sample = simulate(plan, 40_000, seed=0)
    assert all(is_plausible(sample.durations == duration, chance) for duration, chance in exact.items())
    assert is_plausible(sample.successes, plan.success_probability)
    assert is_plausible(sample.first_arrivals[:, 1] == 6, 1 - (1 - 11 / 16 * 0.4) ** 2)
    assert not sample.truncated.any()


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize(
    ("assignment", "delays"), [("optimal", None), ("random", None), ("random", "random")]
)
def test_simulated_success_in_the_office_is_as_predicted(objective, assignment, delays):
    plan = deploy("office", 7, assignment=assignment, objective=objective)
    assert is_plausible(simulate(plan, 6000, delays=delays, seed=0).successes, plan.success_probability)


@pytest.mark.parametrize("robots", [10_000, 10**9])
def test_a_thousand_trials_of_a_large_team(robots):
    plan = deploy("office", robots)
    arrivals = simulate(plan, 1000, seed=0).arrivals.sum(axis=0)
    for target, arrived in zip(plan.robots, arrivals, strict=True):
        sent = 1000 * plan.robots[target]
        chance = plan.evaluations[target].success_probability
        assert arrived == pytest.approx(sent * chance, abs=4 * math.sqrt(sent * chance * (1 - chance)))


def test_the_intervals_hold_the_truth_in_95_runs_of_100():
    plan = deploy(corridor(targets=["far"]), 1)
    runs = [simulate(plan, 200, seed=seed) for seed in range(300)]
    durations = [low <= 5 <= high for low, high in (run.mean_duration_interval for run in runs)]
    successes = [low <= 0.475 <= high for low, high in (run.success_interval for run in runs)]
    assert is_plausible(durations, 0.95)
    assert is_plausible(successes, 0.95)


def test_a_seed_repeats_a_simulation():
    plan = deploy(corridor(uncertainty=Uncertainty(0.25, factor=1)), 4)
    first, again, other = (simulate(plan, 50, delays="random", seed=seed).durations for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_a_policy_that_circles_is_cut_off():
    edges = [Edge(u, v, 1, 1, Table([1], [1.0])) for u, v in [("start", "near"), ("near", "far")]]
    plan = deploy(corridor(edges=edges, directed=False, targets=["far"]), 1)
    circling = dataclasses.replace(plan, policies={"far": Policy(np.tile([1, 0], (4, 1)))})
    sample = simulate(circling, 3)
    assert (sample.truncated.all(), sample.success_rate, sample.mean_duration) == (True, 0, 1000)
    assert circling.routes("far") == []


def test_a_simulation_too_large_to_finish_is_refused():
    plan = deploy(load_scenario("office"), 10**12)
    assert simulation.quick_trials(plan, "random") == 0
    with pytest.raises(ScenarioError, match="over the limit"):
        simulate(plan, 10, delays="random")


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_ten_targets_on_a_real_floor_plan(maps, tmp_path, objective):
    scenario = import_map(maps / "ros/willow/willow-2010-02-18-0.10.yaml", target_count=10)
    save_plan(deploy(scenario, success=0.8, objective=objective), tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json")
    rng = np.random.default_rng(0)
    assert 0.8 <= plan.success_probability < 0.9
    assert is_plausible(simulate(plan, 10_000, seed=1).successes, plan.success_probability)

    env = gymnasium.make("SwarmGym/Swarm-v0", **plan.env_arguments() | {"robots": 20_000})
    observation, _ = env.reset(seed=2)
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(plan.act(observation, rng))
    for arrived, exact in zip(
        env.unwrapped.team.arrived.reshape(10, -1), plan.evaluations.values(), strict=True
    ):
        assert is_plausible(arrived, exact.success_probability)


def test_no_team_makes_a_chance_out_of_rounding():
    # Three risky edges lead to one that is never crossed, and the risks sum to just under 1.
    ids = "abcde"
    edges = [
        Edge(u, v, 1, 1, Table([1], [chance]))
        for u, v, chance in zip(ids, ids[1:], [0.3, 0.3, 0.3, 0.0], strict=False)
    ]
    scenario = corridor(vertices=list(map(Vertex, ids)), edges=edges, start="a", targets=["e"])
    with pytest.warns(ScenarioWarning, match="cannot succeed"):
        plan = deploy(scenario, 10**15)
    assert plan.evaluations["e"].failure_probability < 1
    assert plan.success_probability == 0


def test_a_route_that_reaches_its_target_too_late_does_not_arrive():
    with pytest.warns(ScenarioWarning, match="no robot can reach 'near', 'far'"):
        late = deploy(corridor(deadline=1), 2, objective="on-time")
    assert [(route.legs[-1].to, route.arrives) for route in late.routes("near")] == [("near", False)]
    assert [route.arrives for route in deploy(corridor(), 2).routes("near")] == [True]


def test_a_plan_acts_alike_on_any_number_type_and_refuses_foreign_observations():
    plan = deploy("office", 5, objective="on-time")
    observation, _ = gymnasium.make("SwarmGym/Swarm-v0", **plan.env_arguments()).reset(seed=0)
    start = plan.scenario.index("entrance")
    rows = len(plan.scenario.vertices) + 1
    expected = [
        each.probabilities[each.clock.ticks * rows + start].argmax() for each in plan.policies.values()
    ]
    for kind in (np.uint8, np.int64, np.float32):
        assert plan.act(observation.astype(kind), np.random.default_rng(0)).tolist() == expected
    for foreign in ([5, 0, 0], [0, -1, 0], [0, rows, 0], [0, 0, 10**6], [0, 0.5, 0]):
        with pytest.raises(ScenarioError, match="no state of this plan"):
            plan.act(foreign, np.random.default_rng(0))


@pytest.mark.parametrize("seed", [np.int64(-1), 1.5])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(ScenarioError, match="seed must be a whole number"):
        simulate(deploy(corridor(), 2), seed=seed)
