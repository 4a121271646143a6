"""The registry of the kinds of observation, and the record that a space carries of its kind."""

import copy
import dataclasses
import json
import pickle
import zipfile

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from swarm_gym import Clock, ScenarioError, load_scenario
from swarm_gym.envs.observations import (
    Encoder,
    Form,
    ObservationKind,
    ObservationRecord,
    Observer,
    Reveals,
    kind_names,
    kinds,
    observation_kind,
    record_in_saved_space,
    record_of,
    register_kind,
)
from swarm_gym.wrappers import MaskInObservation, SafetyGymnasiumStep, ShapeReward

OFFICE = load_scenario("office")
CLOCK = Clock.for_model(OFFICE.model(), 7)
TEAM_CLOCKS = {target: Clock(np.float32(2), np.int64(9 + n)) for n, target in enumerate(OFFICE.targets)}

RECORDS = [
    ("Deploy", {}, ObservationRecord("vertex")),
    ("Deploy", {"observation": "graph"}, ObservationRecord("graph", max_vertices=64)),
    ("Office", {}, ObservationRecord("features")),
    ("Continuous", {"observation": "moves-with-risks"}, ObservationRecord("moves-with-risks")),
    ("OnTime", {"observation": "moves", "ticks": 7}, ObservationRecord("moves", CLOCK)),
    ("Procedural", {}, ObservationRecord("moves-with-risks")),
    ("Procedural", {"observation": "vertex"}, ObservationRecord("vertex", max_vertices=64)),
    ("Procedural", {"observation": "graph", "max_vertices": 70}, ObservationRecord("graph", max_vertices=70)),
    ("Rooms", {"observation": "moves"}, ObservationRecord("moves", flattened=True)),
    ("Swarm", {"robots": 5}, ObservationRecord("vertex", robots=5)),
    (
        "Swarm",
        {"robots": 5, "objective": "on-time", "clocks": dict(reversed(TEAM_CLOCKS.items()))},
        ObservationRecord("vertex", robots=5, target_clocks=tuple(TEAM_CLOCKS.values())),
    ),
]


def test_the_kinds_are_listed_by_form_and_by_use():
    assert kind_names() == ("vertex", "features", "moves", "moves-with-risks", "graph")
    assert kind_names(Form.VECTOR, Form.INDEX) == ("vertex", "features")
    assert kind_names(for_family=True) == ("moves", "moves-with-risks", "graph")
    with pytest.raises(ScenarioError, match="pixels"):
        observation_kind("pixels")
    with pytest.raises(ScenarioError, match="'moves' is already"):
        register_kind(observation_kind("moves"))


@pytest.mark.parametrize("name", kind_names())
def test_a_kind_changes_with_the_risks_only_if_it_says_that_it_reveals_them(name):
    model = OFFICE.model()
    safer = dataclasses.replace(model, failure=model.failure / 2, success=1 - model.failure / 2)
    states = np.arange(model.failed + 1)
    seen = [Observer(OFFICE, each, name)(states) for each in (model, safer)]
    differs = pickle.dumps(seen[0]) != pickle.dumps(seen[1])
    assert differs == (Reveals.RISKS in observation_kind(name).reveals)


def test_a_new_kind_needs_only_to_be_registered(monkeypatch):
    class Degree(Encoder):
        def __init__(self, scenario, dynamics, max_vertices):
            self.table = dynamics.model.action_counts[:, None].astype(np.float32)
            self.space = spaces.Box(0, 99, (1,))

        def encode(self, states):
            return self.table.take(states, axis=0)

    monkeypatch.setattr(kinds, "_KINDS", dict(kinds._KINDS))
    register_kind(ObservationKind("degree", Form.VECTOR, Reveals.WAYS_OUT, False, Degree))
    envs = gymnasium.make_vec("SwarmGym/Deploy-v0", 2, scenario="two-routes", observation="degree")
    assert envs.reset(seed=0)[0].tolist() == [[2], [2]]
    assert record_of(envs.single_observation_space).kind == "degree"


@pytest.mark.parametrize(("name", "options", "expected"), RECORDS)
def test_every_space_carries_its_record_through_copies(name, options, expected):
    single = gymnasium.make(f"SwarmGym/{name}-v0", **options).observation_space
    of_vector = gymnasium.make_vec(f"SwarmGym/{name}-v0", 2, **options).single_observation_space
    for space in single, of_vector, copy.deepcopy(single), pickle.loads(pickle.dumps(single)):
        assert record_of(space) == expected
        assert space == single


def test_a_record_changes_no_equality_and_other_spaces_have_none():
    space = gymnasium.make("SwarmGym/Deploy-v0").observation_space
    plain = spaces.Discrete(space.n)
    assert space == plain
    assert record_of(plain) is None


def test_wrappers_keep_the_record_true():
    env = gymnasium.make("SwarmGym/Office-v0")
    assert record_of(SafetyGymnasiumStep(ShapeReward(env)).observation_space) == ObservationRecord("features")
    masked = MaskInObservation(env, observation_key="obs", mask_key="mask")
    expected = ObservationRecord("features", observation_key="obs", mask_key="mask")
    assert record_of(masked.observation_space) == expected
    assert record_of(env.observation_space) == ObservationRecord("features")
    assert record_of(MaskInObservation(masked).observation_space) is None


def test_an_agent_of_a_team_is_not_taken_for_a_lone_robot():
    pytest.importorskip("pettingzoo")
    from swarm_gym.envs.parallel import SwarmParallelEnv

    record = record_of(SwarmParallelEnv().observation_space("robot_0"))
    assert record == ObservationRecord("vertex", robots=1)
    with pytest.raises(ScenarioError, match="team"):
        Observer.from_record(record, OFFICE, OFFICE.model())


def test_a_saved_model_tells_its_kind_and_clock_without_unpickling(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = gymnasium.make("SwarmGym/OnTime-v0", observation="moves", ticks=7)
    sb3.A2C("MlpPolicy", env).save(tmp_path / "model.zip")
    with zipfile.ZipFile(tmp_path / "model.zip") as archive:
        record = record_in_saved_space(json.loads(archive.read("data"))["observation_space"])
    assert record == ObservationRecord("moves", CLOCK)
    assert record_of(sb3.A2C.load(tmp_path / "model.zip").observation_space) == record
    observer = Observer.from_record(record, OFFICE, OFFICE.model())
    np.testing.assert_array_equal(observer(observer.dynamics.start), env.reset()[0])


def test_the_first_format_stays_readable():
    text = '{"format":"swarm-gym-observation/1","kind":"moves","clock":{"tick":0.1,"ticks":30}}'
    assert ObservationRecord.from_text(text) == ObservationRecord("moves", Clock(0.1, 30))


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format":"swarm-gym-observation/2","kind":"moves"}', "/2"), ('{"kind":3}', "kind"), (3, "int")],
)
def test_a_record_that_cannot_be_read_is_refused(text, cause):
    with pytest.raises(ScenarioError, match=cause):
        ObservationRecord.from_text(text)
