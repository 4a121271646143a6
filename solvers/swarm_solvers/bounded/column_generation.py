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

from swarm_gym import Policy
from swarm_gym.core.arrays import Floats
from swarm_gym.core.model import Model
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers import highs
from swarm_solvers.bounded.master_problem import Master, Mixture
from swarm_solvers.bounded.pricing import Column, PricingResult, RoutePricer
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.evaluation.exact import Evaluation, evaluate_model
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.solving import solve_expected
from swarm_solvers.loss import MINUS_SUCCESS
from swarm_solvers.solution import Solution
from swarm_solvers.time_limits import SearchMonitor

# The search ends at this gap, as a share of the smaller chance, or else at the rounding of the success.
_RELATIVE_GAP = 1e-9
_ROUNDING = 1e-13
# Once the mixture is this much nearer the bound than the policy is, a better mixture would hardly help.
_MIXTURE_SHARE_OF_GAP = 0.01
# The slack of a search adds about this share of the present gap to its bound.
_SLACK_SHARE_OF_GAP = 0.05
_LEAST_SLACK = 1e-11
_MOST_SLACK = 0.05
# With delays the optimum of a large map spreads over more routes than can be listed. These limits, about
# ten seconds' worth, do not depend on the machine, so the answer repeats.
_MOST_WORK = 250_000_000
_MOST_COLUMNS = 1000
# Without delays this many rounds are mostly enough, so the largest maps get them too.
_FEWEST_ROUNDS = 8
# Column generation tails off. It ends once this many rounds leave this share of the distance to the bound.
_PATIENCE = 20
_LEAST_SHRINKING = 0.9
_MOST_ROUTES_A_ROUND = 20
# A time this long is as good as endless. A column with more would only spoil the master's scaling.
_MOST_DEADLINES = 1e9


class RouteGeneration:
    """At any moment `policy` is feasible, and `bound`, proven at `price`, is above every policy's success.

    Raises:
        InfeasibleError: No policy keeps the deadline under the upper bounds.
    """

    def __init__(self, model: Model, monitor: SearchMonitor) -> None:
        self._model = model
        self._monitor = monitor
        self._lower = model.at_lower_bound()
        self._upper = model.at_upper_bound()
        pricer = Pricer(self._lower, MINUS_SUCCESS)
        self._safest_actions = pricer.safest_actions()
        safest = pricer.policy(pricer.safest())
        self._ceiling = evaluate_model(self._lower, safest).success_probability
        self.bound = self._ceiling
        self.price = 0.0

        # The upper bounds alone decide what is feasible, so their optimum is a first answer.
        first = self._solve_relaxation(self._upper)
        self._deadline = max(model.deadline, first.worst_case_time)
        self.policy = first.policy
        self.success = -math.inf
        self._first_policies = [first.policy, safest]

    def run(self, enough: float = 0.0) -> None:
        """Improve the policy and the bound until they are `enough` apart, or as near as they will get."""
        columns = [self._consider(policy) for policy in self._first_policies]
        enough = max(enough, _RELATIVE_GAP * min(self.success, 1 - self.bound), _ROUNDING * self.bound)
        if self.bound - self.success <= enough:
            return
        columns += [self._consider(policy) for policy in self._optima_under_lower_bounds()]
        master = self._new_master(columns, enough)
        mixture = self._generate(master, self._model.time, enough, proves_bounds=True)
        if mixture is not None and self.bound - self.success > enough:
            self._search_without_return(master, mixture, enough)

    def _search_without_return(self, master: Master, mixture: Mixture, enough: float) -> None:
        """Search again, with every other move that leads onto the mixture's paths made prohibitively slow."""
        model = self._model
        paths = [part.moves for part in mixture.parts if part.is_path]
        if not 0 < len(paths) < len(mixture.parts):
            return
        used = np.concatenate(paths)
        on_paths = np.bincount(model.tail[used], minlength=model.vertex_count) > 0
        times = np.where(on_paths[model.head], _MOST_DEADLINES * self._deadline, model.time)
        times[used] = model.time[used]
        kept = [each for each in master.columns if each.is_path and on_paths[model.tail[each.moves]].all()]
        restricted = self._new_master([self._consider(self.policy), *kept], enough)
        self._generate(restricted, times, enough, proves_bounds=False)

    def _new_master(self, columns: Iterable[Column | None], enough: float) -> Master:
        model = dataclasses.replace(self._upper, deadline=self._deadline)
        master = Master(model, self._ceiling, scale=max(self._ceiling - self.success, enough))
        for column in columns:
            if column is not None:
                master.add(column)
        return master

    def _generate(
        self, master: Master, times: Floats, enough: float, *, proves_bounds: bool
    ) -> Mixture | None:
        """Alternate between the master and pricing with these `times`, and give the last mixture.

        The search's own bound is one on every policy only with the true times, which `proves_bounds` says.
        """
        pricer = RoutePricer(self._model)
        bound = self.bound
        mixture_gaps = []
        while True:
            mixture = master.solve(self._monitor.seconds_left())
            if mixture is None:
                return None
            mixed = mixture.column
            if mixed.success > self.success:
                policy = Policy.from_occupation(self._upper, mixed.moves, mixed.uses, self._safest_actions)
                success = evaluate_model(self._lower, policy).success_probability
                if success > self.success:
                    self._keep_if_feasible(policy, success, evaluate_model(self._upper, policy))

            policy_gap = self.bound - self.success
            mixture_gap = bound - mixed.success
            mixture_gaps.append(mixture_gap)
            if mixture_gap <= max(enough, _MIXTURE_SHARE_OF_GAP * policy_gap) or mixture.price == 0:
                return mixture
            if self._monitor.should_stop(policy_gap) or _is_exhausted(master, pricer, mixture_gaps):
                return mixture

            added = False
            for priced, within_budget in self._price_routes(pricer, mixture, times, mixture_gap):
                if within_budget:
                    price = mixture.price * (1 + priced.slack)
                    bound = min(bound, priced.ceiling + price * self._deadline)
                    if proves_bounds:
                        self._prove(bound, price)
                if priced.column is not None and master.add(priced.column):
                    added = True
            # A round that only narrowed the gap earns another, with less slack.
            if not added and bound - mixed.success > mixture_gap / 2:
                return mixture

    def _price_routes(
        self, pricer: RoutePricer, mixture: Mixture, times: Floats, mixture_gap: float
    ) -> Iterator[tuple[PricingResult, bool]]:
        """Routes that beat the mixture, each with whether its delays kept to the budget and so prove a bound.

        The master's duals delay only the moves that it knows, so each new route is delayed to find the next.
        """
        model = self._model
        if model.budget == model.largest_budget:
            delays = model.ratio * model.time * (model.tail != model.target)
        else:
            delays = mixture.delays.copy()
        deadline_value = mixture.price * self._deadline
        floor = mixture.column.success - deadline_value
        slack = _SLACK_SHARE_OF_GAP * mixture_gap / highs.nonzero_unit(deadline_value)
        slack = float(np.clip(slack, _LEAST_SLACK, _MOST_SLACK))
        for _ in range(_MOST_ROUTES_A_ROUND):
            priced = pricer.best(mixture.price, times + delays, floor, slack, self._monitor)
            if priced is None:
                return
            yield priced, bool(delays.sum() <= model.budget * (1 + _ROUNDING))
            if priced.column is None or pricer.work > _MOST_WORK:
                return
            longest = model.ratio * model.time[priced.column.moves]
            if (delays[priced.column.moves] == longest).all():
                return
            delays[priced.column.moves] = longest

    def _optima_under_lower_bounds(self) -> Iterator[Policy]:
        """Two good policies: the one for this deadline, which is late, and one with a margin to match."""
        late = self._solve_relaxation(self._lower).policy
        yield late
        late_time = evaluate_model(self._upper, late).worst_case_time
        share = self._deadline / max(late_time, self._deadline)
        with suppress(InfeasibleError):
            earlier = dataclasses.replace(self._lower, deadline=share * self._deadline)
            yield solve_expected(earlier, self._monitor.silent()).policy

    def _solve_relaxation(self, model: Model) -> Solution:
        """The optimum if safety were at one of its bounds. No guarantee can be above it."""
        solution = solve_expected(model, self._monitor.silent())
        self._prove(solution.success_probability + solution.gap, solution.time_price)
        return solution

    def _consider(self, policy: Policy) -> Column | None:
        """Keep the policy if it is feasible and the best so far. It has no column if it hardly ever ends."""
        success = evaluate_model(self._lower, policy).success_probability
        longest = evaluate_model(self._upper, policy)
        if success > self.success:
            self._keep_if_feasible(policy, success, longest)
        if longest.worst_case_time > _MOST_DEADLINES * self._deadline:
            return None
        moves = np.flatnonzero(longest.occupation)
        is_path = success > 0 and len(np.unique(self._model.tail[moves])) == len(moves)
        return Column(success, moves, longest.occupation[moves], is_path)

    def _keep_if_feasible(self, policy: Policy, success: float, longest: Evaluation) -> None:
        if longest.worst_case_time <= self._deadline * (1 + TIME_TOLERANCE):
            self.policy = policy
            self.success = success

    def _prove(self, bound: float, price: float) -> None:
        if bound < self.bound:
            self.bound = bound
            self.price = price


def _is_exhausted(master: Master, pricer: RoutePricer, mixture_gaps: list[float]) -> bool:
    """Whether a search has used up its work or its columns, or has tailed off."""
    rounds = len(mixture_gaps)
    out_of_work = pricer.work > _MOST_WORK and rounds > _FEWEST_ROUNDS
    tails_off = rounds > _PATIENCE and mixture_gaps[-1] > _LEAST_SHRINKING * mixture_gaps[-_PATIENCE]
    return out_of_work or tails_off or len(master.columns) > _MOST_COLUMNS
