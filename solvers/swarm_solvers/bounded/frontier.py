"""The best guarantee as a function of the deadline, by the sandwich method.

Each solve gives a point that a policy achieves, and a line that no policy is above. Between two neighbours
the optimum lies above their chord and below both lines, so the next solve is where those differ most.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.bounded.solving import solve_bounded
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.time_limits import SearchMonitor

# A split this far from both ends shortens the interval whatever the lines say.
_LEAST_SHARE = 0.05
# Each solve may leave a gap of this share of the curve's tolerance.
_GAP_SHARE_OF_TOLERANCE = 1 / 8


class GuaranteePoint(NamedTuple):
    """The guaranteed chances of the best policy for a deadline, with its proof."""

    deadline: float
    success: float
    gap: float
    price: float
    failure: float
    estimated_success: float


def guaranteed_points(
    model: Model, tolerance: float, report: Callable[[int], object]
) -> tuple[list[GuaranteePoint], float]:
    """The curve's points and its tolerance, which is wider than the one asked for if the solves' gaps are."""

    def solved(deadline: float) -> GuaranteePoint:
        variant = dataclasses.replace(model, deadline=deadline)
        enough = _GAP_SHARE_OF_TOLERANCE * tolerance
        best = solve_bounded(variant, "auto", "expected", SearchMonitor(), enough=enough)
        estimate = best if best.estimate is None else best.estimate
        return GuaranteePoint(
            deadline=best.worst_case_time if deadline == math.inf else deadline,
            success=best.success_probability,
            gap=best.gap,
            price=best.time_price,
            failure=best.failure_probability,
            estimated_success=estimate.success_probability,
        )

    try:
        found = [solved(0.0)]
    except InfeasibleError as error:
        if error.smallest_deadline is None:
            raise
        found = [solved(error.smallest_deadline)]
    pending = [solved(math.inf)]
    proven = tolerance
    while pending:
        left = found[-1]
        right = pending[-1]
        width = right.deadline - left.deadline
        share, excess = _widest(left, right)
        if width > TIME_TOLERANCE * right.deadline and excess > tolerance:
            share = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
            middle = solved(left.deadline + share * width)
            # No split narrows what the solves' own gaps leave open, so there it has to raise the curve.
            if excess > 2 * (left.gap + right.gap) or _height(left, middle, right) > tolerance:
                pending.append(middle)
                continue
        found.append(pending.pop())
        proven = max(proven, excess)
        report(len(found))
    return _concave_hull(found), proven


def _concave_hull(points: list[GuaranteePoint]) -> list[GuaranteePoint]:
    hull: list[GuaranteePoint] = []
    for point in sorted(points, key=lambda each: (each.deadline, -each.success)):
        if hull and point.success <= hull[-1].success:
            continue
        while len(hull) > 1 and _height(hull[-2], hull[-1], point) <= 0:
            hull.pop()
        hull.append(point)
    return hull


def _height(left: GuaranteePoint, middle: GuaranteePoint, right: GuaranteePoint) -> float:
    """How far `middle` is above the chord of the other two."""
    share = (middle.deadline - left.deadline) / (right.deadline - left.deadline)
    return middle.success - left.success - share * (right.success - left.success)


def _widest(left: GuaranteePoint, right: GuaranteePoint) -> tuple[float, float]:
    """How far along their interval the optimum may be furthest above the chord, and by how much."""
    width = right.deadline - left.deadline
    rise = right.success - left.success
    # How fast each end's line moves away from the chord, over the whole interval.
    left_slope = left.price * width - rise
    right_slope = rise - right.price * width

    def excess(share: float) -> float:
        return min(left.gap + left_slope * share, right.gap + right_slope * (1 - share))

    closing = left_slope + right_slope
    meeting = 0.5
    if closing:
        meeting = (right.gap + right_slope - left.gap) / closing
        meeting = min(max(meeting, 0.0), 1.0)
    share = max(meeting, 0.0, 1.0, key=excess)
    return share, excess(share)
