import gymnasium
import numpy as np
import pytest
from gymnasium.error import InvalidAction, ResetNeeded

from swarm_gym import Edge, Table
from swarm_gym.envs.swarm_vector import SwarmVectorEnv
from swarm_solvers.swarm import deploy
from tests.swarms import corridor, is_plausible

# The fast pace always fails and the slow one never does, so the actions alone decide an episode.
CERTAIN = corridor(
    directed=False,
    deadline=12,
    edges=[Edge(u, v, 2, 4, Table([2, 4], [0.0, 1.0])) for u, v in [("start", "near"), ("near", "far")]],
)


def make(copies, **options):
    return gymnasium.make_vec("SwarmGym/Swarm-v0", copies, **options)


def assert_same_info(ours, theirs):
    for key in (key for key in theirs if not key.startswith("_")):
        present = theirs[f"_{key}"]
        np.testing.assert_equal(ours[f"_{key}"], present)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_equal(list(ours[key][present]), list(theirs[key][present]))


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_it_repeats_gymnasiums_own_vector_of_single_envs(mode, objective):
    options = {"scenario": CERTAIN, "robots": 3, "objective": objective, "max_steps": 3}
    native = make(4, autoreset_mode=mode, **options)
    sync = make(4, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(native, SwarmVectorEnv)
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    native.reset(seed=0), sync.reset(seed=0)
    rng = np.random.default_rng(0)
    events = np.zeros(3)
    for _ in range(80):
        actions = rng.choice(4, (4, 3), p=[0.05, 0.45, 0.05, 0.45])
        (*ours, our_info), (*theirs, their_info) = native.step(actions), sync.step(actions)
        np.testing.assert_equal(ours, theirs)
        assert_same_info(our_info, their_info)
        np.testing.assert_equal(native.call("action_masks"), sync.call("action_masks"))
        events += np.sum(ours[1:], axis=1)
        if mode == "Disabled" and (ended := ours[2] | ours[3]).any():
            fresh = [env.reset(options={"reset_mask": ended})[0] for env in (native, sync)]
            np.testing.assert_equal(*fresh)
    assert events.all()  # Rewards, terminations and truncations all occurred.


@pytest.mark.parametrize("assignment", ["optimal", "random"])
def test_a_plan_succeeds_as_predicted(assignment):
    plan = deploy("office", 7, assignment=assignment)
    rng = np.random.default_rng(0)
    envs = make(5000, delays="random", **plan.env_arguments())
    observations, _ = envs.reset(seed=1)
    returns = np.zeros(5000)
    running = np.ones(5000, dtype=bool)
    while running.any():
        actions = plan.act(observations.ravel(), rng).reshape(5000, 7)
        observations, rewards, terminated, _, _ = envs.step(actions)
        returns += rewards * running
        running &= ~terminated
    assert is_plausible(returns, plan.success_probability)


def test_misuse_is_refused():
    envs = make(2, scenario=CERTAIN, robots=2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([[0, 0], [0, 0]])
    envs.reset(seed=[1, 2])
    for actions in ([0, 0, 0, 0], [[0, 0], [0]], [[0, 0], [0, 4]], [[0.0, 0.0]] * 2):
        with pytest.raises(InvalidAction):
            envs.step(actions)
    assert envs.step([[0, 0], [1, 1]])[2].tolist() == [True, False]
    with pytest.raises(ResetNeeded):
        envs.step([[0, 0], [0, 0]])
