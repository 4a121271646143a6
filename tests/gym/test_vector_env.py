import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.error import InvalidAction, ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import swarm_solvers
from swarm_gym import Policy, ScenarioError
from swarm_gym.envs.vector import DeployVectorEnv
from tests.gym.sampling import assert_agree, blurred, scenario_of, single_episodes, sure, vector_episodes

DEPLOY = "SwarmGym/Deploy-v0"
every_mode = pytest.mark.parametrize("mode", list(AutoresetMode))

# Every move is sure to succeed or sure to fail, so any two implementations must agree step for step.
CERTAIN = scenario_of(
    sure("s", "a", 1),
    sure("s", "s", 2),
    sure("s", "g", 4, success=0.0),
    sure("a", "g", 8),
    sure("a", "b", 16),
    sure("b", "s", 32),
    sure("b", "dead end", 64),
)


@pytest.fixture(scope="module")
def policy():
    return blurred(swarm_solvers.solve("office").policy)


def test_make_vec_returns_the_native_env():
    envs = gymnasium.make_vec(DEPLOY, 3, observation="features")
    assert type(envs) is DeployVectorEnv
    assert envs.reset(seed=0)[0] in envs.observation_space
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space


@every_mode
@pytest.mark.parametrize("observation", ["vertex", "features"])
@settings(max_examples=10)
@given(st.lists(st.lists(st.integers(0, 2), min_size=3, max_size=3), min_size=10, max_size=25))
def test_it_steps_as_gymnasiums_sync_env_over_the_scalar_one(mode, observation, batches):
    options = {"scenario": CERTAIN, "observation": observation, "max_steps": 4, "render_mode": "ansi"}
    native = gymnasium.make_vec(DEPLOY, 3, autoreset_mode=mode, **options)
    synced = gymnasium.make_vec(DEPLOY, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(native.reset(seed=0), synced.reset(seed=0))
    for actions in batches:
        ours = native.step(np.array(actions))
        theirs = synced.step(np.array(actions))
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert_same_info(ours[4], theirs[4])
        np.testing.assert_equal(native.action_masks(), np.array(synced.call("action_masks")))
        assert native.render() == synced.render()
        if mode is AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            ours, theirs = (envs.reset(options={"reset_mask": ended}) for envs in (native, synced))
            np.testing.assert_equal(ours[0], theirs[0])
            assert_same_info(ours[1], theirs[1])


def assert_same_info(ours, theirs):
    """Only the entries that a key's mask marks as present have a meaning."""
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        present = theirs[f"_{key}"]
        np.testing.assert_equal(ours[f"_{key}"], present)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_equal(list(ours[key][present]), list(theirs[key][present]))


@every_mode
@pytest.mark.parametrize(
    ("actions", "episode"),
    [([0, 0, 0], [1, 1 + 8, 2]), ([2, 0, 0], [0, 4, 1]), ([1, 0, 0], [0, 2 + 2 + 2, 3])],
    ids=["arrival", "failure", "truncation"],
)
def test_every_cost_counts_once(mode, actions, episode):
    envs = gymnasium.make_vec(DEPLOY, 2, scenario=CERTAIN, max_steps=3, autoreset_mode=mode)
    policy = Policy(np.eye(3)[[*actions, 0, 0, 0]])
    assert vector_episodes(envs, policy, rounds=3).tolist() == [episode] * 6


@every_mode
def test_sampled_episodes_agree_with_the_evaluator(mode, policy):
    episodes = vector_episodes(gymnasium.make_vec(DEPLOY, 4096, autoreset_mode=mode), policy, rounds=10)
    assert_agree(episodes, swarm_solvers.evaluate("office", policy))


@pytest.mark.parametrize("delays", [None, "random"])
def test_it_equals_the_scalar_env_in_distribution(policy, delays):
    ours = vector_episodes(gymnasium.make_vec(DEPLOY, 1024, delays=delays), policy, rounds=10, seed=10)
    theirs = single_episodes(gymnasium.make(DEPLOY, delays=delays), policy, 2500)
    for column in range(3):
        assert stats.ks_2samp(ours[:, column], theirs[:, column]).pvalue > 0.001


def test_given_delays_bring_the_worst_case_time(policy):
    exact = swarm_solvers.evaluate("office", policy)
    episodes = vector_episodes(gymnasium.make_vec(DEPLOY, 4096, delays=exact.worst_case_delays), policy, 3)
    assert_agree(episodes, exact, time=exact.worst_case_time)


@every_mode
def test_a_seed_or_a_pickle_repeats_a_run(mode, policy):
    envs = gymnasium.make_vec(DEPLOY, 16, autoreset_mode=mode)
    first = vector_episodes(envs, policy, 3, seed=5)
    copy = pickle.loads(pickle.dumps(envs))
    np.testing.assert_equal(vector_episodes(envs, policy, 3, seed=5), first)
    np.testing.assert_equal(vector_episodes(copy, policy, 3, seed=5), first)
    assert not np.array_equal(vector_episodes(envs, policy, 3, seed=6), first)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_later_steps_leave_earlier_results_alone(mode):
    envs = gymnasium.make_vec(DEPLOY, 8, scenario="two-routes", autoreset_mode=mode)
    results = [envs.reset(seed=0)]
    frozen = [pickle.dumps(results[0])]
    for _ in range(6):
        results.append(envs.step(envs.action_space.sample()))
        frozen.append(pickle.dumps(results[-1]))
    np.testing.assert_equal(results, list(map(pickle.loads, frozen)))


def test_gymnasiums_vector_wrappers_see_whole_episodes():
    make = partial(gymnasium.make_vec, DEPLOY, 2, scenario=CERTAIN, observation="features")
    listed = wrappers.DictInfoToList(make())
    recorded = wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(make()))
    for envs in (recorded, listed):
        envs.reset(seed=0)
        infos = [envs.step(np.zeros(2, dtype=int))[4] for _ in range(5)]
    assert [info[0]["cost"] for info in infos] == [1, 8, 0, 1, 8]
    assert (list(recorded.return_queue), list(recorded.length_queue)) == ([1] * 4, [2] * 4)


def test_max_episode_steps_truncates():
    envs = gymnasium.make_vec(DEPLOY, 1, scenario=CERTAIN, max_episode_steps=2)
    envs.reset()
    assert [envs.step([1])[3].item() for _ in range(2)] == [False, True]


def test_misuse_is_refused():
    envs = gymnasium.make_vec(DEPLOY, 2, scenario="two-routes", autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    envs.reset()
    for actions in ([0], [0, -1], [0, 2], [0.0, 1.0], [[0, 1]], np.array([0, 2**63], dtype=np.uint64)):
        with pytest.raises(InvalidAction):
            envs.step(actions)
    with pytest.raises(ScenarioError, match=r"reset_mask.* 2 booleans"):
        envs.reset(options={"reset_mask": np.array([True])})
    envs.step(np.array([0, 1], dtype=np.uint8))
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])


def test_an_unknown_autoreset_mode_is_answered_with_the_known_ones():
    with pytest.raises(ScenarioError, match=r"autoreset_mode.*SameStep.*'same'"):
        DeployVectorEnv(2, "two-routes", autoreset_mode="same")
