"""Gymnasium's transition tables as problems."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from swarm_gym.core.errors import ScenarioError, check_number
from swarm_solvers.cmdp.problem import CMDP, Constraint


def from_gymnasium(
    env: gymnasium.Env[Any, Any],
    constraints: Sequence[Constraint] = (),
    *,
    initial: ArrayLike | None = None,
    discount: float = 1.0,
) -> CMDP:
    """The problem in an environment's table `P`, as FrozenLake, CliffWalking and Taxi have.

    Choices are listed state by state, so costs and the solution's probabilities reshape to [state, action].
    `initial` defaults to the environment's `initial_state_distrib`. A step limit is no part of the table.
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
    onward = discount * chance * ~ends.astype(bool)
    transitions = csr_array((onward, (row, successor)), shape=(len(choices), len(table)))
    rewards = np.bincount(row, chance * reward, len(choices))
    return CMDP(transitions, rewards, initial, constraints, states=[state for state, _ in choices])
