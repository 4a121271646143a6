"""HiGHS, set up for probabilities that may be tiny. Every status is checked, and Ctrl-C stops a run."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from swarm_gym.core.arrays import Floats
from swarm_solvers.errors import NumericalError
from swarm_solvers.time_limits import interruptible

Status = highspy.HighsModelStatus
# The tightest tolerance, and the smallest coefficient, that HiGHS accepts.
TOLERANCE = 1e-10
SMALLEST_COEFFICIENT = 1e-12
# Costs are scaled to about 1. A column this dear is never used, and a dearer one upsets HiGHS.
LARGEST_COST = 1e9
# An objective below this share of its unit is solved for again at its own scale, short of underflow.
_RESCALED_BELOW = 1e-3
_LEAST_OBJECTIVE = 1e-290
# It goes on from the last basis, which new columns and new costs leave feasible.
PRIMAL_SIMPLEX: Mapping[str, Any] = {"presolve": "off", "simplex_strategy": 4}
_DUAL_SIMPLEX: Mapping[str, Any] = {"presolve": "off", "simplex_strategy": 1}
_INTERIOR_POINT: Mapping[str, Any] = {"presolve": "on", "solver": "ipm"}
_NO_OPTIMUM = (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible)
# A program this small is mostly solved in less time than a thread takes to start.
_FEW_COEFFICIENTS = 20_000
# If it is not solved in this time, it goes on in a thread after all, so that Ctrl-C works.
_SECONDS_WITHOUT_THREAD = 0.5


def nonzero_unit(size: float) -> float:
    """What to divide numbers of this size by, so that HiGHS's absolute tolerances suit them."""
    return float(size) if size else 1.0


def needs_rescaling(objective: float, unit: float) -> bool:
    """Whether an optimum is too small beside its unit for the tolerances to have resolved it."""
    return _LEAST_OBJECTIVE < objective < _RESCALED_BELOW * unit


def scaled_costs(costs: Floats, unit: float) -> Floats:
    """`costs / unit`, but at most `LARGEST_COST`."""
    return np.minimum(costs, LARGEST_COST * unit) / unit


def new_solver() -> highspy.Highs:
    """An empty program that prints nothing and has the tightest tolerances."""
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    set_options(
        solver,
        {
            "output_flag": False,
            "primal_feasibility_tolerance": TOLERANCE,
            "dual_feasibility_tolerance": TOLERANCE,
            "small_matrix_value": SMALLEST_COEFFICIENT,
        },
    )
    return solver


def set_options(solver: highspy.Highs, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        _check(solver.setOptionValue(name, value), f"the option {name}={value}")


def add_rows(solver: highspy.Highs, lower: Floats, upper: Floats) -> None:
    """Add empty rows, for columns to fill."""
    starts = np.zeros(len(lower), dtype=np.int32)
    no_columns = np.zeros(0, dtype=np.int32)
    status = solver.addRows(len(lower), lower, upper, 0, starts, no_columns, np.zeros(0))
    _check(status, "row bounds", upper)


def add_columns(solver: highspy.Highs, costs: Floats, upper: Floats, matrix: "csc_array[np.float64]") -> None:
    """Add variables that run from zero to `upper`."""
    starts = matrix.indptr[:-1].astype(np.int32)
    rows = matrix.indices.astype(np.int32)
    lower = np.zeros(len(costs))
    status = solver.addCols(len(costs), costs, lower, upper, matrix.nnz, starts, rows, matrix.data)
    _check(status, "coefficients", matrix.data)


def delete_columns(solver: highspy.Highs, columns: list[int]) -> None:
    _check(solver.deleteCols(len(columns), np.array(columns, dtype=np.int32)), "to delete columns")


def set_costs(solver: highspy.Highs, costs: Floats) -> None:
    columns = np.arange(len(costs), dtype=np.int32)
    _check(solver.changeColsCost(len(costs), columns, costs), "costs", costs)


def set_row_bounds(solver: highspy.Highs, row: int, lower: float, upper: float) -> None:
    _check(solver.changeRowBounds(row, lower, upper), f"the row bounds {lower:g} and {upper:g}")


def restrict_to_optimal_face(solver: highspy.Highs, row_upper: Floats) -> None:
    """Leave only the optima feasible, by complementary slackness with the last solution's duals."""
    solution = solver.getSolution()
    unused = np.flatnonzero(np.array(solution.col_dual) > TOLERANCE).astype(np.int32)
    zeros = np.zeros(len(unused))
    _check(solver.changeColsBounds(len(unused), unused, zeros, zeros), "column bounds")
    for row in np.flatnonzero(np.abs(solution.row_dual) > TOLERANCE):
        set_row_bounds(solver, int(row), row_upper[row], row_upper[row])


def run(solver: highspy.Highs, seconds: float = math.inf) -> Status:
    """Solve from the last basis. Any verdict but an optimum is checked afresh, since rounding can cause it.

    Returns:
        `kOptimal`, `kTimeLimit`, `kInfeasible`, `kUnbounded` or `kUnboundedOrInfeasible`. After
        `kTimeLimit` HiGHS may still be winding down, so the solver must not be used again.

    Raises:
        NumericalError: Each of HiGHS's methods ended without a verdict.
    """
    stop_at = time.monotonic() + seconds
    statuses = [_run_until(solver, stop_at)]
    for options in (PRIMAL_SIMPLEX, _DUAL_SIMPLEX, _INTERIOR_POINT):
        if statuses[-1] in (Status.kOptimal, Status.kTimeLimit):
            break
        usual = {name: solver.getOptionValue(name)[1] for name in options}
        _check(solver.clearSolver(), "a fresh start")
        set_options(solver, options)
        statuses.append(_run_until(solver, stop_at))
        set_options(solver, usual)
    for status in reversed(statuses):
        if status in (Status.kOptimal, Status.kTimeLimit, *_NO_OPTIMUM):
            return status
    raise NumericalError(
        f"HiGHS ended with the status '{solver.modelStatusToString(statuses[-1])}' by each of its methods; "
        "the program's numbers probably span too many orders of magnitude"
    )


def optimise(solver: highspy.Highs, seconds: float = math.inf) -> bool:
    """Solve a program that is known to have an optimum. False if, and only if, the time ran out."""
    status = run(solver, seconds)
    if status in _NO_OPTIMUM:
        raise NumericalError(
            f"rounding made HiGHS end with the status '{solver.modelStatusToString(status)}' "
            "on a program that has an optimum"
        )
    return status == Status.kOptimal


def _check(status: highspy.HighsStatus, what: str, numbers: Floats | None = None) -> None:
    # A warning means that tiny coefficients were dropped, which callers catch by checking their answers.
    if status == highspy.HighsStatus.kError:
        size = "" if numbers is None else f" as large as {np.abs(numbers).max(initial=0):g}"
        raise NumericalError(f"HiGHS refused {what}{size}")


def _run_until(solver: highspy.Highs, stop_at: float) -> Status:
    def allow(seconds: float) -> None:
        set_options(solver, {"time_limit": solver.getRunTime() + max(seconds, 0.0)})

    if solver.getNumNz() <= _FEW_COEFFICIENTS:
        allow(min(stop_at - time.monotonic(), _SECONDS_WITHOUT_THREAD))
        status = _status_after_run(solver)
        if status != Status.kTimeLimit or time.monotonic() >= stop_at:
            return status
    allow(stop_at - time.monotonic())
    return _run_in_thread(solver, stop_at)


def _status_after_run(solver: highspy.Highs) -> Status:
    failed = solver.run() == highspy.HighsStatus.kError
    return Status.kSolveError if failed else solver.getModelStatus()


def _run_in_thread(solver: highspy.Highs, stop_at: float) -> Status:
    cancelled = threading.Event()

    def stop_if_cancelled(event: Any) -> None:
        event.interrupt(cancelled.is_set())

    def cancel() -> None:
        # Presolve and the simplex method read the limit as they go; the interior-point method copied it.
        set_options(solver, {"time_limit": 0.0})
        cancelled.set()

    solver.cbIpmInterrupt.subscribe(stop_if_cancelled)
    try:
        status = interruptible(lambda: _status_after_run(solver), stop_at, cancel)
    except TimeoutError:  # Some steps of presolve never look at the clock.
        return Status.kTimeLimit
    solver.cbIpmInterrupt.unsubscribe(stop_if_cancelled)
    return status
