"""The best guarantee under the expected-time objective, by column generation over routes.

For any price p and any allowed delays, weak duality bounds the success of every feasible policy by

    p * deadline + the greatest (success - p * delayed time) of any route.

A mixture of routes has to remember its route, and a `Policy` sees only the vertex. So the answer is the
policy with the mixture's occupation measure under the upper bounds. It has exactly the mixture's worst time.
Where routes meet and part again it can have less success, and the gap includes that loss.
"""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.bounded.master_problem import Master, Mixture
from swarm_solvers.bounded.pricing import Column, RoutePricer
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.solution import Solution, Watch
from swarm_solvers.solving import solve_model

_RELATIVE_GAP, _ROUNDING = 1e-9, 1e-13
# Once the mixture is this much nearer the bound than the policy is, a better mixture would hardly help.
_MIXTURE_SHARE_OF_GAP = 0.1
# The slack of a search adds about this share of the present gap to its bound.
_SLACK_SHARE_OF_GAP = 0.05
_SLACK_RANGE = 1e-11, 0.05
# With delays the optimum of a large map spreads over more routes than can be listed. These limits, about
# ten seconds' worth, do not depend on the machine, so the answer repeats.
_MOST_WORK, _MOST_COLUMNS = 1_000_000_000, 1000
_MOST_ROUTES_A_ROUND = 20
# A first policy that takes longer than this would only spoil the master's scaling.
_MOST_DEADLINES = 1e9


class RouteGeneration:
    """At any moment `policy` is feasible, and `bound`, proven at `price`, is above every policy's success.

    Raises:
        InfeasibleError: No policy keeps the deadline under the upper bounds.
    """

    def __init__(self, model: Model, watch: Watch) -> None:
        self._model, self._watch = model, watch
        self._lower, self._upper = model.at_lower_bound(), model.at_upper_bound()
        pricer = Pricer(self._lower)
        self._otherwise, safest = pricer.safest_actions(), pricer.policy(pricer.safest())
        self.bound, self.price = evaluate_model(self._lower, safest).success_probability, 0.0
        self._ceiling = self.bound

        # The upper bounds alone decide what is feasible, so their optimum is a first answer.
        first = self._relaxed(self._upper)
        self._deadline = max(model.deadline, first.worst_case_time)
        self.policy, self.success = first.policy, -math.inf
        self._first_policies = [first.policy, safest]

    def run(self, enough: float = 0.0) -> None:
        """Improve the policy and the bound until they are `enough` apart, or as near as they will get."""
        columns = [self._considered(policy) for policy in self._first_policies]
        enough = max(enough, _RELATIVE_GAP * min(self.success, 1 - self.bound), _ROUNDING * self.bound)
        if self.bound - self.success <= enough:
            return
        columns += map(self._considered, self._optima_under_lower_bounds())
        model = dataclasses.replace(self._upper, deadline=self._deadline)
        master = Master(model, self._ceiling, max(self._ceiling - self.success, enough))
        for column in filter(None, columns):
            master.add(column)

        pricer = RoutePricer(self._model)
        while (mixture := master.solve(self._watch.seconds_left())) is not None:
            mixed = mixture.column
            if mixed.success > self.success:
                self._considered(Policy.from_occupation(model, mixed.moves, mixed.uses, self._otherwise))
            gap = self.bound - self.success
            if (
                self.bound - mixed.success <= max(enough, _MIXTURE_SHARE_OF_GAP * gap)
                or self._watch.should_stop(gap)
                or pricer.work > _MOST_WORK
                or len(master) > _MOST_COLUMNS
                or not self._add_routes(master, pricer, mixture)
            ):
                return

    def _optima_under_lower_bounds(self) -> Iterator[Policy]:
        """Two good policies: the one for this deadline, which is late, and one with a margin to match."""
        late = self._relaxed(self._lower).policy
        yield late
        share = self._deadline / max(evaluate_model(self._upper, late).worst_case_time, self._deadline)
        with suppress(InfeasibleError):
            earlier = dataclasses.replace(self._lower, deadline=share * self._deadline)
            yield solve_model(earlier, time_limit=self._seconds()).policy

    def _relaxed(self, model: Model) -> Solution:
        """The optimum if safety were at one of its bounds. No guarantee can be above it."""
        solution = solve_model(model, time_limit=self._seconds())
        self._prove(solution.success_probability + solution.gap, solution.time_price)
        return solution

    def _add_routes(self, master: Master, pricer: RoutePricer, mixture: Mixture) -> bool:
        """Add routes that beat the mixture. False if another round would change nothing.

        The master's duals delay only the moves that it knows, so each new route is delayed in turn to find
        the next. Every search whose delays are within the budget also proves a bound.
        """
        model, price, delays = self._model, mixture.price, mixture.delays.copy()
        if price == 0:  # The deadline does not bind, so no route is safer than those that are there.
            return False
        if model.budget == model.largest_budget:
            delays = model.ratio * model.time * (model.tail != model.target)
        allowance = price * self._deadline
        floor, gap_before = mixture.column.success - allowance, self.bound - mixture.column.success
        slack = float(np.clip(_SLACK_SHARE_OF_GAP * gap_before / (allowance or 1.0), *_SLACK_RANGE))
        added = False
        for _ in range(_MOST_ROUTES_A_ROUND):
            if (offer := pricer.best(price, model.time + delays, floor, slack, self._watch)) is None:
                return False
            if delays.sum() <= model.budget * (1 + _ROUNDING):
                self._prove(offer.ceiling + allowance * (1 + offer.slack), price * (1 + offer.slack))
            if (route := offer.column) is None:
                break
            if route.success - price * route.uses @ (model.time + delays)[route.moves] <= floor:
                break
            added |= master.add(route)
            longest = model.ratio * model.time[route.moves]
            if (delays[route.moves] == longest).all():
                break
            delays[route.moves] = longest
        # A search that only narrowed the gap earns another with less slack.
        return added or self.bound - mixture.column.success < gap_before / 2

    def _considered(self, policy: Policy) -> Column | None:
        """Keep the policy if it is feasible and the best so far. It has no column if it hardly ever ends."""
        success = evaluate_model(self._lower, policy).success_probability
        longest = evaluate_model(self._upper, policy)
        if success > self.success and longest.worst_case_time <= self._deadline * (1 + TIME_TOLERANCE):
            self.policy, self.success = policy, success
        moves = np.flatnonzero(longest.occupation)
        return (
            Column(success, moves, longest.occupation[moves])
            if longest.worst_case_time <= _MOST_DEADLINES * self._deadline
            else None
        )

    def _prove(self, bound: float, price: float) -> None:
        if bound < self.bound:
            self.bound, self.price = bound, price

    def _seconds(self) -> float | None:
        return None if self._watch.time_limit is None else self._watch.seconds_left()
