"""Array operations on observations, which are an array or a dictionary of arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def mapped(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to each array, and to the arrays in the same place of the others."""
    if isinstance(first, dict):
        return {key: mapped(function, part, *(other[key] for other in others)) for key, part in first.items()}
    return function(first, *others)


def take(batch: Any, rows: Any) -> Any:
    return mapped(lambda part: part[rows], batch)


def stack(items: Sequence[Any]) -> Any:
    """Single observations as a batch."""
    return mapped(lambda *parts: np.stack(parts), *items)


def concatenate(batches: Sequence[Any]) -> Any:
    return mapped(lambda *parts: np.concatenate(parts), *batches)
