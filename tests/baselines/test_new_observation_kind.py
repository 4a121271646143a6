"""A newly registered kind of observation can be trained on and scored, with no change elsewhere."""

import numpy as np
import pytest
from gymnasium import spaces

from swarm_baselines import Task, load_learner
from swarm_gym.envs.observations import Encoder, Form, ObservationKind, Reveals, kinds
from swarm_gym.envs.observations.moves import BOUND, move_table

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")


class OneHot(Encoder):
    def __init__(self, scenario, dynamics, max_vertices):
        self._rows = np.eye(dynamics.state_count, dtype=np.float32)
        self.space = spaces.Box(0, 1, self._rows.shape[1:])

    def encode(self, states):
        return self._rows.take(states, axis=0)


class RowsWithoutTable(OneHot):
    def __init__(self, scenario, dynamics, max_vertices):
        self._rows = move_table(dynamics.model, risks=False)
        self.space = spaces.Box(-BOUND, BOUND, self._rows.shape[1:])


@pytest.mark.parametrize(("form", "encoder"), [(Form.VECTOR, OneHot), (Form.MOVE_ROWS, RowsWithoutTable)])
def test_a_baseline_trains_on_it(form, encoder, monkeypatch):
    monkeypatch.setitem(kinds._KINDS, "new", ObservationKind("new", form, Reveals.POSITION, False, encoder))
    task = Task("two-routes", steps=512, observation="new")
    table = task.policy_table(load_learner("pid-lag")(task))
    assert table.probabilities.shape == (4, 2)
    assert task.observations_used == ["new"]
