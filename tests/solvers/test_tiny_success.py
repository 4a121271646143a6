"""A success far below the rounding of 1 is optimised like any other."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings

from swarm_gym import Edge, Scenario, Table, Uncertainty, Vertex
from swarm_solvers import InfeasibleError, evaluate, frontier, on_time_bounds, solve
from swarm_solvers.expected import solving
from swarm_solvers.loss import MINUS_SUCCESS
from tests.random_scenarios import random_scenario, seeds, sketch

UNCERTAINTIES = [None, Uncertainty(0.5, budget=0.3)]


def corridor(length, chance, deadline, uncertainty=None):
    """Each edge takes 2 with this chance of success, or 1 with half of it."""
    return Scenario(
        vertices=[Vertex(vertex) for vertex in range(length + 1)],
        edges=[Edge(v, v + 1, 1, 2, Table([1, 2], [chance / 2, chance])) for v in range(length)],
        directed=True,
        start=0,
        targets=[length],
        time_step=1,
        deadline=deadline,
        uncertainty=uncertainty,
    )


def relatively(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("arguments", [{}, {"method": "lp"}, {"objective": "on-time"}])
@pytest.mark.parametrize("uncertainty", UNCERTAINTIES)
@pytest.mark.parametrize(("length", "chance"), [(60, 0.5), (200, 0.1)])
def test_a_slack_deadline_gives_the_safest_route(length, chance, uncertainty, arguments):
    solution = solve(corridor(length, chance, 10 * length, uncertainty), **arguments)
    assert solution.success_probability == relatively(chance**length, 1e-12)
    assert solution.gap <= 1e-9 * chance**length


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_a_tight_deadline_hurries_over_the_first_edge(method):
    # Slow throughout takes 4 on average. Hurrying first takes 1 + 4 / 4 and halves the success.
    solution = solve(corridor(80, 0.5, 3), method=method)
    assert solution.success_probability == relatively(0.75 * 0.5**80)
    assert solution.time_price == relatively(0.25 * 0.5**80)
    assert solution.gap <= 1e-7 * 0.5**80


def test_on_time_hurries_over_as_few_edges_as_it_can():
    scenario = corridor(80, 0.5, 150)
    solution = solve(scenario, objective="on-time")
    assert solution.success_probability == relatively(0.5**90)
    assert on_time_bounds(scenario, [[1, 0]] * 82) == relatively((0.25**80, 0.25**80))


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES)
def test_an_early_stop_has_a_true_gap(uncertainty):
    scenario = corridor(80, 0.5, 1.9, uncertainty)
    optimum = solve(scenario).success_probability
    hurried = solve(scenario, time_limit=0)
    assert hurried.success_probability < 0.999 * optimum <= hurried.success_probability + hurried.gap < 1e-20


@pytest.mark.parametrize("uncertainty", UNCERTAINTIES)
def test_the_frontier_keeps_its_digits(uncertainty):
    scenario = corridor(80, 0.5, 3, uncertainty)
    curve = frontier(scenario)
    optimum = solve(scenario, method="lp").success_probability
    assert curve.success_at(3) == relatively(optimum, 1e-3)
    assert curve.deadline_for(optimum) == pytest.approx(3, rel=1e-3)
    with pytest.raises(InfeasibleError):
        curve.deadline_for(0.5**79)


def test_unvisited_vertices_take_the_safest_route_however_unsafe():
    scenario = corridor(80, 0.5, 1000)
    policy = solve(scenario.replace(start=79)).policy
    assert evaluate(scenario, policy.probabilities).success_probability == relatively(0.5**80)


def with_last_hurdle(scenario, chance):
    """The old target leads to the new one by an edge that takes next to no time."""
    hurdle = Edge(scenario.targets[0], "beyond", 1e-12, 1e-12, Table([0], [chance]))
    edges = [edge for edge in scenario.edges if edge.u != scenario.targets[0]]
    return scenario.replace(
        vertices=[*scenario.vertices, Vertex("beyond")],
        edges=[*edges, hurdle],
        targets=["beyond"],
        directed=True,
        deadline=scenario.deadline + 1e-3,  # Or rounding would decide whether the hurdle is in time.
    )


@settings(max_examples=30)
@given(seeds)
def test_a_last_hurdle_only_scales_the_optimum(seed):
    scenario = random_scenario(seed)
    try:
        optimum = solve(with_last_hurdle(scenario, 1.0)).success_probability
    except InfeasibleError:
        return
    for method, chance in itertools.product(["lp", "fast"], [1e-5, 1e-120]):
        solution = solve(with_last_hurdle(scenario, chance), method=method)
        found = np.array([solution.success_probability, solution.success_probability + solution.gap])
        assert found / chance == pytest.approx([optimum, optimum], abs=1e-6)


def test_a_feasible_policy_survives_a_timeout_in_the_search_for_more_digits():
    search = solving._search

    def out_of_time_for_digits(pricer, *arguments):
        if pricer.loss == MINUS_SUCCESS:
            raise TimeoutError
        return search(pricer, *arguments)

    scenario = sketch(("s", "g", 1, 1e-5), ("s", "g", 9, 0.9), deadline=1)
    with patch.object(solving, "_search", side_effect=out_of_time_for_digits) as searches:
        assert solve(scenario).success_probability == relatively(1e-5)
    assert searches.call_count == 2
