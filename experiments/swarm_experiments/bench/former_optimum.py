"""Measuring the on-time runs of 0.2.0 from the optimum of `solve`, as all later runs are measured.

That release measured from the best policy on the clock of `SwarmGym/OnTime-v0`. Unlike the other migrations,
this one needs the run's problem. Figures are shifted and not computed again, so a false one stays false.
"""

import dataclasses
import math

from swarm_experiments.bench.problem import Problem
from swarm_experiments.bench.results import Run
from swarm_experiments.bench.scores import Score

_SAME_OPTIMUM = 1e-7  # Solvers and machines round differently.


def is_former_on_time_run(run: Run) -> bool:
    return run.settings.former_digest is not None and run.settings.objective == "on-time"


def with_present_optimum(run: Run, problem: Problem) -> Run:
    """The run with the clock's loss added to its regrets, if it was measured from that clock's optimum."""
    if not is_former_on_time_run(run):
        return run
    loss = problem.scorer.clock_loss
    if not math.isclose(run.optimum + loss, problem.optimum.success_probability, abs_tol=_SAME_OPTIMUM):
        return run

    checkpoints = []
    for point in run.checkpoints:
        scores = {"last": _shifted(point.last, loss), "average": _shifted(point.average, loss)}
        checkpoints.append(point.model_copy(update=scores))
    parts = []
    for scored in run.parts:
        score = _shifted(scored.score, problem.part_for(scored).scorer.clock_loss)
        parts.append(scored.model_copy(update={"score": score}))
    shifted = {"optimum": run.optimum + loss, "checkpoints": checkpoints, "parts": parts}
    # `model_copy` would keep the result that the run has cached.
    fields = {name: getattr(run, name) for name in Run.model_fields}
    return Run.model_validate(fields | shifted)


def _shifted(score: Score, loss: float) -> Score:
    regret = score.regret + loss
    rise = max(regret, 0.0) - max(score.regret, 0.0)
    return dataclasses.replace(
        score, regret=regret, frontier_gap=score.frontier_gap + rise, shortfall=score.shortfall + rise
    )
