import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import InvalidAction, ResetNeeded
from gymnasium.utils.env_checker import check_env

from swarm_gym import Edge, ScenarioError, Table
from swarm_solvers.swarm import deploy
from tests.swarms import corridor, is_plausible

SAFE = corridor(edges=[Edge(u, v, 2, 4, Table([2], [1.0])) for u, v in [("start", "near"), ("near", "far")]])
VARIANTS = [{}, {"objective": "on-time", "random_targets": True, "delays": "random", "robots": 7}]
PLANS = [("expected", "optimal", 5), ("expected", "random", 5), ("on-time", "optimal", 6)]


def central(scenario, robots=None, **options):
    return gymnasium.make("SwarmGym/Swarm-v0", scenario=scenario, robots=robots, **options)


@pytest.fixture
def parallel():
    pytest.importorskip("pettingzoo")
    from swarm_gym.envs.parallel import SwarmParallelEnv

    return SwarmParallelEnv


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", VARIANTS)
def test_gymnasium_accepts_the_central_env(options):
    check_env(central("office", **options).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("error::UserWarning", "ignore:State space for each environment probably")
@pytest.mark.parametrize("options", VARIANTS)
def test_pettingzoo_accepts_the_parallel_env(parallel, options):
    from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
    from pettingzoo.utils import parallel_to_aec

    parallel_api_test(parallel("office", **options))
    parallel_seed_test(lambda: parallel("office", **options))
    state_test(parallel_to_aec(parallel("office", **options)), parallel("office", **options))


def test_each_robot_has_its_own_clock_and_only_its_own_target_counts():
    env = central(SAFE, {"far": 2, "near": 1})
    assert env.reset(seed=0)[0].tolist() == [0, 0, 1, 0, 1, 0]
    observation, reward, terminated, _, info = env.step([1, 0, 1])
    assert (observation.tolist(), reward, terminated) == ([0, 1, 1, 1, 1, 1], 0, False)
    assert (info["costs"].tolist(), info["covered"].tolist()) == ([4, 2, 4], [True, False])
    assert env.unwrapped.action_masks().tolist() == [True, False, True, True, True, True]
    _, reward, terminated, truncated, info = env.step([1, 0, 1])
    assert (reward, terminated, truncated, info["is_success"]) == (1, True, False, True)
    assert (info["costs"].tolist(), info["cost"]) == ([0, 2, 4], 2)
    assert (info["elapsed"].tolist(), info["duration"]) == ([4, 4, 8], 8)


def test_passing_through_a_target_does_not_cover_it():
    env = central(SAFE.replace(deadline=3), 2, objective="on-time")
    env.reset(seed=0)
    observation, *_, info = env.step([1, 0])
    assert observation.reshape(2, -1).tolist() == [[0, 3, 0], [1, 1, 0]]
    assert not info["covered"].any()


def test_the_reward_comes_once_and_truncation_is_not_termination():
    env = central(SAFE.replace(directed=False, targets=["far"]), 2, max_steps=4)
    env.reset(seed=0)
    steps = [env.step([2, 0])[1:4] for _ in range(4)]
    assert steps == [(0, False, False), (1, False, False), (0, False, False), (0, False, True)]
    with pytest.raises(ResetNeeded):
        env.step([0, 0])


@pytest.mark.parametrize(("objective", "assignment", "deadline"), PLANS)
def test_a_plan_succeeds_as_predicted_in_the_central_env(objective, assignment, deadline):
    plan = deploy(corridor(deadline=deadline), 3, objective=objective, assignment=assignment)
    env = gymnasium.make("SwarmGym/Swarm-v0", **plan.env_arguments())
    rng = np.random.default_rng(0)
    returns = []
    env.reset(seed=1)
    for _ in range(1500):
        (observation, _), total, terminated = env.reset(), 0, False
        while not terminated:
            observation, reward, terminated, _, _ = env.step(plan.act(observation, rng))
            total += reward
        returns.append(total)
    assert is_plausible(returns, plan.success_probability)


@pytest.mark.parametrize(("objective", "assignment", "deadline"), PLANS)
def test_a_plan_succeeds_as_predicted_in_the_parallel_env(parallel, objective, assignment, deadline):
    plan = deploy(corridor(deadline=deadline), 3, objective=objective, assignment=assignment)
    env = parallel(**plan.env_arguments())
    rng = np.random.default_rng(2)
    returns = []
    env.reset(seed=3)
    for _ in range(1000):
        (observations, _), total = env.reset(), 0
        while env.agents:
            actions = plan.act([observations[agent] for agent in env.agents], rng)
            observations, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
            total += rewards["robot_0"]
        returns.append(total)
    assert is_plausible(returns, plan.success_probability)


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_robots_in_the_office_arrive_as_often_and_as_late_as_the_evaluator_says(objective):
    plan = deploy("office", 5, objective=objective)
    rng = np.random.default_rng(0)
    env = central(**plan.env_arguments() | {"robots": 20_000}, delays=plan.worst_case_delays)
    (observation, _), terminated = env.reset(seed=1), False
    while not terminated:
        observation, _, terminated, _, info = env.step(plan.act(observation, rng))
    by_target = env.unwrapped.team.arrived.reshape(5, -1), info["elapsed"].reshape(5, -1)
    for exact, arrived, elapsed in zip(plan.evaluations.values(), *by_target, strict=True):
        assert is_plausible(arrived, exact.success_probability)
        assert elapsed.mean() == pytest.approx(exact.worst_case_time, abs=6 * exact.time_std / 4000**0.5)
        assert objective == "expected" or elapsed[arrived].max() <= plan.scenario.deadline


def test_a_stopped_agent_stays_for_the_reward_and_needs_no_action(parallel):
    env = parallel(SAFE, 2)
    env.reset(seed=0)
    with pytest.raises(InvalidAction, match="'robot_1' has not stopped"):
        env.step({"robot_0": 0})
    with pytest.raises(InvalidAction, match="'robot_2' is not an agent"):
        env.step({"robot_0": 0, "robot_1": 0, "robot_2": 0})
    *_, infos = env.step({"robot_0": 0, "robot_1": 1})
    assert [(info["stopped"], info["cost"]) for info in infos.values()] == [(True, 2), (False, 4)]
    _, rewards, terminations, _, infos = env.step({"robot_1": 0})
    assert (list(rewards.values()), list(terminations.values()), env.agents) == ([1, 1], [True, True], [])
    assert [info["elapsed"] for info in infos.values()] == [2, 6]
    assert env.state() in env.state_space
    with pytest.raises(ResetNeeded):
        env.step({})


def test_a_pickled_env_goes_on_like_the_original():
    env = central("office", 50, delays="random", random_targets=True)
    _, info = env.reset(seed=0)
    copy = pickle.loads(pickle.dumps(env))
    action = env.action_space.sample(mask=info["action_mask"])
    np.testing.assert_equal(env.step(action), copy.step(action))


def test_the_state_joins_what_the_agents_observe(parallel):
    env = parallel(SAFE, 2, objective="on-time")
    env.reset(seed=0)
    observations, *_ = env.step({"robot_0": 1, "robot_1": 0})
    assert env.state().tolist() == [*observations["robot_0"], *observations["robot_1"]] == [0, 1, 0, 1, 1, 1]


def test_both_envs_render(parallel):
    env = central(SAFE, 2, render_mode="ansi")
    env.reset(seed=0)
    env.step([0, 1])
    assert "arrived at near" in env.render()
    env = parallel(SAFE, 2, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step({"robot_0": 0, "robot_1": 0})
    assert before.shape[2] == 3
    assert (before != env.render()).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"robots": 1}, "1 cannot cover 2 targets"),
        ({"robots": 10**9}, "over the limit"),
        ({"robots": {"near": 1}}, "'far' is missing"),
        ({"robots": {"near": 1, "farr": 1}}, "did you mean 'far'"),
        ({"robots": {"near": 1, "far": 0}}, "at least 1"),
        ({"objective": "soon"}, "objective.*soon"),
        ({"delays": {"near": None}}, "delays.*'far'.*missing"),
        ({"clocks": {}}, "need objective"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(ScenarioError, match=cause):
        central(SAFE, **options)


@pytest.mark.parametrize("action", [[0], [0, 2], [0, -1], [0.0, 1.0], 0])
def test_bad_actions_are_refused(action):
    env = central(SAFE, 2)
    env.reset()
    with pytest.raises(InvalidAction):
        env.step(action)


def test_without_pettingzoo_the_message_names_the_extra():
    code = (
        "import sys; sys.modules['pettingzoo'] = None; import swarm_gym.envs.swarm, swarm_gym.envs.parallel"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs the 'multi' extra" in result.stderr


@pytest.mark.parametrize("count", [np.int8(100), np.uint64(100)])
def test_counts_and_actions_may_be_any_kind_of_integer(count):
    env = central(SAFE, {"near": count, "far": count}, max_steps=np.int8(1))
    env.reset(seed=0)
    *_, truncated, info = env.step([np.uint64(1), np.array(0), np.int8(1), 0] * 50)
    assert info["costs"].tolist() == [4, 2, 4, 2] * 50
    assert truncated is True


def test_misshapen_input_is_named(parallel):
    env = parallel(SAFE, 2)
    env.reset(seed=0)
    for actions in ([0, 0], {"robot_0": 0, "robot_1": np.array([0])}, {"robot_0": 0, "robot_1": 2**70}):
        with pytest.raises(InvalidAction):
            env.step(actions)
    with pytest.raises(ScenarioError, match=r"clocks.*Clock"):
        central(SAFE, objective="on-time", clocks={"near": 5, "far": 5})
