"""Policy iteration, for problems without constraints."""

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

from swarm_gym.core.arrays import Ints
from swarm_gym.core.errors import ScenarioError
from swarm_solvers.cmdp.problem import CMDP
from swarm_solvers.cmdp.program import NOT_TRANSIENT
from swarm_solvers.cmdp.termination import terminating_choices

_REAL_GAIN = 1e-11


def best_choices(problem: CMDP, choices: Ints) -> Ints:
    """Improve `choices`, one for each state, under which every run ends. States with -1 cannot end.

    A choice is replaced only by a strictly better one, so a loop that earns nothing is never entered.
    """
    choices = choices.copy()
    live = np.flatnonzero(choices >= 0)
    usable = problem.transitions @ (choices < 0) == 0
    while len(live):
        onward = problem.transitions[choices[live]][:, live]
        value = np.zeros(problem.state_count)
        value[live] = spsolve((eye_array(len(live)) - onward).tocsc(), problem.rewards[choices[live]])
        worth = np.where(usable, problem.rewards + problem.transitions @ value, -np.inf)
        order = np.lexsort((-worth, problem.states))
        best = order[np.searchsorted(problem.states[order], live)]
        size = np.abs(problem.rewards) + problem.transitions @ np.abs(value)
        gains = worth[best] > worth[choices[live]] + _REAL_GAIN * size[choices[live]].max()
        if not gains.any():
            break
        choices[live[gains]] = best[gains]
        chosen = choices[live]
        if (
            terminating_choices(problem.transitions[chosen], live, problem.exits[chosen] > 0)[live] < 0
        ).any():
            raise ScenarioError(NOT_TRANSIENT)
    return choices
