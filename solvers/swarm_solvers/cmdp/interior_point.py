"""A primal-dual interior-point method for the program over occupation measures (Mehrotra's).

It takes some dozens of steps however many constraints there are. Its answers are only proposals: the
caller evaluates the policy, and bounds the optimum at the prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_solvers.cmdp.normal_equations import Band, Matrix, NormalEquations
from swarm_solvers.cmdp.reduction import RELAXATION, ReducedCMDP
from swarm_solvers.cmdp.verification import TOLERANCE
from swarm_solvers.compiled import compiled
from swarm_solvers.errors import NumericalError
from swarm_solvers.time_limits import check_time

_MOST_STEPS = 120
# The share of the way to the boundary that a step goes.
_STEP = 0.99
# A step below `_LONG_STEP` gets up to this many corrections, each of which tries to make it `_LONGER`.
_CENTRINGS = 2
_LONG_STEP = 0.8
_LONGER = 0.3
# Proposals begin at this gap, as a share of the value's size.
_GAP = 1e-9
# A choice is taken to be unused if a full step towards the optimum leaves less than this share of its uses.
_VANISHING = 0.01
# A direction is too rough if the residual that it leaves exceeds this share of the last, and rounding.
_ROUGH = 0.01
_ROUNDING = 1e-13
# Prices that have grown this much, while the limits are still broken, suggest that they cannot be kept.
_DIVERGED = 1e4


class Proposal(NamedTuple):
    """Prices, with occupation measures that may be optimal, the best first. With none, they may be a ray."""

    prices: Floats
    is_binding: Bools
    occupations: list[Floats]


class _Point(NamedTuple):
    """A point of the primal and the dual program, or a direction from one."""

    amounts: Floats  # The uses of each choice, and then the slack of each constraint.
    duals: Floats  # Of the band's rows, and then the border's.
    reduced_costs: Floats


class InteriorPoint:
    """Minimises the negated rewards over the uses of the choices and the slacks of the limits.

    Attributes:
        incumbent: The last occupation measure that kept the limits.
    """

    def __init__(self, problem: ReducedCMDP, band: Band, stop_at: float) -> None:
        self._choice_count = problem.choice_count
        self._stop_at = stop_at
        cost_units = np.abs(problem.costs).max(axis=1)
        cost_units[cost_units == 0] = 1.0
        reward_unit = np.abs(problem.rewards).max() if problem.rewards.any() else 1.0
        self._price_units = reward_unit / cost_units
        self._matrix = Matrix(band, problem.costs / cost_units[:, None])
        self._cost_sizes = np.abs(problem.costs) / cost_units[:, None]
        self._room = _room_above_limits(problem) / cost_units
        self._limits = problem.limits / cost_units + self._room
        self._right = np.concatenate([problem.initial[band.states], problem.initial[band.hubs], self._limits])
        self._objective = np.append(-problem.rewards / reward_unit, np.zeros(len(self._limits)))
        self._passes = 0
        self.incumbent: Floats | None = None

    def proposals(self) -> Iterator[Proposal]:
        """One at each step, once the gap is small or the prices diverge.

        Raises:
            NumericalError: The steps broke down.
            TimeoutError: The time ran out.
        """
        point = self._start()
        diverged = _DIVERGED * point.reduced_costs.max()
        count = self._choice_count
        for _ in range(_MOST_STEPS):
            check_time(self._stop_at)
            amounts, _, reduced_costs = point
            gap = amounts @ reduced_costs
            if not 0 < gap < np.inf:
                break
            primal_miss = self._right - self._matrix.transposed @ amounts
            dual_miss = self._objective - self._matrix.whole @ point.duals - reduced_costs
            sizes = self._cost_sizes @ amounts[:count] + np.abs(self._limits)
            equations, predictor, corrector = self._directions(point, primal_miss, dual_miss, sizes)

            prices = reduced_costs[count:]
            is_feasible = (np.abs(primal_miss[-len(sizes) :]) <= TOLERANCE / 2 * sizes).all()
            if is_feasible and np.abs(primal_miss[: -len(sizes)]).sum() <= TOLERANCE / 2:
                self.incumbent = amounts[:count]
            size = np.abs(self._objective) @ amounts + prices @ sizes / 20
            if is_feasible and (gap <= _GAP * size or not self._objective.any()):
                yield self._proposal(point, predictor, equations)
            elif not is_feasible and prices.max() > diverged:
                diverged = 10 * prices.max()
                yield Proposal(prices * self._price_units, prices > 0, [])
            point = _moved(point, corrector, _STEP)
        raise NumericalError("the interior-point method did not converge")

    def _start(self) -> _Point:
        """The solutions of least norm, shifted well inside the bounds."""
        equations = NormalEquations(self._matrix, np.ones(len(self._objective)), 0, self._stop_at)
        _, amounts = equations.solve(self._right)
        duals, worths = equations.solve(self._matrix.transposed @ self._objective)
        reduced_costs = self._objective - worths
        for values in (amounts, reduced_costs):
            values += max(-1.5 * values.min(), 1e-6)
        half_gap = amounts @ reduced_costs / 2
        return _Point(
            amounts + half_gap / reduced_costs.sum(), duals, reduced_costs + half_gap / amounts.sum()
        )

    def _directions(
        self, point: _Point, primal_miss: Floats, dual_miss: Floats, sizes: Floats
    ) -> tuple[NormalEquations, _Point, _Point]:
        """Newton's direction to the optimum, and one that allows for its error and keeps off the bounds."""
        amounts, _, reduced_costs = point
        weights = amounts / reduced_costs
        products = amounts * reduced_costs
        equations = NormalEquations(self._matrix, weights, self._passes, self._stop_at)

        def refined(direction: _Point) -> _Point:
            duals, worths = equations.solve(primal_miss - self._matrix.transposed @ direction.amounts)
            return _Point(
                direction.amounts + weights * worths,
                direction.duals + duals,
                direction.reduced_costs - worths,
            )

        def newton(change_in_products: Floats) -> _Point:
            first_guess = change_in_products / reduced_costs - weights * dual_miss
            return refined(_Point(first_guess, np.zeros(len(primal_miss)), dual_miss))

        def is_rough(direction: _Point) -> bool:
            left = np.abs(primal_miss - self._matrix.transposed @ direction.amounts)
            allowed = _ROUGH * np.abs(primal_miss)
            first_limit = len(left) - len(sizes)
            if left[:first_limit].sum() > allowed[:first_limit].sum() + _ROUNDING * amounts.sum():
                return True
            return bool((left[first_limit:] > allowed[first_limit:] + 100 * _ROUNDING * sizes).any())

        predictor = newton(-products)
        predicted = _moved(point, predictor, 1.0)
        centring = (predicted.amounts @ predicted.reduced_costs / products.sum()) ** 3
        target = centring * products.mean()
        corrector = newton(target - products - predictor.amounts * predictor.reduced_costs)
        for _ in range(_CENTRINGS):
            steps = _step_lengths(point, corrector)
            if min(steps) > _LONG_STEP:
                break
            change = _towards_centre(point, corrector, steps, target)
            centred = refined(corrector._replace(amounts=corrector.amounts + change / reduced_costs))
            if sum(_step_lengths(point, centred)) <= sum(steps):
                break
            corrector = centred
        if is_rough(corrector):
            corrector = refined(corrector)
            if self._passes < 2 and is_rough(corrector):
                self._passes += 1
                return self._directions(point, primal_miss, dual_miss, sizes)
        return equations, predictor, corrector

    def _proposal(self, point: _Point, predictor: _Point, equations: NormalEquations) -> Proposal:
        """The point itself uses every choice a little. A full step shows which of them vanish."""
        count = self._choice_count
        uses = point.amounts[:count]
        final_uses = uses + predictor.amounts[:count]
        is_used = final_uses >= _VANISHING * uses

        # A further step gives back the room above the limits, which works unless other choices are needed.
        without_room = np.zeros(len(self._right))
        without_room[-len(self._room) :] = -self._room
        _, worths = equations.solve(without_room)
        final_uses += (point.amounts / point.reduced_costs * worths)[:count]
        final_uses = np.maximum(final_uses, 0.0) * is_used

        prices = point.reduced_costs[count:]
        is_binding = predictor.reduced_costs[count:] > (_VANISHING - 1) * prices
        return Proposal(prices * self._price_units, is_binding, [final_uses, uses])


def _room_above_limits(problem: ReducedCMDP) -> Floats:
    """The method needs points strictly within the limits, even where only one policy keeps them."""
    return np.where(problem.is_vacuous, 1.0, 2 * RELAXATION * np.abs(problem.limits))


def _step_lengths(point: _Point, direction: _Point, share: float = 1.0) -> tuple[float, float]:
    """The primal and the dual step: a full one, or this share of the way to the boundary if that is less."""
    primal = share * _longest_step(point.amounts, direction.amounts)
    dual = share * _longest_step(point.reduced_costs, direction.reduced_costs)
    return min(primal, 1.0), min(dual, 1.0)


def _towards_centre(point: _Point, direction: _Point, steps: tuple[float, float], target: float) -> Floats:
    """The change in the products that a longer step would leave far from `target` (Gondzio's corrector)."""
    primal, dual = (min(step + _LONGER, 1.0) for step in steps)
    amounts = point.amounts + primal * direction.amounts
    products = amounts * (point.reduced_costs + dual * direction.reduced_costs)
    change = np.clip(products, target / 10, 10 * target) - products
    return np.asarray(np.maximum(change, -10 * target))


def _moved(point: _Point, direction: _Point, share: float) -> _Point:
    primal, dual = _step_lengths(point, direction, share)
    return _Point(
        point.amounts + primal * direction.amounts,
        point.duals + dual * direction.duals,
        point.reduced_costs + dual * direction.reduced_costs,
    )


@compiled
def _longest_step(values: Floats, direction: Floats) -> float:
    """How far `values` can go along `direction` before one is 0."""
    steepest = 1e-300
    for index in range(len(values)):
        if direction[index] < -steepest * values[index]:
            steepest = -direction[index] / max(values[index], 1e-300)
    return 1 / steepest
