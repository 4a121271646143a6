"""The native vector environments serve the programs that were written for `SyncVectorEnv`."""

import copy
import json

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from swarm_gym import ScenarioError
from swarm_gym.envs.base.native_vector import NativeVectorEnv

ON_TIME = "SwarmGym/OnTime-v0"


@pytest.fixture
def both():
    pair = [gymnasium.make_vec(ON_TIME, 3, mode, render_mode="ansi") for mode in (None, "sync")]
    for envs in pair:
        envs.reset(seed=0)
    return pair


def observed(envs, seed):
    envs.reset(seed=seed)
    return [envs.step([0, 0, 0])[0].tolist() for _ in range(30)]


@pytest.mark.parametrize(
    "name",
    ["clock", "max_steps", "action_space", "observation_space", "render_mode", "render", "action_masks"],
)
def test_calls_and_attributes_answer_as_the_sync_env_does(both, name):
    native, synced = both
    np.testing.assert_equal(native.call(name), synced.call(name))
    np.testing.assert_equal(native.get_attr(name), synced.get_attr(name))


def test_each_copy_can_be_looked_at(both):
    native, synced = both
    assert (native.copy, native.autoreset_mode) == (True, AutoresetMode.NEXT_STEP)
    assert native.envs[1].unwrapped.clock == synced.envs[1].get_wrapper_attr("clock")
    masks = native.step([0, 8, 12])[4]["action_mask"]
    np.testing.assert_equal([env.action_masks() for env in native.envs], masks == 1)


def test_a_set_attribute_takes_effect_and_survives_a_copy(both):
    for envs in both:
        envs.set_attr("max_steps", [1, 1, 1])
        envs.set_attr("label", ["a", "b", "c"])
    for envs in [*both, copy.deepcopy(both[0])]:
        envs.reset(seed=0)
        _, _, terminated, truncated, _ = envs.step([3, 3, 3])
        assert (terminated | truncated).all()
        assert envs.get_attr("label") == ("a", "b", "c")


def test_a_list_of_seeds_repeats_a_run(both):
    envs = both[0]
    assert observed(envs, [1, 2, 3]) == observed(envs, np.array([1, 2, 3])) != observed(envs, [1, 2, 4])
    assert observed(envs, [1, None, 3]) == observed(envs, [1, None, 3])
    assert observed(envs, np.int64(4)) == observed(envs, 4) != observed(envs, [None] * 3)


@pytest.mark.parametrize(
    ("misuse", "error", "message"),
    [
        (lambda envs: envs.reset(seed=[1, 2]), ScenarioError, r"seed.* 3.*\[1, 2\]"),
        (lambda envs: envs.reset(seed=[1, 2, -3]), ScenarioError, "seed.*-3"),
        (lambda envs: envs.set_attr("label", [1, 2]), ScenarioError, "values.* 3 .* 2"),
        (lambda envs: envs.set_attr("max_steps", [1, 2, 3]), ScenarioError, 'vectorization_mode="sync"'),
        (lambda envs: setattr(envs.envs[0], "max_steps", 1), AttributeError, "use set_attr"),
        (lambda envs: envs.call("step", 0), AttributeError, "step together"),
        (lambda envs: envs.get_attr("missing"), AttributeError, "missing"),
    ],
)
def test_what_shared_copies_cannot_do_is_refused(both, misuse, error, message):
    with pytest.raises(error, match=message):
        misuse(both[0])


@pytest.mark.parametrize(
    "options",
    [
        {"wrappers": [gymnasium.wrappers.RecordEpisodeStatistics]},
        {"vector_kwargs": {"autoreset_mode": "SameStep"}},
        {"disable_env_checker": True},
        {"render_mode": "ansi_list"},
        {"max_episode_steps": -1},
    ],
)
@pytest.mark.parametrize("name", ["Deploy", "OnTime", "Swarm", "Rooms"])
def test_what_only_single_envs_can_do_gives_the_sync_env(name, options):
    env_id = f"SwarmGym/{name}-v0"
    assert isinstance(gymnasium.make_vec(env_id, 2, **options), SyncVectorEnv)
    assert isinstance(gymnasium.make_vec(env_id, 2), NativeVectorEnv)


def test_the_fallback_leaves_other_callers_and_a_chosen_mode_alone():
    wrappers = [gymnasium.wrappers.RecordEpisodeStatistics]  # A local of the name that `make_vec` has.
    assert copy.deepcopy(gymnasium.spec(ON_TIME)).vector_entry_point is not None
    with pytest.raises(gymnasium.error.Error, match="wrappers"):
        gymnasium.make_vec(ON_TIME, 2, "vector_entry_point", wrappers=wrappers)


class Climb(gymnasium.Env):
    """Climb by 0, 1 or 2 until the height of 4. A step costs its height, and one more."""

    def __init__(self):
        self.observation_space = spaces.Discrete(6)
        self.action_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        self.height = 0
        return 0, {"cost": 0.0}

    def step(self, action):
        self.height += action
        return self.height, float(self.height), self.height >= 4, False, {"cost": action + 1.0}


class NativeClimb(NativeVectorEnv):
    metadata = {"render_modes": []}  # noqa: RUF012
    max_steps = 4
    _cost_count = 1

    def __init__(self, num_envs, mode):
        super().__init__(num_envs, mode, None)
        self._set_spaces(spaces.Discrete(6), spaces.Discrete(3))
        self.heights = np.zeros(num_envs, dtype=int)

    def _restart(self, copies):
        self.heights[copies] = 0

    def _advance(self, actions, resetting):
        self.heights += actions
        return self.heights.astype(float), actions[:, None] + 1.0, self.heights >= 4

    def _observe(self):
        return self.heights.copy()

    def _describe(self, costs):
        return {"cost": costs[:, 0]}


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_autoreset_loop_serves_any_process_as_gymnasiums_does(mode):
    native = NativeClimb(5, mode)
    synced = SyncVectorEnv([lambda: gymnasium.wrappers.TimeLimit(Climb(), 4)] * 5, autoreset_mode=mode)
    np.testing.assert_equal(native.reset(), synced.reset())
    for actions in np.random.default_rng(0).integers(3, size=(60, 5)):
        *ours, our_info = native.step(actions)
        observations, rewards, terminated, truncated, info = synced.step(actions)
        np.testing.assert_equal(ours, [observations, rewards, terminated, truncated & ~terminated])
        np.testing.assert_equal(our_info["cost"], info["cost"])
        np.testing.assert_equal(our_info.get("final_info"), info.get("final_info"))
        ended = terminated | truncated
        if mode is AutoresetMode.SAME_STEP and ended.any():
            assert our_info["final_obs"][ended].tolist() == info["final_obs"][ended].tolist()
        if mode is AutoresetMode.DISABLED and ended.any():
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": ended}) for envs in (native, synced)))


def test_costs_have_a_dtype_and_still_go_into_json():
    env = gymnasium.make(ON_TIME, scenario="two-routes")
    for info in env.reset(seed=0)[1], env.step(0)[4]:
        del info["action_mask"]
        assert info["cost"].dtype == info["elapsed"].dtype == np.float64
        assert json.loads(json.dumps(info)) == info


@pytest.mark.parametrize("name", ["Deploy", "OnTime", "Continuous", "Swarm", "Procedural", "Rooms"])
def test_a_library_that_reads_only_direct_bases_finds_gymnasium(name):
    envs = gymnasium.make_vec(f"SwarmGym/{name}-v0", 2)
    assert gymnasium.vector.VectorEnv in type(envs.unwrapped).__bases__
