"""Whether a row of chances that sums to just under 1 was rounded, or leaves a chance of ending the run.

The difference matters however small it is: a loop that leaks 1e-12 ends for certain, and so for free.
"""

import warnings
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.arrays import Bools, Floats, sum_by
from swarm_gym.core.errors import ScenarioWarning

# What arithmetic in double precision may leave over, for a short row and for each entry of a long one.
_NOISE = 1e-14
_NOISE_PER_ENTRY = 2e-16
# Normalising a row in single precision is off by a few units in the last place.
_SINGLE_PRECISION_NOISE = 8 * float(np.finfo(np.float32).eps)
_NOISE_OF_TYPE = {"float32": _SINGLE_PRECISION_NOISE, "float16": float(np.finfo(np.float16).eps)}
# With fewer digits than this, a number is more likely meant as it stands.
_FEWEST_DIGITS = 6
_MOST_DIGITS = 14
# An entry that ends in this many zeros, such as 0.500000, was not rounded.
_SPARE_DIGITS = 3
# Chances that are a whole number over at most this count as simple fractions.
_LARGEST_DENOMINATOR = 1000


def rounded_rows(
    matrix: "csr_array[np.float64]", lacking: Floats, given_as: object, *, may_hold_discount: bool = True
) -> Bools:
    """Tell a distribution that was rounded from one that leaves a small chance of ending the run.

    Args:
        matrix: One distribution in each row.
        lacking: What each row lacks of a sum of 1.
        given_as: The type that the entries had, before they became doubles.
        may_hold_discount: Whether the rows may have been multiplied by a discount.

    Returns:
        Whether each row misses 1 only because its entries were rounded.

    Warns:
        ScenarioWarning: The digits fit both a discount and rounding.
    """
    lengths = np.diff(matrix.indptr)
    miss = np.abs(lacking)
    complete: Bools = miss <= np.maximum(_NOISE, _NOISE_PER_ENTRY * lengths)
    if complete.all():
        return complete
    if may_hold_discount and lacking.min() > 0 and np.ptp(lacking) <= _NOISE:  # The same loss in every row.
        return complete
    rounded = complete | (miss <= _NOISE_OF_TYPE.get(str(given_as), 0.0))
    # If all entries but one are exact, then so is that one.
    is_near = miss <= np.maximum(lengths, 2) * 10.0**-_FEWEST_DIGITS
    suspects = np.flatnonzero(~rounded & (lengths > 1) & is_near)
    if len(suspects):
        rounded[suspects] = _explained_by_precision(matrix[suspects], miss[suspects])
    if may_hold_discount and rounded.any() and lacking.min() > _NOISE:
        # Rows that end runs in other ways too say nothing of a discount.
        rows = np.flatnonzero(is_near | rounded)
        if _share_a_discount(matrix[rows], lacking[rows], rounded[rows], given_as):
            return complete
    return rounded


def _share_a_discount(
    matrix: "csr_array[np.float64]", lacking: Floats, rounded: Bools, given_as: object
) -> bool:
    """Whether rows that all sum to just under 1 were discounted, although some look `rounded`."""
    if str(given_as) == "float32":  # Its rounding does not take this much from every row.
        return bool(lacking.min() > _SINGLE_PRECISION_NOISE / 2)
    if np.ptp(lacking) > _NOISE:
        return False
    if not rounded.all():
        return True

    # A third that was cut to six digits differs from 0.999999 times a third in the last bit at most.
    discount = round(1 - float(lacking[0]), _MOST_DIGITS)
    is_product = True
    entries = np.unique(matrix.data)
    for entry in entries:
        product = discount * float(Fraction(entry / discount).limit_denominator(_LARGEST_DENOMINATOR))
        if abs(product - entry) > 4 * np.spacing(entry):
            return False
        is_product &= product == entry
    is_typed = (np.round(entries, _MOST_DIGITS) == entries).all()
    is_discount = bool(is_product or not is_typed)
    reading = "a discount" if is_discount else "rounding"
    warnings.warn(
        f"transitions: the rows sum to {discount!r}, which may be a discount or rounding, and is read as "
        f"{reading}. Pass rows that sum to 1 with discount={discount!r}, or discount=1 for rounded rows",
        ScenarioWarning,
        stacklevel=5,
    )
    return is_discount


def _explained_by_precision(matrix: "csr_array[np.float64]", miss: Floats) -> Bools:
    """Whether each row was cut to single precision or to some decimal digits, which accounts for `miss`."""
    entries = matrix.data
    rows = matrix.tocoo().row

    def per_row(values: Floats | Bools) -> Floats:
        return sum_by(rows, values.astype(np.float64), len(miss))

    def off_grid(units: Floats) -> Bools:
        nearest = np.round(entries / units) * units
        return np.asarray(np.abs(entries - nearest) > 2 * np.spacing(entries))

    is_single = per_row(entries != entries.astype(np.float32)) == 0
    explained: Bools = is_single & (miss <= _SINGLE_PRECISION_NOISE)
    magnitudes = 10 ** np.ceil(np.log10(np.maximum(entries, _NOISE**2)))
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        for scale in (np.ones(len(entries)), magnitudes):  # Decimal places, and significant digits.
            units = scale * 10.0**-digits
            on_grid = per_row(off_grid(units)) == 0
            cut_short = off_grid(units * 10**_SPARE_DIGITS)
            # Each entry lost less than a unit. Where all lost a whole one, that is a discount again.
            within_reach = miss < 0.9 * per_row(units * cut_short)
            explained |= on_grid & (per_row(cut_short) > 1) & within_reach
    return explained
