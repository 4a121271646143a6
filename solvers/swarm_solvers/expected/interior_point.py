"""The restricted master problem by Mehrotra's predictor-corrector method, for when it has many new moves.

The simplex method takes a pivot for each new move, and on a long route or at a wide junction each pivot
touches every row. Here a few dozen steps each factorise one matrix with the pattern of the map.

    minimise    loss . (capped + excess)
    subject to  flow out - flow in = 1 at the start, 0 elsewhere
                time . capped + (1 + ratio) time . excess + budget * level + slack = deadline
                capped + room - level = 0                                  for each move

All variables are at least 0, and are stored in the order capped, excess, room, level, slack.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.expected.linear_program import Columns
from swarm_solvers.expected.master_problem import MasterSolution, loss_unit
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.highs import LARGEST_COST
from swarm_solvers.time_limits import SearchMonitor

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


class _Variables(NamedTuple):
    """A vector with an entry for each variable, in its named parts."""

    capped: Floats
    excess: Floats
    room: Floats
    level: float
    slack: float

    @classmethod
    def split(cls, vector: Floats) -> "_Variables":
        capped, excess, room = vector[:-2].reshape(3, -1)
        level, slack = vector[-2:]
        return cls(capped, excess, room, level, slack)

    def joined(self) -> Floats:
        return np.concatenate([self.capped, self.excess, self.room, [self.level, self.slack]])


def solve_master(
    pricer: Pricer, moves: Ints, deadline: float | None, time_unit: float, best: float, monitor: SearchMonitor
) -> MasterSolution | None:
    """What `Master` converges to. None if the method stalls or the time runs out."""
    model = pricer.model
    columns = Columns.of(pricer, moves)
    zeros = np.zeros(len(moves))
    times = _Variables(columns.times, (1 + model.ratio) * columns.times, zeros, model.budget, 0.0).joined()
    if deadline is None:
        # The time is the objective, and its row says only that the slack is 1.
        losses = times
        time_row = np.zeros(len(times))
        limit = 1.0
    else:
        losses = _Variables(columns.losses, columns.losses, zeros, 0.0, 0.0).joined()
        time_row = times / time_unit
        limit = deadline / time_unit
    time_row[-1] = 1.0  # The slack's entry.

    vertices = np.unique(np.append(columns.balance.indices, model.start))
    balance = sparse.csr_array(columns.balance)[vertices]
    matrix = _Matrix(balance, time_row, columns.units)
    right = np.concatenate([vertices == model.start, [limit], zeros])
    unit = loss_unit(best, losses)
    with np.errstate(all="ignore"):  # A run that overflows is abandoned.
        optimum = _follow_central_path(matrix, np.minimum(losses / unit, LARGEST_COST), right, monitor)
    if optimum is None:
        return None

    primal, dual = optimum
    amounts = _Variables.split(primal)
    uses = (amounts.capped + amounts.excess) * columns.units
    _, time_dual, cap_duals = matrix.split_rows(dual)
    price = 1.0 if deadline is None else max(-time_dual, 0.0) * unit / time_unit
    delays = zeros
    if price > 0:
        delays = np.clip(-cap_duals * (unit / price), 0.0, model.ratio * model.time[moves])
    return MasterSolution(moves, uses, delays, price, is_interior=True)


class _Matrix:
    """The constraint matrix A. Its rows are the vertices, the time and the moves' caps."""

    def __init__(self, balance: "sparse.csr_array[np.float64]", time_row: Floats, units: Floats) -> None:
        self.balance: Any = balance  # The stubs lose track of what sparse products are.
        self.transposed_balance: Any = sparse.csr_array(balance.T)
        self.times = _Variables.split(time_row)
        self.units = units
        self._time_row = time_row

    def split_rows(self, vector: Floats) -> tuple[Floats, float, Floats]:
        """The entries for the vertices, the time and the caps."""
        time_row = self.balance.shape[0]
        return vector[:time_row], vector[time_row], vector[time_row + 1 :]

    def product(self, x: Floats) -> Floats:
        """A x."""
        capped, excess, room, level, _ = _Variables.split(x)
        caps = self.units * capped + room - level
        return np.concatenate([self.balance @ (capped + excess), [self._time_row @ x], caps])

    def transposed_product(self, y: Floats) -> Floats:
        """A' y."""
        vertices, time, caps = self.split_rows(y)
        flows = self.transposed_balance @ vertices
        without_time = _Variables(flows + self.units * caps, flows, caps, -caps.sum(), 0.0).joined()
        return np.asarray(without_time + time * self._time_row)


class _NewtonSystem:
    """Solves A dx = r and dx = weights * (A' dy - h) for dx and dy, given r and h.

    Eliminating each move's row by hand leaves a weighted Laplacian, bordered by the time and the level.
    """

    def __init__(self, matrix: _Matrix, weights: Floats) -> None:
        self._matrix = matrix
        balance = matrix.balance
        times = matrix.times
        weight = self._weights = _Variables.split(weights)
        pivots = self._pivots = matrix.units**2 * weight.capped + weight.room
        reduced = self._reduced = weight.capped * (weight.room / pivots)
        coupling = self._coupling = matrix.units * weight.capped / pivots

        weighted_balance = balance.multiply(reduced + weight.excess).tocsr()
        laplacian = sparse.csc_array(weighted_balance @ matrix.transposed_balance)
        laplacian.setdiag(laplacian.diagonal() * (1 + _REGULARISATION))
        self._factors = splu(laplacian, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

        time_border = balance @ (reduced * times.capped + weight.excess * times.excess)
        self._border = np.stack([time_border, balance @ coupling], axis=1)
        self._solved_border = self._factors.solve(self._border)
        time_by_time = reduced @ times.capped**2 + weight.excess @ times.excess**2 + weight.slack
        time_by_level = coupling @ times.capped + times.level
        level_by_level = -(1 / pivots).sum() - 1 / weight.level
        corner = np.array([[time_by_time, time_by_level], [time_by_level, level_by_level]])
        self._schur_complement = corner - self._border.T @ self._solved_border

    def solve(self, residual: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """dx and dy, where `residual` is r and `shift` is h."""
        matrix = self._matrix
        times = matrix.times
        weight = self._weights
        h = _Variables.split(shift)
        r_vertices, r_time, r_caps = matrix.split_rows(residual)

        # Eliminate the caps, then the vertices.
        caps = r_caps + weight.room * h.room
        for_capped = self._reduced * h.capped - self._coupling * caps
        for_excess = weight.excess * h.excess
        inner = self._factors.solve(r_vertices + matrix.balance @ (for_capped + for_excess))
        for_time = r_time + times.capped @ for_capped + times.excess @ for_excess + weight.slack * h.slack
        for_level = h.level + (caps / self._pivots).sum() + self._coupling @ h.capped
        right = np.array([for_time, for_level]) - self._border.T @ inner
        outer = np.linalg.solve(self._schur_complement, right)

        # Substitute back.
        d_time, d_level = outer
        d_vertices = inner - self._solved_border @ outer
        flows = matrix.transposed_balance @ d_vertices
        pull = flows + times.capped * d_time - h.capped
        d_caps = (caps + d_level) / self._pivots - self._coupling * pull
        d_capped = self._reduced * pull + self._coupling * (caps + d_level)
        dx = _Variables(
            capped=d_capped,
            excess=weight.excess * (flows + times.excess * d_time - h.excess),
            room=r_caps + d_level - matrix.units * d_capped,
            level=d_level,
            slack=weight.slack * (d_time - h.slack),
        )
        return dx.joined(), np.concatenate([d_vertices, [d_time], d_caps])


def _follow_central_path(
    matrix: _Matrix, costs: Floats, right: Floats, monitor: SearchMonitor
) -> tuple[Floats, Floats] | None:
    """The primal optimum x and the dual y of: minimise costs . x subject to A x = right and x >= 0."""
    x = np.ones(len(costs))
    y = np.zeros(len(right))
    z = np.maximum(np.abs(costs), 1.0)  # The reduced costs.
    best = None
    least_error = _USEFUL_ERROR
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        primal_residual = right - matrix.product(x)
        dual_residual = costs - matrix.transposed_product(y) - z
        dual_error = np.abs(dual_residual / np.maximum(z, 1.0)).max()
        error = float(max(np.abs(primal_residual).max(), dual_error, x @ z))
        if error < least_error:
            best = x, y
            least_error = error
            idle_steps = 0
        elif best is not None:
            idle_steps += 1
        if error <= _TOLERANCE or np.isnan(error) or idle_steps == _MOST_IDLE_STEPS or monitor.timed_out():
            break

        try:
            dx, dy = _mehrotra_direction(matrix, x, z, primal_residual, dual_residual)
        except (RuntimeError, np.linalg.LinAlgError):
            break
        dz = dual_residual - matrix.transposed_product(dy)
        primal_step = min(_STEP_SHARE * _longest_step(x, dx), 1.0)
        dual_step = min(_STEP_SHARE * _longest_step(z, dz), 1.0)
        x = x + primal_step * dx
        y = y + dual_step * dy
        z = z + dual_step * dz
    return best


def _mehrotra_direction(
    matrix: _Matrix, x: Floats, z: Floats, primal_residual: Floats, dual_residual: Floats
) -> tuple[Floats, Floats]:
    """dx and dy: a predictor towards the optimum, and a corrector that centres as much as that fell short."""
    system = _NewtonSystem(matrix, x / z)
    correction = _correction(system, x, z, primal_residual, dual_residual)
    dx, dy = system.solve(primal_residual, dual_residual + z - correction)
    # One round of iterative refinement wins back the digits that the Laplacian loses near the end.
    x_refinement, y_refinement = system.solve(primal_residual - matrix.product(dx), np.zeros(len(x)))
    return dx + x_refinement, dy + y_refinement


def _correction(
    system: _NewtonSystem, x: Floats, z: Floats, primal_residual: Floats, dual_residual: Floats
) -> Floats:
    """What the corrector adds to dz: the centring, less the predictor's error of second order."""
    dx, _ = system.solve(primal_residual, dual_residual + z)
    dz = -z - z * dx / x
    predicted_x = x + min(_longest_step(x, dx), 1) * dx
    predicted_z = z + min(_longest_step(z, dz), 1) * dz
    duality_gap = x @ z
    centring = (predicted_x @ predicted_z / duality_gap) ** 3
    return np.asarray((centring * duality_gap / len(x) - dx * dz) / x)


def _longest_step(values: Floats, changes: Floats) -> float:
    """The longest step along `changes` that leaves no value below zero."""
    fastest_fall = float(-(changes / values).min())
    return 1 / fastest_fall if fastest_fall > 0 else np.inf
