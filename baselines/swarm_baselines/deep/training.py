"""What the deep learners share around their updates: a thread, a logger, schedules and PPO's surrogate."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from swarm_gym.core.errors import check_count

# A learner that has found no reward yet keeps a limit most easily by giving up. So a limit applies only once
# this share of the robots arrive, or else after the longest warm-up, which is a share of the run.
ARRIVALS_AFTER_WARM_UP = 0.5
LONGEST_WARM_UP = 0.4


@contextmanager
def training(tensorboard: Path | None) -> Iterator[Logger]:
    """Train on one thread, with a logger that writes to this folder if there is one.

    More threads only slow networks this small, and a seed's result would depend on their number.
    """
    writers: list[KVWriter] = []
    if tensorboard is not None:
        writers.append(TensorBoardOutputFormat(str(tensorboard)))
    # SB3's own logger would leave an empty folder behind for every run.
    logger = Logger(None, writers)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield logger
    finally:
        torch.set_num_threads(threads)
        logger.close()


def rollout_within(steps: int, copies: int, n_steps: int) -> tuple[int, int]:
    """The `copies` and `n_steps` of a rollout, reduced if need be so that one fits in a run of `steps`."""
    check_count("copies", copies)
    check_count("n_steps", n_steps)
    n_steps = min(n_steps, steps)
    copies = min(copies, steps // n_steps)
    return copies, n_steps


def fading(step_size: float) -> Schedule:
    """Constant for half the run and then falling to zero, so that the last iterate settles."""
    return lambda remaining: step_size * min(1.0, 2 * remaining)


def geometric(first: float, last: float) -> Schedule:
    """From `first` to `last`, by the same factor at every step."""
    return lambda remaining: first**remaining * last ** (1 - remaining)


def clipped_surrogate(ratio: Tensor, advantages: Tensor, clip_range: float) -> Tensor:
    """PPO's estimate of what a new policy gains in a step, with no credit for moving beyond `clip_range`."""
    clipped_ratio = ratio.clamp(1 - clip_range, 1 + clip_range)
    return torch.minimum(ratio * advantages, clipped_ratio * advantages).mean()
