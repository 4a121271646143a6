"""A small solve loads no more than it needs, and its kernels give the same bits as plain Python."""

import math
import subprocess
import sys
from unittest.mock import patch

import pytest
from hypothesis import given, settings

import swarm_solvers
from swarm_solvers import InfeasibleError, compiled, on_time_bounds, solve_model
from tests.random_scenarios import random_scenario, seeds

SMALL_THEN_LARGE = """
import sys, swarm_solvers
assert not {"numba", "highspy", "swarm_solvers.solving"} & sys.modules.keys()
from swarm_solvers import edges_to_measure, on_time_bounds, solve
solution = solve("office")
on_time_bounds("office", solution.policy)
edges_to_measure("office", solution)
assert not {"numba", "swarm_solvers.swarm", "swarm_solvers.cmdp"} & sys.modules.keys()
solve("city")
assert "numba" in sys.modules
assert swarm_solvers.swarm.deploy is swarm_solvers.deploy
"""


def test_only_a_large_model_loads_numba():
    subprocess.run([sys.executable, "-c", SMALL_THEN_LARGE], check=True)


def test_every_public_name_is_found_and_no_other():
    for name in swarm_solvers.__all__:
        assert getattr(swarm_solvers, name).__name__ == name
    assert set(swarm_solvers.__all__) <= set(dir(swarm_solvers))
    with pytest.raises(AttributeError, match="solv"):
        _ = swarm_solvers.solv


def test_many_small_calls_end_in_compilation():
    kernel = compiled.lazily_compiled(lambda: 40)(lambda: "interpreted")
    with patch.multiple(compiled, _steps_left=100, compiled=lambda _: lambda: "compiled"):
        assert [kernel() for _ in range(5)] == ["interpreted"] * 3 + ["compiled"] * 2


def figures(scenario):
    try:
        solution = solve_model(scenario.model())
    except InfeasibleError as error:
        return error.smallest_deadline
    on_time = on_time_bounds(scenario, solution.policy)
    return solution.occupation.tolist(), solution.gap, solution.time_price, on_time


@settings(max_examples=100)
@given(seeds)
def test_plain_python_gives_the_same_bits(seed):
    scenario = random_scenario(seed)
    with patch.object(compiled, "_steps_left", 0):
        expected = figures(scenario)
    with patch.multiple(compiled, _steps_left=math.inf, _MOST_STEPS_A_CALL=math.inf):
        assert figures(scenario) == expected
        assert compiled._steps_left == math.inf
