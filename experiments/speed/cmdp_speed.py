"""`solve_cmdp` beside Storm, on PRISM models from the Quantitative Verification Benchmark Set.

    python experiments/speed/cmdp_speed.py FOLDER

FOLDER holds the models. Storm builds each one, and both solvers start from its matrix. Storm runs with its
default settings. `solve_cmdp` is timed with the evaluation of its policy and its proof.
"""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import stormpy
from scipy.sparse import csr_array

from swarm_solvers import InfeasibleError
from swarm_solvers.cmdp import CMDP, Constraint, solve_cmdp

_Result = TypeVar("_Result")
_REPEATS = 5
_SENT = "s1=12&s2=12"
_CLASH = "l=4&ip=1"


class Question(NamedTuple):
    """The `direction` ("max" or "min") of a total until `goal`. Without a `reward`, of the goal's chance."""

    model: str
    constants: str
    direction: str
    reward: str
    goal: str
    limit: float | None = None  # On the total of "cost", or with no `reward` on the chance itself.

    @property
    def formula(self) -> str:
        operator = f'R{{"{self.reward}"}}' if self.reward else "P"
        until = f"[F {self.goal}]"
        objective = f"{operator}{self.direction}=? {until}"
        if self.limit is None:
            return objective
        limited = 'R{"cost"}' if self.reward else "P"
        return f"multi({objective}, {limited}<={self.limit:g} {until})"


QUESTIONS = [
    Question("consensus.4", "K=4", "max", "", '"finished"&!"agree"'),
    Question("csma.3-2", "", "min", "time", '"all_delivered"'),
    Question("wlan.3", "COL=0", "max", "time", _SENT),
    Question("zeroconf", "N=20,K=2,reset=false", "max", "", _CLASH),
    Question("wlan.2", "COL=0", "max", "time", _SENT, 15_000),
    Question("wlan.3", "COL=0", "max", "time", _SENT, 15_000),
    Question("zeroconf", "N=20,K=8,reset=true", "min", "", _CLASH),
    Question("zeroconf", "N=20,K=8,reset=true", "min", "", _CLASH, 5e-11),
]


def build(folder: Path, question: Question) -> tuple[Any, Any, dict[str, Any]]:
    """Storm's model and query, and the same as the arguments of a `CMDP`."""
    program = stormpy.parse_prism_program(str(folder / f"{question.model}.prism"))
    queries = stormpy.parse_properties_for_prism_program(f"{question.formula}; {question.goal}", program)
    description, (query, goal) = stormpy.preprocess_symbolic_input(program, queries, question.constants)
    model = stormpy.build_model(description.as_prism_program(), [query])

    is_goal = np.zeros(model.nr_states, dtype=bool)
    is_goal[list(stormpy.model_checking(model, goal).get_truth_values())] = True
    states = np.repeat(np.arange(model.nr_states), np.diff(model.nondeterministic_choice_indices))
    matrix = model.transition_matrix
    links = [
        (row, entry.column, entry.value()) for row in range(len(states)) for entry in matrix.get_row(row)
    ]
    rows, columns, chances = map(np.array, zip(*links, strict=True))
    transitions = csr_array((chances, (rows, columns)), shape=(len(states), model.nr_states))

    # A run ends at the goal, and in a state that only leads back to itself.
    moves_on = np.bincount(states[rows[columns != states[rows]]], minlength=model.nr_states) > 0
    kept = (moves_on & ~is_goal)[states]

    def per_choice(name: str) -> Any:
        if not name:
            return (transitions @ is_goal)[kept]
        return np.array(model.reward_models[name].state_action_rewards)[kept]

    limited = "cost" if question.reward else ""
    arguments = {
        "transitions": transitions[kept],
        "rewards": per_choice(question.reward) * (1 if question.direction == "max" else -1),
        "initial": np.eye(1, model.nr_states, model.initial_states[0]),
        "constraints": [] if question.limit is None else [Constraint(per_choice(limited), question.limit)],
        "states": states[kept],
    }
    return model, query, arguments


def timed(work: Callable[[], _Result]) -> tuple[float, _Result]:
    """The least time of a few runs."""
    least = math.inf
    for _ in range(_REPEATS):
        started = time.perf_counter()
        result = work()
        least = min(least, time.perf_counter() - started)
    return least, result


def answer(problem: CMDP) -> str:
    try:
        solution = solve_cmdp(problem)
    except InfeasibleError:
        return "infeasible"
    return f"{abs(solution.value):.11g}, gap {solution.gap:.0e}"


def compare(folder: Path, question: Question) -> str:
    model, query, arguments = build(folder, question)
    storm_seconds, result = timed(lambda: stormpy.model_checking(model, query, only_initial_states=True))
    checking_seconds, problem = timed(lambda: CMDP(**arguments))
    seconds, ours = timed(lambda: answer(problem))
    storms = result.at(model.initial_states[0])
    cells = (
        f"{question.model} `{question.formula}`",
        f"{model.nr_states:,}",
        ours,
        "infeasible" if storms is False else f"{storms:.11g}",
        *(f"{1000 * span:,.1f}" for span in (checking_seconds, seconds, storm_seconds)),
        f"{storm_seconds / seconds:.1f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print("| question | states | answer | Storm's | `CMDP`, ms | `solve_cmdp`, ms | Storm, ms | ratio |")
    print("| --- " * 8 + "|")
    for question in QUESTIONS:
        print(compare(folder, question), flush=True)


if __name__ == "__main__":
    main()
