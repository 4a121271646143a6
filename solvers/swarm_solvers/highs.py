"""HiGHS, set up for probabilities that may be tiny."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats

Status = highspy.HighsModelStatus
TOLERANCE = 1e-10
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
_SECOND_OPINIONS: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "simplex_strategy": PRIMAL_SIMPLEX},
    {"presolve": "off", "simplex_strategy": DUAL_SIMPLEX},
    {"presolve": "on", "solver": "ipm"},
)


def new_solver() -> highspy.Highs:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    solver.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    solver.setOptionValue("small_matrix_value", 1e-12)
    return solver


def add_rows(solver: highspy.Highs, lower: Floats, upper: Floats) -> None:
    """Add empty rows, for columns to fill."""
    nothing = np.zeros(0, dtype=np.int32)
    solver.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), dtype=np.int32), nothing, np.zeros(0))


def add_columns(solver: highspy.Highs, costs: Floats, upper: Floats, matrix: "csc_array[np.float64]") -> None:
    """Add variables that run from zero to `upper`."""
    starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    solver.addCols(len(costs), costs, np.zeros(len(costs)), upper, matrix.nnz, starts, rows, matrix.data)


def set_costs(solver: highspy.Highs, costs: Floats) -> None:
    solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)


def run(solver: highspy.Highs, seconds: float = np.inf) -> Status:
    """Solve from the last basis. Any verdict but an optimum is checked afresh: rounding can cause it."""
    solver.setOptionValue("time_limit", solver.getRunTime() + seconds)
    solver.run()
    usual = {name: solver.getOptionValue(name)[1] for options in _SECOND_OPINIONS for name in options}
    for options in _SECOND_OPINIONS:
        if solver.getModelStatus() in (Status.kOptimal, Status.kTimeLimit):
            break
        solver.clearSolver()
        _set_options(solver, options)
        solver.run()
        _set_options(solver, usual)
    return solver.getModelStatus()


def _set_options(solver: highspy.Highs, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        solver.setOptionValue(name, value)
