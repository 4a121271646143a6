"""The experience of one iteration, and the estimates made from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.utils import obs_as_tensor
from torch import Tensor

from swarm_baselines.deep.nested import mapped
from swarm_baselines.deep.networks import CostPolicy
from swarm_gym.core.arrays import Bools, Floats


@dataclass
class Rollout:
    """One row for each step of each copy, step by step. Costs are divided by the model's `cost_scale`."""

    observations: Any
    masks: Bools | None
    actions: Tensor
    log_probs: Tensor
    rewards: Floats
    costs: Floats
    next_observations: Any  # Where the step led, before any reset.
    terminated: Bools
    truncated: Bools
    true_rewards: Floats | None = None  # Before any `VecNormalize`.
    successes: Floats | None = None  # `info["is_success"]`, or NaN.


class Batch(NamedTuple):
    """Steps to learn from, one row each.

    Attributes:
        observations: A tensor, or a dictionary of them.
        masks: The allowed actions, or None.
        actions: The actions taken.
        old_log_probs: Their log probabilities under the policy that took them.
        reward_advantages: Generalised advantage estimates, not normalised.
        cost_advantages: The same for cost, divided by the model's `cost_scale`.
        value_targets: The critics' targets, as [row, reward or cost].
    """

    observations: Any
    masks: Tensor | None
    actions: Tensor
    old_log_probs: Tensor
    reward_advantages: Tensor
    cost_advantages: Tensor
    value_targets: Tensor

    def shuffled(self, size: int) -> Iterator["Batch"]:
        """All rows once, in random order.

        Args:
            size: About how many rows each batch has.
        """
        count = len(self.actions)
        for rows in torch.randperm(count, device=self.actions.device).tensor_split(max(count // size, 1)):
            yield Batch(*(_select(part, rows) for part in self))


class Episodes:
    """Sums reward, cost and length over episodes, which may span many rollouts."""

    def __init__(self, copies: int, cost_gamma: float) -> None:
        self._cost_gamma = cost_gamma
        self._totals = np.zeros((3, copies))

    def finish(self, rollout: Rollout) -> Floats:
        """The episodes that end in this rollout, as [figure, episode].

        The figures are the true return, the scaled cost, the length, truncation and success.
        """
        returns, costs, lengths = self._totals
        ends = rollout.terminated | rollout.truncated
        rewards = rollout.rewards if rollout.true_rewards is None else rollout.true_rewards
        successes = np.full(len(ends), np.nan) if rollout.successes is None else rollout.successes
        columns = rewards, rollout.costs, ends
        finished = []
        for reward, cost, ended in zip(*(np.reshape(c, (-1, len(costs))) for c in columns), strict=True):
            returns += reward
            # The limit must bound the very sum that the cost critic estimates.
            costs += cost * self._cost_gamma**lengths
            lengths += 1
            finished.append(self._totals[:, ended])
            self._totals[:, ended] = 0.0
        return np.vstack([np.hstack(finished), rollout.truncated[ends], successes[ends]])


@torch.no_grad()
def with_advantages(
    rollout: Rollout, policy: CostPolicy, copies: int, gammas: tuple[float, float], gae_lambda: float
) -> Batch:
    """Generalised advantage estimates, of reward and cost alike.

    Only termination ends the future: after truncation, both critics stand in for it.
    """
    device = policy.device
    observations = obs_as_tensor(rollout.observations, device)
    values = policy.values(observations).cpu().numpy()
    next_values = policy.values(obs_as_tensor(rollout.next_observations, device)).cpu().numpy()
    future = np.outer(~rollout.terminated, gammas)
    errors = np.column_stack([rollout.rewards, rollout.costs]) + future * next_values - values
    decay = (gae_lambda * future * ~rollout.truncated[:, None]).reshape(-1, copies, 2)
    sums = errors.reshape(-1, copies, 2)
    for step in reversed(range(len(sums) - 1)):
        sums[step] += decay[step] * sums[step + 1]
    advantages = torch.as_tensor(sums.reshape(-1, 2), dtype=torch.float32, device=device)
    return Batch(
        observations,
        None if rollout.masks is None else torch.as_tensor(rollout.masks, device=device),
        rollout.actions,
        rollout.log_probs,
        advantages[:, 0],
        advantages[:, 1],
        advantages + torch.as_tensor(values, device=device),
    )


def _select(part: Any, rows: Tensor) -> Any:
    return None if part is None else mapped(lambda tensor: tensor.index_select(0, rows), part)
