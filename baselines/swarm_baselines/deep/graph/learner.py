"""`graph-lag`: a Lagrangian actor-critic with one multiplier for each training map.

    maximise over theta   mean over maps m of success(m, theta)
    subject to            cost(m, theta) <= limit(m)   for every m

Each update samples steps on a batch of maps and follows the policy gradient of success - lambda(m) cost.
A PI controller (Stooke, Achiam and Abbeel, 2020) sets each lambda(m) from that map's own excess cost.
"""

import copy
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import torch

from swarm_baselines.deep.graph.policy import GraphPolicy, MapBatch
from swarm_baselines.deep.graph.rollouts import MapRollouts
from swarm_baselines.deep.training import training
from swarm_baselines.tasks.family import FamilyTask
from swarm_baselines.tasks.single import CHECKPOINTS, Task
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_count, check_number

# Multipliers are in success for each deadline of time. Above 1, a crash at the start would pay best.
_FIRST_MULTIPLIER, _LARGEST_MULTIPLIER = 0.3, 1.0
# The learning rate and the integral gain. A map that is in every update would make the faster pair swing
# until its softmax saturates.
_RATES, _ONE_BATCH_RATES = (0.02, 1.0), (0.01, 0.05)
_LARGEST_GRADIENT = 0.1  # A map on which robots wander would otherwise swamp Adam's running means.


def graph_lag(
    task: Task | FamilyTask,
    *,
    maps: int = 1024,
    maps_per_batch: int = 16,
    copies: int = 4096,
    n_steps: int = 16,
    learning_rate: float | None = None,
    proportional_gain: float = 8.0,
    integral_gain: float | None = None,
    cost_target: float = 0.985,
    hidden: int = 16,
    rounds: int = 3,
) -> GraphPolicy:
    """Train a `GraphPolicy` on a family, or on one scenario. It sees whole maps with their risks.

    Args:
        task: The task. Its objective must be "expected".
        maps: The most training maps to draw.
        maps_per_batch: How many maps one update samples.
        copies: How many environments one update steps, shared equally among its maps.
        n_steps: How many steps each of them takes.
        learning_rate: Adam's first step size. It falls linearly to zero. By default it is 0.02, or 0.01 if
            all maps fit one batch.
        proportional_gain: How much a map's multiplier rises with its latest excess cost, in deadlines.
        integral_gain: How much of that excess the multiplier keeps. By default it is 1, or 0.05 if all
            maps fit one batch.
        cost_target: The share of its limit at which the controller holds a map's cost. The default leaves
            room for the policy's error on a map that it has not seen.
        hidden: As for `GraphPolicy`.
        rounds: As for `GraphPolicy`.

    Returns:
        The trained policy.

    Raises:
        ScenarioError: If a setting is not valid, or the objective is "on-time".

    Example:
        >>> policy = graph_lag(FamilyTask("rooms", steps=10_000), maps=4)
    """
    for name, count in {
        "maps": maps,
        "maps_per_batch": maps_per_batch,
        "copies": copies,
        "n_steps": n_steps,
    }.items():
        check_count(name, count)
    maps = min(maps, len(task.seeds)) if isinstance(task, FamilyTask) else 1
    usual_rate, usual_gain = _RATES if maps > maps_per_batch else _ONE_BATCH_RATES
    learning_rate = usual_rate if learning_rate is None else learning_rate
    integral_gain = usual_gain if integral_gain is None else integral_gain
    check_number("proportional_gain", proportional_gain, least=0)
    check_number("integral_gain", integral_gain, least=0)
    check_number("learning_rate", learning_rate, positive=True)
    check_number("cost_target", cost_target, positive=True)
    if task.objective != "expected":
        raise ScenarioError("objective: graph-lag limits the expected time, and its policy has no clock")
    n_steps = min(n_steps, task.steps)
    copies = min(copies, task.steps // n_steps)

    rng = np.random.default_rng(task.seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.seed)
        policy = GraphPolicy(hidden, rounds)
    optimizer = torch.optim.Adam(policy.parameters(), betas=(0.9, 0.99))
    steps, due = 0, 0.0
    with training(task.tensorboard) as logger:
        for rollouts, integrals in cycle(_batches(task, maps, min(maps_per_batch, copies), copies, rng)):
            if steps + copies * n_steps > task.steps:
                break
            if steps >= due:
                task.report(steps, copy.deepcopy(policy))
                due += task.steps / CHECKPOINTS
            log_chances = policy(rollouts.batch)
            seen = rollouts.run(log_chances.detach().exp().numpy(), n_steps, rng)

            excess = seen.costs - cost_target
            integrals[:] = np.clip(integrals + integral_gain * excess, 0, _LARGEST_MULTIPLIER)
            multipliers = np.clip(integrals + proportional_gain * excess, 0, _LARGEST_MULTIPLIER)

            penalties = multipliers[rollouts.batch.maps.numpy(), None] * seen.cost_advantages
            advantages = torch.as_tensor(seen.reward_advantages - penalties, dtype=torch.float32)
            loss = -(advantages * log_chances).sum() / copies
            optimizer.param_groups[0]["lr"] = learning_rate * (1 - steps / task.steps)
            optimizer.zero_grad()
            loss.backward()
            norm = torch.nn.utils.clip_grad_norm_(policy.parameters(), _LARGEST_GRADIENT)
            optimizer.step()

            steps += seen.steps
            logger.record("rollout/ep_rew_mean", seen.successes.mean())
            logger.record("rollout/relative_cost_mean", seen.costs.mean())
            logger.record("train/multiplier_mean", multipliers.mean())
            logger.record("train/policy_loss", loss.item())
            logger.record("train/gradient_norm", norm.item())
            logger.dump(steps)
        task.report(steps, copy.deepcopy(policy))
    return policy


def _batches(
    task: Task | FamilyTask, maps: int, maps_per_batch: int, copies: int, rng: np.random.Generator
) -> Iterator[tuple[MapRollouts, Floats]]:
    """Each batch of maps in its environments, with its controllers' integrals. Made when first needed."""
    if not isinstance(task, FamilyTask):
        envs = task.make_vec(copies)
        envs.reset(seed=task.seed)
        yield (
            MapRollouts(envs, MapBatch([task.read_map()]), np.zeros(copies, int)),
            np.full(1, _FIRST_MULTIPLIER),
        )
        return
    drawn = [task.seeds[place] for place in rng.choice(len(task.seeds), maps, replace=False)]
    for first in range(0, len(drawn), maps_per_batch):
        seeds = drawn[first : first + maps_per_batch]
        places = np.arange(copies) % len(seeds)
        envs = task.make_vec(copies, maps=seeds, observation="vertex")
        envs.reset(seed=int(rng.integers(2**63)), options={"map_seed": np.take(seeds, places)})
        batch = MapBatch([task.read_map(seed) for seed in seeds])
        yield MapRollouts(envs, batch, places), np.full(len(seeds), _FIRST_MULTIPLIER)
