"""The plain reference: the whole linear program over occupation measures, given to HiGHS."""

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Ints
from swarm_gym.core.model import Model
from swarm_solvers.cmdp.problem import CMDP, Constraint
from swarm_solvers.cmdp.program import Program
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import Answer


def as_cmdp(model: Model) -> tuple[CMDP, Ints]:
    """The problem of least failure, and the move that each of its choices stands for."""
    moves = np.flatnonzero(model.tail != model.target)
    transitions = csr_array(
        (model.success[moves], model.head[moves], np.arange(len(moves) + 1)),
        shape=(len(moves), model.vertex_count),
    )
    times = model.time[moves]
    deadline = Constraint(times, model.deadline, deviations=model.ratio * times, budget=model.budget)
    start = np.eye(1, model.vertex_count, model.start)
    return CMDP(transitions, -model.failure[moves], start, [deadline], states=model.tail[moves]), moves


def solve_lp(pricer: Pricer) -> Answer:
    model = pricer.model
    problem, moves = as_cmdp(model)
    try:
        optimum = Program(problem).solve(tie_break=model.time[moves])
    except (InfeasibleError, ArithmeticError):  # On an infeasible program HiGHS may just give up.
        if (least := Program(problem).least_total(0)) > model.deadline:
            raise InfeasibleError.for_deadline(model.deadline, least) from None
        raise

    # The bound takes nothing on trust: the duals are forced into the uncertainty set and priced afresh.
    price, delays = float(optimum.prices[0]), np.zeros(model.move_count)
    delays[moves] = np.minimum(optimum.deviations[0], problem.deviations[0])
    if delays.sum() > model.budget:
        delays *= model.budget / delays.sum()
    policy = pricer.policy(Flow.without_noise(model, moves, optimum.occupation))
    return Answer(policy, pricer.least_failure(price, delays), price)
