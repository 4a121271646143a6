"""Policies under which every run ends."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from swarm_gym.core.arrays import Bools, Ints


def terminating_choices(transitions: "csr_array[np.float64]", states: Ints, may_end: Bools) -> Ints:
    """For each state, a choice under which the run ends with probability 1, or -1 if there is none.

    Choice c is made in `states[c]`, leads on by row c of `transitions`, and may end the run if `may_end[c]`.
    """
    choice_count, state_count = transitions.shape
    origin, successor = transitions.nonzero()
    end = state_count + choice_count  # The search runs over states, then choices, then this node.
    alive = np.ones(state_count, dtype=bool)
    while True:
        usable = np.ones(choice_count, dtype=bool)
        usable[origin[~alive[successor]]] = False
        ending, kept = np.flatnonzero(may_end), np.flatnonzero(usable)
        after = np.concatenate([np.full(len(ending), end), successor, state_count + kept])
        before = np.concatenate([state_count + ending, state_count + origin, states[kept]])
        backwards = csr_array((np.ones(len(after)), (after, before)), shape=(end + 1, end + 1))
        reached_by = breadth_first_order(backwards, end)[1][:state_count]
        if np.array_equal(reached_by >= 0, alive):
            return np.where(alive, reached_by - state_count, -1).astype(np.int64)
        alive = reached_by >= 0
