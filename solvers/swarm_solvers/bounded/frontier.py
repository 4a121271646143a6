"""The best guarantee as a function of the deadline, by the sandwich method.

Each solve gives a point that a policy achieves, and a line that no policy is above. Between two neighbours
the optimum lies above their chord and below both lines, so the next solve is where those differ most.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.bounded.solving import solve_bounded
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.solution import SearchMonitor

# A split this far from both ends shortens the interval whatever the lines say.
_LEAST_SHARE = 0.05


class _Point(NamedTuple):
    deadline: float
    success: float
    gap: float
    price: float
    failure: float
    estimate: float


def guaranteed_frontier(
    model: Model, tolerance: float, report: Callable[[int], object]
) -> tuple[Floats, Floats, float, Floats]:
    """The fields of `Frontier`. The tolerance is wider than the one asked for if the solves' gaps are."""

    def solved(deadline: float) -> _Point:
        posed = dataclasses.replace(model, deadline=deadline)
        best = solve_bounded(posed, "auto", "expected", SearchMonitor(), enough=tolerance / 8)
        estimate = (best.estimate or best).success_probability
        deadline = best.worst_case_time if deadline == math.inf else deadline
        return _Point(
            deadline, best.success_probability, best.gap, best.time_price, best.failure_probability, estimate
        )

    try:
        found = [solved(0.0)]
    except InfeasibleError as error:
        found = [solved(error.smallest_deadline or 0.0)]
    pending, proven = [solved(math.inf)], tolerance
    while pending:
        left, right = found[-1], pending[-1]
        width = right.deadline - left.deadline
        share, excess = _widest(left, right)
        if width > TIME_TOLERANCE * right.deadline and excess > tolerance:
            middle = solved(left.deadline + min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE) * width)
            # No split narrows what the solves' own gaps leave open, so there it has to raise the curve.
            if excess > 2 * (left.gap + right.gap) or _height(left, middle, right) > tolerance:
                pending.append(middle)
                continue
        found.append(pending.pop())
        proven = max(proven, excess)
        report(len(found))
    deadlines, _, _, _, failures, estimates = np.array(_concave_hull(found)).T
    return deadlines, failures, proven, estimates


def _concave_hull(points: list[_Point]) -> list[_Point]:
    hull: list[_Point] = []
    for point in sorted(points, key=lambda each: (each.deadline, -each.success)):
        if not hull or point.success > hull[-1].success:
            while len(hull) > 1 and _height(hull[-2], hull[-1], point) <= 0:
                hull.pop()
            hull.append(point)
    return hull


def _height(left: _Point, middle: _Point, right: _Point) -> float:
    """How far `middle` is above the chord of the other two."""
    share = (middle.deadline - left.deadline) / (right.deadline - left.deadline)
    return middle.success - left.success - share * (right.success - left.success)


def _widest(left: _Point, right: _Point) -> tuple[float, float]:
    """How far along their interval the optimum may be furthest above the chord, and by how much."""
    width, rise = right.deadline - left.deadline, right.success - left.success
    left_slope, right_slope = left.price * width - rise, rise - right.price * width

    def excess(share: float) -> float:
        return min(left.gap + left_slope * share, right.gap + right_slope * (1 - share))

    closing = left_slope + right_slope
    meeting = min(max((right.gap + right_slope - left.gap) / closing, 0.0), 1.0) if closing else 0.5
    share = max(meeting, 0.0, 1.0, key=excess)
    return share, excess(share)
