"""The trade-off between the deadline and the best chance of success."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import FEASIBILITY_TOLERANCE
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.errors import InfeasibleError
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
        if success > (best := self.success_probabilities[-1]) * (1 + _ROUNDING):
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
        ScenarioError: The scenario or an argument is invalid.

    Example:
        >>> curve = frontier("two-routes")
        >>> round(curve.success_at(10), 6), round(curve.deadline_for(0.98), 6)
        (0.91, 12.0)
    """
    check_number("tolerance", tolerance, least=1e-7)
    model = load_scenario(scenario).model(target)
    report = progress or (lambda count: None)
    if model.bounds is not None:
        from swarm_solvers.bounded.frontier import guaranteed_frontier

        return Frontier(*guaranteed_frontier(model, tolerance, report))

    # Imported here because loading numba takes longer than evaluating a policy.
    from swarm_solvers.expected.breakpoints import breakpoints
    from swarm_solvers.expected.pricing import Pricer

    pricer = Pricer(model)
    if (most := pricer.safest().success_probability) < SMALL_SUCCESS:
        pricer, tolerance = Pricer(model, MINUS_SUCCESS), tolerance * most
    if model.budget in (0, model.largest_budget):  # With every delay at its bound, times are certain again.
        points = np.array(breakpoints(pricer, report)) * [1 + model.ratio, 1, 1]
        tolerance = 0.0
    else:
        points = np.array([point[:3] for point in _tangent_points(model, pricer.loss, tolerance, report)])
    losses = points[:, 1:] @ [pricer.loss.penalty, -pricer.loss.prize]
    order = np.lexsort((losses, points[:, 0]))
    improves = np.append(True, losses[order[1:]] < np.minimum.accumulate(losses[order])[:-1])
    deadlines, failures, successes = points[order[improves]].T
    return Frontier(deadlines, failures, tolerance, success_probabilities=np.minimum(successes, 1.0))


class _Tangent(NamedTuple):
    deadline: float
    failure_probability: float
    success_probability: float
    price: float  # No policy lies below the line through this point with the slope -price.


def _tangent_points(
    model: Model, loss: Loss, tolerance: float, report: Callable[[int], object]
) -> list[_Tangent]:
    """The true curve lies between a chord and the tangents at its ends, so split where they are far apart."""

    def tangent(deadline: float) -> _Tangent:
        solution = solve_model(dataclasses.replace(model, deadline=deadline))
        return _Tangent(
            min(solution.worst_case_time, deadline),
            solution.failure_probability,
            solution.success_probability,
            solution.time_price,
        )

    try:
        found = [tangent(0.0)]
    except InfeasibleError as error:
        found = [tangent(error.smallest_deadline or 0.0)]
    pending = [tangent(np.inf)]
    while pending:
        left, right = found[-1], pending[-1]
        width = right.deadline - left.deadline
        if width > _NARROWEST * right.deadline and left.price > right.price:
            slope = (loss.of(left) - loss.of(right)) / width
            meeting = float(np.clip((slope - right.price) / (left.price - right.price), 0, 1))
            if (slope - right.price) * (1 - meeting) * width > tolerance / 2:
                pending.append(tangent(left.deadline + float(np.clip(meeting, _MARGIN, 1 - _MARGIN)) * width))
                continue
        found.append(pending.pop())
        report(len(found))
    return found
