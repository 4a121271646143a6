"""No way of batching loses an episode's last cost in silence."""

import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from skrl.envs.wrappers.torch import wrap_env
from torchrl.envs import GymEnv, GymWrapper, SerialEnv, default_info_dict_reader

from swarm_gym import ScenarioWarning
from swarm_gym.envs.parallel import SwarmParallelEnv

DEPLOY = "swarm_gym:SwarmGym/Deploy-v0"


def reading_cost(env):
    return env.set_info_dict_reader(default_info_dict_reader(["cost", "elapsed"]))


def native(env_id, mode, **options):
    env = GymWrapper(
        gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **options), categorical_action_encoding=True
    )
    return env.auto_register_info_dict() if mode == "Disabled" else env


@pytest.mark.parametrize(
    "make",
    [
        lambda: reading_cost(GymEnv("SwarmGym/TwoRoutes-v0")),
        lambda: GymEnv("SwarmGym/TwoRoutesContinuous-v0").auto_register_info_dict(),
        lambda: SerialEnv(2, lambda: reading_cost(GymEnv(DEPLOY, scenario="two-routes"))),
        lambda: native(DEPLOY, "SameStep", scenario="two-routes"),
        lambda: native("SwarmGym/TwoRoutes-v0", "Disabled"),
        lambda: native("SwarmGym/TwoRoutes-v0", "SameStep"),
        lambda: native("SwarmGym/TwoRoutesContinuous-v0", "Disabled"),
        lambda: native("SwarmGym/TwoRoutesContinuous-v0", "SameStep"),
    ],
)
def test_torchrl_sees_every_cost(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenarioWarning)
        env = make()
    env.set_seed(0)
    steps = env.rollout(500, break_when_any_done=False)["next"]
    assert steps["cost"].min() > 0
    # A uniform policy costs 8 on average here.
    assert (steps["cost"].sum() / steps["done"].sum()).item() == pytest.approx(8, abs=0.8)


BATCHING_SCRIPT = f"""
from torchrl.envs import GymEnv

if __name__ == "__main__":
    env = GymEnv({DEPLOY!r}, num_envs=2, scenario="two-routes", categorical_action_encoding=True)
    steps = env.rollout(20, break_when_any_done=False)["next"]
    env.close()
    print(steps["cost"][steps["done"].squeeze(-1)].unique().tolist())
"""


def test_torchrls_own_batching_warns_and_the_warning_is_true(tmp_path):
    # The warning comes from a worker process, so only the program's output shows it.
    script = tmp_path / "batching.py"
    script.write_text(BATCHING_SCRIPT)
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert "last cost of every episode" in result.stderr
    assert result.stdout.splitlines()[-1] == "[0.0]"


def test_torchrl_refuses_the_next_step_mode():
    with pytest.raises(RuntimeError, match="auto-reset mode"):
        native("SwarmGym/TwoRoutes-v0", "NextStep")


def as_box(env):
    return supersuit.observation_lambda_v0(
        env, lambda seen, _: seen.astype(np.float32), lambda space: gymnasium.spaces.Box(0, 99, space.shape)
    )


@pytest.mark.parametrize("wrap", [lambda env: env, as_box])
@pytest.mark.parametrize("scenario", ["two-routes", "crash-loophole", "office"])
def test_supersuit_reports_each_step_as_the_env_does(scenario, wrap):
    direct = SwarmParallelEnv(scenario)
    inner = SwarmParallelEnv(scenario)
    vectorised = supersuit.pettingzoo_env_to_vec_env_v1(wrap(inner))
    rng = np.random.default_rng(0)
    direct.reset(seed=0)
    vectorised.reset(seed=0)
    for actions in rng.integers(vectorised.action_space.n, size=(100, vectorised.num_envs)):
        expected = list(direct.step(dict(zip(direct.agents, actions, strict=True)))[4].values())
        if not direct.agents:
            for info, fresh in zip(expected, direct.reset()[1].values(), strict=True):
                info["action_mask"] = fresh["action_mask"]
        infos = vectorised.step(actions)[4]
        np.testing.assert_equal([{key: info[key] for key in expected[0]} for info in infos], expected)


def test_skrl_recognises_a_vector_environment_and_keeps_its_cost():
    env = wrap_env(gymnasium.make_vec("SwarmGym/TwoRoutes-v0", 4), verbose=False)
    env.reset()
    *_, info = env.step(torch.zeros((4, 1), dtype=torch.long))
    assert info["cost"].tolist() == [4.0] * 4  # Action 0 is the shortcut.
