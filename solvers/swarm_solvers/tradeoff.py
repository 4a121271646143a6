"""The trade-off between the deadline and the best chance of success."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.core.tolerances import FEASIBILITY_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.expected.breakpoints import CurvePoint, breakpoints
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import MINUS_SUCCESS, SMALL_SUCCESS, Loss
from swarm_solvers.solving import solve_model

# The relative error of a product of chances along a route.
_ROUNDING = 1e-13
# Deadlines this close are the same to the solver.
_NARROWEST = 1e-9
# A split stays this share of its interval away from the ends, so that every split makes progress.
_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class Frontier:
    """The optimum as a function of the deadline: concave, linear between the points and flat after them.

    Every point is achieved by a policy, and no policy is more than `tolerance` above the curve.

    Attributes:
        deadlines: The deadline of each point, rising.
        failure_probabilities: The least chance of failure at each.
        tolerance: How much success the curve may miss between its points.
        estimated_success_probabilities: With bounds on safety the curve is the guaranteed success, and this
            is what each point's policy achieves under the estimate. Otherwise None.
        success_probabilities: The best chance of success at each point, with its own digits.
    """

    deadlines: Floats
    failure_probabilities: Floats
    tolerance: float
    estimated_success_probabilities: Floats | None = None
    success_probabilities: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def __post_init__(self) -> None:
        if len(self.success_probabilities) == 0:
            object.__setattr__(self, "success_probabilities", 1 - self.failure_probabilities)

    def success_at(self, deadline: float) -> float:
        """Read the curve at a deadline.

        Args:
            deadline: The limit on the expected time. It may be infinite.

        Returns:
            The best chance of success.

        Raises:
            InfeasibleError: No policy keeps this deadline.
        """
        if deadline != np.inf:
            check_number("deadline", deadline)
        if deadline * (1 + FEASIBILITY_TOLERANCE) < self.deadlines[0]:
            raise InfeasibleError.for_deadline(deadline, float(self.deadlines[0]))
        return float(np.interp(deadline, self.deadlines, self.success_probabilities))

    def deadline_for(self, success: float) -> float:
        """Find the shortest deadline on the curve that gives a chance of success.

        Args:
            success: The chance that is wanted.

        Returns:
            A deadline that suffices.

        Raises:
            InfeasibleError: No deadline gives this chance.
            ScenarioError: `success` is no probability.
        """
        check_number("success", success, least=0)
        if success > 1:
            raise ScenarioError(f"success must be a probability, at most 1, not {success:g}")
        best = self.success_probabilities[-1]
        if success > best * (1 + _ROUNDING):
            raise InfeasibleError(
                f"no deadline gives a success probability of {success:.12g}; the most is {best:.12g}"
            )
        if best < SMALL_SUCCESS:
            return float(np.interp(success, self.success_probabilities, self.deadlines))
        return float(np.interp(1 - success, self.failure_probabilities[::-1], self.deadlines[::-1]))


def frontier(
    scenario: ScenarioLike,
    target: str | int | None = None,
    tolerance: float = 1e-4,
    *,
    progress: Callable[[int], object] | None = None,
) -> Frontier:
    """Find the best chance of success for every limit on the expected time.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a scenario file.
        target: The id of one of the scenario's targets. By default the first.
        tolerance: With uncertainty, how much success the curve may miss between its points. Without
            uncertainty the curve has every breakpoint. Where no success reaches 0.001, it is a share of
            the best one.
        progress: Called with the number of points found so far.

    Returns:
        The curve.

    Raises:
        ScenarioError: The scenario or an argument is invalid, or there are limits besides the deadline.

    Example:
        >>> curve = frontier("two-routes")
        >>> round(curve.success_at(10), 6), round(curve.deadline_for(0.98), 6)
        (0.91, 12.0)
    """
    check_number("tolerance", tolerance, least=1e-7)
    model = load_scenario(scenario).model(target)
    refuse_further_costs(model, "the frontier")
    report = _ignore if progress is None else progress
    if model.bounds is not None:
        return _guaranteed_frontier(model, tolerance, report)

    pricer = Pricer(model)
    most_success = pricer.safest().success_probability
    if most_success < SMALL_SUCCESS:
        pricer = Pricer(model, MINUS_SUCCESS)
        tolerance *= most_success
    if model.budget in (0, model.largest_budget):  # With every delay at its bound, times are certain again.
        stretch = 1 + model.ratio
        points = [point._replace(time=point.time * stretch) for point in breakpoints(pricer, report)]
        tolerance = 0.0
    else:
        points = [tangent.point for tangent in _tangents(model, pricer.loss, tolerance, report)]
    deadlines, failures, successes = np.array(_undominated(points, pricer.loss)).T
    return Frontier(deadlines, failures, tolerance, success_probabilities=np.minimum(successes, 1.0))


def _guaranteed_frontier(model: Model, tolerance: float, report: Callable[[int], object]) -> Frontier:
    from swarm_solvers.bounded.frontier import guaranteed_points  # It imports numba.

    best_guarantee = Pricer(model.at_lower_bound()).safest().success_probability
    if 0 < best_guarantee < SMALL_SUCCESS:
        tolerance *= best_guarantee
    points, proven = guaranteed_points(model, tolerance, report)
    return Frontier(
        deadlines=np.array([point.deadline for point in points]),
        failure_probabilities=np.array([point.failure for point in points]),
        tolerance=proven,
        estimated_success_probabilities=np.array([point.estimated_success for point in points]),
        success_probabilities=np.array([point.success for point in points]),
    )


def _ignore(count: int) -> None:
    """Stands in for a caller who wants no progress reports."""


def _undominated(points: list[CurvePoint], loss: Loss) -> list[CurvePoint]:
    """The points that beat all quicker ones, from the quickest."""
    kept: list[CurvePoint] = []
    for point in sorted(points, key=lambda each: (each.time, loss.of(each))):
        if not kept or loss.of(point) < loss.of(kept[-1]):
            kept.append(point)
    return kept


class _Tangent(NamedTuple):
    """No policy's loss lies below the line through `point` with the slope `-price`."""

    point: CurvePoint
    price: float


def _tangents(model: Model, loss: Loss, tolerance: float, report: Callable[[int], object]) -> list[_Tangent]:
    """The sandwich method: the curve lies between each chord and the tangents at its ends."""

    def tangent_at(deadline: float) -> _Tangent:
        solution = solve_model(dataclasses.replace(model, deadline=deadline))
        time = min(solution.worst_case_time, deadline)
        point = CurvePoint(time, solution.failure_probability, solution.success_probability)
        return _Tangent(point, solution.time_price)

    try:
        found = [tangent_at(0.0)]
    except InfeasibleError as error:
        if error.smallest_deadline is None:
            raise
        found = [tangent_at(error.smallest_deadline)]
    pending = [tangent_at(np.inf)]
    while pending:
        deadline = _split(found[-1], pending[-1], loss, tolerance)
        if deadline is None:
            found.append(pending.pop())
            report(len(found))
        else:
            pending.append(tangent_at(deadline))
    return found


def _split(left: _Tangent, right: _Tangent, loss: Loss, tolerance: float) -> float | None:
    """The deadline near which two tangents meet, or None if their chord is close enough to them."""
    width = right.point.time - left.point.time
    if width <= _NARROWEST * right.point.time or left.price <= right.price:
        return None
    slope = (loss.of(left.point) - loss.of(right.point)) / width
    meeting = float(np.clip((slope - right.price) / (left.price - right.price), 0, 1))
    furthest_from_chord = (slope - right.price) * (1 - meeting) * width
    if furthest_from_chord <= tolerance / 2:
        return None
    return left.point.time + float(np.clip(meeting, _MARGIN, 1 - _MARGIN)) * width
