import signal
import threading

import numpy as np
import pytest
from scipy.sparse import csc_array, random_array

from swarm_solvers import highs
from swarm_solvers.errors import NumericalError


def packing(matrix, room=1.0):
    """The most that fits: maximise the sum of x with matrix @ x <= room."""
    solver = highs.new_solver()
    rows, columns = matrix.shape
    highs.add_rows(solver, np.full(rows, -np.inf), np.full(rows, room))
    highs.add_columns(solver, -np.ones(columns), np.full(columns, np.inf), csc_array(matrix))
    return solver


def slow_program():
    return packing(random_array((6000, 6000), density=0.004, rng=np.random.default_rng(0)))


def test_a_refused_column_is_an_error():
    with pytest.raises(NumericalError, match=r"coefficients as large as 1e\+16"):
        packing(np.array([[1e16]]))


def test_a_refused_option_is_an_error():
    with pytest.raises(NumericalError, match="presolve=perhaps"):
        highs.set_options(highs.new_solver(), {"presolve": "perhaps"})


def test_only_a_lack_of_time_is_reported_as_one():
    assert highs.optimise(packing(np.array([[2.0]])))
    assert not highs.optimise(slow_program(), seconds=0.02)
    with pytest.raises(NumericalError, match="Infeasible"):
        highs.optimise(packing(np.array([[2.0]]), room=-1.0))
    with pytest.raises(NumericalError, match="Empty"):
        highs.run(highs.new_solver())


@pytest.mark.parametrize("method", ["simplex", "ipm"])
def test_ctrl_c_stops_a_run(method):
    solver = slow_program()
    before = set(threading.enumerate())
    highs.set_options(solver, {"solver": method})
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            highs.run(solver)
    finally:
        signal.signal(signal.SIGINT, usual)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert solver.getModelStatus() in (highs.Status.kTimeLimit, highs.Status.kInterrupt)
