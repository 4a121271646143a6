"""`solve_cmdp` beside HiGHS on discounted problems with many constraints.

    OMP_NUM_THREADS=1 python experiments/speed/cmdp_constraints.py [WORD ...]

Words select the models whose names hold one of them. HiGHS solves the linear program over occupation measures
through `scipy.optimize.linprog`, by the quicker of its simplex and interior-point methods in a trial. It is
stopped after `--cap` seconds, and the ratio is then a lower bound. `solve_cmdp` is timed with the evaluation
of its policy and its proof. Times are processor times on one thread, and memory is the peak of what NumPy and
Python allocate during `solve_cmdp`.

Each constraint charges for a random tenth of the states. The *safest* policy has the least sum of all costs.
Tight limits are its own totals, and loose ones are halfway from there to those of the best policy, if higher.
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import cmdp_models as models
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, kron

from swarm_solvers.cmdp import CMDP, Constraint, solve_cmdp

_DISCOUNT = 0.99
MODELS: dict[str, Callable[[], models.Process]] = {
    "small grid": partial(models.grid, 16, 2),
    "large grid": partial(models.grid, 40, 2),
    "random": partial(models.random, 600),
    "three queues": partial(models.queues, 10, 3),
    "inventory": partial(models.inventory, 200),
}
# How far each limit is from the safest policy's total towards the best policy's.
ROOM = {"loose": 0.5, "tight": 0.0}


def constrained(process: models.Process, count: int, room: float, seed: int = 0) -> CMDP:
    states, actions = process.rewards.shape
    costs = np.repeat(np.random.default_rng(seed).random((count, states)) < 0.1, actions, axis=1) * 1.0
    pose = partial(CMDP, process.transitions, initial=process.initial, discount=_DISCOUNT)
    safest = costs @ solve_cmdp(pose(-costs.sum(axis=0))).occupation
    best = costs @ solve_cmdp(pose(process.rewards)).occupation
    limits = safest + room * np.maximum(best - safest, 0)
    return pose(process.rewards, constraints=list(map(Constraint, costs, limits)))


def peer(problem: CMDP, method: str, cap: float) -> Callable[[], tuple[float, Any]]:
    actions = problem.choice_count // problem.state_count
    flow_out = kron(eye_array(problem.state_count), np.ones((1, actions)))
    balance = csr_array(flow_out - problem.discount * problem.transitions.T)
    arguments = -problem.rewards, csr_array(problem.costs), problem.limits, balance, problem.initial
    options = {"time_limit": cap}
    return partial(models.timed, partial(linprog, *arguments, method=method, options=options))


def peak_megabytes(problem: CMDP) -> float:
    tracemalloc.start()
    solve_cmdp(problem)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def compare(name: str, count: int, limits: str, repeats: int, cap: float) -> None:
    problem = constrained(MODELS[name](), count, ROOM[limits])
    solve_cmdp(problem)  # It loads the kernels.
    trials = {method: peer(problem, method, cap)() for method in ("highs-ds", "highs-ipm")}
    method = min(trials, key=lambda each: (not trials[each][1].success, trials[each][0]))
    sides: list[Any] = [partial(models.timed, partial(solve_cmdp, problem)), peer(problem, method, cap)]
    (seconds, solution), (peer_seconds, result) = models.medians(sides, repeats)
    models.print_row(
        name,
        f"{problem.state_count:,}",
        f"{count} {limits}",
        f"{solution.value:.8g}, gap {solution.gap:.0e}",
        f"{-result.fun:.8g}, {method}" if result.success else "none",
        f"{peak_megabytes(problem):.1f}",
        f"{1000 * seconds:,.1f}",
        f"{1000 * peer_seconds:,.1f}",
        f"{'' if result.success else 'over '}{peer_seconds / seconds:.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--counts", type=int, nargs="+", default=[5, 10, 11, 20, 100])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cap", type=float, default=2.0)
    arguments = parser.parse_args()
    models.print_header(
        "model", "states", "limits", "answer", "HiGHS's", "MB", "`solve_cmdp`, ms", "HiGHS, ms", "ratio"
    )
    for name in MODELS:
        if any(word in name for word in arguments.words):
            for limits in ROOM:
                for count in arguments.counts:
                    compare(name, count, limits, arguments.repeats, arguments.cap)


if __name__ == "__main__":
    main()
