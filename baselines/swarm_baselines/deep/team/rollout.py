"""The experience of many teams, and each robot's share of the credit for it."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor

from swarm_baselines.deep.team.networks import TeamNetworks
from swarm_gym.core.arrays import Bools, Floats


class TeamRollout(NamedTuple):
    """Tensors [step, copy] or [step, copy, robot]. The first four have one more step, for where it led."""

    states: Tensor
    stopped: Tensor
    arrived: Tensor
    covered: Tensor  # All targets are, so no reward is left to come.
    actions: Tensor
    log_probs: Tensor
    rewards: Tensor
    costs: Tensor
    played: Tensor  # False for the step that only resets a copy.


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


class TeamSampler:
    """Steps a vector of `SwarmGym/Swarm-v0` that resets in the next step.

    Attributes:
        steps: How many it has taken, over all copies, resets included.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], seed: int) -> None:
        self._envs, self.steps = envs, 0
        self._observations, self._info = envs.reset(seed=seed)
        self._ended = np.zeros(envs.num_envs, dtype=bool)
        self.targets = self._observations[0].reshape(self._info["costs"].shape[1], -1)[:, 0]

    @torch.no_grad()
    def collect(self, networks: TeamNetworks, steps: int) -> tuple[TeamRollout, Bools, Floats]:
        """A rollout and, as [episode, robot] for the episodes that ended in it, arrivals and total times."""
        seen, done, arrivals, times = [self._seen(networks)], [], [], []
        for _ in range(steps):
            states, played = seen[-1][0], ~self._ended
            choice = networks.actor(states.flatten())
            actions = choice.sample()
            log_probs, actions = choice.log_prob(actions).view_as(states), actions.view_as(states)
            self._observations, rewards, terminated, truncated, self._info = self._envs.step(actions.numpy())
            self._ended = terminated | truncated
            gains = (torch.as_tensor(part, dtype=torch.float32) for part in (rewards, self._info["costs"]))
            done.append((actions, log_probs, *gains, torch.as_tensor(played)))
            seen.append(self._seen(networks))
            arrivals.append(self._info["arrived"][self._ended])
            times.append(self._info["elapsed"][self._ended])
        self.steps += steps * self._envs.num_envs
        columns = *zip(*seen, strict=True), *zip(*done, strict=True)
        return TeamRollout(*map(torch.stack, columns)), np.concatenate(arrivals), np.concatenate(times)

    def _seen(self, networks: TeamNetworks) -> tuple[Tensor, ...]:
        flags = (torch.as_tensor(self._info[key]) for key in ("stopped", "arrived", "is_success"))
        return networks.states(self._observations), *flags


@torch.no_grad()
def with_advantages(
    rollout: TeamRollout, networks: TeamNetworks, targets: Tensor, limits: Tensor, gae_lambda: float
) -> TeamBatch:
    """Generalised advantage estimates. `targets` and `limits` have an entry for each robot.

    A robot's reward advantage is counterfactual: what its own move changed in the team's value, with all
    other robots held where they were. So their luck does not drown its signal.
    """

    def accumulated(errors: Tensor) -> Tensor:
        played = rollout.played.view(*rollout.played.shape, *[1] * (errors.dim() - 2))
        sums = errors * played
        for step in reversed(range(len(sums) - 1)):
            sums[step] += gae_lambda * played[step] * sums[step + 1]
        return sums

    log_misses = networks.log_misses(rollout.states, rollout.stopped, rollout.arrived)
    values = networks.team_value(log_misses) * ~rollout.covered
    costs_to_come = networks.costs_to_come(rollout.states, rollout.stopped)
    own_advantages = accumulated(-log_misses.exp().diff(dim=0))
    cost_advantages = accumulated(rollout.costs / limits + costs_to_come.diff(dim=0))

    # Stakes differ by orders of magnitude between targets. Scaling each target's to a mean of 1 only rescales
    # its multiplier, and lets one entropy bonus and one controller suit all.
    moving = ~rollout.stopped[:-1] & rollout.played[..., None]
    stakes = networks.stakes(log_misses[:-1]) * moving
    totals, counts = (targets.bincount(part.sum(dim=(0, 1)).double())[targets] for part in (stakes, moving))
    stakes = (stakes * counts / totals).nan_to_num(0.0).float()

    columns = (
        *(part[:-1] for part in (rollout.states, rollout.stopped, rollout.arrived, rollout.covered)),
        rollout.actions,
        rollout.log_probs,
        stakes * own_advantages,
        cost_advantages,
        values[:-1] + accumulated(rollout.rewards + values.diff(dim=0)),
        log_misses[:-1].exp() - own_advantages,
        costs_to_come[:-1] + cost_advantages,
    )
    return TeamBatch(*(column[rollout.played] for column in columns))
