"""The optimal policy for one robot and one target."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import LateArrivalWarning
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.loss import MINUS_SUCCESS, SMALL_SUCCESS
from swarm_solvers.solution import SearchMonitor, SearchResult, Solution

if TYPE_CHECKING:
    from swarm_solvers.expected.pricing import Pricer

# The rounding of a gap that is the difference of two chances near 1.
_FAILURE_ROUNDING = 1e-14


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

    With bounds on safety, the success is the guaranteed one, and the deadline is kept for all safety
    within them.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a scenario file.
        target: The id of one of the scenario's targets. By default the first.
        method: "fast", which "auto" picks, or "lp", the plain reference for the expected objective.
        objective: "expected" keeps the worst-case expected time within the deadline. "on-time" counts
            only arrivals by the deadline.
        time_limit: Seconds after which the best feasible policy so far is returned, with its true gap.
        progress: Called with the gap after each round of a search.
        ticks: The most ticks of the on-time clock. By default it is that of `SwarmGym/OnTime-v0`, or on a
            large map a finer one. Either way, the policy runs there with `ticks=policy.clock.ticks`.

    Returns:
        The policy with its exact figures, and the `gap` that no other policy can beat it by.

    Raises:
        InfeasibleError: No policy keeps the expected time within the deadline.
        ScenarioError: The scenario or an argument is invalid.
        TimeoutError: Under uncertainty, `time_limit` ran out before any policy kept the deadline.
        NumericalError: Rounding kept the method from an answer.

    Warns:
        LateArrivalWarning: The robots that arrive are late on average.

    Example:
        >>> solution = solve("two-routes")
        >>> round(solution.success_probability, 6), round(solution.expected_time, 6)
        (0.91, 10.0)
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    solution = solve_model(model, method, objective, time_limit=time_limit, progress=progress, ticks=ticks)
    if objective == "expected" and solution.success_time_mean > model.deadline * (1 + TIME_TOLERANCE):
        warnings.warn(
            f"the robots that arrive take {solution.success_time_mean:.6g} on average, past the deadline of "
            f"{model.deadline:g}: the mean over all robots is kept down by those that fail early. "
            "The on-time objective counts only arrivals by the deadline",
            LateArrivalWarning,
            stacklevel=2,
        )
    return dataclasses.replace(solution, policy=solution.policy.used_on(scenario, target))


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
    monitor = SearchMonitor(time_limit, progress)
    if model.bounds is not None:
        from swarm_solvers.bounded.solving import solve_bounded

        return solve_bounded(model, method, objective, monitor, ticks)

    # Imported here because loading numba takes longer than evaluating a policy.
    from swarm_solvers.expected.pricing import Pricer

    pricer = Pricer(model)
    if objective == "on-time":
        from swarm_solvers.on_time.planning import solve_on_time

        return _solution(model, *solve_on_time(pricer, ticks, monitor), objective)
    if pricer.safest().success_probability >= SMALL_SUCCESS:
        solution = _solution(model, *_solve_expected(pricer, method, monitor), objective)
        if solution.success_probability >= SMALL_SUCCESS or monitor.seconds_left() == 0:
            return solution
        # The deadline has made the success small. If time runs out now, the first answer is the better one.
        finer = _solution(
            model, *_solve_expected(Pricer(model, MINUS_SUCCESS), method, monitor.silent()), objective
        )
        return finer if finer.gap <= solution.gap + _FAILURE_ROUNDING else solution
    return _solution(model, *_solve_expected(Pricer(model, MINUS_SUCCESS), method, monitor), objective)


def _solve_expected(pricer: "Pricer", method: str, monitor: SearchMonitor) -> tuple[SearchResult, str]:
    """The answer, and the name of the method that found it."""
    from swarm_solvers.expected.lagrangian import solve_nominal
    from swarm_solvers.expected.linear_program import solve_lp
    from swarm_solvers.expected.robust import solve_robust

    if method == "lp":
        # If the program runs out of time, the first feasible policy of the fast method stands in.
        with contextlib.suppress(TimeoutError):
            return solve_lp(pricer, monitor), "lp"
    return (solve_robust if pricer.model.budget else solve_nominal)(pricer, monitor), "fast"


def _solution(model: Model, answer: SearchResult, method: str, objective: str) -> Solution:
    evaluation = evaluate_model(model, answer.policy)
    return Solution(
        **vars(evaluation),
        policy=answer.policy,
        gap=max(float(answer.loss.of(evaluation) - answer.bound), 0.0),
        time_price=float(answer.time_price),
        objective=objective,
        method=method,
    )
