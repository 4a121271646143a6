import dataclasses
import warnings

import numpy as np
import pytest

import swarm_solvers
from swarm_baselines import policy_table
from swarm_gym import Power, ScenarioWarning, load_policy, load_scenario

USES = [
    swarm_solvers.evaluate,
    swarm_solvers.on_time_bounds,
    lambda scenario, policy, target=None: policy_table(policy, scenario, target),
]


@pytest.fixture
def stored(tmp_path):
    swarm_solvers.solve("office").policy.save(tmp_path / "policy.json")
    return load_policy(tmp_path / "policy.json")


@pytest.mark.parametrize("use", USES)
def test_another_graph_or_target_gives_a_warning(stored, use):
    office = load_scenario("office")
    with pytest.warns(ScenarioWarning, match=f"for the target '{office.targets[0]}', not"):
        use(office, stored, office.targets[1])
    with pytest.warns(ScenarioWarning, match="made for 'office', whose graph is not that of this 'other'"):
        use(office.replace(name="other", edges=office.edges[::-1]), stored)


@pytest.mark.parametrize("use", USES)
def test_other_risks_and_deadlines_give_none(stored, use):
    office = load_scenario("office")
    edges = [dataclasses.replace(edge, safety=Power(1, 2)) for edge in office.edges]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        use(office.replace(name="wet floor", edges=edges, deadline=90), stored)
    assert caught == []


def test_both_formats_open(samples):
    old, new = (load_policy(samples / f"policy-{version}.json") for version in (1, 2))
    assert old.origin is None
    assert (new.origin.scenario, new.origin.target) == ("two-routes", load_scenario("two-routes").targets[0])
    assert new.origin == type(new.origin).of(load_scenario("two-routes"), None)
    assert new.probabilities[0] == pytest.approx(np.array([0.25, 0.75]))
