"""What the graph of a problem decides alone: its components, what a run can reach, and how every run ends."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_solvers.compiled import compiled

# The type of all kernels' indices. Numba checks signed ones for wraparound, which is slower.
INDEX: Any = np.uint32
NO_CHOICE = -1
_MOST_PEELINGS = 1000
_UNSEEN = 0
_PLACED = np.iinfo(INDEX).max


def as_indices(values: Ints) -> Ints:
    """One integer type for all kernels, so that each is compiled once."""
    return np.asarray(values.astype(np.int32, copy=False).view(INDEX))


class Transitions(NamedTuple):
    """Row r leads to `successors[begin[r]:end[r]]` with those `chances`, or ends the run with `exits[r]`.

    The rows of a problem are its choices, and those of a chain are its states.
    """

    begin: Ints
    end: Ints
    successors: Ints
    chances: Floats
    exits: Floats

    @classmethod
    def of(cls, matrix: "csr_array[np.float64]", exits: Floats) -> "Transitions":
        offsets = as_indices(matrix.indptr)
        return cls(offsets[:-1], offsets[1:], as_indices(matrix.indices), matrix.data, exits)

    def chosen(self, policy: Ints) -> "Transitions":
        """The chain of the policy that takes these rows. `NO_CHOICE` ends the run."""
        if len(self.begin) == 0:
            no_links = np.zeros(len(policy), INDEX)
            return self._replace(begin=no_links, end=no_links, exits=np.ones(len(policy)))
        has_none = np.flatnonzero(policy == NO_CHOICE)
        begin = self.begin.take(policy)
        end = self.end.take(policy)
        exits = self.exits.take(policy)
        end[has_none] = begin[has_none]
        exits[has_none] = 1.0
        return Transitions(begin, end, self.successors, self.chances, exits)


def reachable(transitions: "csr_array[np.float64]", states: Ints, used: Bools, initial: Floats) -> Bools:
    """The states that a run can visit if it makes only the `used` choices."""
    choices = np.flatnonzero(used)
    links = transitions[choices].tocoo()
    starts = np.flatnonzero(initial)
    source = len(initial)  # One more node, which leads to every start.
    tails = np.append(states[choices[links.row]], np.full(len(starts), source))
    heads: Ints = np.append(links.col, starts)
    graph: csr_array[np.float64] = csr_array((np.ones(len(tails)), (tails, heads)), (source + 1, source + 1))
    reached = np.zeros(source + 1, dtype=bool)
    reached[breadth_first_order(graph, source, return_predecessors=False)] = True
    return reached[:source]


def may_circle(transitions: "csr_array[np.float64]", states: Ints, may_end: Bools) -> bool:
    """False if every policy surely ends every run. True if one does not, or if that takes long to tell."""
    lasting = np.flatnonzero(~may_end)
    for _ in range(_MOST_PEELINGS):
        if len(lasting) == 0:
            return False
        must_end = np.ones(transitions.shape[1])
        must_end[states[lasting]] = 0.0
        stays = np.asarray(transitions[lasting] @ must_end == 0)
        if stays.all():
            break
        lasting = lasting[stays]
    return True


@compiled
def strong_components(begin: Ints, end: Ints, successors: Ints) -> tuple[Ints, Ints]:
    """The components of the graph in which state s leads to `successors[begin[s]:end[s]]`.

    This is Tarjan's algorithm. SciPy's components come in no promised order.

    Returns:
        The states in order, and the offset in it of each component. A component comes after all that it
        leads to. Within one, a state comes after its successors, but for those that close a cycle.
    """
    count = len(begin)
    order = np.empty(count, INDEX)
    offsets = np.zeros(count + 1, INDEX)
    low_link = np.zeros(count, INDEX)  # The earliest discovery that a state is known to lead back to.
    # For each depth of the search: its state, that state's next link, and when it was discovered.
    path = np.empty(count, INDEX)
    cursors = np.empty(count, INDEX)
    discoveries = np.empty(count, INDEX)
    waiting = np.empty(count, INDEX)  # Finished states whose component is still open.
    discovered = waiting_count = placed = component_count = 0

    for root in range(count):
        if low_link[root] != _UNSEEN:
            continue
        depth = 0
        discovered += 1
        path[0] = root
        cursors[0] = begin[root]
        discoveries[0] = low_link[root] = discovered
        while depth >= 0:
            state = path[depth]
            entry = cursors[depth]
            while entry < end[state] and low_link[successors[entry]] != _UNSEEN:
                low_link[state] = min(low_link[state], low_link[successors[entry]])
                entry += 1
            if entry < end[state]:
                cursors[depth] = entry
                child = successors[entry]
                depth += 1
                discovered += 1
                path[depth] = child
                cursors[depth] = begin[child]
                discoveries[depth] = low_link[child] = discovered
                continue

            waiting[waiting_count] = state
            waiting_count += 1
            if low_link[state] == discoveries[depth]:
                first = waiting_count - 1
                while first > 0 and low_link[waiting[first - 1]] >= discoveries[depth]:
                    first -= 1
                for index in range(first, waiting_count):
                    order[placed] = waiting[index]
                    low_link[waiting[index]] = _PLACED
                    placed += 1
                waiting_count = first
                component_count += 1
                offsets[component_count] = placed
            depth -= 1
    return order, offsets[: component_count + 1]


def proper_policy(
    transitions: "csr_array[np.float64]", states: Ints, may_end: Bools, allowed: Bools
) -> tuple[Ints, Bools]:
    """A policy under which a run ends with probability 1, wherever there is one.

    Args:
        transitions: Where each choice leads, without stored zeros.
        states: The state of each choice.
        may_end: Whether each choice may end the run.
        allowed: The choices that the policy may make.

    Returns:
        A choice or `NO_CHOICE` for each state, and all allowed choices after which a run can surely end.
    """
    usable = allowed.copy()
    states = states.astype(np.int64, copy=False)
    backwards = transitions.tocsc()
    into = as_indices(backwards.indptr), as_indices(backwards.indices)
    onward = as_indices(transitions.indptr), as_indices(transitions.indices)
    while True:
        steps = _steps_to_an_end(*into, states, may_end, usable)
        if not _drop_dead_ends(*into, *onward, states, may_end, usable, steps):
            return _most_direct(*onward, transitions.data, states, may_end, usable, steps), usable


@compiled
def _steps_to_an_end(offsets: Ints, choices_into: Ints, states: Ints, may_end: Bools, usable: Bools) -> Ints:
    """Breadth-first search for the fewest choices that may end a run from each state; 0 if none do."""
    steps = np.zeros(len(offsets) - 1, np.int32)
    queue = np.empty(len(offsets), INDEX)
    queued = done = 0
    for choice in range(len(states)):
        if usable[choice] and may_end[choice] and steps[states[choice]] == 0:
            steps[states[choice]] = 1
            queue[queued] = states[choice]
            queued += 1
    while done < queued:
        state = queue[done]
        done += 1
        for entry in range(offsets[state], offsets[state + 1]):
            before = states[choices_into[entry]]
            if steps[before] == 0 and usable[choices_into[entry]]:
                steps[before] = steps[state] + 1
                queue[queued] = before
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
        if not usable[choice]:
            continue
        only_stays = rows[choice + 1] - rows[choice] == 1 and successors[rows[choice]] == states[choice]
        if may_end[choice] or not only_stays:
            ways_out[states[choice]] += 1

    stack = np.empty(len(steps), np.int32)
    size = 0
    for state in range(len(steps)):
        if steps[state] == 0:
            stack[size] = state
            size += 1
    dropped = False
    while size:
        size -= 1
        dead_end = stack[size]
        for entry in range(offsets[dead_end], offsets[dead_end + 1]):
            choice = choices_into[entry]
            if not usable[choice]:
                continue
            usable[choice] = False
            dropped = True
            state = states[choice]
            ways_out[state] -= 1
            if ways_out[state] == 0 and steps[state] > 0:
                steps[state] = 0
                stack[size] = state
                size += 1
    return dropped


@compiled
def _most_direct(
    rows: Ints, successors: Ints, chances: Floats, states: Ints, may_end: Bools, usable: Bools, steps: Ints
) -> Ints:
    """Of the choices that may get nearer to an end, the one that gets nearest on average.

    Any of them would be proper, but one that mostly drifts away makes runs too long for a float.
    """
    policy = np.full(len(steps), NO_CHOICE)
    least = np.full(len(steps), np.inf)
    for choice in range(len(states)):
        state = states[choice]
        gets_nearer = may_end[choice]
        mean_steps = 0.0
        for entry in range(rows[choice], rows[choice + 1]):
            gets_nearer |= steps[successors[entry]] < steps[state]
            mean_steps += chances[entry] * steps[successors[entry]]
        if usable[choice] and gets_nearer and mean_steps < least[state]:
            policy[state] = choice
            least[state] = mean_steps
    return policy
