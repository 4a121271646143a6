"""Array operations on observations, which are an array or a dictionary of arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def map_arrays(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to each array of `first`, together with the arrays in the same place of the others."""
    if not isinstance(first, dict):
        return function(first, *others)
    results = {}
    for key, part in first.items():
        other_parts = [other[key] for other in others]
        results[key] = map_arrays(function, part, *other_parts)
    return results


def take(batch: Any, rows: Any) -> Any:
    """One row of a batch, or several."""
    return map_arrays(lambda part: part[rows], batch)


def stack(items: Sequence[Any]) -> Any:
    """Single observations as a batch."""
    return map_arrays(lambda *parts: np.stack(parts), *items)


def concatenate(batches: Sequence[Any]) -> Any:
    """Several batches as one."""
    return map_arrays(lambda *parts: np.concatenate(parts), *batches)
