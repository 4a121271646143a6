"""The best guarantee under the expected-time objective, by column generation over routes.

For any price p and any allowed delays, weak duality bounds the success of every feasible policy by

    p * deadline + the greatest (success - p * delayed time) of any route.

A mixture of routes has to remember its route, and a `Policy` sees only the vertex. So the answer is the
policy with the mixture's occupation measure under the upper bounds. It has exactly the mixture's worst time.
Where routes meet and part again it can have less success, and the gap includes that loss.

The loss is large if some robots give up, to keep the mean time down, by circling through vertices that the
others need. A second search therefore closes every way back onto the first one's paths.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.bounded.master_problem import Master, Mixture
from swarm_solvers.bounded.pricing import Column, PricingResult, RoutePricer
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.loss import MINUS_SUCCESS
from swarm_solvers.solution import SearchMonitor, Solution
from swarm_solvers.solving import solve_model

_RELATIVE_GAP, _ROUNDING = 1e-9, 1e-13
# Once the mixture is this much nearer the bound than the policy is, a better mixture would hardly help.
_MIXTURE_SHARE_OF_GAP = 0.01
# The slack of a search adds about this share of the present gap to its bound.
_SLACK_SHARE_OF_GAP = 0.05
_SLACK_RANGE = 1e-11, 0.05
# With delays the optimum of a large map spreads over more routes than can be listed. These limits, about
# ten seconds' worth, do not depend on the machine, so the answer repeats.
_MOST_WORK, _MOST_COLUMNS = 250_000_000, 1000
# Without delays this many rounds are mostly enough, so the largest maps get them too.
_FEWEST_ROUNDS = 8
# Column generation tails off. It ends once this many rounds leave this share of the distance to the bound.
_PATIENCE, _LEAST_SHRINKING = 20, 0.9
_MOST_ROUTES_A_ROUND = 20
# A time this long is as good as endless. A column with more would only spoil the master's scaling.
_MOST_DEADLINES = 1e9


class RouteGeneration:
    """At any moment `policy` is feasible, and `bound`, proven at `price`, is above every policy's success.

    Raises:
        InfeasibleError: No policy keeps the deadline under the upper bounds.
    """

    def __init__(self, model: Model, monitor: SearchMonitor) -> None:
        self._model, self._monitor = model, monitor
        self._lower, self._upper = model.at_lower_bound(), model.at_upper_bound()
        pricer = Pricer(self._lower, MINUS_SUCCESS)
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
        master = self._master(columns, enough)
        mixture = self._generate(master, self._model.time, enough)
        if mixture is not None and self.bound - self.success > enough:
            self._search_without_return(master, mixture, enough)

    def _search_without_return(self, master: Master, mixture: Mixture, enough: float) -> None:
        """Search again, with every other move that leads onto the mixture's paths made prohibitively slow."""
        model, paths = self._model, [part.moves for part in mixture.parts if part.is_path]
        if not 0 < len(paths) < len(mixture.parts):
            return
        used = np.concatenate(paths)
        on_paths = np.bincount(model.tail[used], minlength=model.vertex_count) > 0
        times = np.where(on_paths[model.head], _MOST_DEADLINES * self._deadline, model.time)
        times[used] = model.time[used]
        kept = [each for each in master.columns if each.is_path and on_paths[model.tail[each.moves]].all()]
        self._generate(self._master([self._considered(self.policy), *kept], enough), times, enough)

    def _master(self, columns: Iterable[Column | None], enough: float) -> Master:
        model = dataclasses.replace(self._upper, deadline=self._deadline)
        master = Master(model, self._ceiling, max(self._ceiling - self.success, enough))
        for column in filter(None, columns):
            master.add(column)
        return master

    def _generate(self, master: Master, times: Floats, enough: float) -> Mixture | None:
        """Alternate between the master and pricing with these `times`. The result is the last mixture."""
        pricer, bound, rooms = RoutePricer(self._model), self.bound, []
        while (mixture := master.solve(self._monitor.seconds_left())) is not None:
            mixed = mixture.column
            if mixed.success > self.success:
                self._considered(
                    Policy.from_occupation(self._upper, mixed.moves, mixed.uses, self._otherwise)
                )
            gap, room = self.bound - self.success, bound - mixed.success
            rooms.append(room)
            if (
                room <= max(enough, _MIXTURE_SHARE_OF_GAP * gap)
                or mixture.price == 0
                or self._monitor.should_stop(gap)
                or (pricer.work > _MOST_WORK and len(rooms) > _FEWEST_ROUNDS)
                or (len(rooms) > _PATIENCE and room > _LEAST_SHRINKING * rooms[-_PATIENCE])
                or len(master.columns) > _MOST_COLUMNS
            ):
                break
            added = False
            for offer, delays_allowed in self._offers(pricer, mixture, times, room):
                price = mixture.price * (1 + offer.slack)
                if delays_allowed:
                    bound = min(bound, offer.ceiling + price * self._deadline)
                    if times is self._model.time:
                        self._prove(bound, price)
                added |= offer.column is not None and master.add(offer.column)
            # A round that only narrowed the gap earns another, with less slack.
            if not added and bound - mixed.success > room / 2:
                break
        return mixture

    def _offers(
        self, pricer: RoutePricer, mixture: Mixture, times: Floats, room: float
    ) -> Iterator[tuple[PricingResult, bool]]:
        """Routes that beat the mixture, each with whether its delays kept to the budget and so prove a bound.

        The master's duals delay only the moves that it knows, so each new route is delayed to find the next.
        """
        model, delays = self._model, mixture.delays.copy()
        if model.budget == model.largest_budget:
            delays = model.ratio * model.time * (model.tail != model.target)
        allowance = mixture.price * self._deadline
        floor = mixture.column.success - allowance
        slack = float(np.clip(_SLACK_SHARE_OF_GAP * room / (allowance or 1.0), *_SLACK_RANGE))
        for _ in range(_MOST_ROUTES_A_ROUND):
            if (offer := pricer.best(mixture.price, times + delays, floor, slack, self._monitor)) is None:
                return
            yield offer, bool(delays.sum() <= model.budget * (1 + _ROUNDING))
            if offer.column is None or pricer.work > _MOST_WORK:
                return
            longest = model.ratio * model.time[offer.column.moves]
            if (delays[offer.column.moves] == longest).all():
                return
            delays[offer.column.moves] = longest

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

    def _considered(self, policy: Policy) -> Column | None:
        """Keep the policy if it is feasible and the best so far. It has no column if it hardly ever ends."""
        success = evaluate_model(self._lower, policy).success_probability
        longest = evaluate_model(self._upper, policy)
        if success > self.success and longest.worst_case_time <= self._deadline * (1 + TIME_TOLERANCE):
            self.policy, self.success = policy, success
        if longest.worst_case_time > _MOST_DEADLINES * self._deadline:
            return None
        moves = np.flatnonzero(longest.occupation)
        is_path = success > 0 and len(np.unique(self._model.tail[moves])) == len(moves)
        return Column(success, moves, longest.occupation[moves], is_path)

    def _prove(self, bound: float, price: float) -> None:
        if bound < self.bound:
            self.bound, self.price = bound, price

    def _seconds(self) -> float | None:
        return None if self._monitor.time_limit is None else self._monitor.seconds_left()
