"""The exact chance of each move under a Gaussian policy in `SwarmGym/Continuous-v0`.

A move is a rectangle [a, b) x [c, d) of actions. The two numbers are independent, so with F the distribution
function of one and G that of the other, the move's chance is (F(b) - F(a)) (G(d) - G(c)). A clipped policy
gives its tails to the outermost intervals. For one squashed by tanh, the bounds go through artanh first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import ScenarioError
from swarm_gym.core.actions import ActionIntervals, interval_of
from swarm_gym.core.arrays import Bools, Floats, Ints, ranges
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


def gaussian_rows(model: Model, vertices: Ints, mean: Floats, std: Floats, squashed: Bools | bool) -> Floats:
    """The chances [row, discrete action] of Gaussian policies.

    Args:
        model: The map.
        vertices: The vertex of each row.
        mean: The means, as [row, 2].
        std: The standard deviations, as [row, 2].
        squashed: Whether samples go through tanh: one flag, or one for each row.

    Raises:
        ScenarioError: If a row in which there is a move to make describes no Gaussian.
    """
    moves_out = np.append(np.diff(model.offsets), 0)  # The last is for "failed".
    moves_out[model.target] = 0
    move_counts = moves_out[vertices]
    has_no_move = move_counts == 0

    is_gaussian = (np.isfinite(mean) & np.isfinite(std) & (std >= 0)).all(axis=1)
    is_valid = is_gaussian | has_no_move
    if not is_valid.all():
        row = is_valid.argmin()
        raise ScenarioError(
            f"policy: at vertex {vertices[row]} its mean is {mean[row]} and its deviation {std[row]}; "
            "both must be finite, and the deviation at least 0"
        )

    # One entry for each move of each row.
    rows = np.repeat(np.arange(len(vertices)), move_counts)
    actions = ranges(np.zeros_like(move_counts), move_counts)
    intervals, interval_counts = ActionIntervals(model).rectangles(model.offsets[vertices[rows]] + actions)
    is_squashed = np.broadcast_to(squashed, len(vertices))[rows, None]
    chances = _interval_chances(intervals, interval_counts, mean[rows], std[rows], is_squashed)

    table = np.zeros((len(vertices), model.action_count))
    table[rows, actions] = chances.prod(axis=1)
    table[has_no_move, 0] = 1.0
    return table


def _interval_chances(intervals: Ints, counts: Ints, mean: Floats, std: Floats, squashed: Bools) -> Floats:
    """The chance that each number falls in its interval, when [-1, 1] is cut into `counts` of them."""
    from scipy.special import ndtr  # Slow to import, and most users never need it.

    def standard_bound(cuts: Ints) -> Floats:
        bounds = 2 * cuts / counts - 1
        # The outermost bounds of a clipped policy are infinite, which is what artanh makes of them.
        bounds = np.where(squashed | (np.abs(bounds) == 1), np.arctanh(bounds), bounds)
        return np.asarray((bounds - mean) / std)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        low = standard_bound(intervals)
        high = standard_bound(intervals + 1)
    # The upper tail is mirrored, so that its small chances survive: they may be the only way out of a loop.
    chances = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    action_without_noise = np.where(squashed, np.tanh(mean), mean)
    return np.where(std == 0, interval_of(action_without_noise, counts) == intervals, chances)
