"""Passes over the ticks of a clock, for policies that reach too many states to list their steps."""

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_solvers.compiled import lazily_compiled
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.evaluation.transitions import fitted_policy

# Python gets a turn after about this many steps, which take a few hundredths of a second.
_BATCH = 10_000_000
# Each sweep carries the chance over one more link that takes no tick.
_SWEEPS_OVER_INSTANT_LINKS = 20
# A sweep that lowers no chance by this share of it has changed only rounding.
_SETTLED = 1e-12


def count_down(model: Model, policy: Policy, clock: Clock) -> tuple[float, float, Floats]:
    """The chances of success and failure in `SwarmGym/OnTime-v0`, and the uses of each move.

    A policy without a clock of its own runs against `clock`. Every move takes a tick, so one pass is exact.
    """
    policy = fitted_policy(model, policy)
    if policy.every_tick:  # Its clock may be too fine to count down, and a route reaches few states.
        result = evaluate_model(model, policy)
        return result.success_probability, result.failure_probability, result.occupation
    places = model.vertex_count + 1
    if policy.clock is None:
        rows_per_tick = 0  # The same rows serve at every tick.
    else:
        rows_per_tick = places
        clock = policy.clock
    present = np.zeros((clock.ticks + 1, model.vertex_count))
    present[clock.ticks, model.start] = 1.0
    uses = np.zeros(model.move_count)
    moves = model.offsets, model.head, model.success, model.failure, clock.rounded_up(model.time)
    table = policy.actions, policy.weights

    failure = 0.0
    ticks_a_batch = max(_BATCH // (places * policy.weights.shape[1]), 1)
    for most in range(clock.ticks, -1, -ticks_a_batch):
        least = max(most - ticks_a_batch + 1, 0)
        failure += _push_forward(moves, model.target, table, rows_per_tick, most, least, present, uses)
    return float(present[:, model.target].sum()), failure, uses


@lazily_compiled()
def _push_forward(
    moves: tuple[Ints, Ints, Floats, Floats, Ints],
    target: int,
    table: tuple[Ints, Floats],
    rows_per_tick: int,
    most: int,
    least: int,
    present: Floats,
    uses: Floats,
) -> float:
    """Move on the robots that are `present` with `most` to `least` ticks left. The chance that one fails."""
    offsets, head, success, failure, needed = moves
    actions, weights = table
    failed = 0.0
    for left in range(most, least - 1, -1):
        for vertex in range(present.shape[1]):
            if present[left, vertex] == 0 or vertex == target:
                continue
            row = left * rows_per_tick + vertex
            first = offsets[vertex]
            for column in range(weights.shape[1]):
                move = first + actions[row, column] % (offsets[vertex + 1] - first)
                flow = present[left, vertex] * weights[row, column]
                uses[move] += flow
                if needed[move] > left:
                    failed += flow
                else:
                    failed += flow * failure[move]
                    present[left - needed[move], head[move]] += flow * success[move]
    return failed


def arrival_chance(offsets: Ints, destination: Ints, chance: Floats, needed: Ints, ticks: int) -> Floats:
    """For each state of a chain, the chance of reaching its last state within `ticks`.

    The links of state s are offsets[s]:offsets[s + 1]. Where some take no tick the result is an upper bound.
    """
    table = np.ones((ticks + 1, len(offsets)))
    sweeps = _SWEEPS_OVER_INSTANT_LINKS if (needed == 0).any() else 1
    rows_a_batch = max(_BATCH // (sweeps * (len(needed) + len(offsets))), 1)
    for first in range(0, ticks + 1, rows_a_batch):
        _back_up(table[: first + rows_a_batch], first, sweeps, offsets, destination, chance, needed)
    final: Floats = table[ticks].copy()
    return final


def _back_up_steps(table: Floats, first: int, sweeps: int, offsets: Ints, *_: object) -> int:
    link_count = int(offsets[-1])
    return (len(table) - first) * sweeps * link_count


@lazily_compiled(_back_up_steps)
def _back_up(
    table: Floats, first: int, sweeps: int, offsets: Ints, destination: Ints, chance: Floats, needed: Ints
) -> None:
    """Fill the rows of `table[ticks left, state]` from `first` on, by backward induction."""
    for left in range(first, len(table)):
        for _ in range(sweeps):  # Each row starts at 1 and falls, so stopping early keeps a bound.
            fell = False
            for state in range(len(offsets) - 1):
                total = 0.0
                for link in range(offsets[state], offsets[state + 1]):
                    if needed[link] <= left:
                        total += chance[link] * table[left - needed[link], destination[link]]
                fell |= total < table[left, state] * (1 - _SETTLED)
                table[left, state] = total
            if not fell:
                break
