"""Times the solvers on the shapes that strain them: python experiments/speed/scaling.py --help"""

import argparse
import ctypes
import dataclasses
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from instances import corridor, grid, hub
from solver_speed import header, row, seconds, with_budget

from swarm_gym import Policy, Scenario, load_scenario
from swarm_solvers import frontier, solve_model
from swarm_solvers.evaluation import evaluate_model

# Every risk of the grid is multiplied by this, so that a random walk lasts for millions of steps.
_LOW_RISK = 1e-9


def on_time(maps: list[str]) -> None:
    header("map", "vertices", "success", "gap", "ticks", "on-time", "expected", "ratio")
    for scenario in (*map(load_scenario, maps), grid(158)):
        model = scenario.model()
        solution = solve_model(model, objective="on-time")
        assert solution.policy.clock is not None
        ours = seconds(partial(solve_model, model, objective="on-time"))
        plain = seconds(partial(solve_model, model, objective="expected"))
        figures = f"{solution.success_probability:.4f}", f"{solution.gap:.0e}", solution.policy.clock.ticks
        row(scenario.name, model.vertex_count, *figures, f"{ours:.2g}", f"{plain:.2g}", f"{ours / plain:.1f}")


def robust() -> None:
    header("map", "budget / deadline", "seconds", "ratio", "megabytes", "ratio", "gap")
    for shape, size, multiple in (
        (corridor, 200, 0.1),
        (corridor, 200, 1),
        (hub, 1000, 0.1),
        (hub, 1000, 10),
    ):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            small, large = (pool.apply(_robust_cost, (shape, each, multiple)) for each in (size, 10 * size))
        row(
            f"{shape.__name__} of {size:,} and {10 * size:,}",
            multiple,
            *_growth(small.seconds, large.seconds),
            *_growth(small.megabytes, large.megabytes),
            f"{max(small.gap, large.gap):.0e}",
        )


def _growth(small: float, large: float) -> tuple[str, str]:
    return f"{small:.3g} and {large:.3g}", f"{large / small:.1f}"


class _Usage(NamedTuple):
    seconds: float
    megabytes: float  # What the solve adds to the process's peak.
    gap: float


def _robust_cost(shape: Callable[[int], Scenario], size: int, multiple: float) -> _Usage:
    # Load the compiled code first. A long walk needs it, and after that even a small solve uses it.
    walk = corridor(4000).model()
    always_last_action = np.zeros((walk.vertex_count + 1, walk.action_count))
    always_last_action[:, -1] = 1.0
    evaluate_model(walk, always_last_action)
    solve_model(with_budget(shape(20), multiple).model())

    model = with_budget(shape(size), multiple).model()
    ctypes.CDLL(None).malloc_trim(0)  # Or a small solve would hide in memory that was freed before it.
    Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak so far.
    before = _peak_megabytes()
    gap = solve_model(model).gap
    added = _peak_megabytes() - before
    return _Usage(seconds(partial(solve_model, model)), added, gap)


def _peak_megabytes() -> float:
    _, _, rest = Path("/proc/self/status").read_text().partition("VmHWM:")
    kibibytes = int(rest.split()[0])
    return kibibytes * 1024 / 1e6


def evaluation() -> None:
    header("vertices", "expected steps", "seconds", "microseconds a vertex", "success + failure - 1")
    for side in (60, 125, 250, 316, 500):
        model = grid(side).model()
        model = dataclasses.replace(
            model, failure=_LOW_RISK * model.failure, success=1 - _LOW_RISK * model.failure
        )
        policy = Policy(
            np.random.default_rng(0).dirichlet(np.ones(model.action_count), model.vertex_count + 1)
        )
        if side == 60:
            evaluate_model(model, policy)  # It loads the compiled code.
        started = time.process_time()
        result = evaluate_model(model, policy)
        taken = time.process_time() - started
        error = result.success_probability + result.failure_probability - 1
        steps = f"{result.occupation.sum():.0e}"
        row(
            model.vertex_count, steps, f"{taken:.2g}", round(1e6 * taken / model.vertex_count), f"{error:.0e}"
        )


def whole_frontier() -> None:
    header("vertices", "breakpoints", "frontier", "one solve", "ratio")
    for scenario in map(grid, (64, 127)):
        points = len(frontier(scenario).deadlines)
        whole = seconds(partial(frontier, scenario))
        one = seconds(partial(solve_model, scenario.model()), repeats=9)
        row(len(scenario.vertices), points, f"{whole:.2g}", f"{one:.2g}", round(whole / one))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["on-time", "robust", "evaluate", "frontier"])
    parser.add_argument("--map", action="append", default=[], help="an imported scenario to add to on-time")
    options = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "on-time": partial(on_time, options.map),
        "robust": robust,
        "evaluate": evaluation,
        "frontier": whole_frontier,
    }
    parts[options.part]()


if __name__ == "__main__":
    main()
