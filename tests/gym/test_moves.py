import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swarm_gym
from swarm_gym import Edge, Power, Scenario, Table, Vertex
from swarm_gym.wrappers import ShapeReward

IDS = ["SwarmGym/Deploy-v0", "SwarmGym/OnTime-v0"]


def triangle(unit=1.0, risk=0.1):
    """The quickest route, a-b-c, takes 4; the edge a-c takes 5."""
    times = {("a", "b"): 1, ("b", "c"): 3, ("a", "c"): 5}
    edges = [Edge(u, v, t * unit, 2 * t * unit, Table([0], [1 - risk])) for (u, v), t in times.items()]
    vertices = [Vertex(name) for name in "abc"]
    return Scenario(start="a", targets=["c"], deadline=8 * unit, levels=2, vertices=vertices, edges=edges)


def first_observation(scenario, kind="moves", env_id=IDS[0]):
    return gymnasium.make(env_id, scenario=scenario, observation=kind).reset(seed=0)[0]


def test_rows_equal_those_worked_by_hand():
    slack = slow = math.log(2)
    assert first_observation(triangle()) == pytest.approx(
        np.array(
            [
                [1, 0, 1 / 4, 0, 0, 1, slack],
                [1, slow, 2 / 4, 0, 0, 1, slack],
                [1, 0, 5 / 4, 1 / 5, 1 / 4, 1, slack],
                [1, slow, 10 / 4, 1 / 5, 1 / 4, 1, slack],
            ]
        )
    )


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("kind", ["moves", "moves-with-risks"])
def test_the_unit_of_time_does_not_show(kind, env_id):
    in_minutes, in_seconds = (first_observation(triangle(unit), kind, env_id) for unit in (1, 60))
    assert in_seconds == pytest.approx(in_minutes, abs=1e-6)


def test_risks_show_only_when_asked_for():
    assert (first_observation(triangle(risk=0.1)) == first_observation(triangle(risk=0.6))).all()
    hazards = first_observation(triangle(), "moves-with-risks")[:, -1]
    assert np.exp(hazards) == pytest.approx(-math.log(0.9) * 4 / np.array([1, 2, 5, 10]))


def test_a_hard_deadline_adds_the_time_left():
    env = gymnasium.make(IDS[1], scenario=triangle(risk=0), observation="moves")
    env.reset(seed=0)
    assert env.step(1)[0][:, -1] == pytest.approx(math.log((8 - 2) / 3))


def test_spare_rows_repeat_the_real_ones_and_are_marked():
    env = gymnasium.make(IDS[0], scenario="office", observation="moves")
    rows, info = env.reset(seed=0)
    count = info["action_mask"].sum()
    assert count < len(rows)
    assert (rows[:, 0] == info["action_mask"]).all()
    assert (rows[:, 1:] == rows[np.arange(len(rows)) % count, 1:]).all()


@pytest.mark.parametrize("env_id", IDS)
def test_instant_moves_dead_ends_and_certain_failure_stay_in_the_space(env_id):
    edges = [
        Edge("a", "b", 0, 2, Power(1, 2)),
        Edge("a", "pit", 1, 1, Power(0, 2)),
        Edge("a", "b", 0, 0, Power(0, 2)),
        Edge("b", "c", 1, 2, Table([0], [0])),
    ]
    vertices = [Vertex(name) for name in ("a", "b", "c", "pit")]
    scenario = dataclasses.replace(triangle(), directed=True, vertices=vertices, edges=edges)
    env = gymnasium.make(env_id, scenario=scenario, observation="moves-with-risks").unwrapped
    assert all(
        env.observer(state) in env.observation_space for state in range(env.observer.dynamics.state_count)
    )
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("kind", ["vertex", "features", "moves"])
def test_the_native_vector_env_steps_as_the_scalar_one(env_id, kind):
    office = swarm_gym.load_scenario("office")
    safe = office.replace(edges=[dataclasses.replace(edge, safety=Power(0, 2)) for edge in office.edges])
    native, looped = (
        gymnasium.make_vec(env_id, 3, vectorization_mode=mode, scenario=safe, observation=kind)
        for mode in ("vector_entry_point", "sync")
    )
    assert (native.reset(seed=0)[0] == looped.reset(seed=0)[0]).all()
    for actions in np.random.default_rng(0).integers(native.single_action_space.n, size=(60, 3)):
        for ours, theirs in zip(native.step(actions)[:4], looped.step(actions)[:4], strict=True):
            assert (ours == theirs).all()


@pytest.mark.parametrize("env_id", IDS)
def test_shaping_gives_the_rewards_that_it_gives_with_vertices(env_id):
    rewards = []
    for kind in ("vertex", "moves"):
        env = ShapeReward(gymnasium.make(env_id, scenario=triangle(risk=0), observation=kind))
        env.reset(seed=0)
        rewards.append([env.step(action)[1] for action in (0, 0, 0, 2)])
    assert rewards == [pytest.approx([1 / 4, -1 / 4, 1 / 4, 3 / 4])] * 2
