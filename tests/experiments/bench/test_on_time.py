import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_gym
import swarm_solvers
from swarm_experiments import score
from swarm_gym import Policy
from swarm_gym.core.clock import Clock


@pytest.mark.parametrize(("detour", "success"), [(0, 0.7), (0.75, 0.175), (1, 0)])
def test_the_detour_is_always_late(detour, success):
    result = score([[1 - detour, detour]] * 4, "two-routes", objective="on-time")
    assert (result.success_probability, result.regret, result.violation) == pytest.approx(
        (success, 0.7 - success, 0)
    )


def test_a_function_sees_the_clock():
    env_rows = []
    score(lambda state: env_rows.append(state) or [1, 0], "two-routes", objective="on-time")
    ticks = Clock.for_model(swarm_gym.load_scenario("two-routes").model()).ticks
    # It is asked more than once, to see that it answers the same.
    assert set(env_rows) == set(range(4 * (ticks + 1)))


@pytest.mark.parametrize("name", ["five-lanes", "office"])
def test_the_solvers_policy_has_no_regret(name):
    policy = swarm_solvers.solve(name, objective="on-time").policy
    assert score(policy, name, objective="on-time").regret == pytest.approx(0, abs=1e-12)


@settings(max_examples=12)
@given(st.sampled_from(["two-routes", "five-lanes", "crash-loophole"]), st.integers(0, 1000), st.booleans())
def test_figures_equal_those_of_the_sparse_solve(name, seed, stationary):
    model = swarm_gym.load_scenario(name).model()
    clock = Clock.for_model(model)
    places = model.vertex_count + 1
    table = np.random.default_rng(seed).dirichlet([1] * model.action_count, (clock.ticks + 1) * places)
    if stationary:
        table = np.tile(table[:places], (clock.ticks + 1, 1))
    expected = swarm_solvers.evaluate(name, Policy(table, clock=clock))
    result = score(table[:places] if stationary else Policy(table, clock=clock), name, objective="on-time")
    for figure in ("success_probability", "failure_probability", "expected_time", "worst_case_time"):
        assert getattr(result, figure) == pytest.approx(getattr(expected, figure))


def test_a_bare_table_with_the_clocks_rows_gets_the_clock():
    table = swarm_solvers.solve("five-lanes", objective="on-time").policy.probabilities
    assert score(table, "five-lanes", objective="on-time").regret == pytest.approx(0, abs=1e-12)
