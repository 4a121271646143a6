import math

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import TQC
from stable_baselines3 import PPO, SAC, TD3

import swarm_solvers
from swarm_baselines import deep, policy_table
from swarm_baselines.tables.gaussian import Gaussian
from swarm_gym import ScenarioError
from tests.gym.sampling import scenario_of, sure
from tests.gym.test_continuous_env import CONTINUOUS, FORK

COPIES = 20_000
FORK_TIMES = [1, 2, 3, 4, 10, 20, 21]


def first_row(answer, scenario=FORK):
    return policy_table(lambda _: answer, scenario).probabilities[0]


def shares_of_moves(actions):
    """How often the environment itself makes each of the fork's moves."""
    envs = gymnasium.make_vec(CONTINUOUS, len(actions), scenario=FORK)
    envs.reset(seed=0)
    return (envs.step(actions)[4]["cost"][:, None] == FORK_TIMES).mean(axis=0)


def test_a_case_worked_by_hand():
    # The way's cuts, -1/3 and 1/3, lie one deviation from the mean, and so do the outer cuts of four paces.
    tail = math.erfc(1 / math.sqrt(2)) / 2
    expected = [*(tail * np.array([tail, 0.5 - tail, 0.5 - tail, tail])), 1 - 2 * tail, tail / 2, tail / 2]
    assert first_row(([0, 0], [1 / 3, 1 / 2])) == pytest.approx(expected, abs=1e-15)
    squashed = Gaussian([0, 0], np.arctanh([1 / 3, 1 / 2]), squashed=True)
    assert first_row(squashed) == pytest.approx(expected, abs=1e-15)


def test_both_far_tails_keep_their_chance():
    tail = math.erfc(20 / math.sqrt(2)) / 2
    assert first_row(([-1, 0], 0.05), "two-routes")[1] == pytest.approx(tail, rel=1e-9, abs=0)
    assert first_row(([1, 0], 0.05), "two-routes")[0] == pytest.approx(tail, rel=1e-9, abs=0)


def pairs(numbers):
    return st.tuples(numbers, numbers)


@settings(max_examples=25)
@given(pairs(st.floats(-2, 2)), pairs(st.just(0.0) | st.floats(0.01, 3)), st.booleans())
def test_the_row_is_what_the_environment_does_with_samples(mean, std, squashed):
    samples = np.random.default_rng(0).normal(mean, std, (COPIES, 2))
    shares = shares_of_moves(np.tanh(samples) if squashed else samples)
    assert first_row(Gaussian(mean, std, squashed)) == pytest.approx(shares, abs=0.015)


def small_model(algorithm, scenario):
    options = {PPO: {}, deep.PPOLagrangian: {"cost_limit": 1}}.get(algorithm, {"buffer_size": 1})
    env = gymnasium.make(CONTINUOUS, scenario=scenario)
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **options)
    for parameter in model.policy.parameters():
        parameter.data.normal_(std=0.4)
    return model


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, TQC, deep.PPOLagrangian])
def test_the_table_is_what_the_model_samples(algorithm):
    model = small_model(algorithm, FORK)
    seen = np.tile(gymnasium.make(CONTINUOUS, scenario=FORK).reset()[0], (COPIES, 1))
    shares = shares_of_moves(model.predict(seen)[0])
    assert policy_table(model, FORK).probabilities[0] == pytest.approx(shares, abs=0.015)


def test_whole_episodes_cost_what_the_evaluator_says():
    model = small_model(SAC, "office")
    exact = swarm_solvers.evaluate("office", policy_table(model, "office"))
    envs = gymnasium.make_vec(CONTINUOUS, 4000)
    (seen, _), running, costs = envs.reset(seed=0), np.ones(4000, dtype=bool), np.zeros(4000)
    while running.any():
        seen, _, terminated, _, info = envs.step(model.predict(seen)[0])
        costs += running * info["cost"]
        running &= ~terminated
    assert costs.mean() == pytest.approx(exact.expected_time, abs=4 * costs.std() / math.sqrt(4000))


def test_a_function_may_answer_in_tensors_and_a_pair_of_chances_stays_a_row():
    answer = torch.tensor([[0.2, 0.0]], requires_grad=True), torch.ones(1, 2)
    assert first_row(answer) == pytest.approx(first_row(([0.2, 0.0], 1)))
    assert first_row((0.25, 0.75), "two-routes").tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (([0, 0, 0], 1), "two means"),
        (([0, 0], [1, 1, 1]), "one or two deviations"),
        (([0, 0], "wide"), "one or two deviations"),
        (([0, 0], -1), "deviation at least 0"),
        (([np.nan, 0], 1), "must be finite"),
    ],
)
def test_what_is_no_gaussian_is_refused(answer, message):
    with pytest.raises(ScenarioError, match=message):
        first_row(answer)


@pytest.mark.parametrize("answers", [([0.2, 0.3, 0.5], Gaussian(0.5, 0.5)), (([0, 0], 1), [0.2, 0.3, 0.5])])
def test_a_function_may_not_mix_rows_and_gaussians(answers):
    three_ways = scenario_of(sure("s", "g", 1), sure("s", "g", 2), sure("s", "g", 3))
    with pytest.raises(ScenarioError, match="observation 1"):
        policy_table(lambda vertex: answers[vertex > 0], three_ways)


def test_models_that_no_table_describes_are_refused():
    env = gymnasium.make(CONTINUOUS, scenario=FORK)
    with pytest.raises(ScenarioError, match="use_sde"):
        policy_table(PPO("MlpPolicy", env, use_sde=True), FORK)
    with pytest.raises(ScenarioError, match=r"acts in Box\(0.0, 1.0"):
        policy_table(
            PPO("MlpPolicy", gymnasium.wrappers.RescaleAction(env, np.float32(0), np.float32(1))), FORK
        )
