"""A model that was trained on changed observations is scored rightly, or not in silence."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, NormalizeObservation
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from swarm_baselines import deep, policy_table
from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.wrappers import MaskInObservation

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
SETTINGS = {A2C: {}, DQN: {"buffer_size": 50}, deep.PPOLagrangian: {"cost_limit": 60, "n_steps": 20}}


def raw(observation="features", wrapper=lambda env: env):
    return DummyVecEnv([lambda: wrapper(gymnasium.make("SwarmGym/Deploy-v0", observation=observation))])


def table(model):
    return policy_table(model, "office").probabilities


@pytest.fixture
def trained(tmp_path):
    def trained(algorithm, env):
        policy = "MultiInputPolicy" if env.observation_space.shape is None else "MlpPolicy"
        model = algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [4]}, **SETTINGS[algorithm])
        model.learn(20).save(tmp_path / "model")
        return model, lambda **options: algorithm.load(tmp_path / "model", **options)

    return trained


@pytest.mark.parametrize("algorithm", [A2C, DQN])
@pytest.mark.parametrize(
    "make",
    [
        lambda: VecNormalize(raw()),
        lambda: VecNormalize(raw(), clip_obs=1.0),
        lambda: VecNormalize(raw("moves")),
        lambda: VecNormalize(raw(wrapper=MaskInObservation), norm_obs_keys=["observations"]),
    ],
)
def test_a_loaded_model_needs_its_statistics(algorithm, make, trained):
    env = make()
    model, load = trained(algorithm, env)
    with pytest.raises(ScenarioError, match=r"VecNormalize\.load"):
        table(load())
    with pytest.warns(ScenarioWarning, match="its environment has none"):
        table(load(env=env.venv))
    with pytest.warns(ScenarioWarning, match="has seen no observation"):
        table(load(env=make()))
    np.testing.assert_equal(table(load(env=env)), table(model))


@pytest.mark.parametrize("algorithm", [A2C, DQN])
@pytest.mark.parametrize("make", [raw, lambda: raw("moves"), lambda: VecNormalize(raw(), norm_obs=False)])
def test_unchanged_observations_raise_no_alarm(algorithm, make, trained):
    model, load = trained(algorithm, make())
    np.testing.assert_equal(table(load()), table(model))


def test_our_baselines_carry_their_statistics(trained):
    model, load = trained(deep.PPOLagrangian, VecNormalize(raw()))
    np.testing.assert_equal(table(load()), table(model))


def test_gymnasiums_own_normalisation_is_noticed(trained):
    model, load = trained(A2C, raw(wrapper=NormalizeObservation))
    with pytest.raises(ScenarioError, match="rescaled observations"):
        table(model)
    with (
        pytest.warns(ScenarioWarning, match="a wrapper may have changed"),
        pytest.raises(ScenarioError, match=r"NormalizeObservation.*estimate"),
    ):
        table(load(env=model.env))


@pytest.mark.parametrize("observation", ["moves", "moves-with-risks"])
def test_flattened_moves_are_recognised(observation, trained):
    model, _ = trained(A2C, raw(observation, FlattenObservation))
    chances = model.policy.get_distribution(
        model.policy.obs_to_tensor(model.env.reset())[0]
    ).distribution.probs
    start = model.env.get_attr("model")[0].start
    assert table(model)[start] == pytest.approx(chances.detach().numpy()[0], abs=1e-6)


def test_the_whole_graph_is_recognised(trained):
    model, load = trained(A2C, raw("graph"))
    np.testing.assert_equal(table(load()), table(model))
    _, load = trained(A2C, VecNormalize(raw("graph")))
    with pytest.raises(ScenarioError, match="rescaled observations"):
        table(load())
