"""Times the way from a scenario file to its solution: python experiments/speed/loading.py --help"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from instances import grid
from solver_speed import header, row

from swarm_gym import load_scenario, save_scenario
from swarm_solvers import solve_model

_LOAD = """
import sys, time, scipy.sparse.csgraph, swarm_gym
started = time.perf_counter()
scenario = swarm_gym.load_scenario(sys.argv[1])
loaded = time.perf_counter()
scenario.model()
print(loaded - started, time.perf_counter() - started, swarm_gym.__file__)
"""
_SOLVES = 15
_LOADS = 3
_STORM_CHECKS = 3
_STORM_SECONDS = 60


def fresh_solve(path: Path) -> None:
    """From a scenario that was just read, through compiling, to the evaluated policy and its proof."""
    compiling = []
    in_all = []
    for _ in range(_SOLVES):
        scenario = load_scenario(path)
        started = time.perf_counter()
        model = scenario.model()
        compiling.append(time.perf_counter() - started)
        solution = solve_model(model)
        in_all.append(time.perf_counter() - started)
    storm_runs = sorted(peers.storm(scenario, _STORM_SECONDS) for _ in range(_STORM_CHECKS))
    storm = storm_runs[_STORM_CHECKS // 2]
    ours = statistics.median(in_all)
    header("vertices", "compiling", "compiling and solving", "Storm", "ratio", "difference")
    row(
        len(scenario.vertices),
        f"{statistics.median(compiling):.3g}",
        f"{ours:.3g}",
        storm,
        f"{storm.seconds / ours:.0f}",
        f"{abs(storm.success - solution.success_probability):.0e}",
    )


def loading(path: Path, other: Path) -> None:
    """Each load has a process of its own, and the two checkouts take turns."""
    our_runs = []
    their_runs = []
    for _ in range(_LOADS):
        our_runs.append(_load(path, Path(__file__).resolve().parents[2]))
        their_runs.append(_load(path, other.resolve()))
    ours = np.median(our_runs, axis=0)
    theirs = np.median(their_runs, axis=0)
    header("", "reading", "reading and compiling")
    row("this checkout", *(f"{seconds:.3g}" for seconds in ours))
    row("the other", *(f"{seconds:.3g}" for seconds in theirs))
    row("ratio", *(f"{ratio:.2f}" for ratio in ours / theirs))


def _load(path: Path, checkout: Path) -> tuple[float, float]:
    """The seconds that a checkout takes to read the file, and to read and compile it."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    output = subprocess.check_output([sys.executable, "-P", "-c", _LOAD, path], env=environment, text=True)
    reading, in_all, package = output.strip().split(maxsplit=2)
    if not Path(package).is_relative_to(checkout):
        raise SystemExit(f"{checkout} holds no swarm_gym")
    return float(reading), float(in_all)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["solve", "load"], help="grids of 10,000 and of 250,000 vertices")
    parser.add_argument("--against", type=Path, help="for load: another checkout, such as release 0.1.0")
    parser.add_argument("--map", type=Path, help="a scenario file to use in place of the grid")
    options = parser.parse_args()
    if options.part == "load" and options.against is None:
        parser.error("load needs --against")
    with tempfile.TemporaryDirectory() as folder:
        path = options.map or Path(folder, "grid.json")
        if options.map is None:
            save_scenario(grid(100 if options.part == "solve" else 500), path)
        if options.part == "solve":
            fresh_solve(path)
        else:
            loading(path, options.against)


if __name__ == "__main__":
    main()
