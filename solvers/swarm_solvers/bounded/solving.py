"""`solve` for a model with bounds on safety."""

import dataclasses

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model, Outcomes, refuse_further_costs
from swarm_solvers.bounded.column_generation import RouteGeneration
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.loss import MINUS_SUCCESS
from swarm_solvers.on_time.planning import solve_on_time
from swarm_solvers.solution import SearchResult, Solution
from swarm_solvers.time_limits import SearchMonitor


def solve_bounded(
    model: Model,
    method: str,
    objective: str,
    monitor: SearchMonitor,
    ticks: int | None = None,
    enough: float = 0.0,
) -> Solution:
    """The policy with the best guarantee. The search may end once its gap is `enough`.

    Raises:
        InfeasibleError: No policy keeps the deadline under the upper bounds.
        ScenarioError: The model has further costs, or `method` asks for one linear program.
    """
    refuse_further_costs(model, "planning with bounds on safety")
    if method == "lp" and objective == "expected":
        raise ScenarioError("method: no one linear program covers bounds on safety; use fast")
    best = _best_guarantee(model, objective, monitor, ticks, enough)
    if best.success_probability + best.gap == 0 and model.bounds is not None:
        # No policy can promise anything, so all are optimal. The useful one is the best for the estimate.
        _, upper = model.bounds
        hopeful = dataclasses.replace(model, bounds=(Outcomes(model.success, model.failure), upper))
        policy = _best_guarantee(hopeful, objective, monitor, ticks, enough).policy
        return dataclasses.replace(best, **vars(evaluate_model(model, policy)), policy=policy)
    return best


def _best_guarantee(
    model: Model, objective: str, monitor: SearchMonitor, ticks: int | None, enough: float
) -> Solution:
    if objective == "on-time":
        # A robot that arrives has not failed, so its time does not depend on safety.
        least_safe = solve_on_time(model.at_lower_bound(), monitor, ticks)
        return dataclasses.replace(least_safe, **vars(evaluate_model(model, least_safe.policy)))
    search = RouteGeneration(model, monitor)
    search.run(enough)
    return SearchResult(search.policy, -search.bound, search.price, MINUS_SUCCESS).evaluated(model, objective)
