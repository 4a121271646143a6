"""Stand-ins for what SuperSuit and TorchRL do to an environment. compat/checks has the real libraries."""

import sys
from types import ModuleType

import gymnasium
import pytest

from swarm_gym import ScenarioWarning

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")


def test_an_automatic_reset_does_not_erase_the_last_cost():
    pytest.importorskip("pettingzoo")
    from swarm_gym.envs.parallel import SwarmParallelEnv

    env = SwarmParallelEnv("two-routes", robots=1)
    env.reset(seed=0)
    observations, *_, infos = env.step({"robot_0": 0})
    infos["robot_0"]["terminal_observation"] = observations["robot_0"]
    merged = infos["robot_0"] | env.reset()[1]["robot_0"]
    assert (merged["cost"], merged["stopped"], merged["action_mask"].tolist()) == (4, True, [1, 1])
    assert env.reset()[1]["robot_0"]["cost"] == 0


@pytest.mark.parametrize("name", ["Deploy", "OnTime", "Continuous", "Swarm", "Procedural"])
def test_only_torchrls_own_batching_warns(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchrl", ModuleType("torchrl"))
    library = {"__name__": "torchrl.envs.libs.gym", "make": gymnasium.make}
    exec("def _async_env(name): make(name)\ndef _build_env(name): make(name)", library)
    library["_build_env"](f"SwarmGym/{name}-v0")
    with pytest.warns(ScenarioWarning, match="last cost of every episode"):
        library["_async_env"](f"SwarmGym/{name}-v0")
