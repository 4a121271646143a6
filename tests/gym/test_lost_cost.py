"""Stand-ins for what SuperSuit and TorchRL do to an environment. compat/checks has the real libraries."""

import sys
import warnings
from types import ModuleType

import gymnasium
import pytest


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


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in reaches the worker by a fork")
@pytest.mark.parametrize("name", ["Deploy", "OnTime", "Continuous", "Swarm", "Procedural"])
@pytest.mark.parametrize("has_torchrl", [False, True])
def test_a_copy_in_an_async_vector_warns_if_torchrl_is_loaded(name, has_torchrl, monkeypatch):
    def make():
        with warnings.catch_warnings(record=True, action="always") as caught:
            env = gymnasium.make(f"swarm_gym:SwarmGym/{name}-v0")
        env.unwrapped.warned = any("last cost" in str(each.message) for each in caught)
        return env

    if has_torchrl:
        monkeypatch.setitem(sys.modules, "torchrl", ModuleType("torchrl"))
    envs = gymnasium.vector.AsyncVectorEnv([make, make], context="fork")
    warned = envs.get_attr("warned")
    envs.close()
    assert warned == (has_torchrl, False)
    assert not make().unwrapped.warned
