"""Many trials of a plan at once.

Robots of one trial that have made the same moves are one *group*, which a multinomial draw splits among the
next moves and a binomial draw thins by failures. That is equal in distribution to moving each robot, and its
cost follows the number of different histories, however many robots share them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from swarm_gym.core.actions import step_limit
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.core.journey import Journey, TeamDelays, journeys
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.policy import Policy
from swarm_solvers.swarm.choices import history_count
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.convoy.simulation import run_convoys
from swarm_solvers.swarm.plan import Plan

# Batches of this size stay in the processor's cache, and bound the memory.
_BATCH = 30_000
# Over all trials: these take about ten minutes, and these a second.
_MOST_GROUPS = 10**9
_QUICK_GROUPS = 2_000_000
# On either side of a 95% interval.
_TAIL = 0.025


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The outcome of each trial of `simulate`. Intervals are two-sided, at 95% confidence.

    Attributes:
        durations: [trial], when the last robot stopped, by arriving or failing.
        arrivals: [trial, target], how many of the robots sent to it arrived.
        first_arrivals: [trial, target], when the first of them did; infinite if none.
        truncated: [trial], whether a robot was stopped by the environments' step limit.
    """

    durations: Floats
    arrivals: Ints
    first_arrivals: Floats
    truncated: Bools

    def __repr__(self) -> str:
        figures = f"success {self.success_rate:.4g}, mean duration {self.mean_duration:.6g}"
        return f"<Simulation of {len(self.durations):,} trials: {figures}>"

    @property
    def successes(self) -> Bools:
        """For each trial, whether all targets were covered."""
        return np.asarray((self.arrivals > 0).all(axis=1))

    @property
    def success_rate(self) -> float:
        """The share of trials in which all targets were covered."""
        return float(self.successes.mean())

    @property
    def success_interval(self) -> tuple[float, float]:
        """The Clopper-Pearson interval, which holds also when no trial fails."""
        won = int(self.successes.sum())
        lost = len(self.durations) - won
        return (
            float(betaincinv(won, lost + 1, _TAIL)) if won else 0.0,
            float(betaincinv(won + 1, lost, 1 - _TAIL)) if lost else 1.0,
        )

    @property
    def mean_duration(self) -> float:
        """The mean of `durations`."""
        return float(self.durations.mean())

    @property
    def mean_duration_interval(self) -> tuple[float, float]:
        """Student's interval."""
        trials = len(self.durations)
        if trials == 1:
            return 0.0, math.inf
        margin = float(stdtrit(trials - 1, 1 - _TAIL) * self.durations.std(ddof=1) / math.sqrt(trials))
        return max(self.mean_duration - margin, 0.0), self.mean_duration + margin


class _Groups(NamedTuple):
    trials: Ints
    sizes: Ints
    states: Ints
    elapsed: Floats

    def select(self, chosen: Ints | slice) -> "_Groups":
        return _Groups(self.trials[chosen], self.sizes[chosen], self.states[chosen], self.elapsed[chosen])


def simulate(
    plan: Plan | ConvoyPlan,
    trials: int = 1000,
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
    if not isinstance(plan, Plan | ConvoyPlan):
        raise ScenarioError(f"plan: expected what deploy or load_plan returns, not {plan!r:.60}")
    check_count("trials", trials)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, least=0)
    target_count = len(plan.scenario.targets)
    shape = trials, target_count
    most = min(_MOST_GROUPS // _groups_per_trial(plan, delays), MAX_TABLE_CELLS // 4 // target_count)
    if trials > most:
        raise ScenarioError(f"trials: {trials:,} are over the limit of {most:,} for a plan of this size")

    rng = np.random.default_rng(seed)
    outcome = Simulation(
        np.zeros(trials),
        np.zeros(shape, dtype=np.int64),
        np.full(shape, np.inf),
        np.zeros(trials, dtype=bool),
    )
    if isinstance(plan, ConvoyPlan):
        for first in range(0, trials, _BATCH):
            run_convoys(plan, np.arange(first, min(first + _BATCH, trials)), delays, rng, outcome)
        return outcome
    if plan.assignment == "random":
        sizes = rng.multinomial(plan.team_size, np.full(target_count, 1 / target_count), trials)
    else:
        sizes = np.broadcast_to(list(plan.robots.values()), shape)
    for target, (journey, policy) in enumerate(_journeys_and_policies(plan, delays)):
        for groups in _starting_groups(journey, sizes[:, target]):
            _run(groups, journey, policy, rng, outcome, target)
    return outcome


def quick_trials(plan: Plan | ConvoyPlan, delays: TeamDelays = None) -> int:
    """A number of trials that takes seconds: 1,000 if possible, and none if it would be under 20."""
    trials = min(1000, _QUICK_GROUPS // _groups_per_trial(plan, delays))
    return trials if trials >= 20 else 0


def _groups_per_trial(plan: Plan | ConvoyPlan, delays: TeamDelays) -> int:
    """About how many groups one trial splits into at most, which is the measure of its cost."""
    if isinstance(plan, ConvoyPlan):
        return len(plan.scenario.targets)
    pairs = zip(plan.robots.values(), _journeys_and_policies(plan, delays), strict=True)
    return sum(
        robots if journey.travel_times.is_random else int(min(robots, history_count(journey, policy)))
        for robots, (journey, policy) in pairs
    )


def _journeys_and_policies(plan: Plan, delays: TeamDelays) -> Iterator[tuple[Journey, Policy]]:
    clocks = plan.env_arguments()["clocks"]
    return zip(journeys(plan.scenario, clocks, delays), plan.policies.values(), strict=True)


def _starting_groups(journey: Journey, sizes: Ints) -> Iterator[_Groups]:
    def at_start(trials: Ints, sizes: Ints) -> _Groups:
        return _Groups(trials, sizes, np.full(len(trials), journey.start), np.zeros(len(trials)))

    if not journey.travel_times.is_random:
        yield at_start(np.flatnonzero(sizes), sizes[sizes > 0])
        return
    # Under random delays no two robots share a clock, so each is a group of its own.
    ends = np.cumsum(sizes)
    for first in range(0, ends[-1], _BATCH):
        robots = np.arange(first, min(first + _BATCH, ends[-1]))
        yield at_start(np.searchsorted(ends, robots, side="right"), np.ones_like(robots))


def _run(
    groups: _Groups,
    journey: Journey,
    policy: Policy,
    rng: np.random.Generator,
    outcome: Simulation,
    target: int,
) -> None:
    """Move the groups until all have stopped, and record that in `outcome`."""
    pending = [(groups, step_limit(journey.model, None))]
    while pending:
        groups, steps_left = pending.pop()
        if len(groups.sizes) > _BATCH:
            half = len(groups.sizes) // 2
            pending += [(groups.select(part), steps_left) for part in (slice(half), slice(half, None))]
        elif steps_left == 0:
            outcome.truncated[groups.trials] = True
        elif len(groups.sizes):
            groups = _step(groups, journey, policy, rng)
            np.maximum.at(outcome.durations, groups.trials, groups.elapsed)
            alive, moving = groups.sizes > 0, journey.is_moving(groups.states)
            arrived = groups.select(np.flatnonzero(alive & ~moving))
            np.add.at(outcome.arrivals[:, target], arrived.trials, arrived.sizes)
            np.minimum.at(outcome.first_arrivals[:, target], arrived.trials, arrived.elapsed)
            pending.append((groups.select(np.flatnonzero(alive & moving)), steps_left - 1))


def _step(groups: _Groups, journey: Journey, policy: Policy, rng: np.random.Generator) -> _Groups:
    """The groups after one move, without the robots that failed in it."""
    actions, weights = policy.support(groups.states)
    sizes = rng.multinomial(groups.sizes, weights)
    parents, columns = np.nonzero(sizes)
    states, sizes = groups.states[parents], sizes[parents, columns]
    moves, risks, after = journey.attempt(states, actions[parents, columns])
    elapsed = groups.elapsed[parents] + journey.travel_times.many(moves, rng)
    return _Groups(groups.trials[parents], sizes - rng.binomial(sizes, risks), after, elapsed)
