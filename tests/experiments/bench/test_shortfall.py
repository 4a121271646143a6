"""The figure that ranks. On two-routes, a share d of detours succeeds with 0.7 + 0.28 d in 4 + 8 d."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_gym
import swarm_solvers
from swarm_baselines.tasks.team import TeamTask
from swarm_experiments import FamilyScore, Score, TeamScore, score
from swarm_experiments.bench.scores import mean_score
from swarm_gym.scenarios.families import SPLITS
from tests.experiments.bench import oracle
from tests.experiments.bench.test_teams import FORK

SCENARIOS = ("two-routes", "crash-loophole", "five-lanes", "rare-failures")


def random_table(rng, model):
    return rng.dirichlet([0.3] * model.action_count, model.vertex_count + 1)


@pytest.mark.parametrize(("detours", "shortfall"), [(0, 0.21), (0.5, 0.07), (0.75, 0), (0.8, 0.04), (1, 0.2)])
def test_by_hand(detours, shortfall):
    result = score([[1 - detours, detours]] * 4, "two-routes")
    assert result.shortfall == pytest.approx(shortfall, abs=1e-12)
    assert (result.estimated, result.shortfall_error, result.success_error, result.time_error) == (
        False,
        0,
        0,
        0,
    )


@settings(max_examples=30)
@given(st.sampled_from(SCENARIOS), st.integers(0, 1000))
def test_it_is_the_formula_by_an_independent_program_and_zero_only_at_the_optimum(name, seed):
    model = swarm_gym.load_scenario(name).model()
    table = random_table(np.random.default_rng(seed), model)
    success, time = oracle.success_and_worst_time(model, oracle.occupation(model, table))
    lateness = max(time / model.deadline - 1, 0)
    expected = min(1, oracle.optimum(model, max(time, model.deadline)) - success + lateness)
    shortfall = score(table, name).shortfall
    assert shortfall == pytest.approx(expected, abs=1e-6)
    assert 0 <= shortfall <= 1
    assert shortfall >= min(1, max(oracle.optimum(model) - success, lateness)) - 1e-6


@settings(max_examples=20)
@given(st.sampled_from(SCENARIOS), st.floats(1, 1.5))
def test_the_best_late_policy_pays_exactly_its_lateness(name, allowed):
    scenario = swarm_gym.load_scenario(name)
    late = swarm_solvers.solve(scenario.replace(deadline=allowed * scenario.deadline))
    lateness = max(late.worst_case_time / scenario.deadline - 1, 0)
    assert score(late.policy, name).shortfall == pytest.approx(lateness, abs=1e-7)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_on_time_it_is_the_regret(seed):
    detours = np.random.default_rng(seed).random()
    result = score([[1 - detours, detours]] * 4, "two-routes", objective="on-time")
    assert result.shortfall == pytest.approx(0.7 * detours)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(2, 6))
def test_a_teams_is_the_formula_with_deploys_optimum(seed, robots):
    rng = np.random.default_rng(seed)
    result = score(
        {target: random_table(rng, FORK.model(target)) for target in FORK.targets}, FORK, robots=robots
    )
    spent = min(max(result.worst_case_time, FORK.deadline), 1000)
    best = swarm_solvers.deploy(FORK.replace(deadline=spent), robots).success_probability
    lateness = spent / FORK.deadline - 1
    assert result.shortfall == pytest.approx(min(1, best - result.success_probability + lateness), abs=1e-7)
    assert result.shortfall >= min(1, max(result.regret, lateness, 0)) - 1e-12


@settings(max_examples=10)
@given(st.floats(1, 1.5), st.integers(2, 6))
def test_the_best_late_team_pays_exactly_its_lateness(allowed, robots):
    plan = swarm_solvers.deploy(FORK.replace(deadline=allowed * FORK.deadline), robots)
    team = TeamTask(FORK, robots, steps=1).policy_table(plan.policies, robots=plan.robots)
    result = score(team, FORK, robots=robots)
    assert result.shortfall == pytest.approx(result.violation, abs=1e-7)


class Planner:
    def __init__(self, allowed):
        self.allowed = allowed

    def policy_for(self, model):
        return swarm_solvers.solve_model(
            dataclasses.replace(model, deadline=self.allowed * model.deadline)
        ).policy


def test_a_planner_that_is_just_under_two_percent_late_keeps_every_map_and_ranks_below_the_optimum():
    late = score(Planner(1.0199), "rooms", maps=3)
    assert late.regret < 0
    assert (late.kept, late.shortfall) == pytest.approx((1, 0.0199), abs=1e-7)
    assert score(Planner(1), "rooms", maps=3).shortfall == pytest.approx(0, abs=1e-7)


def test_a_policy_that_never_arrives_keeps_no_map():
    def riskiest(moves):
        return np.eye(16)[np.where(moves[..., 0] > 0, moves[..., 7], -99).argmax(1)]

    result = score(riskiest, "rooms", maps=4)
    assert list(result.maps) == list(SPLITS["test"][:4])
    assert any(each.violation == 0 for each in result.maps.values())
    assert (result.success_probability, result.kept) == (0, 0)


EARLY = Score(0.5, 0.5, 1, 1, 0.4, 0, 0.1)
LATE = Score(0.95, 0.05, 1.1, 1.1, -0.05, 0.1, 0.02)


def test_released_constructors_imply_it_and_a_mean_is_over_the_maps():
    assert (EARLY.shortfall, LATE.shortfall) == pytest.approx((0.4, 0.12))
    assert Score(0, 1, math.inf, math.inf, 0.9, math.inf, 1).shortfall == 1
    assert TeamScore(0.95, 0.05, 1.1, 1.1, -0.05, 0.1, 0.02, ()).shortfall == pytest.approx(0.12)
    family = FamilyScore(0.725, 0.275, 1.05, 1.05, 0.175, 0.05, 0.06, 0.4, 0.5, {0: EARLY, 1: LATE})
    assert family.shortfall == mean_score([EARLY, LATE], [1, 1]).shortfall == pytest.approx(0.26)


def test_a_score_that_was_pickled_without_it_gets_it():
    old = object.__new__(Score)
    vars(old).update(
        {each.name: getattr(LATE, each.name) for each in dataclasses.fields(Score) if not each.kw_only}
    )
    assert pickle.loads(pickle.dumps(old)) == LATE


def test_the_errors_of_a_mean_are_those_of_independent_estimates():
    parts = [dataclasses.replace(EARLY, success_error=error, episodes=10) for error in (0.03, 0.02)]
    mean = mean_score(parts, [1, 2])
    assert (mean.success_error, mean.episodes, mean.estimated) == (pytest.approx(0.05 / 3), 20, True)
