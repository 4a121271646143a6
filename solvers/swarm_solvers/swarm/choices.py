"""A policy as a graph: in each state that it can meet, the moves that it may make."""

import math
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from swarm_gym.core.journey import Journey
from swarm_gym.core.policy import Policy

STOP = -1


class Choice(NamedTuple):
    """A move that a policy may make, and the state after it: `STOP` if it arrives or cannot succeed."""

    move: int
    probability: float
    state: int
    arrives: bool  # Unless it fails by chance.


def choices_from(journey: Journey, policy: Policy, starts: Iterable[int]) -> dict[int, list[Choice]]:
    """The policy's choices in the states `starts` and in all to which they can lead."""
    choices: dict[int, list[Choice]] = {}
    frontier = set(starts)
    while frontier:
        states = np.array(sorted(frontier))
        rows, actions, weights = policy.choices(states)
        states = states[rows]
        moves, risks, after = journey.attempt(states, actions)
        doomed, last = risks == 1, ~journey.is_moving(after)
        after[doomed | last] = STOP
        arrives = last & ~doomed
        found = map(Choice, moves.tolist(), weights.tolist(), after.tolist(), arrives.tolist())
        for state, choice in zip(states.tolist(), found, strict=True):
            choices.setdefault(state, []).append(choice)
        frontier = {state for state in after.tolist() if state != STOP and state not in choices}
    return choices


def history_count(journey: Journey, policy: Policy) -> float:
    """How many different sequences of moves the policy can make; infinite if it can go round a loop."""
    choices = choices_from(journey, policy, [journey.start])
    successors = {state: [choice.state for choice in options] for state, options in choices.items()}
    counts = {STOP: 1.0}
    try:
        for state in TopologicalSorter(successors).static_order():
            if state != STOP:
                counts[state] = sum(counts[after] for after in successors[state])
    except CycleError:
        return math.inf
    return counts[journey.start]
