"""What `SwarmGym/Deploy-v0` and `SwarmGym/OnTime-v0` share."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import InvalidAction, ResetNeeded
from gymnasium.utils.env_checker import check_env

import swarm_solvers
from swarm_gym import Edge, Scenario, ScenarioError, Table, Vertex, load_scenario, save_scenario
from tests.gym.sampling import assert_agree, blurred, scenario_of, single_episodes, sure

DEPLOY = "SwarmGym/Deploy-v0"
both_envs = pytest.mark.parametrize("env_id", [DEPLOY, "SwarmGym/OnTime-v0"])
both_observations = pytest.mark.parametrize("observation", ["vertex", "features"])


def trajectory(env, steps=150):
    """What a fixed series of actions brings, through resets."""
    seen = []
    for action in np.random.default_rng(0).integers(env.action_space.n, size=steps):
        seen.append(env.step(action))
        if seen[-1][2] or seen[-1][3]:
            seen.append(env.reset())
    return seen


@both_envs
@both_observations
# Gymnasium says this of any id that has a later version.
@pytest.mark.filterwarnings("error", "ignore:.*OnTime-v0 is out of date")
def test_gymnasium_checker_has_no_complaint(env_id, observation):
    check_env(gymnasium.make(env_id, scenario="two-routes", observation=observation))
    check_env(gymnasium.make(env_id, observation=observation), skip_render_check=True)


@both_envs
@both_observations
def test_sb3_checker_has_no_complaint(env_id, observation, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gymnasium.make(env_id, observation=observation)
    recwarn.clear()
    checker.check_env(env)
    assert [str(warning.message) for warning in recwarn] == []


@both_envs
def test_a_seed_repeats_a_run_and_another_does_not(env_id):
    def run(seed):
        env = gymnasium.make(env_id, delays="random")
        env.reset(seed=seed)
        return trajectory(env)

    np.testing.assert_equal(run(3), run(3))
    assert [step[0] for step in run(3)] != [step[0] for step in run(4)]


@both_envs
@both_observations
def test_a_pickled_env_goes_on_where_it_was(env_id, observation):
    env = gymnasium.make(env_id, observation=observation)
    env.reset(seed=0)
    trajectory(env, 7)
    copy = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(trajectory(copy), trajectory(env))


def test_the_scenario_may_be_an_object_a_name_or_a_path(tmp_path):
    office = load_scenario("office")
    save_scenario(office, tmp_path / "saved.json")
    runs = []
    for source in (office, "office", tmp_path / "saved.json", str(tmp_path / "saved.json")):
        env = gymnasium.make(DEPLOY, scenario=source, target="S2")
        assert env.unwrapped.model.target == office.index("S2")
        env.reset(seed=0)
        runs.append(trajectory(env, 30))
    np.testing.assert_equal(runs[1:], runs[:-1])


def test_arrival_step_by_step():
    env = gymnasium.make(
        DEPLOY, scenario=scenario_of(sure("s", "a", 2), sure("a", "g", 30), sure("s", "g", 1))
    )

    def info(cost, elapsed, mask, success):
        return {"cost": cost, "elapsed": elapsed, "action_mask": np.array(mask), "is_success": success}

    np.testing.assert_equal(env.reset(), (0, info(0, 0, [1, 1], False)))
    np.testing.assert_equal(env.step(0), (1, 0, False, False, info(2, 2, [1, 0], False)))
    assert env.unwrapped.action_masks().tolist() == [True, False]
    # The spare action repeats the real one, and passing the deadline ends nothing.
    np.testing.assert_equal(env.step(1), (2, 1, True, False, info(30, 32, [1, 0], True)))


@pytest.mark.parametrize("first_edge", [sure("s", "a", 3, success=0.0), sure("s", "dead end", 3)])
def test_a_failed_move_costs_its_whole_time(first_edge):
    env = gymnasium.make(DEPLOY, scenario=scenario_of(first_edge, sure("s", "g", 1)))
    env.reset()
    observation, reward, terminated, truncated, info = env.step(0)
    assert (observation, reward, terminated, truncated) == (env.observation_space.n - 1, 0, True, False)
    assert (info["cost"], info["is_success"]) == (3, False)


def test_other_targets_are_ordinary_vertices():
    scenario = scenario_of(sure("s", "a", 1), sure("a", "g", 1), targets=["g", "a"])
    env = gymnasium.make(DEPLOY, scenario=scenario)
    env.reset()
    assert [env.step(0)[1:3] for _ in range(2)] == [(0, False), (1, True)]


@both_envs
@pytest.mark.parametrize(("last_action", "ending"), [(0, (False, True)), (1, (True, False))])
def test_the_step_limit_truncates_unless_the_episode_terminates(env_id, last_action, ending):
    env = gymnasium.make(env_id, scenario=scenario_of(sure("s", "s", 1), sure("s", "g", 1)), max_steps=3)
    for _ in range(2):
        env.reset()
        assert [env.step(action)[2:4] for action in (0, 0, last_action)] == [(False, False)] * 2 + [ending]


def test_the_default_step_limit_grows_with_the_map():
    assert gymnasium.make(DEPLOY, scenario="two-routes").unwrapped.max_steps == 1000
    assert gymnasium.make(DEPLOY, scenario="city").unwrapped.max_steps == 10_240


@both_envs
def test_misuse_is_refused(env_id):
    env = gymnasium.make(env_id, scenario="two-routes")
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset()
    for action in (-1, 2, 0.5, None, np.array([0, 1])):
        with pytest.raises(InvalidAction):
            env.step(action)
    env.step(np.array(0))  # What SB3's `predict` returns.
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observation": "pixels"}, "observation.*pixels"),
        ({"max_steps": 0}, "max_steps.* 0"),
        ({"target": "N66"}, "did you mean 'N6'"),
        ({"scenario": "ofice"}, "did you mean 'office'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        gymnasium.make(DEPLOY, **arguments)


@both_envs
def test_editing_what_is_returned_changes_nothing(env_id):
    env = gymnasium.make(env_id, observation="features")
    observation, info = env.reset()
    before = observation.copy(), info["action_mask"].copy()
    observation[:], info["action_mask"][:], env.unwrapped.action_masks()[:] = 0, 0, False
    observation, info = env.reset()
    np.testing.assert_equal((observation, info["action_mask"]), before)


def test_features_by_hand():
    scenario = Scenario(
        vertices=[Vertex("s", 0, 0), Vertex("a", 0, 3), Vertex("g", 4, 3)],
        edges=[Edge("s", "g", 1, 2, Table([1, 2], [0.0, 0.75])), sure("s", "a", 1), sure("a", "g", 1)],
        directed=True,
        start="s",
        targets=["g"],
        time_step=1,
        deadline=5,
    )
    env = gymnasium.make(DEPLOY, scenario=scenario, observation="features")
    s = [-1, -0.75]
    a = [-1, 0.75]
    g = [1, 0.75]
    assert env.reset()[0] == pytest.approx([*s, *g, 0, 1, *g, 1, 1, 0.25, 1, *a, 0.6, 0, 0])
    assert env.step(2)[0] == pytest.approx([*a, *g, 0, 1, *g, 0.8, 0, 0] + [0] * 6)
    env.reset()
    assert env.step(0)[0] == pytest.approx([0, 0, *g, 1] + [0] * 12)


def test_features_exist_without_coordinates():
    env = gymnasium.make(
        DEPLOY, scenario=scenario_of(sure("s", "a", 1), sure("a", "g", 2)), observation="features"
    )
    seen = [env.reset()[0], env.step(0)[0], env.step(0)[0]]
    assert all(row in env.observation_space for row in seen)
    assert len(np.unique(seen, axis=0)) == 3


@pytest.mark.parametrize("name", ["two-routes", "crash-loophole", "office"])
def test_sampled_episodes_agree_with_the_evaluator(name):
    policy = blurred(swarm_solvers.solve(name).policy)
    episodes = single_episodes(gymnasium.make(DEPLOY, scenario=name), policy, 3000)
    assert_agree(episodes, swarm_solvers.evaluate(name, policy))


def test_stepping_loads_no_heavy_library():
    script = (
        "import sys, gymnasium, swarm_gym, swarm_gym.wrappers\n"
        f"env = gymnasium.make('{DEPLOY}', render_mode='ansi'); env.reset(); env.step(0); env.render()\n"
        "print(sorted({'torch', 'numba', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
