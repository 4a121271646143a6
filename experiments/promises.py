"""Checks plans from simulated logs on the true map: python experiments/promises.py --help

Each log has the same number of crossings of every edge. A clean one has the time that each was meant to take,
drawn evenly from the edge's own. The other kinds spoil the log, or give the map another true safety.
"""

import argparse
import dataclasses
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swarm_gym import Edge, Scenario, ScenarioError, ScenarioWarning, Sigmoid, Table, Vertex, load_scenario
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.maps import fit_safety, with_fitted_safety
from swarm_solvers import InfeasibleError, evaluate, solve_model

UNIX_TIME = 1_772_438_400
COLUMNS = [
    "log",
    "crossings",
    "refused",
    "warned",
    "promise holds",
    "bounds hold",
    "promised",
    "delivered",
    "optimum",
]


class Attempts(NamedTuple):
    """The crossings of one edge. `progress` is how far along it each would fail, from 0 to 1."""

    edge: Edge
    times: Floats
    success: Bools
    progress: Floats

    def with_failures_at(self, times: Floats | float, header: str = "time") -> dict[str, np.ndarray]:
        return {header: np.where(self.success, self.times, times), "success": self.success}


def intended_times(log: Attempts) -> dict[str, np.ndarray]:
    return {"time": log.times, "success": log.success}


def failure_moments(log: Attempts) -> dict[str, np.ndarray]:
    return log.with_failures_at(log.times * log.progress)


def moments_in_range(log: Attempts, header: str = "time") -> dict[str, np.ndarray]:
    return log.with_failures_at(log.edge.t_min + (log.times - log.edge.t_min) * log.progress, header)


def clipped_moments(log: Attempts) -> dict[str, np.ndarray]:
    return log.with_failures_at(np.maximum(log.times * log.progress, log.edge.t_min))


def fleet_log(log: Attempts) -> dict[str, np.ndarray]:
    """Timestamps and ROS 2's statuses, with the commanded time beside them."""
    start = UNIX_TIME + 100.0 * np.arange(len(log.times))
    return {
        "start_time": start,
        "end_time": start + failure_moments(log)["time"],
        "commanded_time": log.times,
        "status": np.where(log.success, "SUCCEEDED", "ABORTED"),
    }


def cancelled_failures(log: Attempts) -> dict[str, np.ndarray]:
    """An operator cancels half of the crossings that are about to fail."""
    columns = fleet_log(log)
    columns["status"] = np.where(~log.success & (log.progress < 0.5), "CANCELED", columns["status"])
    return columns


def plateau(safety: Floats) -> Floats:
    """Slowing down helps no more after the second travel time, until the last but one."""
    flattened = safety.copy()
    flattened[1:-2] = safety[1]
    return flattened


def cliff(safety: Floats) -> Floats:
    """The faster half of the travel times is far worse than the slower half suggests."""
    lowered = safety.copy()
    lowered[: len(safety) // 2] *= 0.7
    return lowered


def any_travel_time(times: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.choice(times, count)


def slow_travel_time(times: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.choice(times[len(times) // 2 :], count)


def any_time(times: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.uniform(times[0], times[-1], count)


class Kind(NamedTuple):
    """What a log writes, how the true safety departs from the map's, and which times are tried."""

    columns: Callable[[Attempts], dict[str, np.ndarray]] = intended_times
    reshape: Callable[[Floats], Floats] | None = None
    draw_times: Callable[[Floats, int, np.random.Generator], Floats] = any_travel_time


KINDS = {
    "clean": Kind(),
    "scattered": Kind(draw_times=any_time),
    "floor": Kind(reshape=lambda safety: 0.99 * safety),
    "small-floor": Kind(reshape=lambda safety: 0.998 * safety),
    "plateau": Kind(reshape=plateau),
    "untried-cliff": Kind(reshape=cliff, draw_times=slow_travel_time),
    "moment": Kind(failure_moments),
    "moment-in-range": Kind(moments_in_range),
    "moment-clipped": Kind(clipped_moments),
    "scattered-duration": Kind(lambda log: moments_in_range(log, "duration"), draw_times=any_time),
    "scattered-time": Kind(moments_in_range, draw_times=any_time),
    "watchdog": Kind(lambda log: log.with_failures_at(log.times * log.progress + 60)),
    "timeout-in-range": Kind(lambda log: log.with_failures_at(log.edge.t_max)),
    "minutes": Kind(lambda log: {"time": log.times / 60, "success": log.success}),
    "unix-time": Kind(lambda log: {"time": UNIX_TIME + log.times.cumsum(), "success": log.success}),
    "commanded": Kind(fleet_log),
    "cancelled": Kind(cancelled_failures),
}


class Trial(NamedTuple):
    """One plan. An infeasible problem has no plan, and counts as a broken promise of nothing."""

    promised: float = 0.0
    delivered: float = 0.0
    holds: bool = False
    covered: bool = False


def corridor(edges: int, pace: float) -> Scenario:
    """A row of like edges. With few, no edge's spare margin hides another's false bound."""
    names = [f"v{number}" for number in range(edges + 1)]
    safety = Sigmoid(midpoint=10, steepness=1)
    return Scenario(
        vertices=[Vertex(name) for name in names],
        edges=[Edge(names[index], names[index + 1], 10, 20, safety) for index in range(edges)],
        start=names[0],
        targets=[names[-1]],
        deadline=pace * edges,
        time_step=2,
        directed=True,
    )


def travel_times(scenario: Scenario) -> list[Floats]:
    model = scenario.model()
    return [np.unique(model.time[model.edge == position]) for position in range(len(scenario.edges))]


def safety_at(edge: Edge, times: Floats) -> Floats:
    distinct, positions = np.unique(times, return_inverse=True)
    return np.array([edge.safety(time) for time in distinct])[positions]


def true_map(scenario: Scenario, kind: Kind) -> Scenario:
    if kind.reshape is None:
        return scenario
    edges = []
    for edge, times in zip(scenario.edges, travel_times(scenario), strict=True):
        safety = Table(times.tolist(), kind.reshape(safety_at(edge, times)).tolist())
        edges.append(dataclasses.replace(edge, safety=safety))
    return scenario.replace(edges=edges)


def write_log(truth: Scenario, kind: Kind, crossings: int, rng: np.random.Generator, path: Path) -> None:
    """Simulate this many crossings of every edge, and save them as CSV."""
    lines = []
    for position, (edge, own_times) in enumerate(zip(truth.edges, travel_times(truth), strict=True)):
        times = kind.draw_times(own_times, crossings, rng)
        success = rng.random(crossings) < safety_at(edge, times)
        columns = kind.columns(Attempts(edge, times, success, progress=rng.uniform(0.01, 1, crossings)))
        for cells in zip(*(column.tolist() for column in columns.values()), strict=True):
            lines.append(",".join(map(str, [position, *cells])))
    path.write_text("\n".join([",".join(["edge", *columns]), *lines]))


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
    return Trial(plan.success_probability, real.success_probability, holds, covered)


def study(scenario: Scenario, name: str, crossings: int, options: argparse.Namespace) -> list[str]:
    """One row of the table."""
    truth = true_map(scenario, KINDS[name])
    trials = []
    warned = 0
    for log in range(options.logs):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            path = Path(folder, "log.csv")
            rng = np.random.default_rng([options.seed, crossings, log])
            write_log(truth, KINDS[name], crossings, rng, path)
            try:
                fits = fit_safety(path, scenario, confidence=options.confidence, assume=options.assume)
            except ScenarioError:
                continue
        warned += any(warning.category is ScenarioWarning for warning in caught)
        fitted = with_fitted_safety(scenario, fits)
        trials.append(trial(truth, fitted.without_bounds() if options.estimate else fitted))

    optimum = solve_model(truth.model()).success_probability
    row = [name, f"{crossings:,}", f"{options.logs - len(trials)}", f"{warned}"]
    if not trials:
        return [*row, "-", "-", "-", "-", f"{optimum:.3f}"]
    promised, delivered, holds, covered = np.array(trials, dtype=float).T
    counts = [f"{holds.sum():.0f}", "-" if options.estimate else f"{covered.sum():.0f}"]
    return [*row, *counts, f"{promised.mean():.3f}", f"{delivered.mean():.3f}", f"{optimum:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", help="the true map; by default a corridor")
    parser.add_argument("--edges", type=int, default=2, help="of the corridor, each taking 10 to 20")
    parser.add_argument("--pace", type=float, default=14, help="the corridor's deadline for each edge")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), help="of log")
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--crossings", type=int, nargs="+", default=[600], help="of each edge")
    parser.add_argument("--confidence", type=float, default=0.95)
    parser.add_argument("--assume", default="sigmoid")
    parser.add_argument("--estimate", action="store_true", help="plan for the estimate, without bounds")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    if options.scenario is None:
        scenario = corridor(options.edges, options.pace)
    else:
        scenario = load_scenario(options.scenario)
    print(f"Counts are out of {options.logs} logs.\n")
    print(f"| {' | '.join(COLUMNS)} |")
    print("| --- " * len(COLUMNS) + "|")
    for name in options.kinds:
        for crossings in options.crossings:
            print(f"| {' | '.join(study(scenario, name, crossings, options))} |", flush=True)


if __name__ == "__main__":
    main()
