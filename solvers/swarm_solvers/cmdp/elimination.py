"""An LU factorisation of a Markov chain that never subtracts (Grassmann, Taksar and Heyman).

States are eliminated in the order of `strong_components`, so that a state on no cycle costs nothing. Each
pivot is the sum of the chances of leaving a state, where 1 - P(stay) would cancel. So every result keeps its
digits, however small the chances are. Unlike the evaluator's elimination it seeks no fill-reducing order,
which would take longer than a whole step of policy iteration; it gives up if the factors fill in.
"""

from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.compiled import compiled

# Stands in for a chance of leaving that underflowed. Callers report the totals as overflowing.
_UNDERFLOW = 1e-308


class Transitions(NamedTuple):
    """State s leads to `successors[begin[s]:end[s]]` with those `chances`, or ends with `exits[s]`."""

    begin: Ints
    end: Ints
    successors: Ints
    chances: Floats
    exits: Floats


class Factors(NamedTuple):
    """Both triangles, row by row in the order of elimination.

    Row i links to earlier states in the entries `rows[2i]:rows[2i + 1]`, and to later ones from there to
    `rows[2i + 2]`. The links to later states are divided by `leaving[i]`.
    """

    order: Ints
    components: Ints
    rows: Ints
    states: Ints
    chances: Floats
    leaving: Floats


@compiled
def eliminate(links: Transitions, factors: Factors, most_work: int) -> bool:
    """Fill `factors`. False if they outgrow their arrays, or take more than `most_work` operations."""
    begin, end, successors, link_chances, exits = links
    order, components, rows, states, chances, leaving = factors
    count = len(order)
    position = np.empty(count, np.uint32)
    for index in range(count):
        position[order[index]] = index
    escape = np.empty(count)  # The chance of leaving the component before meeting a later state of it.
    row, listed_in, pending = np.empty(count), np.full(count, -1, np.int32), np.empty(count, np.uint32)
    size = work = 0
    for component in range(len(components) - 1):
        first, last = components[component], components[component + 1]
        for index in range(first, last):
            state, pending_count = order[index], 0
            if size + end[state] - begin[state] + last - first > len(states) or work > most_work:
                return False
            escaping = exits[state]
            for entry in range(begin[state], end[state]):
                other = position[successors[entry]]
                if other < first:
                    states[size], chances[size] = successors[entry], link_chances[entry]
                    size, escaping = size + 1, escaping + link_chances[entry]
                elif other != index:
                    row[other], listed_in[other], pending[pending_count] = link_chances[entry], index, other
                    pending_count += 1

            # Replace each link to an eliminated state by that state's own links, earliest first.
            while pending_count:
                slot = 0
                for candidate in range(1, pending_count):
                    if pending[candidate] < pending[slot]:
                        slot = candidate
                earlier = pending[slot]
                if earlier > index:
                    break
                work += pending_count + rows[2 * earlier + 2] - rows[2 * earlier + 1]
                pending_count -= 1
                pending[slot], chance = pending[pending_count], row[earlier]
                states[size], chances[size] = order[earlier], chance
                size, escaping = size + 1, escaping + chance * escape[earlier]
                for entry in range(rows[2 * earlier + 1], rows[2 * earlier + 2]):
                    other = position[states[entry]]
                    if listed_in[other] == index:
                        row[other] += chance * chances[entry]
                    elif other != index:
                        row[other], listed_in[other] = chance * chances[entry], index
                        pending[pending_count] = other
                        pending_count += 1

            rows[2 * index + 1], total = size, max(escaping, _UNDERFLOW)
            for slot in range(pending_count):
                total += row[pending[slot]]
            for slot in range(pending_count):
                states[size], chances[size] = order[pending[slot]], row[pending[slot]] / total
                size += 1
            rows[2 * index + 2], leaving[index], escape[index] = size, total, escaping / total
    return True


@compiled
def solve_values(factors: Factors, rewards: Floats) -> Floats:
    """[state, 2]: the expected totals from each state on, of two `rewards` for each visit to a state."""
    order, components, rows, states, chances, leaving = factors
    values = np.empty_like(rewards)
    for component in range(len(components) - 1):
        first, last = components[component], components[component + 1]
        for index in range(first, last):
            state, stay = order[index], 1 / leaving[index]
            one, other = rewards[state, 0], rewards[state, 1]
            for entry in range(rows[2 * index], rows[2 * index + 1]):
                one += chances[entry] * values[states[entry], 0]
                other += chances[entry] * values[states[entry], 1]
            values[state, 0], values[state, 1] = one * stay, other * stay
        for index in range(last - 2, first - 1, -1):
            for entry in range(rows[2 * index + 1], rows[2 * index + 2]):
                values[order[index], 0] += chances[entry] * values[states[entry], 0]
                values[order[index], 1] += chances[entry] * values[states[entry], 1]
    return values


@compiled
def solve_visits(factors: Factors, arrivals: Floats) -> Floats:
    """The expected visits to each state, given the `arrivals` from outside: the transposed system."""
    order, components, rows, states, chances, leaving = factors
    visits = arrivals.copy()
    for component in range(len(components) - 2, -1, -1):
        first, last = components[component], components[component + 1]
        for index in range(first, last - 1):
            for entry in range(rows[2 * index + 1], rows[2 * index + 2]):
                visits[states[entry]] += chances[entry] * visits[order[index]]
        for index in range(last - 1, first - 1, -1):
            if visits[order[index]] > 0:
                visits[order[index]] /= leaving[index]
                for entry in range(rows[2 * index], rows[2 * index + 1]):
                    visits[states[entry]] += chances[entry] * visits[order[index]]
    return visits
