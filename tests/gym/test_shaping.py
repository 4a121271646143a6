import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_gym
from swarm_gym import Edge, Scenario, ScenarioError, Table, Vertex
from swarm_gym.envs.wrappers.shaping import progress
from swarm_gym.wrappers import ShapeReward, ShapeVectorReward
from tests.experiments.bench import oracle

DEPLOY = "SwarmGym/Deploy-v0"
OFFICE = swarm_gym.load_scenario("office")
POTENTIAL = np.random.default_rng(0).normal(size=len(OFFICE.vertices))


def test_progress_counts_the_quickest_of_parallel_edges():
    safe = Table([1], [1.0])
    links = [("s", "a", 9), ("s", "a", 1), ("a", "g", 3), ("s", "far", 1), ("far", "s", 50), ("s", "pit", 1)]
    scenario = Scenario(
        directed=True,
        vertices=[Vertex(name) for name in ("s", "a", "g", "far", "pit")],
        edges=[Edge(u, v, time, time + 2, safe) for u, v, time in links],
        start="s",
        targets=["g"],
        time_step=1,
        deadline=9,
    )
    assert progress(scenario.model()).tolist() == [0, 0.25, 1, -1, -1]


@pytest.mark.parametrize("name", ["two-routes", "crash-loophole", "five-lanes"])
@pytest.mark.parametrize("own_potential", [False, True])
def test_the_optimum_of_the_shaped_rewards_is_unchanged(name, own_potential):
    model = swarm_gym.load_scenario(name).model()
    rng = np.random.default_rng(1)
    potential = rng.normal(size=model.vertex_count) if own_potential else None
    env = ShapeReward(gymnasium.make(DEPLOY, scenario=name), potential)
    seen = np.full((model.move_count, 2), np.nan)
    vertex, _ = env.reset(seed=0)
    for action in rng.integers(model.action_count, size=12_000):
        move = model.move(vertex, action)
        vertex, reward, terminated, *_ = env.step(action)
        seen[move, int(vertex == model.failed)] = reward
        if terminated:
            vertex, _ = env.reset()
    chances = np.column_stack([model.success, model.failure])
    rewards = np.where(chances > 0, chances * seen, 0).sum(axis=1)
    assert not np.allclose(rewards, model.success * (model.head == model.target))
    offset = potential[model.start] if own_potential else 0
    assert oracle.optimum(model, rewards=rewards) + offset == pytest.approx(oracle.optimum(model), abs=1e-9)


@settings(max_examples=40)
@given(
    st.integers(0, 1000),
    st.sampled_from([DEPLOY, "SwarmGym/OnTime-v0"]),
    st.sampled_from(["vertex", "features"]),
    st.floats(0.5, 1),
)
def test_an_episodes_hints_sum_to_a_constant(seed, env_id, observation, gamma):
    env = ShapeReward(gymnasium.make(env_id, scenario=OFFICE, observation=observation), POTENTIAL, gamma)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    hints = []
    terminated = False
    while not terminated:
        _, reward, terminated, _, info = env.step(env.action_space.sample())
        hints.append(reward - info["is_success"])
    assert hints @ gamma ** np.arange(len(hints)) == pytest.approx(-POTENTIAL[OFFICE.index("entrance")])


def test_truncation_keeps_the_potential():
    env = ShapeReward(gymnasium.make(DEPLOY, scenario="two-routes", max_steps=1), [1, 5, 9])
    env.reset(seed=0)
    assert env.step(1)[1:4] == (4, False, True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("observation", ["vertex", "features"])
def test_vector_hints_follow_the_formula_in_every_mode(mode, observation):
    options = {"scenario": OFFICE, "autoreset_mode": mode, "max_steps": 6, "target": "S2"}
    plain = gymnasium.make_vec(DEPLOY, 16, **options)
    shaped = ShapeVectorReward(
        gymnasium.make_vec(DEPLOY, 16, observation=observation, **options), POTENTIAL, 0.9
    )
    (here, _), _ = plain.reset(seed=3), shaped.reset(seed=3)
    resetting = np.zeros(16, dtype=bool)
    endings = set()
    for actions in np.random.default_rng(0).integers(OFFICE.model().action_count, size=(150, 16)):
        there, rewards, terminated, truncated, info = plain.step(actions)
        reached = info.get("final_obs", there)
        expected = [
            0 if resetting[i] else (0 if terminated[i] else 0.9 * POTENTIAL[reached[i]]) - POTENTIAL[here[i]]
            for i in range(16)
        ]
        assert shaped.step(actions)[1] - rewards == pytest.approx(expected)
        endings |= set(zip(rewards, terminated, truncated, strict=True))
        here = there
        ended = terminated | truncated
        if mode == "NextStep":
            resetting = ended
        elif mode == "Disabled" and ended.any():
            here, _ = plain.reset(options={"reset_mask": ended})
            shaped.reset(options={"reset_mask": ended})
    assert len(endings) == 4, "arrivals, failures, truncations and ordinary steps must all occur"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"potential": [1, 2]}, "each of 3"),
        ({"potential": [0, np.nan, 1]}, "finite"),
        ({"gamma": 2}, "gamma"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(ScenarioError, match=cause):
        ShapeReward(gymnasium.make(DEPLOY, scenario="two-routes"), **options)


def test_environments_that_hide_the_vertex_are_refused():
    with pytest.raises(ScenarioError, match="before any wrapper"):
        ShapeReward(gymnasium.wrappers.FlattenObservation(gymnasium.make(DEPLOY))).reset()
    with pytest.raises(ScenarioError, match="wrap each copy"):
        ShapeVectorReward(gymnasium.make_vec(DEPLOY, 2, vectorization_mode="sync"))


@pytest.mark.parametrize(
    ("env_id", "options"), [("Procedural-v0", {"maps": 1}), ("Deploy-v0", {"observation": "graph"})]
)
def test_changing_maps_and_whole_graphs_are_refused(env_id, options):
    for make, shape in (gymnasium.make, ShapeReward), (gymnasium.make_vec, ShapeVectorReward):
        with pytest.raises(ScenarioError, match="be shaped"):
            shape(make(f"SwarmGym/{env_id}", **options))


def test_a_native_vector_of_teams_is_refused_for_being_teams():
    with pytest.raises(ScenarioError, match="one robot"):
        ShapeVectorReward(gymnasium.make_vec("SwarmGym/Swarm-v0", 2))
