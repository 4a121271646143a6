"""What code written for stable-baselines3's PPO expects of ours."""

from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from swarm_baselines import deep
from swarm_gym import ScenarioError
from tests.baselines.toys import EVERY_ALGORITHM, Corridor, copies, small

DEPLOY = "SwarmGym/Deploy-v0"


def logs(model, steps):
    model.set_logger(Logger(None, []))
    return model.learn(steps, log_interval=0).logger.name_to_value


@pytest.mark.parametrize("make", [gymnasium.make, partial(gymnasium.make_vec, num_envs=2)])
def test_episodes_and_successes_are_buffered(make):
    model = small(deep.PPOLagrangian, make(DEPLOY, scenario="two-routes"), cost_limit=10, n_steps=40)
    logged = logs(model, 1)
    returns = [episode["r"] for episode in model.ep_info_buffer]
    assert 0 < sum(returns) < len(returns)
    assert list(model.ep_success_buffer) == returns
    assert logged["rollout/success_rate"] == logged["rollout/ep_rew_mean"] == pytest.approx(np.mean(returns))
    assert 40 * model.n_envs - 2 <= sum(episode["l"] for episode in model.ep_info_buffer) <= 40 * model.n_envs


def test_returns_are_true_under_vecnormalize():
    env = VecNormalize(DummyVecEnv([partial(Corridor, 2, [3.0], [1.0])] * 2), norm_obs=False)
    model = small(deep.PPOLagrangian, env, cost_limit=1).learn(32)
    assert model.episode_return == model.ep_info_buffer[-1]["r"] == 6


@pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)
def test_losses_are_logged(algorithm):
    logged = logs(small(algorithm, Corridor(1, [2.0, 2.0], [3.0, 3.0]), cost_limit=1), 8)
    assert (logged["train/value_loss"], logged["train/cost_value_loss"]) == (4, 9)
    assert logged["train/entropy_loss"] == pytest.approx(-np.log(2), abs=0.02)
    assert {"train/loss", "train/policy_gradient_loss"} <= logged.keys()


def test_target_kl_ends_an_update_and_the_divergence_is_logged():
    free, held = (
        small(deep.UnconstrainedPPO, Corridor(), cost_limit=1, n_epochs=9, target_kl=kl)
        for kl in (None, 1e-6)
    )
    assert logs(free, 8)["train/approx_kl"] > logs(held, 8)["train/approx_kl"] > 0
    assert (free._n_updates, held._n_updates) == (9, 1)


def test_the_clip_range_follows_a_schedule_and_gradients_are_clipped():
    model = small(
        deep.UnconstrainedPPO, Corridor(), cost_limit=1, clip_range=lambda left: left, max_grad_norm=1e-3
    )
    assert logs(model, 32)["train/clip_range"] == 0.25
    norm = torch.cat([weight.grad.flatten() for weight in model.policy.parameters()]).norm()
    assert norm == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(("policy", "kind"), [("MlpPolicy", "features"), ("MovePolicy", "moves")])
def test_a_policy_takes_an_architecture_and_loads_alone(policy, kind, tmp_path):
    options = {"net_arch": {"pi": [5], "vf": [6, 7]}, "activation_fn": torch.nn.ReLU}
    env = gymnasium.make(DEPLOY, observation=kind)
    trained = deep.P3O(policy, env, cost_limit=70, n_steps=8, policy_kwargs=options).learn(8).policy
    trained.save(tmp_path / "policy")
    loaded = type(trained).load(tmp_path / "policy")
    torch.testing.assert_close(loaded.state_dict(), trained.state_dict())
    for network, widths in ((loaded.actor, [5]), (loaded.cost_critic, [6, 7])):
        layers = list(network.modules())
        assert [layer.out_features for layer in layers if isinstance(layer, torch.nn.Linear)][:-1] == widths
        assert sum(isinstance(layer, torch.nn.ReLU) for layer in layers) == len(widths)
    with pytest.raises(ScenarioError, match="net_arch must be"):
        deep.P3O(policy, env, cost_limit=70, policy_kwargs={"net_arch": {"actor": [5]}})


def test_gymnasiums_normaliser_counts_each_step_once():
    env = gymnasium.wrappers.vector.NormalizeObservation(
        gymnasium.make_vec(DEPLOY, 4, observation="features")
    )
    model = small(deep.PPOLagrangian, env, cost_limit=70).learn(64)
    assert len(model.ep_info_buffer) > 0
    assert env.obs_rms.count == pytest.approx(64 + 2 * 4, abs=0.01)  # There are two full resets.


def test_the_adapter_renders_every_copy():
    env = gymnasium.make_vec(DEPLOY, 2, scenario="two-routes", render_mode="rgb_array")
    adapted = deep.SB3VecEnv(env)
    assert (adapted.render() == np.vstack(env.render())).all()


def test_maskable_ppo_takes_the_masks_of_a_looped_swarm():
    looped = gymnasium.make_vec("SwarmGym/Swarm-v0", 2, vectorization_mode="sync", robots=5)
    env = deep.SB3VecEnv(looped)
    MaskablePPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(64)
    assert (np.array(env.env_method("action_masks")) == np.array(looped.call("action_masks"))).all()


def test_masks_are_found_when_info_has_none():
    class OnlyTheFirst(Corridor):
        def action_masks(self):
            return np.array([True, False])

    assert small(deep.PPOLagrangian, copies(OnlyTheFirst, 2), cost_limit=1).learn(32).episode_return == 0


def test_under_a_time_limit_the_default_discounts_give_an_episodes_sums():
    env = copies(partial(Corridor, 4, [1.0], [3.0], ring=True))
    model = small(deep.PPOLagrangian, env, cost_limit=6, n_steps=4, learning_rate=lambda left: 0.3 * left)
    reward, cost = model.learn(3000).policy.values(torch.tensor([0]))[0].tolist()
    assert (reward, cost * model.cost_scale, model.excess) == pytest.approx((4, 12, 1), abs=0.1)


def test_ends_may_be_integers():
    class WholeNumbers(DummyVecEnv):
        def step_wait(self):
            observations, rewards, ended, infos = super().step_wait()
            return observations, rewards, ended.astype(np.uint8), infos

    plain, whole = (
        small(deep.P3O, kind([partial(Corridor, 3)] * 2), cost_limit=1).learn(32)
        for kind in (DummyVecEnv, WholeNumbers)
    )
    torch.testing.assert_close(whole.policy.state_dict(), plain.policy.state_dict())


def test_a_native_vector_env_without_masks_trains():
    model = small(deep.P3O, gymnasium.make_vec("SwarmGym/Continuous-v0", 4), cost_limit=70).learn(64)
    assert (model.masked, model.num_timesteps) == (False, 64)
