"""The restricted master problem by Mehrotra's predictor-corrector method, for when it has many new moves.

The simplex method takes a pivot for each new move, and on a long route or at a wide junction each pivot
touches every row. Here a few dozen steps each factorise one matrix with the pattern of the map.

    minimise    loss . (capped + excess)
    subject to  flow out - flow in = 1 at the start, 0 elsewhere
                time . capped + (1 + ratio) time . excess + budget * level + slack = deadline
                capped + room - level = 0                                  for each move

All variables are at least 0, and are stored in the order capped, excess, room, level, slack.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.expected.flow_program import LARGEST_COST, Columns, loss_unit
from swarm_solvers.expected.master_problem import MasterSolution
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import SearchMonitor

# Convergence takes 20 to 60 steps. A run that needs more has stalled.
_MOST_STEPS = 120
# A hundredth of the gap that column generation aims for.
_TOLERANCE = 1e-11
# Once rounding has set in, this many steps in a row fail to improve on the best.
_MOST_IDLE_STEPS = 4
# An answer this far from optimal is still worth pricing with.
_USEFUL_ERROR = 1e-6
# The share of the way to the boundary that a step goes.
_STEP_SHARE = 0.995
# Added to the diagonal, as a share of it, so that rounding leaves no pivot at zero.
_REGULARISATION = 1e-15

_NewtonSolver = Callable[[Floats, Floats], tuple[Floats, Floats]]


def solve_master(
    pricer: Pricer, moves: Ints, deadline: float | None, time_unit: float, best: float, monitor: SearchMonitor
) -> MasterSolution | None:
    """What `Master` converges to. None if the method stalls or the time runs out."""
    model, count = pricer.model, len(moves)
    columns = Columns.of(model, moves, pricer.units, pricer.loss)
    vertices = np.unique(np.append(columns.balance.indices, model.start))
    times = np.concatenate(
        [columns.times, (1 + model.ratio) * columns.times, np.zeros(count), [model.budget, 0]]
    )
    losses = (
        times if deadline is None else np.concatenate([columns.losses, columns.losses, np.zeros(count + 2)])
    )
    unit = loss_unit(best, losses)
    time_row = times * (deadline is not None) / time_unit
    time_row[-1] = 1.0
    program = _Program(sparse.csr_array(columns.balance)[vertices], time_row, columns.units)
    limit = 1.0 if deadline is None else deadline / time_unit
    right = np.concatenate([vertices == model.start, [limit], np.zeros(count)])
    with np.errstate(all="ignore"):  # A run that overflows is abandoned.
        found = _follow_central_path(program, np.minimum(losses / unit, LARGEST_COST), right, monitor)
    if found is None:
        return None
    amounts, duals = found
    price = 1.0 if deadline is None else max(-duals[len(vertices)], 0.0) * unit / time_unit
    delays = -duals[-count:] * (unit / price if price > 0 else 0.0)
    uses = (amounts[:count] + amounts[count : 2 * count]) * columns.units
    return MasterSolution(
        moves, uses, np.clip(delays, 0.0, model.ratio * model.time[moves]), price, is_interior=True
    )


class _Program:
    """The constraint matrix A. Its rows are the vertices, the time and the moves."""

    def __init__(self, balance: "sparse.csr_array[np.float64]", time_row: Floats, units: Floats) -> None:
        self._balance: Any = balance  # The stubs lose track of what sparse products are.
        self._transposed = sparse.csr_array(balance.T)
        self._time_row, self._units = time_row, units

    def times(self, amounts: Floats) -> Floats:
        capped, excess, room = amounts[:-2].reshape(3, -1)
        caps = self._units * capped + room - amounts[-2]
        return np.concatenate([self._balance @ (capped + excess), [self._time_row @ amounts], caps])

    def transposed_times(self, duals: Floats) -> Floats:
        size = self._balance.shape[0]
        flows, caps = self._transposed @ duals[:size], duals[size + 1 :]
        result = np.concatenate([flows + self._units * caps, flows, caps, [-caps.sum(), 0.0]])
        return np.asarray(result + duals[size] * self._time_row)

    def factorised(self, weights: Floats) -> _NewtonSolver:
        """Solves A dx = r and dx = weights * (A' dy - h) for dx and dy, given r and h.

        Eliminating each move's row by hand leaves a weighted Laplacian, bordered by the time and the level.
        """
        balance, units, size = self._balance, self._units, self._balance.shape[0]
        capped, excess, room = weights[:-2].reshape(3, -1)
        quick, slow, _ = self._time_row[:-2].reshape(3, -1)
        pivots = units**2 * capped + room
        reduced, coupling = capped * (room / pivots), units * capped / pivots
        laplacian = sparse.csc_array(balance.multiply(reduced + excess).tocsr() @ self._transposed)
        laplacian.setdiag(laplacian.diagonal() * (1 + _REGULARISATION))
        factors = splu(laplacian, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        border = np.stack([balance @ (reduced * quick + excess * slow), balance @ coupling], axis=1)
        solved, mixed = factors.solve(border), coupling @ quick + self._time_row[-2]
        corner = [
            [reduced @ quick**2 + excess @ slow**2 + weights[-1], mixed],
            [mixed, -(1 / pivots).sum() - 1 / weights[-2]],
        ]
        schur = np.array(corner) - border.T @ solved

        def solve(residual: Floats, h: Floats) -> tuple[Floats, Floats]:
            h_capped, h_excess, h_room = h[:-2].reshape(3, -1)
            caps = residual[size + 1 :] + room * h_room
            for_capped, for_excess = reduced * h_capped - coupling * caps, excess * h_excess
            inner = factors.solve(residual[:size] + balance @ (for_capped + for_excess))
            ends = [
                residual[size] + quick @ for_capped + slow @ for_excess + weights[-1] * h[-1],
                h[-2] + (caps / pivots).sum() + coupling @ h_capped,
            ]
            d_time, d_level = outer = np.linalg.solve(schur, ends - border.T @ inner)
            d_vertices = inner - solved @ outer
            flows = self._transposed @ d_vertices
            pull = flows + quick * d_time - h_capped
            d_caps = (caps + d_level) / pivots - coupling * pull
            d_capped = reduced * pull + coupling * (caps + d_level)
            d_excess = excess * (flows + slow * d_time - h_excess)
            d_room = residual[size + 1 :] + d_level - units * d_capped
            d_ends = [d_level, weights[-1] * (d_time - h[-1])]
            return np.concatenate([d_capped, d_excess, d_room, d_ends]), np.concatenate(
                [d_vertices, [d_time], d_caps]
            )

        return solve


def _follow_central_path(
    program: _Program, costs: Floats, right: Floats, monitor: SearchMonitor
) -> tuple[Floats, Floats] | None:
    """The primal and dual optimum of: minimise costs . x subject to A x = right and x >= 0."""
    x, z, y = np.ones(len(costs)), np.maximum(np.abs(costs), 1.0), np.zeros(len(right))
    best, least_error, idle = None, _USEFUL_ERROR, 0
    for _ in range(_MOST_STEPS):
        primal, dual = right - program.times(x), costs - program.transposed_times(y) - z
        error = float(max(np.abs(primal).max(), np.abs(dual / np.maximum(z, 1.0)).max(), x @ z))
        idle += best is not None
        if error < least_error:
            best, least_error, idle = (x, y), error, 0
        if not error > _TOLERANCE or idle == _MOST_IDLE_STEPS or monitor.seconds_left() == 0:
            break
        try:
            solve = program.factorised(x / z)
            dx, _ = solve(primal, dual + z)
            dz = -z - z * dx / x
            predicted = (x + min(_room(x, dx), 1) * dx) @ (z + min(_room(z, dz), 1) * dz)
            centring = ((predicted / (x @ z)) ** 3 * (x @ z) / len(x) - dx * dz) / x
            dx, dy = solve(primal, dual + z - centring)
            # One round of iterative refinement wins back the digits that the Laplacian loses near the end.
            ddx, ddy = solve(primal - program.times(dx), np.zeros(len(x)))
        except (RuntimeError, np.linalg.LinAlgError):
            break
        dx, dy = dx + ddx, dy + ddy
        dz = dual - program.transposed_times(dy)
        primal_step, dual_step = (min(_STEP_SHARE * _room(*pair), 1.0) for pair in ((x, dx), (z, dz)))
        x, y, z = x + primal_step * dx, y + dual_step * dy, z + dual_step * dz
    return best


def _room(values: Floats, changes: Floats) -> float:
    """The longest step along `changes` that leaves no value below zero."""
    fastest = float(-(changes / values).min())
    return 1 / fastest if fastest > 0 else np.inf
