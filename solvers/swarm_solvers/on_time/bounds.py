"""The chance that a policy which ignores the clock arrives by the deadline all the same."""

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import Policy
from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.evaluation.countdown import arrival_chance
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
    affordable_ticks = min(_MOST_WORK // len(times), _MOST_CELLS // steps.state_count, _MOST_TICKS)
    ticks = max(affordable_ticks, 1)
    clock = Clock.covering(usable_time(model), times[usable], ticks, ticks)

    # The usable steps as links sorted by their source. Arrival is one more state, the last.
    links = np.flatnonzero(usable)[np.argsort(steps.source[usable], kind="stable")]
    offsets = np.searchsorted(steps.source[links], np.arange(steps.state_count + 1))
    destinations = np.where(steps.destination == ARRIVED, steps.state_count, steps.destination)[links]
    chances = (steps.weight * steps.success)[links]

    def chance_with(ticks_needed: Ints) -> float:
        from_each_state = arrival_chance(offsets, destinations, chances, ticks_needed, clock.ticks)
        return min(float(from_each_state[steps.start]), success)

    return chance_with(clock.rounded_up(times[links])), chance_with(clock.rounded_down(times[links]))
