"""Proper policies, under which every run ends, and the states that a run can reach."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_solvers.cmdp.components import INDEX
from swarm_solvers.compiled import compiled

NO_CHOICE = -1


def terminating_choices(transitions: "csr_array[np.float64]", states: Ints, may_end: Bools) -> Ints:
    """For each state, a choice under which the run ends with probability 1, or -1 if there is none.

    Choice c is made in `states[c]`, leads on by row c of `transitions`, and may end the run if `may_end[c]`.
    """
    transitions = transitions.copy()
    transitions.eliminate_zeros()
    return proper_policy(transitions, states, may_end, np.ones(len(states), dtype=bool))[0]


def proper_policy(
    transitions: "csr_array[np.float64]", states: Ints, may_end: Bools, allowed: Bools
) -> tuple[Ints, Bools]:
    """`terminating_choices` among the `allowed` ones, and all after which a run can still surely end."""
    usable, states = allowed.copy(), states.astype(np.int64, copy=False)
    backwards = transitions.tocsc()
    into = (as_indices(backwards.indptr), as_indices(backwards.indices))
    onward = (as_indices(transitions.indptr), as_indices(transitions.indices))
    while True:
        steps = _steps_to_an_end(*into, states, may_end, usable)
        if not _drop_dead_ends(*into, *onward, states, may_end, usable, steps):
            return _most_direct(*onward, transitions.data, states, may_end, usable, steps), usable


def reachable(transitions: "csr_array[np.float64]", states: Ints, used: Bools, initial: Floats) -> Bools:
    """The states that a run can visit if it makes only the `used` choices."""
    choices, starts = np.flatnonzero(used), np.flatnonzero(initial)
    links, source = transitions[choices].tocoo(), len(initial)  # One more node leads to every start.
    tails = np.append(states[choices[links.row]], np.full(len(starts), source))
    heads: Ints = np.append(links.col, starts)
    graph: csr_array[np.float64] = csr_array((np.ones(len(tails)), (tails, heads)), (source + 1, source + 1))
    reached = np.zeros(source + 1, dtype=bool)
    reached[breadth_first_order(graph, source, return_predecessors=False)] = True
    return reached[:source]


def as_indices(values: Ints) -> Ints:
    """One integer type for all kernels, so that each is compiled once."""
    return np.asarray(values.astype(np.int32, copy=False).view(INDEX))


@compiled
def _steps_to_an_end(offsets: Ints, choices_into: Ints, states: Ints, may_end: Bools, usable: Bools) -> Ints:
    """Breadth-first search for the fewest choices that may end a run from each state; 0 if none do."""
    steps, queue, queued = np.zeros(len(offsets) - 1, np.int32), np.empty(len(offsets), INDEX), 0
    for choice in range(len(states)):
        if usable[choice] and may_end[choice] and steps[states[choice]] == 0:
            steps[states[choice]], queue[queued] = 1, states[choice]
            queued += 1
    done = 0
    while done < queued:
        state = queue[done]
        done += 1
        for entry in range(offsets[state], offsets[state + 1]):
            before = states[choices_into[entry]]
            if steps[before] == 0 and usable[choices_into[entry]]:
                steps[before], queue[queued] = steps[state] + 1, before
                queued += 1
    return steps


@compiled
def _drop_dead_ends(
    offsets: Ints,
    choices_into: Ints,
    rows: Ints,
    successors: Ints,
    states: Ints,
    may_end: Bools,
    usable: Bools,
    steps: Ints,
) -> bool:
    """Drop the choices that may lead where no run ends, and what that strands in turn. True if any."""
    ways_out = np.zeros(len(steps), np.int32)
    for choice in range(len(states)):
        if usable[choice] and not may_end[choice]:
            stays = rows[choice + 1] - rows[choice] == 1 and successors[rows[choice]] == states[choice]
            ways_out[states[choice]] += not stays
        else:
            ways_out[states[choice]] += usable[choice]
    stack, size, dropped = np.empty(len(steps), np.int32), 0, False
    for state in range(len(steps)):
        if steps[state] == 0:
            stack[size] = state
            size += 1
    while size:
        size -= 1
        dead = stack[size]
        for entry in range(offsets[dead], offsets[dead + 1]):
            choice = choices_into[entry]
            if usable[choice]:
                usable[choice], dropped, state = False, True, states[choice]
                ways_out[state] -= 1
                if ways_out[state] == 0 and steps[state] > 0:
                    steps[state], stack[size] = 0, state
                    size += 1
    return dropped


@compiled
def _most_direct(
    rows: Ints, successors: Ints, chances: Floats, states: Ints, may_end: Bools, usable: Bools, steps: Ints
) -> Ints:
    """Of the choices that may get nearer to an end, the one that gets nearest on average.

    Any of them would be proper, but one that mostly drifts away makes runs too long for a float.
    """
    policy, least = np.full(len(steps), NO_CHOICE), np.full(len(steps), np.inf)
    for choice in range(len(states)):
        state, nearer, mean = states[choice], may_end[choice], 0.0
        for entry in range(rows[choice], rows[choice + 1]):
            nearer |= steps[successors[entry]] < steps[state]
            mean += chances[entry] * steps[successors[entry]]
        if usable[choice] and nearer and mean < least[state]:
            policy[state], least[state] = choice, mean
    return policy
