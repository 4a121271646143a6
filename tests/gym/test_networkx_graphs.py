import networkx as nx
import numpy as np
import pytest

from swarm_gym import Power, ScenarioError, Vertex, from_networkx

MISSION = {"start": 0, "targets": [1], "deadline": 3, "levels": 2}


def one_edge(**attributes_of_start):
    graph = nx.Graph()
    graph.add_node(0, **attributes_of_start)
    graph.add_edge(0, 1, t_min=1, t_max=2, safety=Power(0.5, 2))
    return graph


@pytest.mark.parametrize("pos", [(3, 4), [3, 4, 9], np.array([3.0, 4.0])])
def test_a_position_gives_x_and_y(pos):
    assert from_networkx(one_edge(pos=pos), **MISSION).vertices[0] == Vertex("0", 3, 4)


@pytest.mark.parametrize("pos", [None, 3, (3,)])
def test_a_position_that_is_no_pair_is_named(pos):
    with pytest.raises(ScenarioError, match="node 0: pos"):
        from_networkx(one_edge(pos=pos), **MISSION)


@pytest.mark.parametrize("target", [1, "1"])
def test_a_lone_target_is_refused(target):
    with pytest.raises(ScenarioError, match=r"targets .*list"):
        from_networkx(one_edge(), **MISSION | {"targets": target})
