"""A model with limits besides the deadline, which the route solvers cannot price, as a general CMDP."""

import numpy as np

from swarm_gym.core.arrays import Bools
from swarm_gym.core.cmdp import CMDP
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import FEASIBILITY_TOLERANCE
from swarm_solvers.cmdp import solve_cmdp
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.expected.pricing import Flow, Pricer
from swarm_solvers.solution import SearchResult
from swarm_solvers.time_limits import SearchMonitor


def solve_as_cmdp(pricer: Pricer, monitor: SearchMonitor, method: str) -> SearchResult:
    """The least of the pricer's loss within all limits. A `method` other than "lp" leaves the choice open.

    Raises:
        InfeasibleError: No policy keeps the limits. The message names those that conflict.
        TimeoutError: The time ran out before any policy kept them.
    """
    model = pricer.model
    least_time = pricer.quickest().time
    if least_time > model.deadline * (1 + FEASIBILITY_TOLERANCE):
        raise InfeasibleError(f"no policy keeps its expected time within the deadline of {model.deadline:g}")
    problem = CMDP.from_model(model)
    # Every run ends, so this differs from the chance of arriving by a constant, but keeps a tiny risk.
    problem.rewards = -pricer.loss.of_moves(model, np.arange(model.move_count))
    problem.rewards[_in_traps(model)] = -np.inf  # Or the solver would warn that they might be goals.
    general_method = "lp" if method == "lp" else "auto"
    optimum = solve_cmdp(problem, general_method, time_limit=monitor.seconds_left())

    # A search that was cut short may have no bound yet, but no policy beats the safest.
    bound = max(-optimum.value - optimum.gap, pricer.loss.of(pricer.safest()))
    monitor.report(-optimum.value - bound)
    moves = np.flatnonzero(optimum.occupation)
    policy = pricer.policy(Flow.of(model, moves, optimum.occupation[moves]))
    time_price, *further_prices = optimum.prices.tolist()
    return SearchResult(policy, bound, time_price, pricer.loss, optimum.method, tuple(further_prices))


def _in_traps(model: Model) -> Bools:
    """The moves of the vertices that a robot can neither leave nor fail at."""
    may_leave = (model.head != model.tail) | (model.failure > 0)
    ways_out = np.bincount(model.tail[may_leave], minlength=model.vertex_count)
    return np.asarray(ways_out[model.tail] == 0)
