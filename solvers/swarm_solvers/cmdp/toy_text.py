"""Gymnasium's transition tables as problems."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from swarm_gym.core.arrays import offsets_from, sum_by
from swarm_gym.core.cmdp import CMDP, Constraint, rounded_rows
from swarm_gym.core.errors import ScenarioError, check_number


def from_gymnasium(
    env: gymnasium.Env[Any, Any],
    constraints: Sequence[Constraint] = (),
    *,
    initial: ArrayLike | None = None,
    discount: float = 1.0,
) -> CMDP:
    """The problem in an environment's table `P`, as FrozenLake, CliffWalking and Taxi have.

    Choices are listed state by state, so costs and the solution's probabilities reshape to [state, action].
    A step limit is no part of the table.

    Args:
        env: the environment, wrapped or not.
        constraints: the limits that a policy must keep.
        initial: the distribution of the first state. By default the environment's `initial_state_distrib`.
        discount: the factor on each further step's reward and costs, which is a chance of going on.

    Returns:
        The problem, for `solve_cmdp`.

    Raises:
        ScenarioError: if the environment has no table, or no initial distribution where one is needed.

    Example:
        >>> from_gymnasium(gymnasium.make("FrozenLake-v1"))
        <CMDP: 16 states, 64 choices, 0 constraints>
    """
    check_number("discount", discount, least=0, most=1)
    name, table = type(env.unwrapped).__name__, getattr(env.unwrapped, "P", None)
    if table is None:
        raise ScenarioError(f"{name} has no transition table P")
    if initial is None and (initial := getattr(env.unwrapped, "initial_state_distrib", None)) is None:
        raise ScenarioError(f"{name} has no initial_state_distrib; pass initial")

    choices = [(state, action) for state in range(len(table)) for action in range(len(table[state]))]
    outcomes = [
        (row, *outcome) for row, (state, action) in enumerate(choices) for outcome in table[state][action]
    ]
    row, chance, successor, reward, ends = (np.array(column) for column in zip(*outcomes, strict=True))
    given_as, chance, ends = chance.dtype, chance.astype(np.float64), ends.astype(bool)
    totals = sum_by(row, chance, len(choices))
    # What the table's own rows lack is kept apart from the discount, which may be as small as their rounding.
    listed = csr_array((chance, successor, offsets_from(np.bincount(row, minlength=len(choices)))))
    lacking = np.where(rounded_rows(listed, 1 - totals, given_as), 0.0, np.maximum(1 - totals, 0.0))
    exits = lacking + sum_by(row, chance * np.where(ends, 1.0, 1 - discount), len(choices))
    transitions = csr_array((discount * chance * ~ends, (row, successor)), shape=(len(choices), len(table)))
    rewards = sum_by(row, chance * np.where(chance > 0, reward, 0.0), len(choices))
    states = [state for state, _ in choices]
    return CMDP(transitions, rewards, initial, constraints, states=states, exits=exits)
