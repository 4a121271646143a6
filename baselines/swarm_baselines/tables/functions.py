"""The table of a policy that is a function of one observation.

The function answers with a row of probabilities or, for `SwarmGym/Continuous-v0`, with a `Gaussian` or a
pair (mean, std). Anything else is refused.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from swarm_baselines.tables.gaussian import Gaussian, gaussian_rows
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.arrays import Floats
from swarm_gym.envs.observations import Observer


def function_table(function: Callable[[Any], Any], observer: Observer) -> Policy:
    """Ask a function once about every state. Its first answer sets the form that all must have."""
    dynamics = observer.dynamics
    first_answer = function(observer(0))
    is_gaussian = _is_gaussian(first_answer)

    # Each answer is copied before the next is asked for, since a function may use one array for all.
    def read(state: int, answer: Any) -> Floats:
        if is_gaussian:
            return _gaussian_parameters(state, answer)
        return _probabilities(state, answer, dynamics.model.action_count)

    answers = [read(0, first_answer)]
    for state in range(1, dynamics.state_count):
        answers.append(read(state, function(observer(state))))
    rows = np.array(answers)

    if is_gaussian:
        mean, std, squashed = rows.transpose(1, 0, 2)
        vertices = dynamics.vertices(np.arange(dynamics.state_count))
        rows = gaussian_rows(dynamics.model, vertices, mean, std, squashed.any(axis=1))
    return Policy(rows, clock=dynamics.clock)


def from_tensor(answer: Any) -> Any:
    """A torch tensor as an array, and anything else as it is."""
    return answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer


def _is_gaussian(answer: Any) -> bool:
    """A row of two probabilities is a pair too, but its first item is one number and a mean is two."""
    if isinstance(answer, Gaussian):
        return True
    return isinstance(answer, tuple | list) and len(answer) == 2 and _numbers(answer[0]).size > 1


def _gaussian_parameters(state: int, answer: Any) -> Floats:
    """The fields of a `Gaussian`, each for the way out and the pace, as [field, 2]."""
    if _is_gaussian(answer):
        gaussian = Gaussian(*answer)
        mean = _numbers(gaussian.mean).ravel()
        std = _numbers(gaussian.std).ravel()
        if len(mean) == 2 and len(std) in (1, 2):
            parameters = np.empty((3, 2))
            parameters[0] = mean
            parameters[1] = std
            parameters[2] = bool(gaussian.squashed)
            return parameters
    raise ScenarioError(
        f"policy: for observation {state} the function must return two means, and one or two deviations, "
        f"not {answer!r:.60}"
    )


def _probabilities(state: int, answer: Any, action_count: int) -> Floats:
    """A row, which a network may also give as a batch of one."""
    if not isinstance(answer, Gaussian):
        row = _numbers(answer)
        if row.shape in ((action_count,), (1, action_count)):
            return row.ravel()
    raise ScenarioError(
        f"policy: for observation {state} the function must return the probabilities of all "
        f"{action_count} actions, not {answer!r:.60}"
    )


def _numbers(answer: Any) -> Floats:
    """A copy of the numbers in an array, a list or a tensor. It is empty if there are other things."""
    try:
        return np.array(from_tensor(answer), np.float64)
    except (TypeError, ValueError):
        return np.zeros(0)
