"""Passes over the ticks of a clock, for policies that reach too many states to list their steps."""

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_solvers.compiled import compiled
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
    clock, stride = policy.clock or clock, model.vertex_count + 1
    by_tick = policy.clock is not None
    actions, weights = policy.actions, policy.weights
    present, uses = np.zeros((clock.ticks + 1, model.vertex_count)), np.zeros(model.move_count)
    present[clock.ticks, model.start] = 1.0
    moves = (model.offsets, model.head, model.success, model.failure, clock.rounded_up(model.time))
    failure, rows = 0.0, max(_BATCH // (stride * weights.shape[1]), 1)
    for most in range(clock.ticks, -1, -rows):
        ticks = (most, max(most - rows, -1))
        failure += _spread(moves, model.target, actions, weights, stride * by_tick, ticks, present, uses)
    return float(present[:, model.target].sum()), failure, uses


@compiled
def _spread(
    moves: tuple[Ints, Ints, Floats, Floats, Ints],
    target: int,
    actions: Ints,
    weights: Floats,
    rows_per_tick: int,
    ticks: tuple[int, int],
    present: Floats,
    uses: Floats,
) -> float:
    """Move on the robots that are `present` with these `ticks` left, and give the chance that one fails."""
    offsets, head, success, failure, needed = moves
    failed = 0.0
    for left in range(ticks[0], ticks[1], -1):
        for vertex in range(present.shape[1]):
            if present[left, vertex] == 0 or vertex == target:
                continue
            row, first = left * rows_per_tick + vertex, offsets[vertex]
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
    rows = max(_BATCH // (sweeps * (len(needed) + len(offsets))), 1)
    for first in range(0, ticks + 1, rows):
        _gather(offsets, destination, chance, needed, sweeps, table[: first + rows], first)
    final: Floats = table[ticks].copy()
    return final


@compiled
def _gather(
    offsets: Ints, destination: Ints, chance: Floats, needed: Ints, sweeps: int, table: Floats, first: int
) -> None:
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
