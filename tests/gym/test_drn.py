import dataclasses
import json
import re

import pytest

import swarm_solvers
from swarm_gym import Scenario, ScenarioError, ScenarioWarning, load_scenario
from swarm_gym.core.model import Cost
from swarm_gym.drn import save_drn, storm_property
from tests.gym.sampling import scenario_of, sure

BY_HAND = """\
// The optimum is multi(Pmax=? [F "goal"], R{"time"}<=10.0 [C])
@type: MDP
@parameters

@reward_models
time
@nr_states
4
@nr_choices
5
@model
state 0 [0] init
\taction 0 [2.5]
\t\t1 : 0.75
\t\t3 : 0.25
\taction 1 [1.0]
\t\t3 : 1.0
state 1 [0] goal
\taction 0 [0]
\t\t1 : 1
state 2 [0]
\taction 0 [0]
\t\t2 : 1
state 3 [0] failed
\taction 0 [0]
\t\t3 : 1
"""


@pytest.fixture
def storm_optimum(tmp_path):
    """Storm's answer for an exported scenario; False if it finds the deadline infeasible."""
    stormpy = pytest.importorskip("stormpy", reason="stormpy is GPL, so no extra installs it")

    def check(scenario, target=None):
        save_drn(scenario, tmp_path / "model.drn", target)
        model = stormpy.build_model_from_drn(str(tmp_path / "model.drn"))
        assert model.nr_states == len(scenario.vertices) + 1
        settings = stormpy.Environment()
        settings.model_checker_environment.multi.precision = stormpy.Rational("1/10000000")
        (query,) = stormpy.parse_properties(storm_property(scenario.deadline))
        return stormpy.model_checking(model, query, environment=settings).at(model.initial_states[0])

    return check


def test_the_file_by_hand(tmp_path):
    scenario = scenario_of(
        sure("s", "g", 2.5, 0.75), sure("s", "dead end", 1), sure("g", "s", 1), sure("g", "g", 1)
    )
    save_drn(scenario, tmp_path / "model.drn")
    assert (tmp_path / "model.drn").read_text() == BY_HAND


def test_storm_finds_the_recorded_optima(storm_optimum, cases):
    checked = 0
    for name, answer in json.loads((cases / "answers.json").read_text()).items():
        scenario = load_scenario(cases / f"{name}.json")
        if scenario.uncertainty is None:
            expected = answer["success_probability"]
            found = storm_optimum(scenario)
            assert found is False if expected is None else found == pytest.approx(expected, abs=1e-6), name
            checked += 1
    assert checked >= 10


@pytest.mark.parametrize(
    ("name", "target"), [("two-routes", None), ("warehouse", None), ("office", "server")]
)
def test_storm_agrees_with_the_solver(storm_optimum, name, target):
    scenario = load_scenario(name).replace(uncertainty=None)
    scenario = scenario.replace(deadline=0.8 * scenario.deadline)
    expected = swarm_solvers.solve(scenario, target).success_probability
    assert storm_optimum(scenario, target) == pytest.approx(expected, abs=1e-6)


def test_dropping_the_uncertainty_is_announced(tmp_path):
    with pytest.warns(ScenarioWarning, match="office: .*nominal"):
        save_drn("office", tmp_path / "office.drn")


def test_a_further_cost_is_refused_and_not_dropped(tmp_path, monkeypatch):
    model = load_scenario("two-routes").model()
    with_energy = dataclasses.replace(model, further_costs=(Cost("energy", model.time, 1.0),))
    monkeypatch.setattr(Scenario, "model", lambda *_: with_energy)
    with pytest.raises(ScenarioError, match="'energy'"):
        save_drn("two-routes", tmp_path / "model.drn")
    assert not (tmp_path / "model.drn").exists()


def test_the_export_command(cli, tmp_path):
    result = cli("export", "office", "--target", "S2", "--deadline", 50, "-o", tmp_path / "a.drn", "--json")
    assert result.json()["property"] == 'multi(Pmax=? [F "goal"], R{"time"}<=50.0 [C])'
    assert re.search("warning: office: .*uncertainty", result.err)
    assert f"state {load_scenario('office').index('S2')} [0] goal\n" in (tmp_path / "a.drn").read_text()

    refused = cli("export", "office", "-o", tmp_path / "office.json")
    assert (refused.status, (tmp_path / "office.json").exists()) == (2, False)
    assert ".drn" in refused.err
