"""What the deep learners share around their updates: one thread, a logger, and the schedule of step sizes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.type_aliases import Schedule


@contextmanager
def training(tensorboard: Path | None) -> Iterator[Logger]:
    """Train on one thread, with a logger that writes to this folder if there is one.

    More threads only slow networks this small, and a seed's result would depend on their number.
    """
    # SB3's own logger would leave an empty folder behind for every run.
    logger = Logger(None, [] if tensorboard is None else [TensorBoardOutputFormat(str(tensorboard))])
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield logger
    finally:
        torch.set_num_threads(threads)
        logger.close()


def fading(step_size: float) -> Schedule:
    """Constant for half the run and then falling to zero, so that the last iterate settles."""
    return lambda remaining: step_size * min(1.0, 2 * remaining)
