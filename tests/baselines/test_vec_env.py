from functools import partial

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import swarm_gym
import swarm_solvers
from swarm_baselines import policy_table
from swarm_baselines.deep import SB3VecEnv
from swarm_gym import Edge, Scenario, ScenarioError, Table, Vertex

DEPLOY = "SwarmGym/Deploy-v0"

# Nothing is left to chance: a crossing in time 1 always fails and a slower one never does.
CERTAIN = Scenario(
    vertices=[Vertex(name, x, 0) for x, name in enumerate("abcd")],
    edges=[Edge(u, v, 1, 4, Table([1, 2], [0, 1])) for u, v in ("ab", "bc", "cd")],
    start="a",
    targets=["d"],
    time_step=1,
    deadline=9,
)


@pytest.mark.parametrize("observation", ["vertex", "features"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("native", [True, False])
def test_the_adapter_steps_exactly_as_sb3s_own_vec_env(observation, mode, native):
    options = {"scenario": CERTAIN, "observation": observation, "max_steps": 4}
    makers = [partial(gymnasium.make, DEPLOY, **options)] * 5
    if native:
        ours = SB3VecEnv(gymnasium.make_vec(DEPLOY, 5, autoreset_mode=mode, **options))
    else:
        ours = SB3VecEnv(gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=mode))
    theirs = DummyVecEnv(makers)
    endings = set()
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(8, size=(60, 5)):
        np.testing.assert_array_equal(get_action_masks(ours), get_action_masks(theirs))
        found = ours.step(actions)
        expected = theirs.step(actions)
        np.testing.assert_equal(found, expected)
        ended = [info for info in found[3] if "terminal_observation" in info]
        endings |= {(info["is_success"], info["TimeLimit.truncated"]) for info in ended}
    assert endings == {(True, False), (False, False), (False, True)}


def test_a_seed_repeats_the_episodes():
    def observations(seed):
        env = SB3VecEnv(gymnasium.make_vec(DEPLOY, 64))
        env.seed(seed)
        env.reset()
        return [env.step(np.zeros(64, dtype=int))[0].tolist() for _ in range(5)]

    assert observations(1) == observations(1) != observations(2)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_sb3_learns_through_the_adapter_and_its_own_wrappers(algorithm):
    native = gymnasium.make_vec(DEPLOY, 64, scenario="two-routes", observation="features")
    env = VecNormalize(VecMonitor(SB3VecEnv(native)))
    model = algorithm("MlpPolicy", env, n_steps=8, batch_size=512, n_epochs=4, learning_rate=0.01, seed=0)
    policy = policy_table(model.learn(6000), "two-routes")
    assert swarm_solvers.evaluate(swarm_gym.load_scenario("two-routes"), policy).success_probability > 0.95
    assert {episode["l"] for episode in model.ep_info_buffer} <= {1, 2}


def test_attributes_belong_to_all_copies():
    env = SB3VecEnv(gymnasium.make_vec(DEPLOY, 3))
    env.set_attr("max_steps", 7)
    assert env.get_attr("max_steps", [0, 2]) == [7, 7]
    with pytest.raises(NotImplementedError, match="for all"):
        env.set_attr("max_steps", 8, indices=1)
    assert not is_masking_supported(SB3VecEnv(gymnasium.make_vec("CartPole-v1", 2, "sync")))


def test_a_single_environment_is_refused():
    with pytest.raises(ScenarioError, match="make_vec"):
        SB3VecEnv(gymnasium.make(DEPLOY))


def test_an_environment_that_cannot_reset_single_copies_is_refused():
    # Gymnasium's native CartPole ignores `reset_mask`, and would restart every episode whenever one ends.
    env = SB3VecEnv(gymnasium.make_vec("CartPole-v1", 8))
    env.seed(0)
    env.reset()
    with pytest.raises(ScenarioError, match="reset_mask"):
        [env.step(np.arange(8) % 2) for _ in range(50)]


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_each_copy_gives_its_own_attribute(mode):
    env = SB3VecEnv(gymnasium.make_vec("SwarmGym/Procedural-v0", 3, mode))
    env.seed(0)
    env.reset()
    names = [f"rooms:{info['map_seed']}" for info in env.reset_infos]
    assert len(set(names)) == 3
    assert [scenario.name for scenario in env.get_attr("scenario")] == names
    assert [scenario.name for scenario in env.get_attr("scenario", [2, 0])] == [names[2], names[0]]
    assert env.get_attr("action_space", 1) == [env.action_space]
    assert env.get_attr("num_envs") == [3, 3, 3]
    assert not env.has_attr("no_such_thing")


def test_copies_in_other_processes_give_their_attributes_and_survive_a_missing_one():
    vector = gymnasium.make_vec("CartPole-v1", 2, "async")
    env = SB3VecEnv(vector)
    vector.set_attr("gravity", [1.0, 2.0])
    assert not env.has_attr("no_such_thing")
    assert env.get_attr("gravity") == [1.0, 2.0]
    env.set_attr("gravity", 3.0)
    assert env.get_attr("gravity", 1) == [3.0]
    env.close()
