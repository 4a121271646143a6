import dataclasses
import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from swarm_gym import Edge, Scenario, ScenarioError, Sigmoid, Table, Uncertainty, Vertex, load_scenario
from swarm_solvers import (
    InfeasibleError,
    deploy,
    edges_to_measure,
    evaluate,
    frontier,
    load_plan,
    on_time_bounds,
    save_plan,
    solve,
)
from swarm_solvers.bounded.pricing import RoutePricer
from swarm_solvers.time_limits import SearchMonitor
from tests import oracles
from tests.random_scenarios import random_grid, random_scenario, random_table


def with_random_bounds(scenario, seed):
    """Some edges are known, some unknown, and the others have their risk and safety scaled."""
    rng = random.Random(seed)

    def bounded(edge):
        times = np.arange(edge.t_min, edge.t_max + 0.5)
        safety = np.maximum.accumulate([edge.safety(time) for time in times])
        down, up = rng.choice([(1, 1), (0, 0), *[(rng.uniform(0.5, 1), rng.random())] * 6])
        return dataclasses.replace(
            edge, safety_lower=Table(times, down * safety), safety_upper=Table(times, 1 - up * (1 - safety))
        )

    return scenario.replace(edges=[bounded(edge) for edge in scenario.edges])


def tiny(seed, **settings):
    return with_random_bounds(random_scenario(seed, most_vertices=4, most_levels=2, **settings), seed)


def taking(scenario, keys):
    """The plain scenario in which each edge's truth is the function under its key."""
    edges = zip(scenario.edges, itertools.cycle(keys))
    return scenario.replace(edges=[Edge(e.u, e.v, e.t_min, e.t_max, getattr(e, key)) for e, key in edges])


def pure_policies(scenario):
    """Each deterministic policy that ends: its success at the lower bounds, and its uses at the upper."""
    lower, upper = (oracles.moves_of(taking(scenario, [key])) for key in ("safety_lower", "safety_upper"))
    goal = scenario.targets[0]

    def walks(at, walk):
        visited = [upper[move].tail for move in walk]
        if at == goal or at in visited or (walk and upper[walk[-1]].success == 0):
            yield walk, at, visited
        else:
            for move in (index for index, each in enumerate(upper) if each.tail == at):
                yield from walks(upper[move].head, [*walk, move])

    for walk, end, visited in walks(scenario.start, []):
        alive = np.cumprod([1.0, *(upper[move].success for move in walk)])
        uses = np.zeros(len(upper))
        if end in visited and alive[-1] > 0:
            loop = visited.index(end)
            if alive[-1] == alive[loop]:
                continue
            alive[loop:] /= 1 - alive[-1] / alive[loop]
        uses[walk] = alive[:-1]
        yield (end == goal) * np.prod([lower[move].success for move in walk]), uses


def best_mixture(scenario):
    """The best guarantee of any policy, with memory or not; None if there is none. Cuts find the delays."""
    policies = list(pure_policies(scenario))
    if not policies:
        return None
    successes, uses = (np.array(part) for part in zip(*policies, strict=True))
    moves = oracles.moves_of(scenario)
    times = np.array([move.time for move in moves])
    bounds, budget = oracles.delay_limits(scenario, moves)
    rows = [uses @ times]
    while True:
        result = linprog(-successes, rows, [scenario.deadline] * len(rows), [np.ones(len(uses))], [1])
        if result.status == 2:
            return None
        flow = result.x @ uses
        delays = np.zeros(len(moves))
        left = budget
        for move in np.argsort(-flow):
            delays[move] = min(bounds[move], left)
            left -= delays[move]
        if flow @ (times + delays) <= scenario.deadline + 2e-7:
            return -result.fun
        rows.append(uses @ (times + delays))


@pytest.mark.parametrize("seed", range(40))
def test_the_gap_ends_at_the_best_mixture_of_all_routes(seed):
    scenario = tiny(seed)
    best = best_mixture(scenario)
    if best is None:
        with pytest.raises(InfeasibleError):
            solve(scenario)
        return
    solution = solve(scenario)
    assert solution.worst_case_time <= scenario.deadline * (1 + 1e-9)
    assert solution.success_probability - 1e-6 <= best <= solution.success_probability + solution.gap + 1e-6
    assert best >= solution.success_probability + 0.9 * solution.gap - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_evaluation_is_the_worst_over_all_corners_of_the_bounds(seed):
    scenario = with_random_bounds(random_scenario(seed, most_vertices=3), seed)
    table = random_table(scenario, seed)
    corners = itertools.product(["safety_lower", "safety_upper"], repeat=len(scenario.edges))
    truths = [evaluate(taking(scenario, keys), table) for keys in corners]
    guaranteed = evaluate(scenario, table)
    estimated = evaluate(taking(scenario, ["safety"]), table)
    assert guaranteed.success_probability == pytest.approx(min(each.success_probability for each in truths))
    assert guaranteed.worst_case_time == pytest.approx(max(each.worst_case_time for each in truths))
    assert guaranteed.estimate.success_probability == estimated.success_probability
    assert guaranteed.estimate.worst_case_time == estimated.worst_case_time


@pytest.mark.parametrize("seed", range(10))
def test_on_time_is_the_optimum_at_the_lower_bounds(seed):
    scenario = tiny(seed, uncertain=False)
    solution = solve(scenario, objective="on-time")
    best = oracles.on_time_chance(taking(scenario, ["safety_lower"]))
    assert (solution.success_probability, solution.gap) == pytest.approx((best, 0), abs=1e-12)
    assert on_time_bounds(scenario, solution.policy) == pytest.approx((best, best))


def lanes(*edges, deadline):
    """One-way edges (u, v, time, lower, estimate, upper) from "s" to "g"."""
    names = dict.fromkeys(end for edge in edges for end in edge[:2])
    made = [
        Edge(u, v, t, t, Table([t], [mid]), safety_lower=Table([t], [low]), safety_upper=Table([t], [high]))
        for u, v, t, low, mid, high in edges
    ]
    vertices = [Vertex(name) for name in names]
    return Scenario(
        vertices=vertices, edges=made, directed=True, start="s", targets=["g"], levels=1, deadline=deadline
    )


# The direct edge takes 4. The way through "a" takes 5 + 0.9 * 10 = 14 at worst, and promises 0.8 * 0.9.
FORK = ("s", "g", 4, 0.3, 0.5, 0.6), ("s", "a", 5, 0.8, 0.85, 0.9), ("a", "g", 10, 0.9, 1, 1)


def test_a_fork_by_hand():
    solution = solve(lanes(*FORK, deadline=9))
    assert (solution.success_probability, solution.worst_case_time) == pytest.approx((0.51, 9))
    assert (solution.gap, solution.time_price) == pytest.approx((0, 0.042), abs=1e-9)
    assert solution.estimate.success_probability == pytest.approx((0.5 + 0.85) / 2)
    assert solution.estimate.worst_case_time == pytest.approx((4 + 13.5) / 2)
    with pytest.raises(InfeasibleError, match="smallest feasible deadline is 4"):
        solve(lanes(*FORK, deadline=3))
    with pytest.raises(ScenarioError, match="use fast"):
        solve(lanes(*FORK, deadline=9), method="lp")


def test_a_tiny_guarantee_is_optimised_too():
    gate = ("s", "b", 1, 1e-20, 0.5, 1)
    decoy = ("b", "g", 3, 0.1, 0.5, 1)
    solution = solve(lanes(gate, decoy, *[(u.replace("s", "b"), *rest) for u, *rest in FORK], deadline=10))
    assert solution.success_probability == pytest.approx(0.51e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize("unit", [1e-5, 1e-20])
def test_the_frontier_of_a_tiny_guarantee_keeps_its_digits_and_its_corners(unit):
    edges = [("s", "g", time, units * unit, 0.5, 0.6) for time, units in ((4, 3), (8, 6), (14, 7))]
    curve = frontier(lanes(*edges, deadline=9))
    assert [curve.success_at(deadline) / unit for deadline in (4, 8, 11, 14)] == pytest.approx([3, 6, 6.5, 7])
    assert curve.deadline_for(6 * unit) == pytest.approx(8)
    assert curve.tolerance <= 1e-3 * unit


def test_the_frontier_by_hand():
    curve = frontier(lanes(*FORK, deadline=9))
    assert [curve.success_at(deadline) for deadline in (4, 9, 14, 20)] == pytest.approx(
        [0.3, 0.51, 0.72, 0.72]
    )
    assert curve.estimated_success_probabilities[[0, -1]] == pytest.approx([0.5, 0.85])


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_no_policy_is_further_above_the_frontier_than_its_tolerance(seed):
    scenario = tiny(seed)
    curve = frontier(scenario, tolerance=1e-3)
    for deadline in np.linspace(curve.deadlines[0] + 1e-6, curve.deadlines[-1] + 1, 5):
        excess = best_mixture(scenario.replace(deadline=deadline)) - curve.success_at(deadline)
        assert -1e-6 <= excess <= curve.tolerance + 1e-6


def test_the_edges_to_measure_by_hand():
    scenario = lanes(*FORK, deadline=20)
    advice = edges_to_measure(scenario, solve(scenario))
    assert [(each.u, each.v) for each in advice] == [("a", "g"), ("s", "a")]
    assert [each.gain for each in advice] == pytest.approx([0.8 * 0.1, 0.05 * 0.9])
    assert edges_to_measure("two-routes", solve("two-routes")) == []


def test_an_edge_without_data_is_worth_measuring_although_the_plan_avoids_it():
    scenario = lanes(("s", "g", 4, 0.5, 0.55, 0.6), ("s", "g", 4, 0, 0.9, 1), deadline=4)
    best, _ = edges_to_measure(scenario, solve(scenario))
    assert (best.edge, best.gain) == (1, pytest.approx(0.4))


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_without_any_guarantee_the_plan_is_the_best_for_the_estimate(objective):
    scenario = lanes(("s", "g", 2, 0, 0.2, 1), ("s", "g", 4, 0, 0.9, 1), deadline=4)
    solution = solve(scenario, objective=objective)
    assert (solution.success_probability, solution.gap) == (0, 0)
    assert solution.estimate.success_probability == pytest.approx(0.9)


def shifted(scenario, by):
    def bounded(edge):
        lower, upper = (Sigmoid(edge.safety.midpoint + shift, edge.safety.steepness) for shift in (by, -by))
        return dataclasses.replace(edge, safety_lower=lower, safety_upper=upper)

    return scenario.replace(edges=[bounded(edge) for edge in scenario.edges])


@pytest.mark.parametrize("uncertainty", [None, Uncertainty(0.5, budget=20)])
def test_bounds_that_coincide_change_nothing(uncertainty):
    plain = load_scenario("office").replace(uncertainty=uncertainty)
    solution = solve(shifted(plain, 0))
    assert solution.success_probability == pytest.approx(solve(plain).success_probability, abs=1e-9)
    assert solution.gap < 1e-8


@pytest.mark.parametrize("budget", [None, 0.3])
def test_a_search_that_is_cut_short_is_feasible_and_has_a_true_gap(budget):
    scenario = shifted(random_grid(0, 5, budget=budget), 0.5)
    hasty = solve(scenario, time_limit=0)
    best = solve(scenario)
    assert hasty.worst_case_time <= scenario.deadline * (1 + 1e-9)
    assert hasty.success_probability < best.success_probability <= hasty.success_probability + hasty.gap
    assert best.gap < hasty.gap


def test_robots_that_give_up_stay_out_of_the_others_way():
    """The quickest end is to circle through "s", where a policy could not tell those robots from new ones."""
    loop = ("s", "a", 1, 0, 0.5, 0.5), ("a", "s", 1, 0, 0.5, 0.5), ("a", "a", 1.2, 0, 0.5, 0.5)
    solution = solve(lanes(("s", "g", 10, 0.9, 1, 1), *loop, deadline=6.1))
    # Staying at "a" takes 1 + 0.5 * 2.4, so half the robots can go. With memory, 4.1 in 8 could.
    assert solution.success_probability == pytest.approx(0.9 * 0.5)
    assert solution.success_probability + solution.gap == pytest.approx(0.9 * 4.1 / 8, abs=1e-3)


def test_a_plan_is_guaranteed_and_keeps_its_bounds_in_its_file(tmp_path):
    plan = deploy(lanes(*FORK, deadline=9), 2)
    assert plan.success_probability == pytest.approx(1 - 0.49**2)
    save_plan(plan, tmp_path / "plan.json")
    assert '"format": "swarm-gym/2"' in (tmp_path / "plan.json").read_text()
    assert load_plan(tmp_path / "plan.json").success_probability == pytest.approx(plan.success_probability)


@pytest.mark.parametrize("width", [0.1, 0.5, 2])
@pytest.mark.parametrize("price", [1e-4, 2e-3, 8e-3])
@pytest.mark.parametrize("floor_below_best", [1e-6, 0.3, 2])
def test_pricing_finds_the_best_speeds_along_a_corridor(width, price, floor_below_best):
    rng = random.Random(0)
    edges = [
        Edge(str(u), str(u + 1), 4, 11, Sigmoid(rng.uniform(1, 3), rng.uniform(0.5, 1))) for u in range(4)
    ]
    vertices = [Vertex(str(u)) for u in range(5)]
    plain = Scenario(
        name="corridor", vertices=vertices, edges=edges, start="0", targets=["4"], levels=8, deadline=30
    )
    scenario = shifted(plain, width)
    times = np.arange(4.0, 12.0)
    success = np.ones(1)
    time = np.zeros(1)
    for edge in reversed(scenario.edges):
        success = np.outer([edge.safety_lower(each) for each in times], success).ravel()
        time = (times[:, None] + np.outer([edge.safety_upper(each) for each in times], time)).ravel()
    best = (success - price * time).max()

    model = scenario.model()
    priced = RoutePricer(model).best(price, model.time, best - floor_below_best, 1e-11, SearchMonitor())
    route = priced.column
    assert route.success - price * route.uses @ model.time[route.moves] == pytest.approx(best, abs=1e-10)
    assert priced.ceiling == pytest.approx(best, abs=1e-10)
