import hashlib
import itertools

import networkx as nx
import numpy as np
import pytest

import swarm_gym
import swarm_solvers
from swarm_baselines.shortest_route import route_policy
from swarm_gym import ScenarioError
from swarm_gym.scenarios.families import FAMILIES, SPLITS, family_map, split_seeds

# Published results rest on these. Never edit a line: give the changed family a new name.
FROZEN = {
    ("rooms", "train"): "7b75bfb3dd130cb6",
    ("rooms", "validation"): "3dd96df715a4b3d8",
    ("rooms", "test"): "07f669777c18a3c1",
    ("rooms", "large"): "714abe8b54d1006a",
    ("streets", "train"): "a7307a22afb0971c",
    ("streets", "validation"): "1cd54541beb16b36",
    ("streets", "test"): "bf427f9a60772e4f",
    ("streets", "large"): "94bab50a96c75e61",
    ("terrain", "train"): "3a3d266fb0a0991c",
    ("terrain", "validation"): "0e7c9f7fa53665c8",
    ("terrain", "test"): "fc6271cfa6e86840",
    ("terrain", "large"): "a745b3370df6c4a6",
}


def split_fingerprint(family, split):
    digest = hashlib.sha256()
    for scenario in (family_map(family, seed) for seed in split_seeds(split, 100)):
        mission = [scenario.index(scenario.start), scenario.index(*scenario.targets), scenario.deadline]
        edges = [(e.t_min, e.t_max, e.length, e.safety.scale, e.safety.shape) for e in scenario.edges]
        places = [(vertex.x, vertex.y) for vertex in scenario.vertices]
        for numbers in ([*mission, scenario.levels, scenario.directed], places, scenario.edge_ends, edges):
            digest.update(np.array(numbers, dtype="<f8").tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize(("family", "split"), list(itertools.product(FAMILIES, SPLITS)))
def test_every_split_is_frozen_and_of_its_size(family, split):
    assert split_fingerprint(family, split) == FROZEN[family, split]
    least, most = (210, 380) if split == "large" else (25, 56)
    assert all(least <= len(family_map(family, seed).vertices) <= most for seed in split_seeds(split, 100))


def test_splits_share_no_seed():
    for a, b in itertools.combinations(SPLITS.values(), 2):
        assert a[-1] < b[0]
    assert [len(SPLITS[split]) for split in ("validation", "test", "large")] == [100] * 3


@pytest.mark.parametrize("family", FAMILIES)
def test_maps_are_connected_and_feasible_and_have_16_actions(family):
    for seed in [*range(30), SPLITS["large"][0]]:
        scenario = family_map(family, seed)
        graph = nx.DiGraph() if scenario.directed else nx.Graph()
        graph.add_weighted_edges_from((edge.u, edge.v, edge.t_min) for edge in scenario.edges)
        assert len(graph) == len(scenario.vertices)
        assert nx.is_strongly_connected(graph.to_directed())
        least = nx.dijkstra_path_length(graph, scenario.start, scenario.targets[0])
        assert 1.19 < scenario.deadline / least < 1.61
        assert scenario.model().action_count == 16


@pytest.mark.parametrize("family", FAMILIES)
def test_the_rule_that_learns_nothing_is_far_from_the_optimum(family):
    regrets = []
    for seed in split_seeds("validation", 25):
        scenario = family_map(family, seed)
        rule = swarm_solvers.evaluate(scenario, route_policy(scenario.model(), None))
        regrets.append(swarm_solvers.solve(scenario).success_probability - rule.success_probability)
    assert np.mean(regrets) > 0.05


@pytest.mark.parametrize("family", FAMILIES)
def test_a_map_loads_by_name_and_survives_a_file(family, tmp_path):
    scenario = swarm_gym.load_scenario(f"{family}:17")
    assert scenario.name == f"{family}:17"
    swarm_gym.save_scenario(scenario, tmp_path / "map.json")
    assert swarm_gym.load_scenario(tmp_path / "map.json") == scenario == family_map(family, np.int64(17))


def test_a_link_between_rooms_passes_through_a_door():
    scenario = family_map("rooms", 17)
    pixels = scenario.floor_plan.pixels()[::-1]
    centres = np.array([(v.x, v.y) for v in scenario.vertices])
    linked = set(map(tuple, scenario.edge_ends.tolist()))
    for u, v in itertools.combinations(range(len(centres)), 2):
        if (centres[u] == centres[v]).any() and (u, v) in linked | {(u, u + 1)}:
            x, y = (np.linspace(centres[u], centres[v], 200) / scenario.floor_plan.resolution).astype(int).T
            assert pixels[y, x].all() == ((u, v) in linked)


@pytest.mark.parametrize("seed", ["", "x", "-1", "1.5", " 1", "²", "9" * 5000])
def test_a_name_with_a_bad_seed_is_explained(seed):
    with pytest.raises(ScenarioError, match="as in rooms:17"):
        swarm_gym.load_scenario(f"rooms:{seed}")


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (family_map, ("room", 1), "family.*'room'"),
        (family_map, ("rooms", True), "seed.*True"),
        (family_map, ("rooms", 10**18), "at most 18 digits"),
        (split_seeds, ("training",), "split.*training"),
        (split_seeds, ("test", 101), "maps.*100.*101"),
        (split_seeds, ("train", 0), "maps.* 0"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(ScenarioError, match=message):
        function(*arguments)
