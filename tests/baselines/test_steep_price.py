"""A price so steep that even the slowest policy is only a little late."""

import numpy as np
import pytest

from swarm_baselines import Task, load_learner
from swarm_baselines.deep.multipliers import Gains, MultiplierController, StallWatch
from swarm_experiments import score
from swarm_gym import ScenarioError
from tests.gym.sampling import scenario_of, sure

# The optimum takes each road half of the time, at a price of 2.09 for each deadline.
STEEP = scenario_of(sure("s", "g", 10, success=0.6), sure("s", "g", 12, success=0.98), deadline=11)
SMALL_RUNS = {
    "pid-lag": (200_000, {"copies": 128, "n_steps": 8}),
    "ppo-lag": (200_000, {"copies": 128, "n_steps": 8, "patience": 50}),
    "graph-lag": (600_000, {"copies": 2048, "n_steps": 4}),
}


def trained(algo, **settings):
    steps, small = SMALL_RUNS[algo]
    return score(load_learner(algo)(Task(STEEP, steps=steps, seed=0), **small, **settings), STEEP)


@pytest.mark.parametrize("algo", SMALL_RUNS)
def test_a_learner_ends_on_time_near_the_optimum(algo):
    result = trained(algo)
    assert result.violation <= 0.01
    assert result.shortfall <= 0.05


def test_the_plain_rule_ends_late():
    assert trained("graph-lag", patience=None).violation > 0.05


@pytest.mark.parametrize("algo", ["ppo-lag", "focops", "robust-lag"])
def test_some_learners_keep_their_gains_unless_asked(algo, monkeypatch):
    proportional_gains = []
    update = MultiplierController.update

    def recording_update(controller, excesses, gains):
        update(controller, excesses, gains)
        proportional_gains.append(np.max(gains.proportional))

    monkeypatch.setattr(MultiplierController, "update", recording_update)
    load_learner(algo)(Task(STEEP, steps=120_000, seed=0), copies=128, n_steps=8)
    assert len(proportional_gains) > 100
    assert len(set(proportional_gains)) == 1


def test_a_cap_that_the_user_sets_outlasts_a_stall(monkeypatch):
    multipliers = []
    update = MultiplierController.update

    def recording_update(controller, excesses, gains):
        update(controller, excesses, gains)
        multipliers.append(controller.multipliers[0])

    monkeypatch.setattr(MultiplierController, "update", recording_update)
    trained("graph-lag", max_multiplier=0.8, patience=10)
    assert max(multipliers) == 0.8


@pytest.mark.parametrize("name", ["patience", "max_multiplier", "max_grad_norm"])
def test_a_setting_of_zero_is_refused(name):
    with pytest.raises(ScenarioError, match=name):
        trained("graph-lag", **{name: 0})


def test_only_a_small_excess_that_does_not_fall_raises_its_gains():
    watch = StallWatch(5, patience=10)
    stalls = []
    for update in range(19):
        falling = 0.2 * 0.9**update
        sometimes_kept = 0.1 if update % 8 else -0.01
        stalls.append(watch.update(np.array([0.1, falling, sometimes_kept, 0.005, 0.5])))
    assert np.argwhere(stalls).tolist() == [[9, 0]]
    gains = watch.raised(Gains(integral=0.1, proportional=1.0))
    assert [gains.integral[0], gains.proportional[0]] == pytest.approx([1, 60])
    assert gains.integral[1:].tolist() == [0.1] * 4
    assert gains.proportional[1:].tolist() == [1.0] * 4
