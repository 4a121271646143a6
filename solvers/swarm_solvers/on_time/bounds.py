"""The chance that a policy which ignores the clock arrives by the deadline all the same."""

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.policy import Policy
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.evaluation.exact import evaluate_steps
from swarm_solvers.evaluation.transitions import (
    ARRIVED,
    fitted_policy,
    reachable_steps,
    warn_if_made_elsewhere,
)

# The work is ticks * steps and the memory ticks * states.
_MOST_WORK = 100_000_000
_MOST_CELLS = 20_000_000
_MOST_TICKS = 100_000


def on_time_bounds(
    scenario: ScenarioLike, policy: Policy | ArrayLike, target: str | int | None = None
) -> tuple[float, float]:
    """Bound a policy's chance of arriving by the deadline, whatever the delays.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a scenario file.
        policy: A `Policy`, or a table [observation, action] of probabilities.
        target: The id of one of the scenario's targets. By default the first.

    Returns:
        A lower and an upper bound. They are equal when the policy's travel times lie on a grid. Otherwise
        the first rounds times up and the second rounds them down.

    Raises:
        ScenarioError: The policy is no table of probabilities, or does not fit the scenario.

    Example:
        >>> [round(bound, 6) for bound in on_time_bounds("two-routes", [[0.5, 0.5]] * 4)]
        [0.35, 0.35]
    """
    from swarm_solvers.evaluation.countdown import arrival_chance  # It loads numba.

    scenario = load_scenario(scenario)
    model = scenario.model(target).at_lower_bound()
    policy = fitted_policy(model, policy)
    warn_if_made_elsewhere(policy, scenario, target)
    steps = reachable_steps(model, policy)
    success = evaluate_steps(model, steps).success_probability
    if policy.clock is not None:
        return success, success
    times = model.time[steps.move]
    usable = (steps.success > 0) & (times <= usable_time(model) * (1 + TIME_TOLERANCE))
    ticks = max(min(_MOST_WORK // len(times), _MOST_CELLS // steps.state_count, _MOST_TICKS), 1)
    clock = Clock.covering(usable_time(model), times[usable], ticks, ticks)
    order = np.flatnonzero(usable)[np.argsort(steps.source[usable], kind="stable")]
    links = (
        np.searchsorted(steps.source[order], np.arange(steps.state_count + 1)),
        np.where(steps.destination == ARRIVED, steps.state_count, steps.destination)[order],
        (steps.weight * steps.success)[order],
    )
    lower, upper = (
        min(float(arrival_chance(*links, rounded(times[order]), clock.ticks)[steps.start]), success)
        for rounded in (clock.rounded_up, clock.rounded_down)
    )
    return lower, upper
