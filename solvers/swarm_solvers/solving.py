"""The optimal policy for one robot and one target."""

import warnings
from collections.abc import Callable

from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import LateArrivalWarning
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.solution import Solution, Watch


def solve(
    scenario: ScenarioLike,
    target: str | int | None = None,
    method: str = "auto",
    objective: str = "expected",
    *,
    time_limit: float | None = None,
    progress: Callable[[float], object] | None = None,
    ticks: int | None = None,
) -> Solution:
    """Find the policy with the best chance of reaching a target, and prove how good it is.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a scenario file.
        target: The id of one of the scenario's targets. By default the first.
        method: "fast", which "auto" picks, or "lp", the plain reference for the expected objective.
        objective: "expected" keeps the worst-case expected time within the deadline. "on-time" counts
            only arrivals by the deadline.
        time_limit: Seconds after which "fast" returns the best feasible policy so far, with its true gap.
        progress: Called with the gap after each round of "fast".
        ticks: The most ticks of the on-time clock. More ticks narrow the gap when times lie on no grid.

    Returns:
        The policy with its exact figures, and the `gap` that no other policy can beat it by.

    Raises:
        InfeasibleError: No policy keeps the expected time within the deadline.
        ScenarioError: The scenario or an argument is invalid.

    Warns:
        LateArrivalWarning: The robots that arrive are late on average.

    Example:
        >>> solution = solve("two-routes")
        >>> round(solution.success_probability, 6), round(solution.expected_time, 6)
        (0.91, 10.0)
    """
    model = load_scenario(scenario).model(target)
    solution = solve_model(model, method, objective, time_limit=time_limit, progress=progress, ticks=ticks)
    if objective == "expected" and solution.success_time_mean > model.deadline * (1 + TIME_TOLERANCE):
        warnings.warn(
            f"the robots that arrive take {solution.success_time_mean:.6g} on average, past the deadline of "
            f"{model.deadline:g}: the mean over all robots is kept down by those that fail early. "
            "The on-time objective counts only arrivals by the deadline",
            LateArrivalWarning,
            stacklevel=2,
        )
    return solution


def solve_model(
    model: Model,
    method: str = "auto",
    objective: str = "expected",
    *,
    time_limit: float | None = None,
    progress: Callable[[float], object] | None = None,
    ticks: int | None = None,
) -> Solution:
    """Do what `solve` does for a compiled model, such as a learner's estimate. It never warns.

    Args:
        model: `scenario.model(target)`, or a changed copy of it.
        method: As for `solve`.
        objective: As for `solve`.
        time_limit: As for `solve`.
        progress: As for `solve`.
        ticks: As for `solve`.

    Returns:
        The policy with its exact figures and its `gap`.

    Raises:
        InfeasibleError: No policy keeps the expected time within the deadline.
        ScenarioError: An argument is invalid.
    """
    check_choice("method", method, ["auto", "lp", "fast"])
    check_choice("objective", objective, ["expected", "on-time"])
    if time_limit is not None:
        check_number("time_limit", time_limit, least=0)
    if ticks is not None and objective != "on-time":
        raise ScenarioError("ticks: only the on-time objective has a clock")
    if method == "lp" and time_limit is not None:
        raise ScenarioError("time_limit: the lp method has no feasible policy until it ends; use fast")

    # Imported here because loading numba takes longer than evaluating a policy.
    from swarm_solvers.expected.lagrangian import solve_nominal
    from swarm_solvers.expected.linear_program import solve_lp
    from swarm_solvers.expected.pricing import Pricer
    from swarm_solvers.expected.robust import solve_robust
    from swarm_solvers.on_time.dynamic_programming import solve_on_time

    watch, pricer = Watch(time_limit, progress), Pricer(model)
    if objective == "on-time":
        method, answer = "dynamic-programming", solve_on_time(pricer, ticks)
    elif method == "lp":
        method, answer = "lp", solve_lp(pricer)
    else:
        method, answer = "fast", (solve_robust if model.budget else solve_nominal)(pricer, watch)
    evaluation = evaluate_model(model, answer.policy)
    return Solution(
        **vars(evaluation),
        policy=answer.policy,
        gap=max(evaluation.failure_probability - answer.least_failure, 0.0),
        time_price=answer.time_price,
        objective=objective,
        method=method,
    )
