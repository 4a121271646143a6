import gymnasium
import numpy as np
import pytest

from swarm_gym import ScenarioError, Uncertainty, load_scenario
from swarm_gym.core.delays import TravelTimes
from swarm_solvers import evaluate, solve
from swarm_solvers.swarm import deploy, simulate
from tests.swarms import corridor

OFFICE = load_scenario("office").replace(targets=["N6"], uncertainty=Uncertainty(0.5, budget=40))


def times_in_scalar_env(plan, delays):
    env = gymnasium.make("SwarmGym/Deploy-v0", scenario=plan.scenario, delays=delays)
    rng = np.random.default_rng(0)
    env.reset(seed=1)
    times = []
    for _ in range(500):
        (observation, _), terminated = env.reset(), False
        while not terminated:
            observation, _, terminated, _, info = env.step(plan.policies["N6"].sample(observation, rng))
        times.append(info["elapsed"])
    return np.array(times)


def times_in_vector_env(plan, delays):
    envs = gymnasium.make_vec("SwarmGym/Deploy-v0", 5000, scenario=plan.scenario, delays=delays)
    rng = np.random.default_rng(0)
    (observations, _), times, running = envs.reset(seed=1), np.zeros(5000), np.ones(5000, dtype=bool)
    while running.any():
        observations, _, terminated, _, info = envs.step(plan.policies["N6"].sample(observations, rng))
        times += info["cost"] * running
        running &= ~terminated
    return times


def times_in_swarm_env(plan, delays):
    env = gymnasium.make("SwarmGym/Swarm-v0", scenario=plan.scenario, robots=5000, delays=delays)
    rng = np.random.default_rng(0)
    (observation, _), terminated = env.reset(seed=1), False
    while not terminated:
        observation, _, terminated, _, info = env.step(plan.act(observation, rng))
    return info["elapsed"]


def times_in_simulator(plan, delays):
    return simulate(plan, 5000, delays=delays, seed=0).durations


everywhere = pytest.mark.parametrize(
    "sample", [times_in_scalar_env, times_in_vector_env, times_in_swarm_env, times_in_simulator]
)


def margin(times):
    return 4 * times.std() / np.sqrt(len(times))


@pytest.fixture(scope="module")
def robust():
    return deploy(OFFICE, 1)


@pytest.fixture(scope="module")
def nominal():
    return deploy(OFFICE.replace(uncertainty=None), 1)


@everywhere
def test_the_robust_policy_keeps_the_deadline_that_the_nominal_one_breaks(sample, robust, nominal):
    kept = sample(robust, robust.worst_case_delays["N6"])
    assert kept.mean() == pytest.approx(OFFICE.deadline, abs=margin(kept))
    assert robust.evaluations["N6"].expected_time < OFFICE.deadline - 2 * margin(kept)

    attack = evaluate(OFFICE, nominal.policies["N6"])
    broken = sample(nominal, attack.worst_case_delays)
    assert broken.mean() == pytest.approx(attack.worst_case_time, abs=margin(broken))
    assert broken.mean() - margin(broken) > OFFICE.deadline


@everywhere
def test_random_delays_add_half_their_bounds_on_average(sample):
    plan = deploy(OFFICE.replace(uncertainty=Uncertainty(0.5, factor=0.8)), 1)
    times = sample(plan, "random")
    assert times.mean() == pytest.approx(1.2 * plan.evaluations["N6"].expected_time, abs=margin(times))


@pytest.mark.parametrize("uncertainty", [Uncertainty(0.5, budget=1), Uncertainty(0.25, factor=1)])
def test_random_delays_lie_in_the_uncertainty_set_and_nearly_fill_it(uncertainty):
    model = corridor(uncertainty=uncertainty).model("far")
    rng = np.random.default_rng(0)
    moves = np.tile(np.arange(model.move_count), (5000, 1))
    delays = TravelTimes(model, "random").many(moves, rng) - model.time
    assert ((delays >= 0) & (delays <= model.ratio * model.time)).all()
    assert 0.85 * model.budget < delays.sum(axis=1).max() <= model.budget


@pytest.mark.parametrize(("delays", "cost"), [(None, 4), ("none", 4), ([0, 0.5, 0, 0], 4.5)])
def test_a_move_costs_its_time_plus_its_delay(delays, cost):
    env = gymnasium.make("SwarmGym/Deploy-v0", scenario=corridor(), delays=delays)
    env.reset(seed=0)
    assert env.step(1)[4]["cost"] == cost


def test_no_allowed_delay_makes_an_on_time_arrival_late():
    solution = solve(OFFICE, objective="on-time")
    rng = np.random.default_rng(0)
    env = gymnasium.make("SwarmGym/OnTime-v0", scenario=OFFICE, delays=solution.worst_case_delays)
    env.reset(seed=0)
    arrivals = []
    for _ in range(20):
        (observation, _), terminated = env.reset(), False
        while not terminated:
            observation, reward, terminated, _, info = env.step(solution.policy.sample(observation, rng))
        arrivals += [info["elapsed"]] * int(reward)
    assert 1.4 * solution.success_time_mean < max(arrivals) <= OFFICE.deadline


@pytest.mark.parametrize(
    ("delays", "cause"),
    [
        ("worst", "delays.*'worst'"),
        ("random", "delays.*uncertainty"),
        ([1, 2], "delays.* 4 moves"),
        ([0, -1, 0, 0], r"delays\[1\]"),
        ([0, 0, np.nan, 0], r"delays\[2\]"),
        ({"near": 1}, "delays.*near"),
    ],
)
def test_bad_delays_are_refused(delays, cause):
    with pytest.raises(ScenarioError, match=cause):
        gymnasium.make("SwarmGym/Deploy-v0", scenario=corridor(), delays=delays)
