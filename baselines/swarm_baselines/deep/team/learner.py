"""Multi-agent PPO (Yu et al., 2022) with Lagrange multipliers, for a team that must cover all targets.

    maximise  P(every target is reached)   subject to  E[time of a robot for target j] <= limit_j.

All robots share one actor, which sees only its own robot. A central critic sees the whole team and learns
from the team's reward. Each target has a multiplier, set by proportional-integral control of its robots' mean
time.
"""

from collections.abc import Sequence

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import update_learning_rate

from swarm_baselines.deep.team.networks import TeamNetworks
from swarm_baselines.deep.team.rollout import TeamBatch, TeamSampler, with_advantages
from swarm_baselines.deep.training import fading, training
from swarm_baselines.tasks.single import CHECKPOINTS
from swarm_baselines.tasks.team import TeamPolicy, TeamTask
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import check_count, check_number

# A target's limit applies once half its robots arrive, or else after this share of the run. Before that, the
# easiest way to keep the limit is to give up.
_LONGEST_WARM_UP = 0.4
# Arrivals are counted over about the last ten rollouts: enough to tell 0.99 from 0.98, and still recent.
_ARRIVAL_MEMORY = 0.9
# Keeps the logarithms in the critic's cross-entropy finite in single precision.
_LEAST_CHANCE = 1e-6


def mappo_lag(
    task: TeamTask,
    *,
    copies: int = 512,
    n_steps: int = 16,
    batch_size: int = 4096,
    n_epochs: int = 2,
    gae_lambda: float = 0.7,
    clip_range: float = 0.2,
    learning_rate: float = 0.005,
    ent_coef: float = 0.003,
    final_ent_coef: float = 0.0002,
    multiplier_rate: float = 0.1,
    proportional_gain: float = 1.0,
    net_arch: Sequence[int] = (8,),
) -> TeamPolicy:
    """Train a team on an even split, and then split it by the arrival rates that it saw.

    Args:
        task: The team's task.
        copies: The teams that run side by side.
        n_steps: The steps of each between two updates.
        batch_size: The team steps in a minibatch.
        n_epochs: The passes over a rollout.
        gae_lambda: The decay of generalised advantage estimation.
        clip_range: That of PPO's clipped surrogate.
        learning_rate: Adam's, which falls to zero over the second half of the run.
        ent_coef: The first weight of the entropy bonus.
        final_ent_coef: Its last weight, which it nears geometrically.
        multiplier_rate: The integral gain of each multiplier.
        proportional_gain: Its proportional gain.
        net_arch: The widths of the hidden layers.

    Returns:
        A table and a number of robots for each target.

    Raises:
        ScenarioError: If a setting is out of range.
    """
    for name in "copies", "n_steps", "batch_size", "n_epochs":
        check_count(name, locals()[name])
    for name in "clip_range", "ent_coef", "final_ent_coef", "multiplier_rate", "proportional_gain":
        check_number(name, locals()[name], least=0)
    check_number("gae_lambda", gae_lambda, least=0, most=1)
    check_number("learning_rate", learning_rate, positive=True)
    n_steps = min(n_steps, task.steps)
    copies = min(copies, task.steps // n_steps)
    iterations = task.steps // (copies * n_steps)

    torch.manual_seed(task.seed)
    with training(task.tensorboard) as logger:
        sampler = TeamSampler(task.make_vec(copies), task.seed)
        networks = TeamNetworks(task, sampler.targets, net_arch)
        record = _TargetRecord(task, sampler.targets, multiplier_rate, proportional_gain)
        targets = torch.as_tensor(sampler.targets)
        limits = torch.as_tensor(record.limits, dtype=torch.float32)[targets]
        for iteration in range(iterations):
            if iteration % max(iterations // CHECKPOINTS, 1) == 0:
                task.report(sampler.steps, task.policy_table(networks.tables(), robots=record.best_split()))
            rollout, arrivals, times = sampler.collect(networks, n_steps)
            remaining = 1 - iteration / iterations
            record.update(arrivals, times, logger, warming_up=remaining > 1 - _LONGEST_WARM_UP)
            experience = with_advantages(rollout, networks, targets, limits, gae_lambda)
            multipliers = torch.as_tensor(record.multipliers, dtype=torch.float32)[targets]
            bonus = ent_coef**remaining * final_ent_coef ** (1 - remaining)
            optimizer, rows = networks.policy.optimizer, len(experience.states)
            update_learning_rate(optimizer, fading(learning_rate)(remaining))
            for _ in range(n_epochs if rows else 0):
                for chosen in torch.randperm(rows).tensor_split(max(round(rows / batch_size), 1)):
                    batch = TeamBatch(*(column.index_select(0, chosen) for column in experience))
                    optimizer.zero_grad()
                    _loss(networks, batch, multipliers, clip_range, bonus, logger).backward()  # type: ignore[no-untyped-call]
                    optimizer.step()
            logger.dump(sampler.steps)
        policy = task.policy_table(networks.tables(), robots=record.best_split())
        task.report(sampler.steps, policy)
        return policy


def _loss(
    networks: TeamNetworks,
    batch: TeamBatch,
    multipliers: torch.Tensor,
    clip_range: float,
    bonus: float,
    logger: Logger,
) -> torch.Tensor:
    """The clipped surrogate of the Lagrangian, with the losses of both critics. They share no weights."""
    moving = (~batch.stopped).flatten().nonzero().flatten()
    advantages = (batch.reward_advantages - multipliers * batch.cost_advantages) / (1 + multipliers)
    states, actions, old_log_probs, advantages = (
        column.take(moving) for column in (batch.states, batch.actions, batch.log_probs, advantages)
    )
    choice = networks.actor(states)
    ratio = (choice.log_prob(actions) - old_log_probs).exp()
    surrogate = torch.minimum(ratio * advantages, ratio.clamp(1 - clip_range, 1 + clip_range) * advantages)
    log_misses = networks.log_misses(batch.states, batch.stopped, batch.arrived)
    costs_to_come = networks.costs_to_come(batch.states, batch.stopped)
    losses = {
        "policy_loss": -surrogate.mean(),
        "entropy_loss": -bonus * choice.entropy().mean(),
        "value_loss": _cross_entropy(networks.team_value(log_misses), batch.value_targets, ~batch.covered),
        # The team's reward fixes only the product of the critic's factors. Arrivals tell them apart.
        "arrival_loss": _cross_entropy(log_misses.exp(), batch.miss_targets, ~batch.stopped),
        "cost_value_loss": (costs_to_come - batch.cost_targets).square().mean(),
    }
    for name, loss in losses.items():
        logger.record_mean(f"train/{name}", loss.item())
    return torch.stack(list(losses.values())).sum()


def _cross_entropy(chances: torch.Tensor, targets: torch.Tensor, counted: torch.Tensor) -> torch.Tensor:
    """The chances are often near 0 or 1, where a squared error would teach little."""
    chances = chances.clamp(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return -(counted * (targets * chances.log() + (1 - targets) * (-chances).log1p())).sum() / len(chances)


class _TargetRecord:
    """How each target's robots fare: its multiplier follows their time, and the split their arrivals."""

    def __init__(self, task: TeamTask, targets: Ints, integral_gain: float, proportional_gain: float) -> None:
        self._task, self._gains = task, (integral_gain, proportional_gain)
        self._means = np.eye(len(task.targets))[targets] / np.bincount(targets)  # [robot, target]
        self.limits = np.where(task.nominal_limits > 0, task.nominal_limits, 1.0)
        self.multipliers, self._integrals = np.zeros((2, len(task.targets)))
        self._limited = np.zeros(len(task.targets), dtype=bool)
        self._arrivals, self._episodes = np.zeros(len(task.targets)), 0.0

    def update(self, arrivals: Bools, times: Floats, logger: Logger, *, warming_up: bool) -> None:
        """Take in finished episodes, as [episode, robot]."""
        if len(times) == 0:
            return
        rates, mean_times = arrivals.mean(axis=0) @ self._means, times.mean(axis=0) @ self._means
        self._arrivals = _ARRIVAL_MEMORY * self._arrivals + len(times) * rates
        self._episodes = _ARRIVAL_MEMORY * self._episodes + len(times)
        if self._task.objective == "expected":  # A hard deadline is part of the dynamics instead.
            self._limited |= (rates >= 0.5) | (not warming_up)
        excess = self._limited * (mean_times - self._task.nominal_limits) / self.limits
        integral_gain, proportional_gain = self._gains
        self._integrals = np.maximum(self._integrals + integral_gain * excess, 0)
        self.multipliers = np.maximum(self._integrals + proportional_gain * excess, 0)
        logger.record("rollout/ep_rew_mean", float((arrivals @ self._means > 0).all(axis=1).mean()))
        for name, values in {
            "rollout/ep_cost_mean": mean_times,
            "train/multiplier": self.multipliers,
        }.items():
            for position, value in enumerate(values.tolist()):
                logger.record(f"{name}/target_{position}", value)

    def best_split(self) -> dict[str, int]:
        """Give each further robot to the target whose chance it raises by the largest factor."""
        miss = 1 - (self._arrivals + 1) / (self._episodes + 2)  # Laplace's rule: never 0 or 1.
        counts = np.ones(len(miss), dtype=np.int64)
        for _ in range(self._task.robots - len(miss)):
            counts[np.argmax(counts * np.log(miss) + np.log1p(-miss) - np.log1p(-(miss**counts)))] += 1
        return dict(zip(self._task.targets, counts.tolist(), strict=True))
