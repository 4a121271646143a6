"""The experience of many teams, and each robot's share of the credit for it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor

from swarm_baselines.deep.rollout import generalised_advantages
from swarm_baselines.deep.team.networks import TeamNetworks
from swarm_gym.core.arrays import Bools, Floats, Ints


class TeamState(NamedTuple):
    """Where teams stand, as [..., robot]."""

    states: Tensor  # As `TeamNetworks` numbers them.
    stopped: Tensor
    arrived: Tensor
    covered: Tensor  # One flag for the team: all targets are reached, so no reward is left to come.


class TeamStep(NamedTuple):
    """What teams did, as [..., robot], and what came of it."""

    actions: Tensor
    log_probs: Tensor
    costs: Tensor
    rewards: Tensor  # One for the team.
    played: Tensor  # One for the team: False if the step only reset it.


class TeamRollout(NamedTuple):
    """Tensors [step, copy, ...], and arrays [episode, robot] for the episodes that ended."""

    visited: TeamState  # It has one step more, for where the last one led.
    steps: TeamStep
    arrivals: Bools
    total_times: Floats


class TeamBatch(NamedTuple):
    """A row for each step of each team."""

    states: Tensor
    stopped: Tensor
    arrived: Tensor
    covered: Tensor
    actions: Tensor
    log_probs: Tensor
    reward_advantages: Tensor
    cost_advantages: Tensor
    value_targets: Tensor
    miss_targets: Tensor
    cost_targets: Tensor

    def select(self, rows: Tensor) -> "TeamBatch":
        """These rows, given by their numbers or as a mask."""
        return TeamBatch(*(column[rows] for column in self))

    def shuffled(self, size: int) -> Iterator["TeamBatch"]:
        """All rows once, in random order, in batches of about this size."""
        row_count = len(self.states)
        if row_count == 0:
            return
        batch_count = max(round(row_count / size), 1)
        for rows in torch.randperm(row_count).tensor_split(batch_count):
            yield TeamBatch(*(column.index_select(0, rows) for column in self))


class TeamSampler:
    """Steps a vector of `SwarmGym/Swarm-v0` that resets in the next step.

    Attributes:
        steps: How many it has taken, over all copies, resets included.
        targets: The position of each robot's target.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], robots: int, seed: int) -> None:
        self._envs = envs
        self._observations, self._info = envs.reset(seed=seed)
        self._ended = np.zeros(envs.num_envs, dtype=bool)
        self.steps = 0
        first_team = self._observations[0].reshape(robots, -1)
        self.targets: Ints = first_team[:, 0]

    @torch.no_grad()
    def collect(self, networks: TeamNetworks, length: int) -> TeamRollout:
        """Take `length` steps in every copy."""
        state = self._state(networks)
        visited = [state]
        steps = []
        arrivals = []
        total_times = []
        for _ in range(length):
            steps.append(self._step(networks, state.states))
            state = self._state(networks)
            visited.append(state)
            arrivals.append(self._info["arrived"][self._ended])
            total_times.append(self._info["elapsed"][self._ended])
        return TeamRollout(
            visited=TeamState(*_stack_fields(visited)),
            steps=TeamStep(*_stack_fields(steps)),
            arrivals=np.concatenate(arrivals),
            total_times=np.concatenate(total_times),
        )

    def _state(self, networks: TeamNetworks) -> TeamState:
        return TeamState(
            states=networks.states(self._observations),
            stopped=torch.as_tensor(self._info["stopped"]),
            arrived=torch.as_tensor(self._info["arrived"]),
            covered=torch.as_tensor(self._info["is_success"]),
        )

    def _step(self, networks: TeamNetworks, states: Tensor) -> TeamStep:
        distribution = networks.actor(states.flatten())
        flat_actions = distribution.sample()
        actions = flat_actions.view_as(states)
        played = ~self._ended
        self._observations, rewards, terminated, truncated, self._info = self._envs.step(actions.numpy())
        self._ended = terminated | truncated
        self.steps += self._envs.num_envs
        return TeamStep(
            actions=actions,
            log_probs=distribution.log_prob(flat_actions).view_as(states),
            costs=torch.as_tensor(self._info["costs"], dtype=torch.float32),
            rewards=torch.as_tensor(rewards, dtype=torch.float32),
            played=torch.as_tensor(played),
        )


def _stack_fields(records: Sequence[tuple[Tensor, ...]]) -> list[Tensor]:
    return [torch.stack(field) for field in zip(*records, strict=True)]


@torch.no_grad()
def with_advantages(
    rollout: TeamRollout, networks: TeamNetworks, targets: Tensor, limits: Tensor, gae_lambda: float
) -> TeamBatch:
    """The steps that were played, as a batch to learn from. `targets` and `limits` have an entry per robot.

    A robot's reward advantage is counterfactual: what its own move changed in the team's value, with all
    other robots held where they were. So their luck does not drown its signal.
    """
    visited = rollout.visited
    steps = rollout.steps
    log_misses = networks.log_misses(visited.states, visited.stopped, visited.arrived)
    misses = log_misses.exp()
    team_values = networks.team_value(log_misses) * ~visited.covered
    costs_to_come = networks.costs_to_come(visited.states, visited.stopped)

    # Nothing is discounted, so each temporal-difference error is a signal plus the change in its value.
    robot_played = steps.played[..., None]
    team_advantages = _advantages(steps.rewards + team_values.diff(dim=0), steps.played, gae_lambda)
    arrival_advantages = _advantages(-misses.diff(dim=0), robot_played, gae_lambda)
    cost_advantages = _advantages(steps.costs / limits + costs_to_come.diff(dim=0), robot_played, gae_lambda)

    moving = ~visited.stopped[:-1] & robot_played
    stakes = _scaled_by_target(networks.stakes(log_misses[:-1]), moving, targets)

    every_step = TeamBatch(
        states=visited.states[:-1],
        stopped=visited.stopped[:-1],
        arrived=visited.arrived[:-1],
        covered=visited.covered[:-1],
        actions=steps.actions,
        log_probs=steps.log_probs,
        reward_advantages=stakes * arrival_advantages,
        cost_advantages=cost_advantages,
        value_targets=team_values[:-1] + team_advantages,
        miss_targets=misses[:-1] - arrival_advantages,
        cost_targets=costs_to_come[:-1] + cost_advantages,
    )
    return every_step.select(steps.played)


def _advantages(td_errors: Tensor, played: Tensor, gae_lambda: float) -> Tensor:
    """A step that only resets has no error and passes none on, so it keeps two episodes apart."""
    real_errors = td_errors * played
    decays = gae_lambda * played
    return torch.from_numpy(generalised_advantages(real_errors.numpy(), decays.numpy()))


def _scaled_by_target(stakes: Tensor, moving: Tensor, targets: Tensor) -> Tensor:
    """Stakes [step, copy, robot] with a mean of 1 over each target's moving robots, and 0 for the others.

    They differ by orders of magnitude between targets. Scaling a target's only rescales its multiplier, and
    lets one entropy bonus and one set of gains suit all.
    """
    stakes = stakes * moving
    totals = targets.bincount(weights=stakes.sum(dim=(0, 1)).double())
    counts = targets.bincount(weights=moving.sum(dim=(0, 1)).double())
    scaled = stakes * counts[targets] / totals[targets]
    return scaled.nan_to_num(0.0).float()
