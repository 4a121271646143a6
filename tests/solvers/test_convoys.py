import json
import math
import random
from functools import cache
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from swarm_gym import Edge, ScenarioError, ScenarioWarning, Table, Uncertainty, load_scenario, to_networkx
from swarm_solvers import InfeasibleError
from swarm_solvers.swarm import ConvoyPlan, deploy, load_plan, save_plan, simulate
from swarm_solvers.swarm.convoy import state_space
from tests.random_scenarios import random_grid, random_scenario, seeds
from tests.swarms import fork, is_plausible


def convoys(scenario, robots=None, **options):
    return deploy(scenario, robots, objective="on-time", coordination="convoy", **options)


def brute_force(scenario, robots):
    """Try every move and split in every history, in real time, with each robot's fate drawn on its own."""
    arcs = [(edge.u, edge.v, edge) for edge in scenario.edges]
    arcs += [] if scenario.directed else [(v, u, edge) for u, v, edge in arcs]

    def on_time(target, time):
        model = scenario.model(target)
        return time + min(model.budget, model.ratio * time) <= scenario.deadline + 1e-9

    @cache
    def best(at, targets, size, time):
        if size == 0 or not all(on_time(target, time) for target in targets):
            return 0.0
        options = [float(targets == {at})]
        for count, sent in product(range(1, len(targets)), range(size + 1)):
            for part in map(frozenset, combinations(targets, count)):
                options.append(best(at, part, sent, time) * best(at, targets - part, size - sent, time))
        for _, head, edge in (arc for arc in arcs if arc[0] == at):
            for duration in range(max(int(edge.t_min), 1), int(edge.t_max) + 1):
                safe = float(edge.safety(duration))
                options.append(
                    sum(
                        math.prod(safe if fate else 1 - safe for fate in fates)
                        * best(head, targets, sum(fates), time + duration)
                        for fates in product([0, 1], repeat=size)
                    )
                )
        return max(options)

    return best(scenario.start, frozenset(scenario.targets), robots, 0)


def test_robots_that_share_a_risk_split_after_it():
    # Two of three robots pass the first edge half the time. Fixed teams of 2 and 1 have 0.75 * 0.5.
    plan = convoys(fork(), 3)
    assert (plan.success_probability, plan.failure_probability) == pytest.approx((0.5, 0.5))
    assert plan.fixed.success_probability == pytest.approx(0.375)
    first, *others = plan.stretches()
    assert (first.robots, first.targets, [leg.to for leg in first.legs]) == (3, ("a", "b"), ["hub"])
    assert sorted((part.depth, part.start, part.robots) for part in others) == [(1, "hub", 1), (1, "hub", 2)]
    assert plan.occupation[0] == 3
    assert plan.occupation[1:].sum() == pytest.approx(2 * 3 / 8 + 3 / 8)


@pytest.mark.filterwarnings("ignore:.*cannot succeed")
@given(seeds)
@settings(max_examples=60)
def test_it_equals_brute_force_and_is_never_worse_than_fixed_assignment(seed):
    scenario = random_scenario(seed, most_vertices=5, most_levels=3)
    rng = random.Random(seed)
    reachable = sorted(nx.descendants(to_networkx(scenario), "0"))
    targets = rng.sample(reachable, min(len(reachable), rng.randint(2, 3)))
    scenario = scenario.replace(targets=targets, deadline=scenario.deadline / 2 + 5)
    robots = len(targets) + rng.randint(0, 2)
    plan = convoys(scenario, robots)
    assert plan.success_probability == pytest.approx(brute_force(scenario, robots), abs=1e-12)
    assert plan.success_probability + plan.failure_probability == pytest.approx(1)
    assert plan.success_probability >= plan.fixed.success_probability * (1 - 1e-12)


@pytest.mark.parametrize("delays", ["none", "random", "worst-case"])
def test_sampled_runs_agree_and_are_never_late(delays):
    plan = convoys(load_scenario("office").replace(deadline=85), 8)
    runs = simulate(plan, 20_000, delays=plan.worst_case_delays if delays == "worst-case" else delays, seed=0)
    assert is_plausible(runs.successes, plan.success_probability)
    assert not is_plausible(runs.successes, plan.fixed.success_probability)
    assert runs.durations.max() <= 85
    assert (runs.durations.max() > 85 / 1.5) == (delays != "none")
    assert runs.arrivals.sum(axis=1).max() == 8


@pytest.mark.parametrize("targets", [["a", "b"], ["b", "a"]])
def test_random_delays_keep_the_budget_of_a_target_beyond_another(targets):
    # The moves before b take 12 in all, so a budget of 1 lets each take up to a twelfth longer.
    links = [("s", "hub", 1), ("hub", "a", 1), ("a", "b", 10)]
    edges = [Edge(u, v, time, time, Table([time], [1.0])) for u, v, time in links]
    scenario = fork(edges=edges, targets=targets, deadline=13, uncertainty=Uncertainty(1, budget=1))
    durations = simulate(convoys(scenario, 2), 2000, delays="random", seed=0).durations
    assert 12 <= durations.min() < durations.max() <= 13
    assert durations.mean() == pytest.approx(12.5, abs=0.025)


def test_the_smallest_team():
    # K robots succeed unless fewer than two pass: 1 - (K + 1) / 2**K.
    assert [convoys(fork(), success=chance).team_size for chance in (0.25, 0.5, 0.51, 0.9)] == [2, 3, 4, 7]
    with pytest.raises(InfeasibleError, match="no robot can reach"):
        convoys(fork(deadline=1), success=0.5)


def test_a_tiny_risk_keeps_its_digits():
    assert convoys(fork(), 100).failure_probability == pytest.approx(101 / 2**100, rel=1e-9, abs=0)


def test_a_coarse_clock_is_reported_and_cannot_lose_to_fixed_assignment(monkeypatch, tmp_path):
    scenario = random_grid(0, 3).replace(targets=[8, 2])
    assert convoys(scenario, 4).rounding is not None
    monkeypatch.setattr(state_space, "_ENOUGH_TICKS_A_MOVE", 1)
    monkeypatch.setattr(state_space, "_CHEAP_SHARE", 0)
    plan = convoys(scenario, 4)
    assert plan.success_probability == pytest.approx(plan.fixed.success_probability, rel=1e-12)
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").robots == plan.fixed.robots


def test_with_bounds_on_safety_it_plans_for_the_lower_one(tmp_path):
    risky = Edge(
        "s", "hub", 1, 1, Table([1], [0.8]), safety_lower=Table([1], [0.5]), safety_upper=Table([1], [0.9])
    )
    plan = convoys(fork(edges=[risky, *fork().edges[1:]]), 3)
    save_plan(plan, tmp_path / "plan.json")
    for each in (plan, load_plan(tmp_path / "plan.json")):
        assert (each.success_probability, each.estimated_success_probability) == pytest.approx((0.5, 0.896))
    assert is_plausible(simulate(plan, 2000, seed=0).successes, 0.896)
    save_plan(plan.fixed, tmp_path / "fixed.json")
    assert json.loads((tmp_path / "fixed.json").read_text())["format"] == "swarm-gym-plan/2"
    fixed = load_plan(tmp_path / "fixed.json")
    assert (fixed.success_probability, fixed.estimated_success_probability) == pytest.approx((0.375, 0.768))


@pytest.mark.parametrize(
    ("targets", "robots", "cause"),
    [(13, 13, "13 targets is over the limit of 12"), (2, 201, "limit of 200"), (11, 150, "states is over")],
)
def test_what_is_too_large_is_refused_with_its_limit(targets, robots, cause):
    with pytest.raises(ScenarioError, match=cause):
        convoys(random_grid(0, 6).replace(targets=range(1, targets + 1)), robots)


def test_arguments_that_do_not_apply_are_refused():
    with pytest.raises(ScenarioError, match="convoys need the objective 'on-time'"):
        deploy(fork(), 3, coordination="convoy")
    with pytest.raises(ScenarioError, match="'random' cannot apply"):
        convoys(fork(), 3, assignment="random")
    with pytest.raises(ScenarioError, match="one set of delays"):
        simulate(convoys(fork(), 3), delays={"a": None, "b": None})


@pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
def test_a_team_can_follow_the_file_with_no_help_from_the_package(tmp_path):
    office = load_scenario("office").replace(deadline=70, uncertainty=Uncertainty(0.5, budget=10))
    plan = convoys(office, 7)
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").success_probability == plan.success_probability
    stored = json.loads((tmp_path / "plan.json").read_text())
    rng = np.random.default_rng(0)

    def succeeds(number, robots, time):
        order = stored["orders"][number]
        if "split" in order:
            split = order["split"]
            sent = split["robots"]
            return succeeds(split["order"], sent, time) and succeeds(split["others"], robots - sent, time)
        if "drive" in order:
            drive = order["drive"]
            left = rng.binomial(robots, office.edges[drive["edge"]].safety(drive["time"]))
            then = [each["order"] for each in order["then"] if each["survivors"] <= left]
            return bool(then) and succeeds(then[-1], left, time + drive["time"])
        return order["targets"] == [order["at"]] and robots > 0 and time <= 60

    assert is_plausible([succeeds(0, stored["robots"], 0) for _ in range(1000)], plan.success_probability)


@pytest.fixture
def edited(samples, tmp_path):
    def load(path, value):
        parent = document = json.loads((samples / "plan-2-convoy.json").read_text())
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = value
        (tmp_path / "edited.json").write_text(json.dumps(document))
        return load_plan(tmp_path / "edited.json")

    return load


def test_the_sample_opens_and_an_edit_is_scored_anew(samples, edited):
    plan = load_plan(samples / "plan-2-convoy.json")
    assert isinstance(plan, ConvoyPlan)
    assert (plan.team_size, plan.success_probability) == (3, 0.5)
    with pytest.warns(ScenarioWarning, match="the file says 0.5, but its robots and rules give 0.25"):
        edited(["robots"], 2)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["orders", 0, "then", 0, "order"], 0, r"orders\[0\]: it refers to order 0"),
        (["orders", 0, "then", 0, "order"], 99, "it refers to order 99"),
        (["orders", 0, "drive", "time"], 7, r"orders\[0\]: drive.time: the nearest move"),
        (["orders", 0, "targets"], ["a"], "first order must be at the start, and for all targets"),
        (["orders", 0, "targets"], ["hub"], "'hub' is not a target"),
        (["orders", 1, "at"], "s", "must be at 'hub'"),
        (["orders", 1, "at"], "moon", "unknown vertex 'moon'"),
        (["orders", 1, "split"], {"robots": 1, "order": 2, "others": 2}, "exactly one of the two"),
        (["scenario", "deadline"], 1.5, "as late as 2, but the deadline allows 1.5"),
        (["orders", 0, "then"], [{"survivors": 2, "order": 1}] * 2, r"orders\[0\]: then: .* must rise"),
        (["orders", 3, "then"], [{"survivors": 1, "order": 5}], r"orders\[3\]: then: only a drive"),
        (["orders", 2, "split"], {"robots": 1, "order": 3, "others": 5}, r"orders\[2\]: .* not both"),
        (["orders", 3, "targets"], ["a"], r"orders\[2\]: then: .* keep its targets"),
        (["robots"], 10**9, "over the limit of 200"),
        (["orders"], [], "orders: "),
    ],
)
def test_a_broken_file_is_refused_with_the_place(edited, path, value, cause):
    with pytest.raises(ScenarioError, match=f"edited.json: .*{cause}"):
        edited(path, value)
