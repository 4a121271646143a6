import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swarm_solvers
from swarm_gym import ScenarioError
from swarm_gym.envs.observations import Observer
from swarm_gym.scenarios.families import SPLITS, family_map

ID = "SwarmGym/Procedural-v0"
KINDS = ["moves-with-risks", "moves", "graph", "vertex"]


def same(a, b):
    return gymnasium.utils.env_checker.data_equivalence(a, b, exact=True)


def row(batch, copy):
    return {key: part[copy] for key, part in batch.items()} if isinstance(batch, dict) else batch[copy]


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
@pytest.mark.parametrize("observation", KINDS)
def test_both_checkers_pass(observation):
    env = gymnasium.make(ID, family="streets", observation=observation).unwrapped
    check_env(env, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_sb3_trains_on_the_graph():
    env = gymnasium.make(ID, observation="graph", maps=3)
    settings = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [4]}}
    model = pytest.importorskip("stable_baselines3").PPO("MultiInputPolicy", env, **settings).learn(16)
    assert model.predict(env.reset()[0])[0] in env.action_space


def test_each_reset_draws_from_the_chosen_maps():
    def drawn(**arguments):
        env = gymnasium.make(ID, **arguments)
        return [env.reset(seed=None if turn else 0)[1]["map_seed"] for turn in range(20)]

    assert len(set(drawn())) == 20
    assert drawn() == drawn()
    assert set(drawn(maps=3)) == {0, 1, 2}
    assert set(drawn(maps=[5, 70])) == {5, 70}
    assert set(drawn(split="validation")) <= set(SPLITS["validation"])


@pytest.mark.parametrize("relative", [False, True])
def test_an_episode_is_that_of_the_deploy_env_on_its_map(relative):
    env = gymnasium.make(ID, family="terrain", relative_cost=relative)
    plain = gymnasium.make("SwarmGym/Deploy-v0", scenario="terrain:17", observation="moves-with-risks")
    deadline = family_map("terrain", 17).deadline
    assert same(env.reset(seed=3, options={"map_seed": 17})[0], plain.reset(seed=3)[0])
    for action in np.random.default_rng(0).integers(16, size=1000):
        (*ours, info), (*theirs, expected) = env.step(action), plain.step(action)
        assert same(ours, theirs)
        assert (info["deadline"], info["map_seed"]) == (1 if relative else deadline, 17)
        assert info["cost"] / info["deadline"] == pytest.approx(expected["cost"] / deadline)
        if ours[2]:
            break


def test_the_graph_is_the_map_and_an_action_follows_its_edge():
    env = gymnasium.make(ID, family="streets", observation="graph")
    seen, _ = env.reset(seed=0, options={"map_seed": 4})
    scenario = env.unwrapped.scenario
    nodes, (tails, heads) = seen["nodes"][seen["node_mask"]], seen["edge_index"][:, seen["edge_mask"]]
    ids = [vertex.id for vertex in scenario.vertices]
    assert len(nodes) == len(ids)
    assert sorted((ids[u], ids[v]) for u, v in zip(tails, heads, strict=True)) == sorted(
        [(edge.u, edge.v) for edge in scenario.edges] * 4
    )
    assert [ids[vertex] for vertex in nodes.argmax(axis=0)] == [scenario.start] * 2 + [*scenario.targets]
    terminated = False
    while not terminated:
        out = np.flatnonzero(tails == seen["nodes"][:, 0].argmax())
        action = env.np_random.integers(len(out))
        seen, reward, terminated, _, _ = env.step(action)
        expected = [] if terminated and not reward else [heads[out[action]]]
        assert np.flatnonzero(seen["nodes"][:, 0]).tolist() == expected


def test_a_large_map_needs_room_in_the_graph():
    large = {"map_seed": SPLITS["large"][0]}
    with pytest.raises(ScenarioError, match="max_vertices: 64"):
        gymnasium.make(ID, observation="graph").reset(options=large)
    for arguments in ({"observation": "graph", "max_vertices": 384}, {}):
        env = gymnasium.make(ID, **arguments)
        assert env.reset(options=large)[0] in env.observation_space


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_map_of_the_vector_env_agrees_with_the_exact_evaluator(mode):
    seeds = [3, 8, 21]
    copies = 2000
    envs = gymnasium.make_vec(
        ID, 3 * copies, maps=seeds, copies_per_map=copies, observation="vertex", autoreset_mode=mode
    )
    vertices, info = envs.reset(seed=0)
    maps = info["map_seed"]
    rng = np.random.default_rng(0)
    optima = {seed: swarm_solvers.solve(family_map("rooms", seed)) for seed in seeds}
    arrived = np.zeros(len(maps))
    spent = np.zeros(len(maps))
    running = np.ones(len(maps), bool)
    while running.any():
        actions = np.zeros(len(maps), int)
        for seed, optimum in optima.items():
            actions[maps == seed] = optimum.policy.sample(vertices[maps == seed], rng)
        vertices, rewards, terminated, _, info = envs.step(actions)
        assert (info["map_seed"] == maps).all()
        arrived += running * rewards
        spent += running * (info["cost"] + info.get("final_info", {"cost": 0})["cost"])
        running &= ~terminated
    for seed, optimum in optima.items():
        assert (info["deadline"][maps == seed] == family_map("rooms", seed).deadline).all()
        for sample, exact in ((arrived, optimum.success_probability), (spent, optimum.expected_time)):
            sample = sample[maps == seed]
            assert abs(sample.mean() - exact) < 4 * sample.std() / np.sqrt(copies)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_episodes_stay_on_their_maps_while_the_pool_is_renewed(mode):
    arguments = {"pool_size": 3, "episodes_per_map": 2, "autoreset_mode": mode, "relative_cost": True}
    envs = gymnasium.make_vec(ID, 8, observation="vertex", max_steps=6, **arguments)
    vertices, info = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    seen = set()
    ended = np.zeros(8, bool)
    for _ in range(40):
        before = vertices
        maps = info["map_seed"]
        actions = rng.integers(16, size=8)
        moved = np.flatnonzero(~ended) if mode == "NextStep" else range(8)
        vertices, _, terminated, truncated, info = envs.step(actions)
        ended = terminated | truncated
        for robot in moved:
            final = mode == "SameStep" and ended[robot]
            after, about = (info["final_obs"], info["final_info"]) if final else (vertices, info)
            model = family_map("rooms", maps[robot]).model()
            move = model.move(before[robot], actions[robot])
            assert about["map_seed"][robot] == maps[robot]
            assert after[robot] in (model.head[move], model.failed)
            assert terminated[robot] == (after[robot] in (model.target, model.failed))
            assert about["cost"][robot] == pytest.approx(model.time[move] / model.deadline)
        if mode == "Disabled" and ended.any():
            vertices, info = envs.reset(options={"reset_mask": ended})
        seen.update(maps)
    assert len(seen) > 12


@pytest.mark.parametrize("observation", KINDS[:3])
def test_the_vector_env_shows_what_the_observer_of_each_map_shows(observation):
    shown, numbered = (
        gymnasium.make_vec(ID, 6, maps=4, observation=kind) for kind in (observation, "vertex")
    )
    results = shown.reset(seed=1), numbered.reset(seed=1)
    for actions in np.random.default_rng(0).integers(16, size=(25, 6)):
        (batch, *_, info), (vertices, *_) = results
        assert batch in shown.observation_space
        for robot, (seed, vertex) in enumerate(zip(info["map_seed"], vertices, strict=True)):
            scenario = family_map("rooms", seed)
            assert same(row(batch, robot), Observer(scenario, scenario.model(), observation)(int(vertex)))
        results = shown.step(actions), numbered.step(actions)


def test_a_seed_repeats_the_vector_env_and_a_copy_carries_on_alike():
    envs = gymnasium.make_vec(ID, 4, pool_size=2, episodes_per_map=1)

    def steps(envs):
        return [envs.step([0, 4, 8, 12]) for _ in range(15)]

    envs.reset(seed=5)
    twins = copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))
    first = steps(envs)
    envs.reset(seed=5)
    assert all(same(first, steps(each)) for each in (envs, *twins))


def test_a_first_reset_of_some_copies_leaves_the_others_at_their_own_starts():
    envs = gymnasium.make_vec(ID, 4, observation="vertex", copies_per_map=1)
    vertices, info = envs.reset(seed=0, options={"reset_mask": np.array([True, False, False, False])})
    assert vertices.tolist() == [family_map("rooms", seed).model().start for seed in info["map_seed"]]


def test_each_copy_is_rendered_on_its_own_map():
    envs = gymnasium.make_vec(ID, 2, render_mode="ansi", relative_cost=True)
    envs.reset(seed=0, options={"map_seed": [7, 2]})
    envs.step([3, 3])
    for seed, frame in zip([7, 2], envs.render(), strict=True):
        env = gymnasium.make(ID, render_mode="ansi")
        env.reset(seed=0, options={"map_seed": seed})
        env.step(3)
        assert frame == env.render()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"family": "caves"}, {}, "family.*caves"),
        ({"observation": "features"}, {}, "observation.*features"),
        ({"maps": []}, {}, "at least one seed"),
        ({"maps": [1, -1]}, {}, r"maps\[1\] must be"),
        ({"maps": 2.5}, {}, r"maps.*2\.5"),
        ({"copies_per_map": 3}, {}, "does not divide"),
        ({"pool_size": 0}, {}, "pool_size must be"),
        ({}, {"map_seed": [1, 2]}, "one seed or 4"),
        ({}, {"map_seed": 1.5}, r"map_seed.*1\.5"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(ScenarioError, match=message):
        gymnasium.make_vec(ID, 4, **arguments).reset(options=options)
