"""`solve` for a model with bounds on safety."""

import dataclasses

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model, Outcomes
from swarm_solvers.bounded.column_generation import RouteGeneration
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.solution import SearchMonitor, Solution
from swarm_solvers.solving import solve_model


def solve_bounded(
    model: Model,
    method: str,
    objective: str,
    monitor: SearchMonitor,
    ticks: int | None = None,
    enough: float = 0.0,
) -> Solution:
    """The policy with the best guarantee. The search may end once its gap is `enough`."""
    if method == "lp" and objective == "expected":
        raise ScenarioError("method: no one linear program covers bounds on safety; use fast")
    best = _best(model, objective, monitor, ticks, enough)
    if best.success_probability + best.gap == 0 and model.bounds is not None:
        # No policy can promise anything, so all are optimal. The useful one is the best for the estimate.
        hopeful = dataclasses.replace(model, bounds=(Outcomes(model.success, model.failure), model.bounds[1]))
        policy = _best(hopeful, objective, monitor, ticks, enough).policy
        return dataclasses.replace(best, **vars(evaluate_model(model, policy)), policy=policy)
    return best


def _best(model: Model, objective: str, monitor: SearchMonitor, ticks: int | None, enough: float) -> Solution:
    if objective == "on-time":
        # A robot that arrives has not failed, so its time does not depend on safety.
        seconds = None if monitor.time_limit is None else monitor.seconds_left()
        least_safe = solve_model(
            model.at_lower_bound(),
            "auto",
            objective,
            time_limit=seconds,
            progress=monitor.progress,
            ticks=ticks,
        )
        return dataclasses.replace(least_safe, **vars(evaluate_model(model, least_safe.policy)))
    search = RouteGeneration(model, monitor)
    search.run(enough)
    evaluation = evaluate_model(model, search.policy)
    return Solution(
        **vars(evaluation),
        policy=search.policy,
        gap=max(search.bound - evaluation.success_probability, 0.0),
        time_price=search.price,
        objective=objective,
        method="fast",
    )
