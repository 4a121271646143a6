"""The paper's deployment algorithm: one solve for each target, then the assignment."""

import warnings
from collections.abc import Mapping
from typing import Literal, overload

from swarm_gym.core.errors import ScenarioError, ScenarioWarning, check_choice
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import check_team_size
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import InfeasibleError, LateArrivalWarning, rounded_up
from swarm_solvers.solution import Solution
from swarm_solvers.solving import solve_model
from swarm_solvers.swarm.assignment import ASSIGNMENTS, MAX_ROBOTS, assign, check_success, smallest_team
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.plan import Plan, failure_chances


@overload
def deploy(
    scenario: ScenarioLike,
    robots: int | None = ...,
    *,
    success: float | None = ...,
    assignment: str = ...,
    objective: str = ...,
    method: str = ...,
    coordination: Literal["fixed"] = ...,
) -> Plan: ...
@overload
def deploy(
    scenario: ScenarioLike,
    robots: int | None = ...,
    *,
    success: float | None = ...,
    assignment: str = ...,
    objective: str = ...,
    method: str = ...,
    coordination: Literal["convoy"],
) -> ConvoyPlan: ...
@overload
def deploy(
    scenario: ScenarioLike,
    robots: int | None = ...,
    *,
    success: float | None = ...,
    assignment: str = ...,
    objective: str = ...,
    method: str = ...,
    coordination: str,
) -> Plan | ConvoyPlan: ...
def deploy(
    scenario: ScenarioLike,
    robots: int | None = None,
    *,
    success: float | None = None,
    assignment: str = "optimal",
    objective: str = "expected",
    method: str = "auto",
    coordination: str = "fixed",
) -> Plan | ConvoyPlan:
    """Plan for a team: how many robots go to each target, and the policy that they follow.

    Args:
        scenario: a `Scenario`, a built-in name or a path.
        robots: the size of the team.
        success: in place of `robots`, take the smallest team that covers all targets with this chance.
        assignment: the `method` of `assign`.
        objective: "expected" limits each robot's mean time; "on-time" counts only arrivals by the deadline.
        method: that of `solve`, for each target.
        coordination: "fixed" gives each robot its target at the start. "convoy" lets groups travel together,
            see who is left and split on the way. It needs the on-time objective, and is exact among plans in
            which groups never rejoin.

    Returns:
        A `Plan`, or for convoys a `ConvoyPlan`, with its exact figures.

    Raises:
        InfeasibleError: if no policy meets the deadline for some target, or no team reaches `success`.
        ScenarioError: if the scenario or an argument is not valid, or convoys would take too long to plan.

    Example:
        >>> deploy("office", robots=12).team_size
        12
    """
    scenario = load_scenario(scenario)
    check_choice("assignment", assignment, ASSIGNMENTS)
    if robots is not None and success is None:
        check_team_size(robots, len(scenario.targets), MAX_ROBOTS)
    elif success is not None and robots is None:
        check_success(success)
    else:
        raise ScenarioError("give exactly one of robots and success")

    check_choice("coordination", coordination, ["fixed", "convoy"])
    if coordination == "convoy":
        if objective != "on-time":
            raise ScenarioError(f"coordination: convoys need the objective 'on-time', not {objective!r}")
        if assignment != "optimal":
            raise ScenarioError(
                f"assignment: convoys choose targets on the way, so {assignment!r} cannot apply"
            )
        from swarm_solvers.swarm.convoy.planning import plan_convoys

        return plan_convoys(scenario, robots and int(robots), success, method)

    solutions = solve_for_team(scenario, method, objective, must_succeed=robots is None)
    _warn_if_late(scenario, solutions)
    if success is not None:
        robots = smallest_team(failure_chances(solutions), success, assignment)
    assert robots is not None
    return plan_from(scenario, solutions, assignment, robots)


def solve_for_team(
    scenario: Scenario, method: str, objective: str, *, must_succeed: bool
) -> dict[str, Solution]:
    """`solve_each_target`, with an error or a warning if no robot can reach some target."""
    solutions = solve_each_target(scenario, method, objective)
    failure = failure_chances(solutions)
    if hopeless := [target for target, chance in zip(solutions, failure, strict=True) if chance == 1]:
        cause = f"no robot can reach {_listed(hopeless)} with the deadline {scenario.deadline:g}"
        if must_succeed:
            raise InfeasibleError(f"{scenario.name}: no team is large enough: {cause}")
        warnings.warn(f"{scenario.name}: the plan cannot succeed: {cause}", ScenarioWarning, stacklevel=3)
    return solutions


def solve_each_target(
    scenario: Scenario, method: str = "auto", objective: str = "expected"
) -> dict[str, Solution]:
    """One robot's optimum for each target. An `InfeasibleError` names the deadline that suits them all."""
    solutions, needed = {}, {}
    for target in scenario.targets:
        try:
            solutions[target] = solve_model(scenario.model(target), method, objective)
        except InfeasibleError as error:
            if error.smallest_deadline is None:
                raise InfeasibleError(f"{scenario.name}: target {target!r}: {error}") from None
            needed[target] = error.smallest_deadline
    if needed:
        smallest = max(needed.values())
        raise InfeasibleError(
            f"{scenario.name}: no policy for {_listed(list(needed))} "
            f"meets the deadline {scenario.deadline:.10g}; "
            f"the smallest feasible deadline for all targets is {rounded_up(smallest)}",
            smallest,
        )
    return solutions


def plan_from(scenario: Scenario, solutions: Mapping[str, Solution], assignment: str, robots: int) -> Plan:
    """Assign a team to targets that are already solved."""
    split = assign(failure_chances(solutions), robots, assignment)
    counts = dict(zip(solutions, split.robots.tolist(), strict=True))
    policies = {target: solution.policy.used_on(scenario, target) for target, solution in solutions.items()}
    return Plan(scenario, assignment, counts, policies, solutions)


def _warn_if_late(scenario: Scenario, solutions: Mapping[str, Solution]) -> None:
    limit = scenario.deadline * (1 + TIME_TOLERANCE)
    if late := [target for target, solution in solutions.items() if solution.success_time_mean > limit]:
        latest = max(solutions[target].success_time_mean for target in late)
        warnings.warn(
            f"robots that reach {_listed(late)} take up to {latest:.6g} on average, over the deadline "
            f"{scenario.deadline:g}: those that fail early keep the mean down; "
            "the objective 'on-time' counts only arrivals by the deadline",
            LateArrivalWarning,
            stacklevel=3,
        )


def _listed(targets: list[str]) -> str:
    more = f" and {len(targets) - 5} more" if len(targets) > 5 else ""
    return ", ".join(map(repr, targets[:5])) + more
