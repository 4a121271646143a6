"""The figures of a team from its episodes.

A controller may react when a robot fails, so failures cannot be switched off. They are drawn, and their luck
is subtracted instead. For any guess V of the chance of success, V after a step minus its expectation before
the draw is 0 on average, whatever the agent does. So subtracting these terms keeps the estimate unbiased, and
if V is good it removes most of the noise. Each half of the episodes uses a V that is fitted to the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarm_baselines.agents.recorders import TeamTrajectory
from swarm_experiments.bench.estimation import RobotSample, quickest_way_on
from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.team import Team, dynamics_of

_SWEEPS = 200  # Of value iteration. Too few would cost precision, but add no bias.


class TeamSample(NamedTuple):
    """Each episode's unbiased estimate of the chance that the team succeeds, and each robot's own sample."""

    successes: Floats
    robots: list[RobotSample]


@dataclass(frozen=True)
class _Steps:
    """The steps of all episodes, one after another, for the robots of one target. Arrays are [step, robot].

    Attributes:
        episode_of: The episode of each step.
        moved: Whether the robot made a move.
        moves: That move.
        survival: The chance that the move had of succeeding in time.
        reached: The robot's vertex after the step.
    """

    episode_of: Ints
    moved: Bools
    moves: Ints
    survival: Floats
    reached: Ints


class _Outlook(NamedTuple):
    """A guess of what lies ahead of each robot, as [step, robot]: after the draw, and as expected before."""

    after: Floats
    expected: Floats


def team_sample(trajectories: Sequence[TeamTrajectory], team: Team, must_finish: bool) -> TeamSample:
    """What a team's episodes show. `Sampling` explains `must_finish`."""
    count = len(trajectories)
    episode_of = np.repeat(np.arange(count), [len(trajectory.moves) for trajectory in trajectories])
    before = _stacked([states for trajectory in trajectories for states in trajectory.states[:-1]], team)
    after = _stacked([states for trajectory in trajectories for states in trajectory.states[1:]], team)
    moves = _stacked([moves for trajectory in trajectories for moves in trajectory.moves], team)
    final = _stacked([trajectory.states[-1] for trajectory in trajectories], team)

    succeeded = np.ones(count, dtype=bool)
    outlook_after = np.ones(len(episode_of))
    outlook_expected = np.ones(len(episode_of))
    robots = []
    for target, dynamics in enumerate(dynamics_of(team)):
        own = team.targets == target
        steps = _steps(dynamics, episode_of, before[:, own], moves[:, own], after[:, own])
        success, time = _outlooks(dynamics, steps)
        final_vertices = dynamics.vertices(final[:, own])
        succeeded &= (final_vertices == dynamics.model.target).any(axis=1)
        # The robots' draws are independent, so the expectation of this product is the product of theirs.
        outlook_after *= 1 - (1 - success.after).prod(axis=1)
        outlook_expected *= 1 - (1 - success.expected).prod(axis=1)
        for robot, ends in enumerate(final_vertices.T):
            robots.append(_robot_sample(dynamics, steps, robot, ends, success, time, must_finish))
    luck = sum_by(episode_of, outlook_after - outlook_expected, count)
    return TeamSample(succeeded - luck, robots)


def _stacked(rows: list[Ints], team: Team) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, team.size)


def _steps(dynamics: Dynamics, episode_of: Ints, before: Ints, moves: Ints, after: Ints) -> _Steps:
    moved = dynamics.is_moving(before)
    _, failure = dynamics.transition(before, moves)
    return _Steps(episode_of, moved, moves, 1 - failure, dynamics.vertices(after))


def _outlooks(dynamics: Dynamics, steps: _Steps) -> tuple[_Outlook, _Outlook]:
    """The outlooks for a robot's chance of arriving, and for its remaining time."""
    success = _Outlook(np.zeros(steps.moves.shape), np.zeros(steps.moves.shape))
    time = _Outlook(np.zeros(steps.moves.shape), np.zeros(steps.moves.shape))
    for half in (0, 1):
        rows = steps.episode_of % 2 == half
        heads = dynamics.model.head[steps.moves[rows]]
        for outlook, values in zip((success, time), _fitted_values(dynamics, steps, ~rows), strict=True):
            outlook.after[rows] = values[steps.reached[rows]]
            if_moved = steps.survival[rows] * values[heads]  # A robot that has failed has the value 0.
            outlook.expected[rows] = np.where(steps.moved[rows], if_moved, outlook.after[rows])
    return success, time


def _fitted_values(dynamics: Dynamics, steps: _Steps, rows: Bools) -> tuple[Floats, Floats]:
    """Each vertex's chance of arriving and remaining time, for a robot that moves as often as these did."""
    model = dynamics.model
    made = steps.moved & rows[:, None]
    moves, place, uses = np.unique(steps.moves[made], return_inverse=True, return_counts=True)
    tails = model.tail[moves]
    heads = model.head[moves]
    visits = sum_by(tails, uses.astype(float), dynamics.stride)
    onward = sum_by(place, steps.survival[made], len(moves)) / visits[tails]
    step_time = sum_by(tails, uses * model.time[moves] / visits[tails], dynamics.stride)

    success = np.zeros(dynamics.stride)
    time = np.zeros(dynamics.stride)
    for _ in range(_SWEEPS):
        success = sum_by(tails, onward * success[heads], dynamics.stride)
        success[model.target] = 1.0
        time = step_time + sum_by(tails, onward * time[heads], dynamics.stride)
    return success, time


def _robot_sample(
    dynamics: Dynamics,
    steps: _Steps,
    robot: int,
    ends: Ints,
    success: _Outlook,
    time: _Outlook,
    must_finish: bool,
) -> RobotSample:
    """The sample of one robot, whose episodes ended at the vertices `ends`."""

    def luck(outlook: _Outlook) -> Floats:
        return sum_by(steps.episode_of, outlook.after[:, robot] - outlook.expected[:, robot], len(ends))

    moved = steps.moved[:, robot]
    episode_of = steps.episode_of[moved].tolist()
    moves = steps.moves[moved, robot].tolist()
    weights = [1.0] * len(moves)
    if must_finish:
        for episode in np.flatnonzero(dynamics.is_moving(ends)).tolist():
            further_moves, further_weights = quickest_way_on(dynamics.model, ends.item(episode), 1.0)
            episode_of += [episode] * len(further_moves)
            moves += further_moves
            weights += further_weights
    successes = (ends == dynamics.model.target) - luck(success)
    return RobotSample(
        successes=successes,
        failures=1 - successes,
        episode_of=np.array(episode_of, dtype=np.int64),
        moves=np.array(moves, dtype=np.int64),
        weights=np.array(weights),
        luck=luck(time),
    )
