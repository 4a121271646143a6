"""A saved model loads whole, whichever release saved it, and says what it observed."""

import json
import zipfile
from pathlib import Path

import gymnasium
import pytest
from gymnasium import spaces

from swarm_baselines import FamilyTask, Task, deep, load_learner
from swarm_gym import ScenarioError
from swarm_gym.envs.observations import ObservationRecord, record_in_saved_space, record_of
from tests.baselines.toys import Corridor, small

SAMPLES = Path(__file__).parents[1] / "samples"


def stored(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("data"))


def two_routes():
    return gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")


def penalty_after(model, excess):
    model.excess = excess
    model.adapt()
    return model.penalty


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        (deep.PIDLagrangian, "release-0.1.0/model.zip"),
        (deep.PIDLagrangian, "release-0.2.0/model.zip"),
        (deep.RobustLagrangian, "model-1-robust-lag.zip"),
    ],
)
def test_a_controller_of_format_1_goes_on_from_all_its_state(algorithm, name, tmp_path):
    old = stored(SAMPLES / name)
    model = algorithm.load(SAMPLES / name, two_routes())
    assert (model.penalty, model.excess) == (old["penalty"], old["excess"])
    assert model.multiplier == old["penalty"] / old["cost_scale"] > 0

    model.save(tmp_path / "again.zip")
    assert not {"penalty", "excess", "_integral", "_previous_excess"} & stored(tmp_path / "again.zip").keys()
    expected = (old["_integral"] + 0.1 * 2) + 2 + (2 - old["_previous_excess"])
    for loaded in (model, algorithm.load(tmp_path / "again.zip")):
        assert penalty_after(loaded, 2.0) == pytest.approx(expected, rel=1e-12)


def test_a_plain_multiplier_of_format_1_goes_on_from_its_value():
    path = SAMPLES / "model-1-focops.zip"
    penalty = stored(path)["penalty"]
    assert penalty > 0
    assert penalty_after(deep.FOCOPS.load(path), 2.0) == pytest.approx(penalty + 0.1 * 2, rel=1e-12)


def test_the_same_run_saved_in_either_format_trains_on_alike():
    models = [
        deep.RobustLagrangian.load(SAMPLES / f"model-{version}-robust-lag.zip", two_routes())
        for version in (1, 2)
    ]
    before = models[0].multiplier
    assert models[1].multiplier == before
    for model in models:
        model.set_random_seed(0)
        model.learn(99, reset_num_timesteps=False)
    assert models[0].multiplier == models[1].multiplier != before


def test_a_later_format_is_refused(tmp_path):
    model = small(deep.P3O, Corridor(), cost_limit=1)
    model._saved_format += 1
    model.save(tmp_path / "model")
    with pytest.raises(ScenarioError, match="format 3"):
        deep.P3O.load(tmp_path / "model")


def test_gains_and_the_penalty_may_be_changed_on_a_model(tmp_path):
    model = small(deep.PPOLagrangian, Corridor(), cost_limit=1)
    model.penalty = 3.0
    model.multiplier_rate = 0.5
    assert penalty_after(model, 2.0) == 4
    model.save(tmp_path / "model")
    assert penalty_after(deep.PPOLagrangian.load(tmp_path / "model", multiplier_rate=2.0), 1.0) == 6


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize(
    ("asked", "observed"), [("vertex", "vertex"), ("features", "features"), ("moves-with-risks", "vertex")]
)
def test_a_learners_model_records_what_it_must_be_shown(asked, observed, objective, tmp_path):
    task = Task("two-routes", steps=16, observation=asked, objective=objective)
    model = load_learner("pid-lag")(task)
    model.save(tmp_path / "model.zip")
    expected = ObservationRecord(observed, task.clock)
    assert record_of(model.observation_space) == expected
    assert record_in_saved_space(stored(tmp_path / "model.zip")["observation_space"]) == expected
    assert task.observations_used == [asked]


def test_a_familys_model_records_its_kind():
    model = load_learner("pid-lag")(FamilyTask("rooms", steps=16, observation="moves", training_maps=1))
    assert record_of(model.observation_space).kind == "moves"


def test_another_maps_table_is_not_mistaken_for_a_clock():
    env = two_routes()
    half_table = Task("two-routes", steps=1, observation="moves").observation_table()[:2]
    assert env.observation_space.n == 2 * len(half_table)
    with pytest.raises(ScenarioError, match="moves: a table for 2 vertices"):
        deep.P3O("MovePolicy", env, cost_limit=1, policy_kwargs={"moves": half_table})


def test_a_space_without_a_record_keeps_its_clock():
    task = Task("two-routes", steps=1, observation="moves", objective="on-time")
    env = task.make_env()
    as_released = spaces.Discrete(env.observation_space.n)
    policies = [
        deep.MovePolicy(space, env.action_space, lambda _: 0.0, moves=task.observation_table())
        for space in (env.observation_space, as_released)
    ]
    assert [policy._rows.ticks for policy in policies] == [task.clock.ticks] * 2
