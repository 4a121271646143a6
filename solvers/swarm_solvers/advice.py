"""Which edges to cross more often: the value of perfect information about each."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import sum_by
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model, Outcomes
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.solution import Solution
from swarm_solvers.solving import solve_model
from swarm_solvers.time_limits import SearchMonitor

# Each candidate costs a solve, so only those that lose the most to first order are tried.
_CANDIDATES_AN_ANSWER = 2
# A policy may circle for ever, and its edges would then outrank all others.
_MOST_USES = 2.0


@dataclass(frozen=True)
class EdgeGain:
    """What more crossings of one edge could add to the guarantee.

    Attributes:
        edge: The edge's position in `scenario.edges`.
        u: The id of one end.
        v: The id of the other.
        gain: The rise in guaranteed success if this edge's bounds closed on its estimate. It is 0 if other
            edges of the same route have to be measured too.
    """

    edge: int
    u: str
    v: str
    gain: float


def edges_to_measure(
    scenario: ScenarioLike,
    solution: Solution,
    target: str | int | None = None,
    *,
    limit: int = 5,
    time_limit: float | None = None,
) -> list[EdgeGain]:
    """Find the edges where more crossings would raise a plan's guarantee most.

    The candidates are the edges of this plan and of the plan that is best for the estimate. The problem is
    solved again for each, with that edge taken as known.

    Args:
        scenario: A scenario with bounds on safety, or the path of one.
        solution: What `solve` returned for it.
        target: The target of that solution, by default the first.
        limit: The most edges to name.
        time_limit: Seconds for all the solves together. If they run out, gains may be understated.

    Returns:
        The edges, by falling gain. There are none if the scenario has no bounds.

    Raises:
        ScenarioError: If the solution does not fit the scenario, or `limit` is below 1.
    """
    check_count("limit", limit)
    scenario = load_scenario(scenario)
    monitor = SearchMonitor(time_limit)
    model = scenario.model(target)
    if model.bounds is None:
        return []
    clock = solution.policy.clock
    ticks = clock.ticks if clock is not None and clock.ticks > 0 else None

    def solved(variant: Model, solves_left: int) -> Solution:
        seconds = None if time_limit is None else monitor.seconds_left() / solves_left
        return solve_model(variant, objective=solution.objective, time_limit=seconds, ticks=ticks)

    count = _CANDIDATES_AN_ANSWER * limit
    uses_in_plan = evaluate_model(model.estimated(), solution.policy).occupation
    uses_if_estimate_holds = solved(model.estimated(), count + 1).occupation
    uses = np.minimum(uses_in_plan + uses_if_estimate_holds, _MOST_USES)
    lower, upper = model.bounds
    at_stake = sum_by(model.edge, uses * (upper.success - lower.success), len(scenario.edges))
    ranked = np.argsort(-at_stake, kind="stable")[:count].tolist()
    candidates = [edge for edge in ranked if at_stake[edge] > 0]

    gains = []
    for tried, edge in enumerate(candidates):
        bounds = _closed_on_estimate(model, lower, edge), _closed_on_estimate(model, upper, edge)
        known = dataclasses.replace(model, bounds=bounds)
        same_plan = evaluate_model(known.at_lower_bound(), solution.policy).success_probability
        new_plan = solved(known, len(candidates) - tried).success_probability
        gain = max(max(same_plan, new_plan) - solution.success_probability, 0.0)
        gains.append(EdgeGain(edge, scenario.edges[edge].u, scenario.edges[edge].v, gain))
    return sorted(gains, key=lambda each: -each.gain)[:limit]


def _closed_on_estimate(model: Model, bound: Outcomes, edge: int) -> Outcomes:
    """A bound on safety, but with the estimate for the moves of one edge."""
    on_edge = model.edge == edge
    success = np.where(on_edge, model.success, bound.success)
    failure = np.where(on_edge, model.failure, bound.failure)
    return Outcomes(success, failure)
