"""From edges to moves: each edge's travel times, and their outcomes in each direction."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, offsets_from, ranges
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.graph import Edge
from swarm_gym.core.limits import MAX_MOVES
from swarm_gym.core.model import Moves, Outcomes
from swarm_gym.core.safety import outcomes

# Two formulas for one probability may differ by this much.
_ROUNDING = 1e-12


def travel_time_counts(time_bounds: Floats, time_step: float | None, levels: int | None) -> Floats:
    """How many travel times each edge has; as floats, since a tiny step overflows any integer."""
    t_min, t_max = time_bounds
    if time_step is None:
        return np.where(t_max > t_min, float(min(levels or 1, 100 * MAX_MOVES)), 1.0)
    with np.errstate(over="ignore"):
        # 0.1 to 0.7 by 0.1 is 5.999... steps in binary.
        rounding = np.minimum(1e-9 + 4 * np.spacing(t_max) / time_step, 0.5)
        return np.asarray(np.floor((t_max - t_min) / time_step + rounding) + 1)


def travel_times(time_bounds: Floats, time_step: float | None, levels: int | None) -> tuple[Ints, Floats]:
    """The travel times of all edges, joined, and the offset of each edge's first."""
    t_min, t_max = time_bounds
    counts = travel_time_counts(time_bounds, time_step, levels).astype(np.int64)
    steps = (
        np.full(len(counts), float(time_step)) if time_step else (t_max - t_min) / np.maximum(counts - 1, 1)
    )
    if counts.min() == counts.max():  # As a table, without a copy of each bound for each time.
        times = np.multiply.outer(steps, np.arange(counts[0]))
        times += t_min[:, None]
        return offsets_from(counts), np.minimum(times, t_max[:, None], out=times).ravel()
    times = steps.repeat(counts) * ranges(np.zeros_like(counts), counts) + t_min.repeat(counts)
    return offsets_from(counts), np.minimum(times, t_max.repeat(counts))


def edge_times(edge: Edge, time_step: float | None, levels: int | None) -> Floats:
    """The travel times of one edge."""
    return travel_times(np.array([[edge.t_min], [edge.t_max]], dtype=float), time_step, levels)[1]


def compile_moves(
    vertex_count: int, edges: Sequence[Edge], ends: Ints, time_offsets: Ints, times: Floats, *, directed: bool
) -> Moves:
    """Expand edges into moves, given the positions of their `ends` and their `travel_times`."""
    success, failure = outcomes(list(map(attrgetter("safety"), edges)), time_offsets, times)

    is_arc = np.ones(ends.shape, dtype=bool)
    is_arc[:, 1] = False if directed else ends[:, 0] != ends[:, 1]
    tails = np.flatnonzero(
        is_arc
    )  # Positions in the flattened `ends`, where the head is the other of a pair.
    tails = tails[np.argsort(ends.take(tails), kind="stable")]
    edge, tail, head = (tails // 2).astype(np.int32), ends.take(tails), ends.take(tails ^ 1)

    counts = np.diff(time_offsets)[edge]
    arc_offsets = offsets_from(counts)
    time, success, failure = _for_arcs(edge, time_offsets, times, success, failure)
    return Moves(
        offsets=arc_offsets[offsets_from(np.bincount(tail, minlength=vertex_count))],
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
    bounds = []
    for key, sign, wrong_side in (("safety_lower", 1, "above"), ("safety_upper", -1, "below")):
        functions = [edge.safety if (own := getattr(edge, key)) is None else own for edge in edges]
        by_edge = outcomes(functions, time_offsets, times, key)
        bound = Outcomes(*_for_arcs(moves.edge[moves.arc_offsets[:-1]], time_offsets, *by_edge))
        for move in np.flatnonzero(sign * (bound.success - moves.success) > _ROUNDING)[:1]:
            raise ScenarioError(
                f"edges[{moves.edge[move]}].{key}: at the time {moves.time[move]:g} it is "
                f"{bound.success[move]:.12g}, {wrong_side} the {moves.success[move]:.12g} of safety"
            )
        rounded_past = sign * (bound.success - moves.success) > 0
        chances = np.where(rounded_past, (moves.success, moves.failure), bound)
        chances.flags.writeable = False
        bounds.append(Outcomes(*chances))
    return bounds[0], bounds[1]


def _for_arcs(edge: Ints, time_offsets: Ints, *columns: Floats) -> list[Floats]:
    """Columns with an entry for each travel time of each edge, rearranged for the arcs along `edge`."""
    counts = np.diff(time_offsets)
    if counts.min() == counts.max():  # Copying whole rows is several times faster.
        return [column.reshape(len(counts), -1).take(edge, axis=0).ravel() for column in columns]
    places = ranges(time_offsets[edge], counts[edge])
    return [column.take(places) for column in columns]
