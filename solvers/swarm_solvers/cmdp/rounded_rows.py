"""Telling a distribution that was rounded from one that leaves a small chance of ending the run.

The difference matters however small it is: a loop that leaks 1e-12 ends for certain, and so for free.
"""

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Bools, Floats, sum_by

# What arithmetic in double precision may leave over, for a short row and for each entry of a long one.
_NOISE, _NOISE_PER_ENTRY = 1e-14, 2e-16
# Normalising a row in single precision is off by a few units in the last place.
_SINGLE_PRECISION_NOISE = 8 * float(np.finfo(np.float32).eps)
_NOISE_OF_TYPE = {"float32": _SINGLE_PRECISION_NOISE, "float16": float(np.finfo(np.float16).eps)}
# With fewer digits than this, a number is more likely meant as it stands.
_FEWEST_DIGITS, _MOST_DIGITS = 6, 14
# An entry that ends in this many zeros, such as 0.500000, was not rounded.
_SPARE_DIGITS = 3


def rounded_rows(matrix: "csr_array[np.float64]", shortfall: Floats, given_as: object) -> Bools:
    """Whether each row misses a sum of 1, by `shortfall`, only because its entries were rounded.

    `given_as` is the type that the entries had, before they became doubles.
    """
    lengths, miss = np.diff(matrix.indptr), np.abs(shortfall)
    rounded: Bools = miss <= np.maximum(_NOISE, _NOISE_PER_ENTRY * lengths)
    if shortfall.min() > 0 and np.ptp(shortfall) <= _NOISE:  # The same loss in every row is a discount.
        return rounded
    rounded |= miss <= _NOISE_OF_TYPE.get(str(given_as), 0.0)
    # If all entries but one are exact, then so is that one.
    suspects = np.flatnonzero(~rounded & (lengths > 1) & (miss <= lengths * 10.0**-_FEWEST_DIGITS))
    if len(suspects):
        rounded[suspects] = _explained_by_precision(matrix[suspects], miss[suspects])
    return rounded


def _explained_by_precision(matrix: "csr_array[np.float64]", miss: Floats) -> Bools:
    entries, rows = matrix.data, matrix.tocoo().row

    def per_row(values: Floats | Bools) -> Floats:
        return sum_by(rows, values.astype(np.float64), len(miss))

    def off_grid(units: Floats) -> Bools:
        return np.asarray(np.abs(entries - np.round(entries / units) * units) > 2 * np.spacing(entries))

    explained: Bools = (per_row(entries != entries.astype(np.float32)) == 0) & (
        miss <= _SINGLE_PRECISION_NOISE
    )
    magnitudes = 10 ** np.ceil(np.log10(np.maximum(entries, _NOISE**2)))
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        for scale in (np.ones(len(entries)), magnitudes):  # Decimal places, and significant digits.
            units = scale * 10.0**-digits
            cut_short = off_grid(units * 10**_SPARE_DIGITS)
            # Each entry lost less than a unit. Where all lost a whole one, that is a discount again.
            within_reach = miss < 0.9 * per_row(units * cut_short)
            explained |= (per_row(off_grid(units)) == 0) & (per_row(cut_short) > 1) & within_reach
    return explained
