"""Trials of robots that each travel on their own.

Robots of one trial that have made the same moves are one *group*, which a multinomial draw splits among the
next moves and a binomial draw thins by failures. That is equal in distribution to moving each robot, and its
cost follows the number of different histories, however many robots share them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.actions import step_limit
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.dynamics import DelayedDynamics, Dynamics
from swarm_solvers.swarm.itineraries import history_count
from swarm_solvers.swarm.outcomes import BATCH_SIZE, RobotRun, Simulation


class _Groups(NamedTuple):
    """Groups on their way to one target, with an entry for each in every array."""

    trials: Ints
    sizes: Ints
    states: Ints
    elapsed: Floats

    @classmethod
    def at_start(cls, dynamics: Dynamics, trials: Ints, sizes: Ints) -> "_Groups":
        return cls(trials, sizes, np.full(len(trials), dynamics.start), np.zeros(len(trials)))

    def select(self, chosen: Ints | slice) -> "_Groups":
        return _Groups(self.trials[chosen], self.sizes[chosen], self.states[chosen], self.elapsed[chosen])


@dataclass(frozen=True)
class FixedSimulator:
    """The `Simulator` of a `Plan`. Each sequence has an entry for each target."""

    dynamics: Sequence[DelayedDynamics]
    policies: Sequence[Policy]
    robots: Sequence[int]
    random_targets: bool

    def groups_per_trial(self) -> int:
        groups = 0
        for dynamics, policy, robots in zip(self.dynamics, self.policies, self.robots, strict=True):
            if dynamics.travel_times.is_random:
                groups += robots
            else:
                groups += int(min(robots, history_count(dynamics, policy)))
        return groups

    def run(self, outcome: Simulation, rng: np.random.Generator) -> None:
        trial_count, target_count = outcome.arrivals.shape
        if self.random_targets:
            sent = rng.multinomial(sum(self.robots), np.full(target_count, 1 / target_count), trial_count)
        else:
            sent = np.broadcast_to(self.robots, (trial_count, target_count))
        for target, dynamics in enumerate(self.dynamics):
            for groups in _starting_groups(dynamics, sent[:, target]):
                self._run_to_the_end(groups, target, outcome, rng)

    def _run_to_the_end(
        self, starting: _Groups, target: int, outcome: Simulation, rng: np.random.Generator
    ) -> None:
        """Move the groups until all have stopped, and record that in `outcome`."""
        dynamics = self.dynamics[target]
        pending = [(starting, step_limit(dynamics.model, None))]
        while pending:
            groups, steps_left = pending.pop()
            group_count = len(groups.sizes)
            if group_count > BATCH_SIZE:
                half = group_count // 2
                pending.append((groups.select(slice(half)), steps_left))
                pending.append((groups.select(slice(half, None)), steps_left))
            elif steps_left == 0:
                outcome.truncated[groups.trials] = True
            elif group_count > 0:
                groups = _step(groups, dynamics, self.policies[target], rng)
                np.maximum.at(outcome.durations, groups.trials, groups.elapsed)

                has_survivors = groups.sizes > 0
                is_moving = dynamics.is_moving(groups.states)
                arrived = groups.select(np.flatnonzero(has_survivors & ~is_moving))
                np.add.at(outcome.arrivals[:, target], arrived.trials, arrived.sizes)
                np.minimum.at(outcome.first_arrivals[:, target], arrived.trials, arrived.elapsed)

                under_way = groups.select(np.flatnonzero(has_survivors & is_moving))
                pending.append((under_way, steps_left - 1))


def _starting_groups(dynamics: DelayedDynamics, sent: Ints) -> Iterator[_Groups]:
    """Batches of groups at the start, given the robots that each trial sends to this target."""
    if not dynamics.travel_times.is_random:
        trials = np.flatnonzero(sent)
        yield _Groups.at_start(dynamics, trials, sent[trials])
        return
    # Under random delays no two robots take the same time, so each is a group of its own.
    trial_ends = np.cumsum(sent)
    robot_count = trial_ends[-1]
    for first in range(0, robot_count, BATCH_SIZE):
        robots = np.arange(first, min(first + BATCH_SIZE, robot_count))
        trials = np.searchsorted(trial_ends, robots, side="right")
        yield _Groups.at_start(dynamics, trials, np.ones_like(robots))


def _step(groups: _Groups, dynamics: DelayedDynamics, policy: Policy, rng: np.random.Generator) -> _Groups:
    """The groups after one move, without the robots that failed in it."""
    actions, probabilities = policy.support(groups.states)
    robots_by_action = rng.multinomial(groups.sizes, probabilities)
    parents, columns = np.nonzero(robots_by_action)
    sizes = robots_by_action[parents, columns]

    moves, risks, next_states = dynamics.attempt(groups.states[parents], actions[parents, columns])
    elapsed = groups.elapsed[parents] + dynamics.travel_times.many(moves, rng)
    survivors = sizes - rng.binomial(sizes, risks)
    return _Groups(groups.trials[parents], survivors, next_states, elapsed)


def sample_run(dynamics: Dynamics, policy: Policy, seed: int) -> RobotRun:
    """One robot's run, with the luck of an environment that is reset with this seed."""
    model = dynamics.model
    luck = np.random.default_rng(seed)
    # With a generator of their own for the choices, two policies meet the same luck.
    choices = np.random.default_rng([seed, 1])
    state = dynamics.start
    moves: list[int] = []
    for _ in range(step_limit(model, None)):
        action = policy.sample(state, choices, check_clock=False)
        move = int(model.move(dynamics.vertices(state), action))
        moves.append(move)
        state = dynamics.sample_one(state, move, luck)
        vertex = dynamics.vertices(state)
        if vertex == model.target:
            return RobotRun(model.target, "arrived", moves)
        if vertex == model.failed:
            clock = dynamics.clock
            is_late = clock is not None and clock.rounded_up(model.time[moves]).sum() > clock.ticks
            return RobotRun(model.target, "late" if is_late else "failed", moves)
    return RobotRun(model.target, "stopped", moves)
