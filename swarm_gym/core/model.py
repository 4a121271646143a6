"""The dynamics as flat arrays. Environments, solvers and the evaluator all read these and nothing else.

An *arc* is an edge in one direction. A *move* is an arc with one travel time, numbered across the whole
graph. An *action* is a move as an agent names it: numbered from zero at the vertex where it starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, offsets_from, ranges
from swarm_gym.core.limits import MAX_MOVES
from swarm_gym.core.safety import SafetyFunction, outcomes
from swarm_gym.core.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Moves:
    """Every move, sorted by the vertex it leaves, then by the edge's place in the file, then by time."""

    offsets: Ints  # The moves of vertex v are offsets[v]:offsets[v + 1].
    arc_offsets: Ints  # The moves of arc a are arc_offsets[a]:arc_offsets[a + 1].
    edge: Ints
    tail: Ints
    head: Ints
    time: Floats
    success: Floats
    failure: Floats

    def __post_init__(self) -> None:
        # Scenarios share these arrays among all their targets, environments and solvers.
        for field in fields(Moves):
            getattr(self, field.name).flags.writeable = False


@dataclass(frozen=True, eq=False, repr=False)
class Model(Moves):
    """The moves of a scenario with one target as the goal. Get it from `Scenario.model`.

    A move is an edge, a direction and a travel time. Vertices and edges go by their positions in the
    scenario, and the arrays are read-only.

    Attributes:
        offsets: The moves of vertex v are `offsets[v]:offsets[v + 1]`, in the order of its actions.
        arc_offsets: The same for each edge in one direction.
        edge: The edge of each move.
        tail: The vertex that each move leaves.
        head: The vertex that each move reaches if it succeeds.
        time: The travel time of each move, which is spent whether or not it succeeds.
        success: The chance that each move succeeds.
        failure: One minus `success`, with its own digits when it is tiny.
        start: The vertex where a run begins.
        target: The vertex where it ends in success.
        deadline: The limit on time.
        ratio: A move may take up to `ratio * time` longer.
        budget: The most that all delays sum to. It is zero when there is no uncertainty.

    Example:
        >>> import swarm_gym
        >>> model = swarm_gym.load_scenario("office").model()
        >>> model.time[model.offsets[model.start] : model.offsets[model.start + 1]].tolist()
        [4.0, 6.0, 8.0, 10.0, 12.0, 14.0]
    """

    start: int
    target: int
    deadline: float
    ratio: float
    budget: float

    @classmethod
    def towards(
        cls, target: int, moves: Moves, start: int, deadline: float, uncertainty: Uncertainty | None
    ) -> Self:
        """The model in which `moves` lead from `start` to `target`. Entering a dead end is a failure."""
        arrays = {field.name: getattr(moves, field.name) for field in fields(Moves)}
        dead_end = np.diff(moves.offsets) == 0
        dead_end[target] = False
        if dead_end.any():
            doomed = dead_end[moves.head]
            arrays["success"] = np.where(doomed, 0.0, moves.success)
            arrays["failure"] = np.where(doomed, 1.0, moves.failure)
        ratio = budget = 0.0
        if uncertainty is not None:
            largest = uncertainty.ratio * _time_before_arrival(moves, target)
            if uncertainty.factor is not None:
                budget = uncertainty.factor * largest
            elif uncertainty.budget is not None:
                budget = min(uncertainty.budget, largest)
            ratio = uncertainty.ratio if budget > 0 else 0.0
        return cls(
            **arrays,
            start=start,
            target=target,
            deadline=float(deadline),
            ratio=float(ratio),
            budget=float(budget),
        )

    @property
    def vertex_count(self) -> int:
        """The number of vertices."""
        return len(self.offsets) - 1

    @property
    def failed(self) -> int:
        """The observation of a robot that has failed."""
        return self.vertex_count

    @property
    def move_count(self) -> int:
        """The number of moves in the whole graph."""
        return len(self.time)

    @cached_property
    def action_counts(self) -> Ints:
        """The number of distinct actions for each observation. Where nothing is left to do it is one."""
        return np.append(np.maximum(np.diff(self.offsets), 1), 1)

    @cached_property
    def action_count(self) -> int:
        """The size of the action space, which is the same for every target."""
        return int(self.action_counts.max())

    @cached_property
    def largest_budget(self) -> float:
        """The budget with which every move can suffer its whole delay."""
        return self.ratio * _time_before_arrival(self, self.target)

    def move(self, vertex: Ints | int, action: Ints | int) -> Ints:
        """The move that an action means. Spare actions repeat the real ones.

        Args:
            vertex: A vertex with a way out, or an array of them.
            action: An action for each.

        Returns:
            Positions in the arrays of moves.
        """
        return np.asarray(self.offsets[vertex] + action % self.action_counts[vertex])


def _time_before_arrival(moves: Moves, target: int) -> float:
    return float(moves.time[: moves.offsets[target]].sum() + moves.time[moves.offsets[target + 1] :].sum())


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
    step = time_step or np.repeat((t_max - t_min) / np.maximum(counts - 1, 1), counts)
    times = np.repeat(t_min, counts) + ranges(np.zeros_like(counts), counts) * step
    return offsets_from(counts), np.minimum(times, np.repeat(t_max, counts))


def compile_moves(
    vertex_count: int,
    ends: Ints,
    time_bounds: Floats,
    safety: Sequence[SafetyFunction],
    *,
    directed: bool,
    time_step: float | None,
    levels: int | None,
) -> Moves:
    """Expand edges into moves."""
    time_offsets, times = travel_times(time_bounds, time_step, levels)
    success, failure = outcomes(safety, time_offsets, times)

    is_arc = np.ones(ends.shape, dtype=bool)
    is_arc[:, 1] = False if directed else ends[:, 0] != ends[:, 1]
    edge, side = np.nonzero(is_arc)
    by_tail = np.argsort(ends[edge, side], kind="stable")
    edge, side = edge[by_tail].astype(np.int32), side[by_tail]
    tail, head = ends[edge, side], ends[edge, 1 - side]

    counts = np.diff(time_offsets)[edge]
    arc_offsets = offsets_from(counts)
    source = ranges(time_offsets[edge], counts)
    return Moves(
        offsets=arc_offsets[np.searchsorted(tail, np.arange(vertex_count + 1))],
        arc_offsets=arc_offsets,
        edge=np.repeat(edge, counts),
        tail=np.repeat(tail, counts),
        head=np.repeat(head, counts),
        time=times[source],
        success=success[source],
        failure=failure[source],
    )
