"""The linear algebra of the interior-point method.

Its equations are of two kinds. Those of the states form a band, once they are in a good order. Those of the
constraints, and of any state that many choices lead to, are dense, and form a border round it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.cmdp.reachability import as_indices
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.compiled import compiled
from swarm_solvers.errors import NumericalError
from swarm_solvers.time_limits import interruptible

# A state joins the border if this many times the mean number of choices lead to it.
_HUB = 20
# What is added to the band's diagonal, as a share of it, until rounding leaves it positive definite.
_REGULARISATIONS = (1e-15, 1e-13, 1e-11, 1e-9)
# A pivot below this share of its column has lost too many digits to the squaring in a Cholesky factor.
_LEAST_PIVOT = 1e-6
# Above this share of entries, dense products are quicker.
_SPARSE = 0.2
# A factorisation of more operations than this runs in a thread, so that Ctrl-C and the time limit work.
_LONG_FACTORISATION = 1e9


class _Entries(NamedTuple):
    """A sparse matrix, row by row."""

    offsets: Ints
    columns: Ints
    values: Floats


class Band:
    """The equations of flow, with the states in an order that keeps those of each choice close together.

    Attributes:
        states: The states of the band, in that order.
        hubs: The states that are left to the border.
        width: The furthest that two states of one choice are apart.
    """

    def __init__(self, problem: ReducedCMDP) -> None:
        count = problem.choice_count
        shape = problem.transitions.shape
        flow_out = csr_array((np.ones(count), problem.states, np.arange(count + 1)), shape=shape)
        self.balance = csr_array(flow_out - problem.transitions)  # [choice, state]
        has_choice = np.diff(problem.offsets) > 0
        entries = np.bincount(self.balance.indices, minlength=problem.state_count)
        is_hub = entries > _HUB * entries[has_choice].mean()
        self.hubs = np.flatnonzero(is_hub)

        numbered = np.flatnonzero(has_choice & ~is_hub)
        links = csr_array(flow_out.T @ problem.transitions)[numbered][:, numbered]
        reordered = numbered[reverse_cuthill_mckee(links)]
        self.states = min(numbered, reordered, key=self._width)
        self.width = self._width(self.states)

    def _width(self, states: Ints) -> int:
        columns = self.balance[:, states]
        starts = columns.indptr[:-1][np.diff(columns.indptr) > 0]
        spans = np.maximum.reduceat(columns.indices, starts) - np.minimum.reduceat(columns.indices, starts)
        return int(spans.max(initial=0))


class Matrix:
    """The program's equations, as [variable, equation]: the band's, and then the border's."""

    def __init__(self, band: Band, costs: Floats) -> None:
        limit_count = len(costs)
        flows = band.balance[:, np.append(band.states, band.hubs)]
        blocks: Any = [[flows, csr_array(costs.T)], [None, eye_array(limit_count)]]
        self.whole = csr_array(block_array(blocks, format="csr"))
        self.whole.sort_indices()
        self.transposed = csr_array(self.whole.T)
        self.width = band.width
        self.band = self.whole[:, : len(band.states)]
        self.border = self.whole[:, len(band.states) :]
        self.band_entries = _entries(self.band)
        self.border_entries = _entries(self.border)

    @cached_property
    def dense_border(self) -> Floats:
        return self.border.toarray()

    @cached_property
    def workspace(self) -> Floats:
        """Shaped like the border. The latest `NormalEquations` uses it, as fresh memory is slow to touch."""
        return np.empty(self.border.shape)


def _entries(matrix: "csr_array[np.float64]") -> _Entries:
    return _Entries(as_indices(matrix.indptr), as_indices(matrix.indices), matrix.data)


class NormalEquations:
    """The factors of matrix' . weights . matrix.

    The border's own block is what remains of it once it is orthogonal to the band: the advantages of the
    costs. With no `passes` it is found as a difference, which is quick and suffices at first. But where the
    limits leave next to no room the advantages nearly vanish. They keep some digits only if they are found
    one by one, in one pass or two.
    """

    def __init__(self, matrix: Matrix, weights: Floats, passes: int, stop_at: float) -> None:
        self._matrix = matrix
        self._weights = weights
        self._roots = np.sqrt(weights)
        if matrix.band.shape[1] * matrix.width**2 > _LONG_FACTORISATION:
            self._band_factor = interruptible(self._factorised_band, stop_at)
        else:
            self._band_factor = self._factorised_band()
        overlaps = np.zeros((matrix.band.shape[1], matrix.border.shape[1]))
        _add_sparse_products(matrix.band_entries, weights, matrix.border_entries, overlaps)
        self._coupling = _solve_band(self._band_factor, overlaps)
        self._remainder: Floats | None = None
        if passes == 0:
            factor, failure = lapack.dpotrf(self._border_products() - overlaps.T @ self._coupling)
            if not failure:
                self._border_factor: Floats = factor
                return
        self._remainder = self._orthogonal_border(passes)
        self._border_factor = _triangular_factor(self._remainder)

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """The duals for this right side, and what each variable is worth at them."""
        count = len(self._coupling)
        of_band, _ = lapack.dpbtrs(self._band_factor.T, right[:count], lower=1)
        of_border, _ = lapack.dpotrs(self._border_factor, right[count:] - right[:count] @ self._coupling)
        duals = np.concatenate([of_band - self._coupling @ of_border, of_border])
        if self._remainder is None:
            return duals, self._matrix.whole @ duals
        return duals, self._matrix.band @ of_band + self._remainder @ of_border / self._roots

    def _factorised_band(self) -> Floats:
        """[column, distance below the diagonal]."""
        band = self._matrix.band
        for share in _REGULARISATIONS:
            products = np.zeros((band.shape[1], self._matrix.width + 1))
            _add_band_products(self._matrix.band_entries, self._weights, products)
            products[:, 0] *= 1 + share
            factor, failure = lapack.dpbtrf(products.T, lower=1, overwrite_ab=1)
            if not failure:
                return np.asarray(factor.T)
        raise NumericalError("rounding made the interior-point method's equations singular")

    def _border_products(self) -> Floats:
        matrix = self._matrix
        variable_count, size = matrix.border.shape
        if matrix.border.nnz > _SPARSE * variable_count * size:
            scaled = np.multiply(matrix.dense_border, self._roots[:, None], out=matrix.workspace)
            return np.asarray(scaled.T @ scaled)
        products = np.zeros((size, size))
        _add_sparse_products(matrix.border_entries, self._weights, matrix.border_entries, products)
        return products

    def _orthogonal_border(self, passes: int) -> Floats:
        """With each row multiplied by the root of its weight."""
        matrix = self._matrix
        entries = matrix.band_entries
        remainder = np.multiply(matrix.dense_border, self._roots[:, None], out=matrix.workspace)
        _subtract_projection(entries, self._roots, self._coupling, remainder)
        if passes > 1:
            overlaps = np.zeros(self._coupling.shape)
            _add_dense_products(entries, self._roots, remainder, overlaps)
            correction = _solve_band(self._band_factor, overlaps)
            _subtract_projection(entries, self._roots, correction, remainder)
            self._coupling += correction
        return remainder


def _triangular_factor(columns: Floats) -> Floats:
    """The upper triangle whose square is that of `columns`."""
    products = columns.T @ columns
    factor, failure = lapack.dpotrf(products)
    if failure or (factor.diagonal() < _LEAST_PIVOT * np.sqrt(products.diagonal())).any():
        return np.asarray(np.linalg.qr(columns, mode="r"))
    return np.asarray(factor)


@compiled
def _add_band_products(matrix: _Entries, weights: Floats, band: Floats) -> None:
    """Add matrix' . weights . matrix to `band`, which is [column, distance below the diagonal]."""
    offsets, columns, values = matrix
    for row in range(len(weights)):
        for first in range(offsets[row], offsets[row + 1]):
            weighted = weights[row] * values[first]
            column = columns[first]
            for second in range(first, offsets[row + 1]):
                band[column, np.uint32(columns[second] - column)] += weighted * values[second]


@compiled
def _add_sparse_products(left: _Entries, weights: Floats, right: _Entries, products: Floats) -> None:
    """Add left' . weights . right to `products`."""
    offsets, columns, values = left
    right_offsets, right_columns, right_values = right
    for row in range(len(weights)):
        for entry in range(offsets[row], offsets[row + 1]):
            weighted = weights[row] * values[entry]
            column = columns[entry]
            for other in range(right_offsets[row], right_offsets[row + 1]):
                products[column, right_columns[other]] += weighted * right_values[other]


@compiled
def _add_dense_products(left: _Entries, weights: Floats, right: Floats, products: Floats) -> None:
    """The same for a dense `right`."""
    offsets, columns, values = left
    for row in range(len(weights)):
        for entry in range(offsets[row], offsets[row + 1]):
            weighted = weights[row] * values[entry]
            column = columns[entry]
            for other in range(right.shape[1]):
                products[column, other] += weighted * right[row, other]


@compiled
def _subtract_projection(band: _Entries, weights: Floats, coupling: Floats, border: Floats) -> None:
    """Subtract weights . band . coupling from `border`."""
    offsets, columns, values = band
    for row in range(len(border)):
        for entry in range(offsets[row], offsets[row + 1]):
            value = weights[row] * values[entry]
            column = columns[entry]
            for other in range(border.shape[1]):
                border[row, other] -= value * coupling[column, other]


@compiled
def _solve_band(factor: Floats, right: Floats) -> Floats:
    """Solve with a Cholesky factor for all columns of `right` at once, which LAPACK does one by one."""
    count, width = factor.shape
    sides = right.copy()
    side_count = sides.shape[1]
    known = np.empty(side_count)
    for row in range(count):
        for side in range(side_count):
            known[side] = sides[row, side] / factor[row, 0]
            sides[row, side] = known[side]
        for distance in range(1, min(width, count - row)):
            entry = factor[row, distance]
            below = np.uint32(row + distance)
            for side in range(side_count):
                sides[below, side] -= entry * known[side]
    for row in range(count - 1, -1, -1):
        for side in range(side_count):
            known[side] = sides[row, side]
        for distance in range(1, min(width, count - row)):
            entry = factor[row, distance]
            below = np.uint32(row + distance)
            for side in range(side_count):
                known[side] -= entry * sides[below, side]
        for side in range(side_count):
            sides[row, side] = known[side] / factor[row, 0]
    return sides
