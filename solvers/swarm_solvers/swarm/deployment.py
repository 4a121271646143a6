"""The paper's deployment algorithm: one solve for each target, then the assignment."""

import warnings
from collections.abc import Mapping

from swarm_gym.core.errors import ScenarioError, ScenarioWarning, check_choice
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import check_team_size
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import InfeasibleError, LateArrivalWarning, rounded_up
from swarm_solvers.solution import Solution
from swarm_solvers.solving import solve_model
from swarm_solvers.swarm.assignment import ASSIGNMENTS, MAX_ROBOTS, assign, check_success, smallest_team
from swarm_solvers.swarm.plan import Plan, failure_chances


def deploy(
    scenario: ScenarioLike,
    robots: int | None = None,
    *,
    success: float | None = None,
    assignment: str = "optimal",
    objective: str = "expected",
    method: str = "auto",
) -> Plan:
    """Plan for a team: how many robots go to each target, and the policy that they follow.

    Args:
        scenario: a `Scenario`, a built-in name or a path.
        robots: the size of the team.
        success: in place of `robots`, take the smallest team that covers all targets with this chance.
        assignment: the `method` of `assign`.
        objective: "expected" limits each robot's mean time; "on-time" counts only arrivals by the deadline.
        method: that of `solve`, for each target.

    Returns:
        The plan, with its exact figures.

    Raises:
        InfeasibleError: if no policy meets the deadline for some target, or no team reaches `success`.
        ScenarioError: if the scenario or an argument is not valid.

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

    solutions = solve_each_target(scenario, method, objective)
    failure = failure_chances(solutions)
    if hopeless := [target for target, chance in zip(solutions, failure, strict=True) if chance == 1]:
        cause = f"no robot can reach {_listed(hopeless)} with the deadline {scenario.deadline:g}"
        if robots is None:
            raise InfeasibleError(f"{scenario.name}: no team is large enough: {cause}")
        warnings.warn(f"{scenario.name}: the plan cannot succeed: {cause}", ScenarioWarning, stacklevel=2)
    _warn_if_late(scenario, solutions)
    if success is not None:
        robots = smallest_team(failure, success, assignment)
    assert robots is not None
    return plan_from(scenario, solutions, assignment, robots)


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
    policies = {target: solution.policy for target, solution in solutions.items()}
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
