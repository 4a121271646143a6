"""From edges to moves: each edge's travel times, and their outcomes in each direction."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, offsets_from, ranges
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.graph import Edge
from swarm_gym.core.limits import MAX_MOVES
from swarm_gym.core.model import Moves, Outcomes
from swarm_gym.core.safety import BuiltInSafety, outcomes

# Two formulas for one probability may differ by this much.
_ROUNDING = 1e-12
# An edge that is this safe after this share of its longest time was meant to be safe at the time 0 too.
_LIKELY = 0.5
_AN_INSTANT = 1e-9


def travel_time_counts(time_bounds: Floats, time_step: float | None, levels: int | None) -> Floats:
    """How many travel times each edge has; as floats, since a tiny step overflows any integer."""
    t_min, t_max = time_bounds
    if time_step is None:
        count = min(levels or 1, 100 * MAX_MOVES)
        return np.where(t_max > t_min, float(count), 1.0)
    with np.errstate(over="ignore"):
        # 0.1 to 0.7 by 0.1 is 5.999... steps in binary.
        rounding = np.minimum(1e-9 + 4 * np.spacing(t_max) / time_step, 0.5)
        whole_steps = np.floor((t_max - t_min) / time_step + rounding)
    return np.asarray(whole_steps + 1)


def travel_times(time_bounds: Floats, time_step: float | None, levels: int | None) -> tuple[Ints, Floats]:
    """The offset of each edge's first travel time, and the travel times of all edges, joined."""
    t_min, t_max = time_bounds
    counts = travel_time_counts(time_bounds, time_step, levels).astype(np.int64)
    offsets = offsets_from(counts)
    if time_step is None:
        steps = (t_max - t_min) / np.maximum(counts - 1, 1)
    else:
        steps = np.full(len(counts), float(time_step))

    if counts.min() == counts.max():  # As a table, without a copy of each bound for each time.
        times = np.multiply.outer(np.arange(counts[0]), steps)  # NumPy is quicker along the longer axis.
        times += t_min
        np.minimum(times, t_max, out=times)
        return offsets, times.T.ravel()
    level = ranges(np.zeros_like(counts), counts)
    times = steps.repeat(counts) * level + t_min.repeat(counts)
    return offsets, np.minimum(times, t_max.repeat(counts))


def edge_times(edge: Edge, time_step: float | None, levels: int | None) -> Floats:
    """The travel times of one edge."""
    return travel_times(np.array([[edge.t_min], [edge.t_max]], dtype=float), time_step, levels)[1]


def edges_meant_to_be_instant(
    edges: Sequence[Edge], time_bounds: Floats, time_step: float | None, levels: int | None
) -> Ints:
    """The positions of the edges that suffer from the rule that a move of no time fails.

    Those are the edges with no other travel time, and those whose safety leaps up just after 0. Where safety
    rises from 0 by degrees, the rule takes nothing away.
    """
    t_min, t_max = time_bounds
    from_zero = np.flatnonzero(t_min == 0)
    if len(from_zero) == 0:
        return from_zero
    suffers = travel_time_counts(time_bounds[:, from_zero], time_step, levels) == 1
    functions = [edges[position].safety for position in from_zero.tolist()]
    # A user's own function is asked only about the travel times.
    askable = np.flatnonzero([isinstance(function, BuiltInSafety) for function in functions])
    instants = t_max[from_zero[askable]] * _AN_INSTANT
    success, _ = outcomes([functions[index] for index in askable], np.arange(len(askable) + 1), instants)
    suffers[askable] |= success > _LIKELY
    return np.asarray(from_zero[suffers])


def compile_moves(
    vertex_count: int, edges: Sequence[Edge], ends: Ints, time_offsets: Ints, times: Floats, *, directed: bool
) -> Moves:
    """Expand edges into moves, given the positions of their `ends` and their `travel_times`."""
    success, failure = outcomes(list(map(attrgetter("safety"), edges)), time_offsets, times)

    # An arc is named by the position of its tail in the flattened `ends`. Its head is the other of that pair.
    is_arc = np.ones(ends.shape, dtype=bool)
    is_arc[:, 1] = False if directed else ends[:, 0] != ends[:, 1]
    arcs = np.flatnonzero(is_arc)
    arcs = arcs[np.argsort(ends.take(arcs), kind="stable")]
    edge = (arcs // 2).astype(np.int32)
    tail = ends.take(arcs)
    head = ends.take(arcs ^ 1)

    counts = np.diff(time_offsets)[edge]
    arc_offsets = offsets_from(counts)
    time, success, failure = _for_arcs(edge, time_offsets, times, success, failure)
    first_arcs = offsets_from(np.bincount(tail, minlength=vertex_count))
    return Moves(
        offsets=arc_offsets[first_arcs],
        arc_offsets=arc_offsets,
        edge=edge.repeat(counts),
        tail=tail.repeat(counts),
        head=head.repeat(counts),
        time=time,
        success=success,
        failure=failure,
    )


def compile_bounds(
    moves: Moves, edges: Sequence[Edge], time_offsets: Ints, times: Floats
) -> tuple[Outcomes, Outcomes]:
    """The outcomes of `moves` under the lower and the upper safety functions, which must enclose them."""
    lower = _compile_bound(moves, edges, time_offsets, times, "safety_lower")
    upper = _compile_bound(moves, edges, time_offsets, times, "safety_upper")
    return lower, upper


def _compile_bound(
    moves: Moves, edges: Sequence[Edge], time_offsets: Ints, times: Floats, key: str
) -> Outcomes:
    functions = [edge.safety if getattr(edge, key) is None else getattr(edge, key) for edge in edges]
    by_edge = outcomes(functions, time_offsets, times, key)
    arc_edges = moves.edge[moves.arc_offsets[:-1]]
    bound = Outcomes(*_for_arcs(arc_edges, time_offsets, *by_edge))

    if key == "safety_lower":
        overshoot = bound.success - moves.success
        wrong_side = "above"
    else:
        overshoot = moves.success - bound.success
        wrong_side = "below"
    is_wrong = overshoot > _ROUNDING
    if is_wrong.any():
        move = is_wrong.argmax()
        raise ScenarioError(
            f"edges[{moves.edge[move]}].{key}: at the time {moves.time[move]:g} it is "
            f"{bound.success[move]:.12g}, {wrong_side} the {moves.success[move]:.12g} of safety"
        )

    # What overshoots only by rounding takes the estimate's own value.
    chances = np.where(overshoot > 0, (moves.success, moves.failure), bound)
    chances.flags.writeable = False
    return Outcomes(*chances)


def _for_arcs(edge: Ints, time_offsets: Ints, *columns: Floats) -> list[Floats]:
    """Columns with an entry for each travel time of each edge, rearranged for the arcs along `edge`."""
    counts = np.diff(time_offsets)
    if counts.min() == counts.max():  # Copying whole rows is several times faster.
        # One large block gets large pages of memory, which are quicker to fill and to search.
        block = np.empty((len(columns), len(edge), counts[0]))
        for column, rows in zip(columns, block, strict=True):
            column.reshape(len(counts), -1).take(edge, axis=0, out=rows, mode="clip")  # "raise" would copy.
        return [rows.ravel() for rows in block]
    places = ranges(time_offsets[edge], counts[edge])
    return [column.take(places) for column in columns]
