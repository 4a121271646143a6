import subprocess
import sys

import pytest

from swarm_baselines import ALGORITHMS, Algorithm, load_learner
from swarm_gym import Edge, Power, Scenario, ScenarioError, Vertex


def corridor(length):
    vertices = [Vertex(str(place)) for place in range(length + 1)]
    edges = [Edge(str(place), str(place + 1), 1, 2, Power(0.1, 2)) for place in range(length)]
    return Scenario(
        vertices=vertices, edges=edges, start="0", targets=[str(length)], deadline=length, time_step=1
    ).model()


def test_listing_the_algorithms_loads_no_heavy_library():
    program = "import sys; from swarm_baselines import ALGORITHMS; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    heavy = {"scipy", "numba", "torch", "matplotlib", "networkx", "PIL", "pettingzoo"}
    assert heavy & set(loaded.stdout.split()) == set()


@pytest.mark.parametrize(("length", "steps"), [(3, 2_000_000), (50, 2_500_000), (200, 8_000_000)])
def test_a_long_route_lengthens_only_the_runs_that_declare_it(length, steps):
    model = corridor(length)
    assert ALGORITHMS["pid-lag"].steps_on(model) == steps
    assert ALGORITHMS["primal-dual"].steps_on(model) == 2_000_000
    assert Algorithm("", 10, "anywhere:learn", least_episodes=7).steps_on(model) == 7 * length


@pytest.mark.parametrize(
    ("name", "cause"), [("pid-lagg", "'pid-lag'"), ("?", "primal-dual"), ("model-based", "planner")]
)
def test_a_learner_that_cannot_be_loaded_says_why(name, cause):
    with pytest.raises(ScenarioError, match=cause):
        load_learner(name)
