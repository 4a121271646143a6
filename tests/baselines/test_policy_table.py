import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import swarm_gym
from swarm_baselines import deep, policy_table
from swarm_gym import Policy, ScenarioError

DRAWS = 4000


def make(env_id="Deploy-v0", scenario="office", **options):
    return gymnasium.make(f"SwarmGym/{env_id}", scenario=scenario, **options)


def scrambled(algorithm, env, policy="MlpPolicy"):
    """A model far from uniform, whose actions depend on what it observes."""
    settings = {DQN: {"buffer_size": 1}, QRDQN: {"buffer_size": 1}, deep.P3O: {"cost_limit": 1}}
    model = algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [8]}, **settings.get(algorithm, {}))
    for parameter in model.policy.parameters():
        parameter.data.normal_()
    return model


def sampled(model, seen, **options):
    batch = {key: [part] * DRAWS for key, part in seen.items()} if isinstance(seen, dict) else [seen] * DRAWS
    batch = (
        {key: np.array(part) for key, part in batch.items()} if isinstance(seen, dict) else np.array(batch)
    )
    return np.bincount(model.predict(batch, **options)[0], minlength=model.action_space.n) / DRAWS


def one_step_in(env):
    env.reset(seed=0)
    return env.step(5)[0]


@pytest.mark.parametrize("observation", ["vertex", "features"])
@pytest.mark.parametrize("env_id", ["Deploy-v0", "OnTime-v0"])
@pytest.mark.parametrize("algorithm", [PPO, A2C, MaskablePPO, deep.P3O])
def test_the_table_is_what_the_model_samples(algorithm, env_id, observation):
    env = make(env_id, "five-lanes", observation=observation)
    model = scrambled(algorithm, env)
    table = policy_table(model, "five-lanes")
    twin = make(env_id, "five-lanes")
    for either in env, twin:
        either.reset(seed=0)
    seen = env.step(3)[0]
    row = twin.step(3)[0]
    options = {} if algorithm in (PPO, A2C) else {"action_masks": np.tile(env.action_masks(), (DRAWS, 1))}
    assert table.probabilities[row] == pytest.approx(sampled(model, seen, **options), abs=0.03)
    assert table.clock == getattr(env, "clock", None)


@pytest.mark.parametrize("algorithm", [DQN, QRDQN])
def test_a_value_based_model_is_epsilon_greedy(algorithm):
    model = scrambled(algorithm, make())
    model.exploration_rate = 0.24
    expected = np.full((35, 24), 0.01)
    expected[np.arange(35), model.predict(np.arange(35), deterministic=True)[0]] += 0.76
    assert policy_table(model, "office").probabilities == pytest.approx(expected)


def test_observations_are_normalised_as_in_training():
    env = VecNormalize(DummyVecEnv([lambda: make(observation="features")]))
    env.obs_rms.mean += 0.5
    env.training = False
    model = scrambled(PPO, env)
    start = swarm_gym.load_scenario("office").model().start
    assert policy_table(model, "office").probabilities[start] == pytest.approx(
        sampled(model, env.reset()[0]), abs=0.03
    )


def test_a_dictionary_observation_gets_its_mask():
    inner = make()
    masks = gymnasium.spaces.MultiBinary(24)
    space = gymnasium.spaces.Dict({"observation": inner.observation_space, "action_mask": masks})
    env = gymnasium.wrappers.TransformObservation(
        inner, lambda seen: {"observation": seen, "action_mask": inner.action_masks().astype(np.int8)}, space
    )
    model = scrambled(PPO, env, "MultiInputPolicy")
    seen = one_step_in(env)
    table = policy_table(model, "office").probabilities
    assert table[seen["observation"]] == pytest.approx(sampled(model, seen), abs=0.03)


def test_tables_and_functions():
    rows = [[0.25, 0.75], [1, 0], [0.5, 0.5], [0, 1]]
    for policy in rows, np.array(rows), Policy(rows), rows.__getitem__, lambda v: torch.tensor([rows[v]]):
        assert policy_table(policy, "two-routes").probabilities.tolist() == rows
    by_failed_flag = policy_table(lambda seen: [1 - seen[4], seen[4]], "two-routes", observation="features")
    assert by_failed_flag.probabilities[:, 1].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda: [[1.0, 0.0]] * 3, "has 3 observations and 2 actions, but two-routes has 4 and 2"),
        (lambda: lambda _: 1, "probabilities of all 2 actions, not 1"),
        (lambda: lambda _: [2.0, 1.0], "row 0 is not a distribution"),
        (lambda: None, "expected a table"),
        (lambda: PPO("MlpPolicy", make()), r"acts in Discrete\(24\)"),
        (lambda: PPO("MlpPolicy", "CartPole-v1"), "no space of two-routes"),
        (lambda: RecurrentPPO("MlpLstmPolicy", make(scenario="two-routes")), "recurrent"),
    ],
)
def test_what_is_no_policy_for_the_scenario_is_refused(policy, message):
    with pytest.raises(ScenarioError, match=message):
        policy_table(policy(), "two-routes")
