"""Which edges to cross more often: the value of perfect information about each."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import sum_by
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model, Outcomes
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.solution import SearchMonitor, Solution
from swarm_solvers.solving import solve_model

# Each candidate costs a solve, so only those that lose the most to first order are tried.
_CANDIDATES_AN_ANSWER = 2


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
    scenario, monitor = load_scenario(scenario), SearchMonitor(time_limit)
    model = scenario.model(target)
    if model.bounds is None:
        return []
    ticks = solution.policy.clock and solution.policy.clock.ticks

    def solved(posed: Model, solves_left: int) -> Solution:
        seconds = None if time_limit is None else monitor.seconds_left() / solves_left
        return solve_model(posed, objective=solution.objective, time_limit=seconds, ticks=ticks or None)

    count = _CANDIDATES_AN_ANSWER * limit
    uses = evaluate_model(model.estimated(), solution.policy).occupation
    uses = np.minimum(uses + solved(model.estimated(), count + 1).occupation, 2.0)  # A loop may never end.
    lower, upper = model.bounds
    doubt = sum_by(model.edge, uses * (upper.success - lower.success), len(scenario.edges))
    candidates = [edge for edge in np.argsort(-doubt, kind="stable")[:count].tolist() if doubt[edge] > 0]

    gains = []
    for tried, edge in enumerate(candidates):
        known = _with_known_edge(model, lower, upper, edge)
        same_plan = evaluate_model(known.at_lower_bound(), solution.policy).success_probability
        best = max(same_plan, solved(known, len(candidates) - tried).success_probability)
        gain = max(best - solution.success_probability, 0.0)
        gains.append(EdgeGain(edge, scenario.edges[edge].u, scenario.edges[edge].v, gain))
    return sorted(gains, key=lambda each: -each.gain)[:limit]


def _with_known_edge(model: Model, lower: Outcomes, upper: Outcomes, edge: int) -> Model:
    def closed(bound: Outcomes) -> Outcomes:
        return Outcomes(*np.where(model.edge == edge, (model.success, model.failure), bound))

    return dataclasses.replace(model, bounds=(closed(lower), closed(upper)))
