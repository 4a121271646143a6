"""The controller of multipliers and the estimator of advantages, against their definitions."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_baselines.deep.multipliers import Gains, MultiplierController
from swarm_baselines.deep.rollout import EpisodeFigures, Episodes, Rollout, generalised_advantages

seeds = st.integers(0, 10_000)


def test_each_multiplier_follows_its_own_excess_between_zero_and_the_ceiling():
    controller = MultiplierController(3, initial=0.5)
    gains = Gains(integral=0.1, proportional=1.0, derivative=2.0, ceiling=2.0)

    controller.update(np.array([0.1, -10.0, 30.0]), gains)
    assert controller.integrals == pytest.approx([0.51, 0, 2])
    assert controller.multipliers == pytest.approx([0.61, 0, 2])

    # The first excess rises by 0.2 and the second by 0.5. The third falls, which the derivative ignores.
    controller.update(np.array([0.3, -9.5, -1.0]), gains)
    assert controller.integrals == pytest.approx([0.54, 0, 1.9])
    assert controller.multipliers == pytest.approx([0.54 + 0.3 + 0.4, 0, 0.9])


@given(seeds)
@settings(max_examples=20)
def test_a_vector_of_multipliers_is_so_many_separate_ones(seed):
    rng = np.random.default_rng(seed)
    gains = Gains(integral=rng.random(), proportional=rng.random(), derivative=rng.random(), ceiling=1.5)
    together = MultiplierController(4)
    apart = [MultiplierController(1) for _ in range(4)]
    for excesses in rng.normal(size=(10, 4)):
        together.update(excesses, gains)
        for controller, excess in zip(apart, excesses, strict=True):
            controller.update(np.array([excess]), gains)
        assert together.multipliers.tolist() == [controller.multipliers[0] for controller in apart]


def test_the_controller_does_not_keep_the_callers_array():
    controller = MultiplierController(1)
    gains = Gains(integral=0.0, derivative=1.0)
    excesses = np.array([1.0])
    controller.update(excesses, gains)
    excesses[0] = 4.0
    controller.update(excesses, gains)
    assert controller.multipliers.tolist() == [3.0]


@given(seeds, st.integers(1, 6))
@settings(max_examples=20)
def test_an_advantage_is_the_decayed_sum_of_the_errors_that_follow(seed, steps):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(steps, 3, 2))
    decays = rng.choice([0.0, 0.5, 1.0], size=(steps, 3, 1))
    expected = np.zeros_like(errors)
    for step in range(steps):
        for later in range(step, steps):
            expected[step] += decays[step:later].prod(axis=0) * errors[later]
    given_errors = errors.copy()
    assert generalised_advantages(given_errors, decays) == pytest.approx(expected)
    assert (given_errors == errors).all()


def two_copies(costs, terminated):
    rows = len(terminated)
    return Rollout(
        observations=np.zeros(rows),
        masks=None,
        actions=torch.zeros(rows),
        log_probs=torch.zeros(rows),
        rewards=np.zeros(rows),
        costs=np.array(costs, dtype=float),
        next_observations=np.zeros(rows),
        terminated=np.array(terminated),
        truncated=np.zeros(rows, dtype=bool),
        true_rewards=np.ones(rows),
        successes=np.ones(rows),
    )


def test_episodes_sum_each_of_several_costs_across_rollouts():
    episodes = Episodes(copies=2, limit_count=2, cost_gamma=0.5)
    assert episodes.finish(two_copies([[1, 10], [2, 20]], [False, False])).size == 0
    second_rollout = two_copies([[4, 40], [8, 80], [16, 160], [32, 320]], [False, True, True, False])
    finished = EpisodeFigures.of(episodes.finish(second_rollout))
    assert finished.length.tolist() == finished.reward.tolist() == [2, 3]
    assert finished.costs.tolist() == [[2 + 4, 1 + 2 + 4], [20 + 40, 10 + 20 + 40]]
