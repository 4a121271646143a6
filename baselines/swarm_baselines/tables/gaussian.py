"""The exact chance of each move under a Gaussian policy in `SwarmGym/Continuous-v0`.

A move is a rectangle [a, b) x [c, d) of actions. The two numbers are independent, so with F the distribution
function of one and G that of the other, the move's chance is (F(b) - F(a)) (G(d) - G(c)). A clipped policy
gives its tails to the outermost intervals. For one squashed by tanh, the bounds go through artanh first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import ScenarioError
from swarm_gym.core.action_intervals import ActionIntervals, interval_of
from swarm_gym.core.arrays import Floats, Ints, ranges
from swarm_gym.core.model import Model


class Gaussian(NamedTuple):
    """What a policy for `SwarmGym/Continuous-v0` samples from. A plain pair (mean, std) means the same.

    Attributes:
        mean: The means of the two numbers, for the way out and the pace.
        std: Their standard deviations, or one for both. Zero makes the policy deterministic.
        squashed: Whether a sample goes through tanh, as in SAC. Otherwise it is clipped, as in PPO.

    Example:
        >>> from swarm_baselines import policy_table
        >>> table = policy_table(lambda seen: Gaussian([1.0, 0.0], 1.0), "two-routes", observation="features")
        >>> table.probabilities[0].round(3)
        array([0.159, 0.841])
    """

    mean: ArrayLike
    std: ArrayLike
    squashed: bool = False


def gaussian_rows(model: Model, vertices: Ints, mean: Floats, std: Floats, squashed: Any) -> Floats:
    """The chances [row, discrete action] at `vertices`, for means and deviations [row, 2].

    `squashed` is one flag, or one for each row.
    """
    counts = np.append(np.diff(model.offsets), 0)[vertices] * (vertices != model.target)
    valid = (np.isfinite(mean) & np.isfinite(std) & (std >= 0)).all(axis=1) | (counts == 0)
    if not valid.all():
        row = valid.argmin()
        raise ScenarioError(
            f"policy: at vertex {vertices[row]} its mean is {mean[row]} and its deviation {std[row]}; "
            "both must be finite, and the deviation at least 0"
        )
    rows, actions = np.repeat(np.arange(len(vertices)), counts), ranges(np.zeros_like(counts), counts)
    choices, choice_counts = ActionIntervals(model).rectangles(model.offsets[vertices[rows]] + actions)
    flags = np.broadcast_to(squashed, len(vertices))[rows, None]
    table = np.zeros((len(vertices), model.action_count))
    table[rows, actions] = _interval_chances(choices, choice_counts, mean[rows], std[rows], flags).prod(
        axis=1
    )
    table[counts == 0, 0] = 1.0  # No move is left to make there.
    return table


def _interval_chances(choices: Ints, counts: Ints, mean: Floats, std: Floats, squashed: Any) -> Floats:
    from scipy.special import ndtr  # Slow to import, and most users never need it.

    def standard_bound(cuts: Ints) -> Floats:
        bounds = 2 * cuts / counts - 1
        bounds = np.where(squashed | (np.abs(bounds) == 1), np.arctanh(bounds), bounds)
        return np.asarray((bounds - mean) / std)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        low, high = standard_bound(choices), standard_bound(choices + 1)
    # The upper tail is mirrored, so that its small chances survive: they may be the only way out of a loop.
    chances = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    certain = interval_of(np.where(squashed, np.tanh(mean), mean), counts) == choices
    return np.where(std == 0, certain, chances)
