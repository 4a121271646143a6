import gymnasium
import numpy as np
import pytest
from gymnasium.error import InvalidAction, ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_gym
import swarm_solvers
from swarm_gym import Edge, Sigmoid
from tests.gym.sampling import scenario_of, sure
from tests.gym.test_vector_env import CERTAIN, assert_same_info

CONTINUOUS = "SwarmGym/Continuous-v0"
SAFE = Sigmoid(midpoint=-100, steepness=1)
# Three ways out, with the travel times 1 to 4, 10 alone, and 20 or 21.
FORK = scenario_of(
    Edge("s", "a", 1, 4, SAFE),
    sure("s", "g", 10),
    Edge("s", "b", 20, 21, SAFE),
    sure("a", "g", 1),
    time_step=1,
)


@pytest.mark.parametrize(
    ("action", "cost"),
    [
        ([-1, -1], 1),
        ([-0.34, -0.5], 2),
        ([-0.9, -0.01], 2),
        ([-0.9, 0], 3),
        ([-0.9, 1], 4),
        ([-0.33, 0.9], 10),
        ([0.33, -0.9], 10),
        ([0.34, -0.1], 20),
        ([1, 0.1], 21),
        ([-7, 1e308], 4),
        ([1e308, -7], 20),
    ],
)
def test_intervals_worked_by_hand(action, cost):
    env = gymnasium.make(CONTINUOUS, scenario=FORK)
    envs = gymnasium.make_vec(CONTINUOUS, 1, scenario=FORK)
    env.reset()
    envs.reset()
    assert env.step(action)[4]["cost"] == envs.step([action])[4]["cost"].item() == cost


@pytest.mark.parametrize("name", ["office", "warehouse"])
def test_box_actions_repeat_the_discrete_episodes(name):
    policy = swarm_solvers.solve(name).policy
    rng = np.random.default_rng(0)
    discrete = gymnasium.make("SwarmGym/Deploy-v0", scenario=name)
    continuous = gymnasium.make(CONTINUOUS, scenario=name, observation="vertex")
    for seed in range(30):
        (vertex, _), _, ended = discrete.reset(seed=seed), continuous.reset(seed=seed), False
        while not ended:
            action = policy.sample(vertex, rng) if seed % 2 else rng.integers(policy.action_count)
            ours = continuous.step(continuous.box_action(action))
            theirs = discrete.step(action)
            assert (ours[:4], ours[4]["cost"]) == (theirs[:4], theirs[4]["cost"])
            vertex = theirs[0]
            ended = theirs[2] or theirs[3]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_the_native_env_steps_as_gymnasiums_sync_env(mode, seed):
    options = {"scenario": CERTAIN, "max_steps": 4}
    native = gymnasium.make_vec(CONTINUOUS, 3, autoreset_mode=mode, **options)
    synced = gymnasium.make_vec(CONTINUOUS, 3, "sync", {"autoreset_mode": mode}, **options)
    assert (native.action_space, native.observation_space) == (synced.action_space, synced.observation_space)
    np.testing.assert_equal(native.reset(seed=0), synced.reset(seed=0))
    for actions in np.random.default_rng(seed).normal(size=(20, 3, 2)):
        ours = native.step(actions)
        theirs = synced.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert_same_info(ours[4], theirs[4])


def test_it_passes_gymnasiums_checker_and_offers_no_masks():
    env = gymnasium.make(CONTINUOUS)
    check_env(env, skip_render_check=True)
    assert not hasattr(env, "action_masks")
    assert all(isinstance(value, np.generic) for value in env.reset()[1].values())


@pytest.mark.parametrize("action", [0, [0.0], [[0, 0]], [0, np.nan], [np.inf, 0], ["0", "0"], None, [0, [0]]])
def test_what_is_not_two_finite_numbers_is_refused(action):
    env = gymnasium.make(CONTINUOUS)
    envs = gymnasium.make_vec(CONTINUOUS, 1)
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    for either, given_action in (env, action), (envs, [action]):
        either.reset()
        with pytest.raises(InvalidAction):
            either.step(given_action)


@pytest.mark.parametrize("suffix", ["", "Continuous"])
@pytest.mark.parametrize(("name", "scenario"), [("TwoRoutes", "two-routes"), ("Office", "office")])
def test_an_id_without_arguments_gives_a_flat_box(name, scenario, suffix):
    env_id = f"SwarmGym/{name}{suffix}-v0"
    env = gymnasium.make(env_id)
    envs = gymnasium.make_vec(env_id, 2)
    assert env.scenario.name == envs.scenario.name == scenario
    assert env.observation_space == envs.single_observation_space
    assert len(env.observation_space.shape) == 1
    assert isinstance(env.action_space, gymnasium.spaces.Box) == bool(suffix)


def test_every_built_in_scenario_has_two_such_ids():
    named = [spec.kwargs.get("scenario") for spec in gymnasium.registry.values()]
    assert {named.count(name) for name in swarm_gym.scenario_names()} == {2}


@pytest.mark.parametrize("family", ["rooms", "streets", "terrain"])
def test_a_familys_id_flattens_the_procedural_env(family):
    env_id = f"SwarmGym/{family.title()}-v0"
    options = {"maps": 2}
    for make in gymnasium.make, gymnasium.make_vec:
        flat = make(env_id, **options)
        plain = make("SwarmGym/Procedural-v0", family=family, relative_cost=True, **options)
        assert flat.reset(seed=0)[0].tobytes() == plain.reset(seed=0)[0].tobytes()
        action = flat.action_space.sample()
        ours = flat.step(action)
        theirs = plain.step(action)
        assert ours[0] in flat.observation_space
        assert ours[0].shape[-1] == 16 * 8
        np.testing.assert_equal((ours[0].ravel(), ours[1:]), (theirs[0].ravel(), theirs[1:]))
