"""The exact figures of any policy."""

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import Policy, ScenarioError
from swarm_gym.core.adversary import worst_deviations
from swarm_gym.core.arrays import Floats, sum_by
from swarm_gym.core.model import Model
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_solvers.evaluation.markov_chain import Chain
from swarm_solvers.evaluation.transitions import (
    ARRIVED,
    RouteChain,
    Steps,
    fitted_policy,
    reachable_steps,
    warn_if_made_elsewhere,
)
from swarm_solvers.evaluation.values import Values

# A standard deviation below this share of the mean is the rounding of the mean itself.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """What a policy achieves. Times are over all runs, failed ones too, unless named otherwise.

    Attributes:
        success_probability: The chance of reaching the target.
        failure_probability: The rest, computed in its own right so that a risk of 1e-15 keeps its digits.
        expected_time: The mean time without delays.
        worst_case_time: The mean time under `worst_case_delays`. The deadline limits this.
        time_std: The standard deviation of the time without delays.
        success_time_mean: The mean time of the successful runs, or NaN if there are none.
        success_time_std: Their standard deviation.
        stuck_probability: The chance of circling for ever without risk. That counts as failure, and makes
            the times over all runs infinite.
        occupation: The expected number of uses of each move.
        worst_case_delays: The adversary's best answer to the policy: a delay for each move.
        estimate: None unless the scenario has bounds on safety. Then this holds the figures under the
            estimated safety functions, while the success, the failure, the worst-case time and its delays
            above are guaranteed for all safety within the bounds.
        further_costs: The expected total of each of the model's costs besides time. `expected_costs` lists
            time and these together. Like `expected_time`, they are under the estimate if safety has bounds.
    """

    success_probability: float
    failure_probability: float
    expected_time: float
    worst_case_time: float
    time_std: float
    success_time_mean: float
    success_time_std: float
    stuck_probability: float
    occupation: Floats = field(repr=False)
    worst_case_delays: Floats = field(repr=False)
    estimate: "Evaluation | None" = field(default=None, repr=False)
    further_costs: tuple[float, ...] = field(default=(), repr=False)
    _values: Values | None = field(default=None, repr=False)

    @property
    def values(self) -> Values:
        """The policy's exact values and action values, in every observation. They cost nothing until read.

        If safety has bounds they are under the estimate, which is what the environments step.

        Raises:
            ScenarioError: If these figures did not come from evaluating a policy.
        """
        if self._values is None:
            raise ScenarioError("values: these figures come without their policy; call evaluate on it")
        return self._values

    @property
    def expected_costs(self) -> Floats:
        """The expected total of each cost, without delays. The first is `expected_time`."""
        return np.array([self.expected_time, *self.further_costs])


def evaluate(
    scenario: ScenarioLike, policy: Policy | ArrayLike, target: str | int | None = None
) -> Evaluation:
    """Score a policy exactly, by solving the Markov chain that it induces. Nothing is sampled.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a scenario file.
        policy: A `Policy`, or a table [observation, action] of probabilities. One for
            `SwarmGym/OnTime-v0` is scored in that environment, where success is arrival on time.
        target: The id of one of the scenario's targets. By default the first.

    Returns:
        The policy's chances and times.

    Raises:
        ScenarioError: The policy is no table of probabilities, or does not fit the scenario.

    Example:
        >>> coin_toss = [[0.5, 0.5]] * 4
        >>> round(evaluate("two-routes", coin_toss).success_probability, 6)
        0.84
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    fitted = fitted_policy(model, policy)
    warn_if_made_elsewhere(policy, scenario, target)
    return evaluate_model(model, fitted)


def evaluate_model(model: Model, policy: Policy | ArrayLike) -> Evaluation:
    """Do what `evaluate` does for a compiled model.

    Args:
        model: `scenario.model(target)`, or a changed copy of it.
        policy: As for `evaluate`.

    Returns:
        The policy's chances and times.

    Raises:
        ScenarioError: The policy is no table of probabilities, or does not fit the model.
    """
    if model.bounds is not None:
        # A failure stops the clock, so success is worst at the lower bounds and time at the upper ones.
        estimate = evaluate_model(model.estimated(), policy)
        least_safe = evaluate_model(model.at_lower_bound(), policy)
        safest = evaluate_model(model.at_upper_bound(), policy)
        return dataclasses.replace(
            estimate,
            success_probability=least_safe.success_probability,
            failure_probability=least_safe.failure_probability,
            worst_case_time=safest.worst_case_time,
            worst_case_delays=safest.worst_case_delays,
            estimate=estimate,
        )
    fitted = fitted_policy(model, policy)
    return evaluate_steps(model, reachable_steps(model, fitted), Values(model, fitted))


def evaluate_steps(model: Model, steps: Steps, values: Values | None = None) -> Evaluation:
    """The figures of the chain that these steps form."""
    arriving = np.where(steps.destination == ARRIVED, steps.success, 0.0)
    chain = _chain_of(steps, arriving)
    visits = chain.visits_from(steps.start)
    trapped = chain.traps[steps.source]
    flow = np.where(trapped, 0.0, visits[steps.source] * steps.weight)
    times = model.time[steps.move]

    moves, groups = np.unique(steps.move, return_inverse=True)
    uses = sum_by(groups, np.where(trapped, math.inf, flow), len(moves))
    occupation = np.zeros(model.move_count)
    occupation[moves] = uses
    delays = np.zeros(model.move_count)
    delays[moves] = worst_deviations(uses, model.ratio * model.time[moves], model.budget)

    stuck = float(visits[chain.traps].sum())
    elapsed = _ElapsedTime(chain, steps, visits, flow, times)
    success_mean, success_std = elapsed.mean_and_std(arriving)
    if trapped.any():
        expected_time = worst_case_time = time_std = math.inf
    else:
        expected_time = float(flow @ times)
        worst_case_time = float(flow @ (times + delays[steps.move]))
        _, time_std = elapsed.mean_and_std(arriving + steps.failure)
    return Evaluation(
        success_probability=min(float(flow @ arriving), 1.0),
        failure_probability=min(float(flow @ steps.failure) + stuck, 1.0),
        expected_time=expected_time,
        worst_case_time=worst_case_time,
        time_std=time_std,
        success_time_mean=success_mean,
        success_time_std=success_std,
        stuck_probability=stuck,
        occupation=occupation,
        worst_case_delays=delays,
        further_costs=tuple(_expected_total(uses, cost.per_move[moves]) for cost in model.further_costs),
        _values=values,
    )


def _chain_of(steps: Steps, arriving: Floats) -> Chain | RouteChain:
    """A single route needs no factorisation. `arriving` is each step's chance of reaching the target."""
    if RouteChain.suits(steps):
        return RouteChain(steps)
    onward = steps.destination != ARRIVED
    return Chain(
        steps.source[onward],
        steps.destination[onward],
        (steps.weight * steps.success)[onward],
        exits=sum_by(steps.source, steps.weight * (steps.failure + arriving), steps.state_count),
    )


def _expected_total(uses: Floats, costs: Floats) -> float:
    """A free move adds nothing even if it is made for ever, nor does a dear one that is never made."""
    counted = (uses > 0) & (costs != 0)
    return float(uses[counted] @ costs[counted])


class _ElapsedTime:
    """The mean and variance of the time on the clock after each step.

    Variances are carried as sums of squares about each state's own mean: E[T^2] - E[T]^2 would cancel.
    """

    def __init__(
        self, chain: Chain | RouteChain, steps: Steps, visits: Floats, flow: Floats, times: Floats
    ) -> None:
        onward = steps.destination != ARRIVED
        source = steps.source[onward]
        destination = steps.destination[onward]
        passing = (flow * steps.success)[onward]

        def per_visit(gained: Floats, at_start: float = 0.0) -> Floats:
            """The mean total on arriving in each state, of an amount that is `gained` with each step."""
            arrivals = sum_by(destination, passing * gained, steps.state_count)
            arrivals[steps.start] += at_start
            return np.divide(chain.visits(arrivals), visits, out=np.zeros_like(visits), where=visits > 0)

        # A policy that circles at a risk of 1e-200 takes longer than a float can say.
        with np.errstate(over="ignore", invalid="ignore"):
            mean = per_visit(times[onward])
            deviation = mean[source] + times[onward] - mean[destination]
            self._variance = per_visit(deviation**2, mean[steps.start] ** 2)[steps.source]
        self._mean = mean[steps.source] + times
        self._flow = flow

    def mean_and_std(self, ending: Floats) -> tuple[float, float]:
        """Over the runs that end in one way, where each step ends so with the chance `ending`."""
        counted = self._flow * ending > 0
        if not counted.any():
            return math.nan, math.nan
        shares = (self._flow * ending)[counted]
        shares /= shares.sum()
        with np.errstate(over="ignore", invalid="ignore"):
            mean = float(shares @ self._mean[counted])
            std = math.sqrt(shares @ (self._variance[counted] + (self._mean[counted] - mean) ** 2))
        if std < _ROUNDING * mean:
            std = 0.0
        return mean, std
