"""Checks plans from simulated logs on the true map: python experiments/promises.py --help

Each log has the same number of crossings of every edge, at travel times drawn evenly from the edge's own.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swarm_gym import Scenario, load_scenario
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.maps import fit_safety, with_fitted_safety
from swarm_solvers import InfeasibleError, evaluate, solve_model


class Trial(NamedTuple):
    """One plan. An infeasible problem has no plan, and counts as a broken promise of nothing."""

    promised: float = 0.0
    delivered: float = 0.0
    gap: float = 0.0
    holds: bool = False
    covered: bool = False


def write_log(truth: Scenario, crossings: int, rng: np.random.Generator, path: Path) -> None:
    """Simulate this many crossings of every edge, and save them as CSV."""
    model = truth.model()
    lines = ["edge,time,success"]
    for edge in range(len(truth.edges)):
        moves = rng.choice(np.flatnonzero(model.edge == edge), crossings)
        succeeded = rng.random(crossings) < model.success[moves]
        for time, success in zip(model.time[moves].tolist(), succeeded.tolist(), strict=True):
            lines.append(f"{edge},{time!r},{success}")
    path.write_text("\n".join(lines))


def trial(truth: Scenario, fitted: Scenario) -> Trial:
    """Plan on the fitted map, and evaluate the plan on the true one."""
    model = fitted.model()
    true_success = truth.model().success
    lower_holds = (model.at_lower_bound().success <= true_success).all()
    upper_holds = (true_success <= model.at_upper_bound().success).all()
    covered = bool(lower_holds and upper_holds)
    try:
        plan = solve_model(model)
    except InfeasibleError:
        return Trial(covered=covered)
    real = evaluate(truth, plan.policy)
    in_time = real.worst_case_time <= truth.deadline * (1 + TIME_TOLERANCE)
    holds = in_time and real.success_probability >= plan.success_probability
    return Trial(plan.success_probability, real.success_probability, plan.gap, holds, covered)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="office", help="the true map")
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--crossings", type=int, nargs="+", default=[20, 100, 1000], help="of each edge")
    parser.add_argument("--confidence", type=float, default=0.95)
    parser.add_argument("--assume", default="sigmoid")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    truth = load_scenario(options.scenario)
    optimum = solve_model(truth.model()).success_probability
    print(f"The true optimum is {optimum:.4f}. Counts are out of {options.logs} logs.\n")
    print(
        "| crossings | plan for | promise holds | bounds hold | promised | least | delivered | largest gap |"
    )
    print("| --- " * 8 + "|")
    for crossings in options.crossings:
        trials: dict[str, list[Trial]] = {"estimate": [], "bounds": []}
        for log in range(options.logs):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "log.csv")
                rng = np.random.default_rng([options.seed, crossings, log])
                write_log(truth, crossings, rng, path)
                fits = fit_safety(path, truth, confidence=options.confidence, assume=options.assume)
            fitted = with_fitted_safety(truth, fits)
            trials["bounds"].append(trial(truth, fitted))
            trials["estimate"].append(trial(truth, fitted.without_bounds()))
        for kind, results in trials.items():
            promised, delivered, gap, holds, covered = np.array(results, dtype=float).T
            held = f"{covered.sum():.0f}" if kind == "bounds" else "-"
            print(
                f"| {crossings:,} | {kind} | {holds.sum():.0f} | {held} | {promised.mean():.3f} "
                f"| {promised.min():.3f} | {delivered.mean():.3f} | {gap.max():.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
