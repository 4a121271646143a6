"""Compiled Bellman backups.

`outcomes` holds what each choice leads to. Rewards and values have two columns: the number, and its *size*.
That is what the number would be if none of its terms had cancelled, and so the scale of its rounding.
"""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.cmdp.elimination import Transitions
from swarm_solvers.compiled import compiled

# The share of its terms' size by which a sum is taken to be uncertain: some hundred units in the last place.
ROUNDING = 1e-13
# A choice replaces another only if it gains this share of their magnitudes, which rounding cannot.
_REAL_GAIN = 1e-12
# Sweeps are cheaper than an evaluation, but spread values round a cycle only slowly.
_SWEEPS = 4


@compiled
def can_improve(outcomes: Transitions, states: Ints, rewards: Floats, values: Floats) -> bool:
    """Whether any choice beats its state's value. It reads memory in order, so it is quicker than a sweep."""
    begin, end, successors, chances, exits = outcomes
    for choice in range(len(states)):
        state = states[choice]
        worth, size, leaving = rewards[choice, 0], rewards[choice, 1], exits[choice]
        for entry in range(begin[choice], end[choice]):
            if successors[entry] != state:
                worth += chances[entry] * values[successors[entry], 0]
                size += chances[entry] * values[successors[entry], 1]
                leaving += chances[entry]
        if worth - leaving * values[state, 0] > _REAL_GAIN * (size + leaving * values[state, 1]):
            return True
    return False


@compiled
def improve(
    outcomes: Transitions,
    offsets: Ints,
    order: Ints,
    components: Ints,
    rewards: Floats,
    values: Floats,
    policy: Ints,
) -> None:
    """Gauss-Seidel sweeps over each component in turn, which update `policy` and its `values` in place."""
    begin, end, successors, chances, exits = outcomes
    # Where few states lie on cycles, more sweeps cost no more than one pass over the rest.
    most_sweeps = max(_SWEEPS, len(order) // (len(order) - len(components) + 2))
    for component in range(len(components) - 1):
        first, last = components[component], components[component + 1]
        for _ in range(most_sweeps if last - first > 1 else 1):
            moved = False
            for index in range(first, last):
                state = order[index]
                current = best = policy[state]
                value = size = rival_size = 0.0
                rival = -np.inf
                for choice in range(offsets[state], offsets[state + 1]):
                    worth, worth_size = rewards[choice, 0], rewards[choice, 1]
                    leaving, stays = exits[choice], False
                    for entry in range(begin[choice], end[choice]):
                        if successors[entry] == state:
                            stays = True
                        else:
                            worth += chances[entry] * values[successors[entry], 0]
                            worth_size += chances[entry] * values[successors[entry], 1]
                            leaving += chances[entry]
                    if stays and leaving > 0:
                        worth, worth_size = worth / leaving, worth_size / leaving
                    elif stays:  # For ever. If that gains, the next evaluation finds the loop.
                        worth, worth_size = (np.inf if worth > _REAL_GAIN * worth_size else -np.inf), 0.0
                    if choice == current:
                        value, size = worth, worth_size
                    elif worth - _REAL_GAIN * worth_size > rival - _REAL_GAIN * rival_size:
                        best, rival, rival_size = choice, worth, worth_size
                if rival - value > _REAL_GAIN * (size + rival_size):
                    policy[state], value, size = best, rival, rival_size
                if value < np.inf:
                    moved |= abs(value - values[state, 0]) > _REAL_GAIN * size
                    values[state, 0], values[state, 1] = value, size
            if not moved:
                break


@compiled
def advantages(
    outcomes: Transitions, states: Ints, rewards: Floats, values: Floats, policy: Ints, doubts: Floats
) -> Floats:
    """What each choice gains over its state's value, as new rewards. Their rounding is added to `doubts`.

    Only differences of values enter, so a gain far below the values' last digit survives. A choice that
    `policy` does not make is charged the doubt, so that a tie goes to the one in hand.
    """
    begin, end, successors, chances, exits = outcomes
    gains = np.zeros_like(rewards)
    for choice in range(len(states)):
        here = values[states[choice], 0]
        gain = rewards[choice, 0] - exits[choice] * here
        size = rewards[choice, 1] + exits[choice] * abs(here)
        for entry in range(begin[choice], end[choice]):
            step = chances[entry] * (values[successors[entry], 0] - here)
            gain, size = gain + step, size + abs(step)
        doubts[choice] += ROUNDING * size
        gain -= ROUNDING * size * (policy[states[choice]] != choice)
        gains[choice, 0], gains[choice, 1] = gain, abs(gain)
    return gains
