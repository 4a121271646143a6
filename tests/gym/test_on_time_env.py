import gymnasium
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_solvers
from swarm_gym import Uncertainty
from tests.gym.sampling import assert_agree, blurred, scenario_of, single_episodes, sure

ON_TIME = "SwarmGym/OnTime-v0"


def corridor(times, **options):
    ids = ["s", *map(str, range(1, len(times))), "g"]
    return scenario_of(*map(sure, ids, ids[1:], times), **options)


def drive(env):
    env.reset(seed=0)
    while not (step := env.step(0))[2]:
        pass
    return step


def test_the_observation_counts_the_ticks_left():
    env = gymnasium.make(ON_TIME, scenario=corridor([2, 3], deadline=6))
    assert env.observation_space.n == 7 * 4
    assert [env.reset()[0], env.step(0)[0], env.step(0)[0]] == [6 * 4 + 0, 4 * 4 + 1, 1 * 4 + 2]
    assert env.reset()[0] == 6 * 4


def test_features_end_with_the_share_of_ticks_left():
    env = gymnasium.make(ON_TIME, scenario=corridor([2, 3], deadline=8), observation="features")
    assert [env.reset()[0][-1], env.step(0)[0][-1], env.step(0)[0][-1]] == [1, 0.75, 0.375]


@pytest.mark.parametrize(("deadline", "reward"), [(0.3, 1), (0.29, 0), (0, 0)])
def test_arriving_at_the_deadline_counts_and_later_fails(deadline, reward):
    _, got, _, truncated, info = drive(
        gymnasium.make(ON_TIME, scenario=corridor([0.1, 0.2], deadline=deadline))
    )
    assert (got, truncated, info["is_success"]) == (reward, False, reward)


@pytest.mark.parametrize(("deadline", "reward"), [(12, 1), (11.9, 0)])
def test_the_clock_holds_back_the_worst_delay(deadline, reward):
    scenario = corridor([4, 6], deadline=deadline, uncertainty=Uncertainty(0.5, budget=2))
    assert drive(gymnasium.make(ON_TIME, scenario=scenario))[1] == reward


@settings(max_examples=60)
@given(st.lists(st.floats(0.01, 5), min_size=1, max_size=5), st.floats(0.1, 15), st.integers(1, 50))
def test_rounding_never_lets_a_late_robot_in_and_loses_at_most_a_tick_a_move(times, deadline, ticks):
    env = gymnasium.make(ON_TIME, scenario=corridor(times, deadline=deadline), ticks=ticks)
    if drive(env)[1]:
        assert sum(times) <= deadline * (1 + 1e-8)
    else:
        assert sum(times) + len(times) * env.unwrapped.clock.tick > deadline


@pytest.mark.parametrize("name", ["two-routes", "office"])
def test_sampled_episodes_agree_with_the_evaluator(name):
    policy = blurred(swarm_solvers.solve(name, objective="on-time").policy, 0.1)
    episodes = single_episodes(gymnasium.make(ON_TIME, scenario=name), policy, 3000)
    assert_agree(episodes, swarm_solvers.evaluate(name, policy))


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ({}, "OnTimeVectorEnv"),
        ({"vector_kwargs": {"autoreset_mode": "SameStep"}}, "SyncVectorEnv"),
        ({"wrappers": [gymnasium.wrappers.RecordEpisodeStatistics]}, "SyncVectorEnv"),
    ],
)
def test_make_vec_is_native_unless_given_what_only_the_looping_env_takes(arguments, kind):
    assert type(gymnasium.make_vec("SwarmGym/OnTime-v0", 2, **arguments)).__name__ == kind
