"""The problem with delays from the budgeted uncertainty set of Bertsimas and Sim.

    minimise f . x  subject to  t . x + max {d . x : 0 <= d <= ratio * t, sum(d) <= budget} <= D

Planning for every delay at once is a problem without uncertainty. Its optimum is feasible, and column
generation starts from it.
"""

import numpy as np

from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.expected.column_generation import ColumnGeneration
from swarm_solvers.expected.lagrangian import best_mixture
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import Answer, Watch


def solve_robust(pricer: Pricer, watch: Watch) -> Answer:
    model, safest = pricer.model, pricer.safest()
    if pricer.worst_time(safest) <= model.deadline:
        return Answer(pricer.policy(safest), safest.failure, 0.0)
    saturated, stretch = model.budget == model.largest_budget, 1 + model.ratio
    try:
        # Planning for every delay at once is always feasible, and optimal once the budget is large.
        cautious = best_mixture(pricer, model.deadline / stretch, watch if saturated else Watch())
    except InfeasibleError:
        flow = _feasible_flow(pricer)
    else:
        flow, price = cautious.flow, cautious.price / stretch
        if saturated or _budget_suffices(pricer, price):
            return Answer(pricer.policy(flow), cautious.least_failure, price)

    search = ColumnGeneration(
        pricer, flow, safest.failure, max(model.deadline, pricer.worst_time(flow)), watch
    )
    while not watch.should_stop(search.loss - search.bound) and search.improve():
        pass
    return Answer(pricer.policy(search.flow), search.bound, search.price)


def _feasible_flow(pricer: Pricer) -> Flow:
    """Lower the worst-case time until it meets the deadline, or is proven not to."""
    model, flow = pricer.model, pricer.quickest()
    if model.budget < model.largest_budget:
        search = ColumnGeneration(pricer, flow, flow.time, None, Watch())
        while search.loss > model.deadline and search.improve():
            pass
        flow = search.flow
    if (least := pricer.worst_time(flow)) > model.deadline * (1 + TIME_TOLERANCE):
        raise InfeasibleError.for_deadline(model.deadline, least)
    return flow


def _budget_suffices(pricer: Pricer, price: float) -> bool:
    """Whether the adversary can make every move as dear as the best fully delayed one from its vertex."""
    if price == 0:
        return False
    model = pricer.model
    value, _ = pricer.values(price, (1 + model.ratio) * model.time, everywhere=True)
    if np.isinf(value).any():
        return False
    saving = value[model.tail] - (model.failure + price * model.time + model.success * value[model.head])
    return bool(np.maximum(saving, 0).sum() <= price * model.budget)
