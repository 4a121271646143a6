"""The memory of `solve_cmdp` beside Storm's, on models of a million states or more.

    OMP_NUM_THREADS=1 python experiments/speed/cmdp_memory.py FOLDER

FOLDER holds the PRISM models of `cmdp_speed.py`. Each side runs in a process of its own, and its figure is
that process's peak resident memory, with the interpreter and all libraries. Storm builds the model and checks
it. The other side loads the same matrix from a file, makes the `CMDP`, and solves it with its proof, while
the loaded arrays stay in memory. It needs Linux.
"""

import argparse
import multiprocessing
import re
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# Each process imports only its own side's libraries, so they are imported where they are used.
QUESTIONS = [
    ("zeroconf", "N=1000,K=8,reset=false", "max", "", "l=4&ip=1"),
]


def peak_megabytes() -> float:
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e6


def export(folder: Path, question: tuple[str, str, str, str, str], file: Path) -> tuple[str, int]:
    import numpy as np
    from cmdp_speed import Question, build

    _, _, arguments = build(folder, Question(*question))
    matrix = arguments.pop("transitions")
    del arguments["constraints"]
    np.savez(file, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, **arguments)
    return Question(*question).formula, matrix.shape[1]


def by_storm(path: Path, constants: str, formula: str) -> tuple[float, float]:
    import stormpy

    program = stormpy.parse_prism_program(str(path))
    queries = stormpy.parse_properties_for_prism_program(formula, program)
    description, (query,) = stormpy.preprocess_symbolic_input(program, queries, constants)
    model = stormpy.build_model(description.as_prism_program(), [query])
    result = stormpy.model_checking(model, query, only_initial_states=True)
    return peak_megabytes(), result.at(model.initial_states[0])


def by_solve_cmdp(file: Path) -> tuple[float, float]:
    import numpy as np
    from scipy.sparse import csr_array

    from swarm_solvers.cmdp import CMDP, solve_cmdp

    arrays = dict(np.load(file))
    shape = len(arrays["rewards"]), arrays["initial"].size
    transitions = csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape)
    solution = solve_cmdp(CMDP(transitions, arrays["rewards"], arrays["initial"], states=arrays["states"]))
    return peak_megabytes(), abs(solution.value)


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def median_peak(repeats: int, work: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    runs = [in_new_process(work, *arguments) for _ in range(repeats)]
    return statistics.median(peak for peak, _ in runs), runs[-1][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| question | states | answer | Storm's | `solve_cmdp`, MB | Storm, MB | ratio |")
    print("| --- " * 7 + "|")
    for question in QUESTIONS:
        name, constants = question[:2]
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch) / "model.npz"
            formula, states = in_new_process(export, arguments.folder, question, file)
            ours, answer = median_peak(arguments.repeats, by_solve_cmdp, file)
        path = arguments.folder / f"{name}.prism"
        theirs, storms_answer = median_peak(arguments.repeats, by_storm, path, constants, formula)
        cells = f"{name} `{formula}`", f"{states:,}", f"{answer:.8g}", f"{storms_answer:.8g}"
        print("|", " | ".join(cells), f"| {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f} |", flush=True)


if __name__ == "__main__":
    main()
