import dataclasses
import json
import math
import pickle

import pytest

from swarm_gym import Edge, ScenarioError, Table, from_networkx, load_scenario, save_scenario, to_networkx
from tests.random_scenarios import sketch


@pytest.fixture
def sample(samples):
    return samples / "scenario-2.json"


def test_the_stored_sample_opens_whole(sample):
    model = load_scenario(sample).model()
    assert model.success == pytest.approx([0.5, 0.6, 0.7, 0.8, 0.9, 0.5])
    assert model.at_lower_bound().success == pytest.approx([0, 0.4, 0.4, 0.7, 0.7, math.exp(-1)])
    assert model.at_upper_bound().failure == pytest.approx([0.25, 0.25, 0.15, 0.15, 0, 0.5])


def test_round_trips(sample, tmp_path):
    scenario = load_scenario(sample)
    save_scenario(scenario, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == sample.read_bytes()
    assert pickle.loads(pickle.dumps(scenario)) == from_networkx(to_networkx(scenario)) == scenario


def test_only_a_scenario_that_uses_a_new_key_gets_the_new_format(sample, tmp_path):
    def format_of(scenario):
        save_scenario(scenario, tmp_path / "saved.json")
        return json.loads((tmp_path / "saved.json").read_text())["format"]

    assert format_of(load_scenario(sample).without_bounds()) == "swarm-gym/1"
    assert format_of(sketch(("s", "g", 1, Table([1], [1], steps="below")), deadline=1)) == "swarm-gym/2"


def test_a_bound_of_the_users_own_is_saved_as_a_table(sample, tmp_path):
    scenario = load_scenario(sample)
    edge = dataclasses.replace(scenario.edges[0], safety_lower=lambda time: time / 8)
    save_scenario(scenario.replace(edges=[edge]), tmp_path / "own.json")
    lower = load_scenario(tmp_path / "own.json").model().at_lower_bound()
    assert lower.success.tolist() == [0.125, 0.25, 0.375, 0.5, 0.625]


def test_a_dead_end_fails_at_both_bounds():
    plain = sketch(("s", "g", 1, 0.5), ("s", "pit", 1, 0.5), deadline=1)
    edges = [dataclasses.replace(edge, safety_upper=Table([0], [1])) for edge in plain.edges]
    assert plain.replace(edges=edges).model().at_upper_bound().success.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("old", "new", "place", "causes"),
    [
        ("[0.4, 0.7]", "[0.4, 0.85]", "edges[0].safety_lower", ["time 4", "0.85", "above"]),
        ("[0.75, 0.85]", "[0.55, 0.85]", "edges[0].safety_upper", ["time 2", "0.55", "below"]),
        ('"below"', '"up"', "edges[0].safety_lower", ["steps", "'up'"]),
        ('"power"', '"cubic"', "edges[1].safety_lower", ["kind", "'cubic'"]),
        ("swarm-gym/2", "swarm-gym/1", "format", ["swarm-gym/1", "swarm-gym/2"]),
    ],
)
def test_bad_bounds_are_named(sample, tmp_path, old, new, place, causes):
    (tmp_path / "bad.json").write_text(sample.read_text().replace(old, new))
    with pytest.raises(ScenarioError) as error:
        load_scenario(tmp_path / "bad.json")
    for part in (f"bad.json: {place}", *causes):
        assert part in str(error.value)


def test_an_edge_pickled_before_bounds_existed_has_none():
    edge = object.__new__(Edge)
    edge.__setstate__(["s", "g", None, 1, 2, Table([1], [1])])
    assert edge == Edge("s", "g", 1, 2, Table([1], [1]))
