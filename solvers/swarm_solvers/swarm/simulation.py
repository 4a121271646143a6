"""Many trials of a plan at once. Each kind of plan brings its own `Simulator`."""

import numpy as np

from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.team import TeamDelays
from swarm_solvers.swarm.outcomes import Simulation
from swarm_solvers.swarm.team_plan import TeamPlan, check_plan

# Groups of robots over all trials: these take about ten minutes, and these a second.
_MOST_GROUPS = 10**9
_QUICK_GROUPS = 2_000_000
# Each trial has a cell for each target in several arrays.
_MOST_CELLS = MAX_TABLE_CELLS // 4
_USUAL_TRIALS = 1000
_FEWEST_USEFUL_TRIALS = 20


def simulate(
    plan: TeamPlan,
    trials: int = _USUAL_TRIALS,
    *,
    delays: TeamDelays = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Run a plan many times, on the dynamics of `SwarmGym/Swarm-v0`.

    Args:
        plan: what `deploy` or `load_plan` returned.
        trials: the number of runs of the whole team.
        delays: None, "random", one delay for each move, or one of those for each target id. Convoys
            share their moves among targets, so they take only the first three.
        seed: a number or a generator, which fixes the luck.

    Returns:
        The outcome of each trial.

    Raises:
        ScenarioError: if an argument is not valid, or the trials would take many minutes.

    Example:
        >>> from swarm_solvers import deploy
        >>> simulate(deploy("office", robots=12), trials=100, seed=0).arrivals.shape
        (100, 5)
    """
    check_plan(plan)
    check_count("trials", trials)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, least=0)

    simulator = plan.simulator(delays)
    target_count = len(plan.scenario.targets)
    most_trials = min(_MOST_GROUPS // simulator.groups_per_trial(), _MOST_CELLS // target_count)
    if trials > most_trials:
        raise ScenarioError(
            f"trials: {trials:,} are over the limit of {most_trials:,} for a plan of this size"
        )

    outcome = Simulation(
        durations=np.zeros(trials),
        arrivals=np.zeros((trials, target_count), dtype=np.int64),
        first_arrivals=np.full((trials, target_count), np.inf),
        truncated=np.zeros(trials, dtype=bool),
    )
    simulator.run(outcome, np.random.default_rng(seed))
    return outcome


def quick_trials(plan: TeamPlan, delays: TeamDelays = None) -> int:
    """A number of trials that takes seconds: 1,000 if possible, and none if it would be under 20."""
    affordable = _QUICK_GROUPS // plan.simulator(delays).groups_per_trial()
    if affordable < _FEWEST_USEFUL_TRIALS:
        return 0
    return min(affordable, _USUAL_TRIALS)
