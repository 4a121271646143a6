"""A stand-in for what SuperSuit does to an environment. compat/checks has the real library."""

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
