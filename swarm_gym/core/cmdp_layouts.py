"""The layouts in which people hold a decision process, read into one row or one number for each choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_gym.core.errors import ScenarioError, check_choice

BY_CHOICE = "choice-next"
BY_STATE = "state-action-next"
BY_ACTION = "action-state-next"


def read_transitions(transitions: Any, layout: str | None) -> tuple["csr_array[np.float64]", str]:
    """A copy as [choice, next state], and the layout that it came in. Three axes are read state by state."""
    if layout is not None:
        check_choice("layout", layout, [BY_CHOICE, BY_STATE, BY_ACTION])
    table = _as_table("transitions", transitions)
    shape = _shape(table)
    if layout is None:
        layout = BY_ACTION if _is_list_of_matrices(table) else _only_fitting_layout(shape)
    if not _fits(shape, layout):
        axes = layout.replace("-", ", ")
        raise ScenarioError(
            f"transitions: expected [{axes}], not the shape {shape}. A list of matrices is read as one "
            "for each action, unless layout says otherwise"
        )
    matrix = _by_choice(table, layout)
    if max(matrix.nnz, *matrix.shape) <= np.iinfo(np.int32).max:  # Or the solver would copy the indices.
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix, layout


def number_type(transitions: Any) -> str:
    """The coarsest type of float among the entries, which tells how far they were rounded."""
    matrices = transitions if _is_list_of_matrices(transitions) else [transitions]
    types = {str(getattr(matrix, "dtype", "")) for matrix in matrices}
    return min(types & {"float16", "float32"}, default="float64")


def read_per_choice(
    name: str, values: Any, layout: str, states: Ints, transitions: "csr_array[np.float64]"
) -> Floats:
    """One number for each choice. Those that depend on the next state are averaged over `transitions`."""
    table = _as_table(name, values)
    shape = _shape(table)
    choice_count, state_count = transitions.shape
    action_count = choice_count // state_count
    if layout == BY_CHOICE:
        if _lists_choices(shape, states):
            return _flat(table)
        given = shape[0] if len(shape) == 1 else f"the shape {shape}"
        message = f"{name}: expected {choice_count} numbers, not {given}"
        if _lists_choices((state_count, action_count), states):
            message += f". As [state, action] their shape is {state_count, action_count}"
        raise ScenarioError(message)

    if shape == (state_count, action_count):
        return _flat(table)
    if shape == (state_count,):
        return _flat(table)[states]
    leading = (state_count, action_count) if layout == BY_STATE else (action_count, state_count)
    if shape == (*leading, state_count):
        return _averaged(_by_choice(table, layout), transitions)
    raise ScenarioError(
        f"{name}: expected [state, action] of the shape {state_count, action_count}, [state] of the shape "
        f"{(state_count,)} or the shape of the transitions, {(*leading, state_count)}, not {shape}"
    )


def read_vector(name: str, values: Any, size: int, *, may_be_grid: bool = False) -> Floats:
    """`size` numbers in a row or a column, or if `may_be_grid` along any axes, the last of them fastest."""
    table = _as_table(name, values)
    shape = _shape(table)
    if np.prod(shape) != size or (len(_long_axes(shape)) > 1 and not may_be_grid):
        given = shape[0] if len(shape) == 1 else f"the shape {shape}"
        raise ScenarioError(f"{name}: expected {size} numbers, not {given}")
    return _flat(table)


def _is_list_of_matrices(values: Any) -> bool:
    """Whether it is a list, a tuple or an array of objects, whose items are NumPy's or SciPy's matrices."""
    is_object_array = isinstance(values, np.ndarray) and values.dtype == object and values.ndim == 1
    if not (isinstance(values, Sequence) or is_object_array) or len(values) == 0:
        return False
    return all(getattr(item, "ndim", None) == 2 for item in values)


def _as_table(name: str, values: Any) -> Any:
    """A sparse array, a dense one, or a list of matrices of one shape. It is not copied."""
    if _is_list_of_matrices(values):
        matrices = [_as_table(f"{name}[{index}]", matrix) for index, matrix in enumerate(values)]
        for index, matrix in enumerate(matrices):
            if matrix.shape != matrices[0].shape:
                raise ScenarioError(
                    f"{name}[{index}]: its shape is {matrix.shape}, but the first is {matrices[0].shape}"
                )
        return matrices
    if getattr(getattr(values, "dtype", None), "kind", "") == "c":
        raise ScenarioError(f"{name}: expected real numbers, not complex ones")
    if issparse(values):
        return values
    try:
        if name == "transitions" and _is_sparse_recipe(values):
            return csr_array(values)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ScenarioError(f"{name}: expected an array of numbers, with rows of equal length") from None


def _is_sparse_recipe(values: Any) -> bool:
    """Whether it is SciPy's (data, (rows, columns)) or (data, indices, offsets), and no dense matrix."""
    if not isinstance(values, tuple) or len(values) not in (2, 3):
        return False
    return len({np.shape(part) for part in values}) > 1


def _shape(table: Any) -> tuple[int, ...]:
    if isinstance(table, list):
        return (len(table), *table[0].shape)
    return tuple(table.shape)


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _fits(shape: tuple[int, ...], layout: str) -> bool:
    if 0 in shape:
        return False
    if layout == BY_CHOICE:
        return len(shape) == 2
    state_axis = 0 if layout == BY_STATE else 1
    return len(shape) == 3 and shape[state_axis] == shape[2]


def _only_fitting_layout(shape: tuple[int, ...]) -> str:
    fitting = [layout for layout in (BY_CHOICE, BY_STATE, BY_ACTION) if _fits(shape, layout)]
    if not fitting:
        raise ScenarioError(
            "transitions: expected [choice, next state], [state, action, next state] or a matrix for each "
            f"action, not the shape {shape}"
        )
    if len(fitting) > 1 and shape != (1, 1, 1):
        raise ScenarioError(
            f"transitions: the shape {shape} does not tell states from actions; "
            f"pass layout={BY_STATE!r} or layout={BY_ACTION!r}"
        )
    return fitting[0]


def _by_choice(table: Any, layout: str) -> "csr_array[np.float64]":
    """A copy as [choice, next state]."""
    if layout == BY_CHOICE:
        return csr_array(table, dtype=np.float64, copy=True)
    outer, inner, state_count = _shape(table)
    stacked: csr_array[np.float64]
    if isinstance(table, list):
        rows: Any = vstack([csr_array(matrix, dtype=np.float64) for matrix in table])
        stacked = csr_array(rows)
    else:
        stacked = csr_array(table.reshape(outer * inner, state_count), dtype=np.float64, copy=True)
    if layout == BY_STATE:
        return stacked
    state_by_state = np.arange(outer * inner).reshape(outer, inner).T.ravel()
    return stacked[state_by_state]


def _flat(table: Any) -> Floats:
    """A copy, with the last axis fastest."""
    dense = table if isinstance(table, np.ndarray) else table.toarray()
    return np.array(dense, dtype=np.float64, order="C").ravel()


def _lists_choices(shape: tuple[int, ...], states: Ints) -> bool:
    """Whether numbers of this shape are in the order of the choices, with each state's along one axis."""
    if np.prod(shape) != len(states):
        return False
    axes = _long_axes(shape)
    if len(axes) <= 1:
        return True
    states_with_choices = np.count_nonzero(np.bincount(states))
    actions_last = states.reshape(-1, axes[-1])
    actions_first = states.reshape(axes[0], -1).T
    return any(
        len(rows) == states_with_choices and (rows == rows[:, :1]).all()
        for rows in (actions_last, actions_first)
    )


def _averaged(values: "csr_array[np.float64]", transitions: "csr_array[np.float64]") -> Floats:
    """Each row's mean. A value where the chance is 0 has no effect, even if it is infinite."""
    links = transitions.tocoo()
    if links.nnz == 0:
        return np.zeros(transitions.shape[0])
    return sum_by(links.row, links.data * values[links.row, links.col], transitions.shape[0])
