"""A policy's exact distance from the optimum."""

import bisect
import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from swarm_baselines import PolicyLike, policy_table
from swarm_baselines.shortest_route import route_policy
from swarm_baselines.task import ENV_IDS
from swarm_gym import Policy, ScenarioError, load_scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import check_choice
from swarm_gym.core.model import Model
from swarm_gym.io.scenario_file import ScenarioLike
from swarm_solvers import InfeasibleError
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.solving import solve_model

# Bounds on the frontier that are this close settle its value without another solve.
_SETTLED = 1e-10


@dataclass(frozen=True)
class Score:
    """The exact figures of one policy. Times are infinite if it can wander for ever.

    Under the on-time objective a late robot has failed, so `violation` is 0 and `frontier_gap` is the regret.

    Attributes:
        success_probability: The chance of reaching the target.
        failure_probability: The chance of not reaching it, with its own digits when it is tiny.
        expected_time: The mean time of an episode, failed ones included.
        worst_case_time: That mean under the worst delays. The deadline limits it.
        regret: The optimum minus `success_probability`. It is negative if the policy cheats on time.
        violation: By what share `worst_case_time` exceeds the deadline, or 0.
        frontier_gap: The regret if the deadline were `worst_case_time`. It is never negative.
    """

    success_probability: float
    failure_probability: float
    expected_time: float
    worst_case_time: float
    regret: float
    violation: float
    frontier_gap: float


def score(
    policy: PolicyLike,
    scenario: ScenarioLike,
    target: str | int | None = None,
    *,
    observation: str = "vertex",
    objective: str = "expected",
) -> Score:
    """Score a policy exactly. Calls with the same `Scenario` object or built-in name share their solves.

    Args:
        policy: A stable-baselines3 model, a table, or a function from an observation to probabilities.
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: The kind that a function expects: "vertex", "moves", "moves-with-risks" or "features".
        objective: "expected" scores in `SwarmGym/Deploy-v0`, and "on-time" in `SwarmGym/OnTime-v0`.

    Returns:
        The policy's figures, and its distance from that objective's optimum.

    Raises:
        ScenarioError: If the policy does not fit the scenario or the objective.
        InfeasibleError: If no policy can keep the expected time within the deadline.

    Example:
        >>> round(score(lambda observation: [0.5, 0.5], "two-routes").regret, 2)
        0.07
    """
    scenario = load_scenario(scenario)
    scorer = scorer_for(scenario.model(target), objective)
    table = policy_table(policy, scenario, target, observation=observation, clock=scorer.clock)
    return scorer.score(scorer.evaluate(table))


def scorer_for(model: Model, objective: str = "expected") -> "Scorer":
    check_choice("objective", objective, ENV_IDS)
    return _shared_scorer(model, objective)


@lru_cache(maxsize=8)
def _shared_scorer(model: Model, objective: str) -> "Scorer":
    if objective == "expected":
        return Scorer(model)
    from swarm_experiments.bench.on_time import OnTimeScorer  # It extends this module.

    return OnTimeScorer(model)


class Performance(NamedTuple):
    """What a policy achieves, whatever the optimum. `occupation` is the expected uses of each move."""

    success_probability: float
    failure_probability: float
    expected_time: float
    worst_case_time: float
    occupation: Floats


class _FrontierPoint(NamedTuple):
    deadline: float
    success: float
    gap: float
    price: float

    def upper_bound(self, deadline: float) -> float:
        return self.success + self.gap + self.price * (deadline - self.deadline)


class Scorer:
    """Scores the policies of one model, and remembers the points of the frontier that it has solved for.

    Curves, tables and reports know an objective only through this class.
    """

    objective = "expected"
    clock: Clock | None = None

    def __init__(self, model: Model) -> None:
        self.model = model
        self.optimum = solve_model(model, objective=self.objective)
        self._points: list[_FrontierPoint] = []
        # No best route visits a vertex twice, so more time than this is of no use.
        slowest = np.maximum.reduceat(model.time, np.unique(model.offsets)[:-1])
        self._ample_time = (1 + model.ratio) * float(slowest.sum())

    @cached_property
    def rule(self) -> Performance:
        """What `shortest-route`, the rule that learns nothing, achieves."""
        return self.evaluate(route_policy(self.model, self.clock))

    def evaluate(self, policy: Policy) -> Performance:
        if policy.clock is not None:
            raise ScenarioError("policy: it is for SwarmGym/OnTime-v0; score it with objective='on-time'")
        evaluation = evaluate_model(self.model, policy)
        return Performance(*(getattr(evaluation, name) for name in Performance._fields))

    def score(self, evaluation: Performance) -> Score:
        return self.score_figures(
            evaluation.success_probability,
            evaluation.failure_probability,
            evaluation.expected_time,
            evaluation.worst_case_time,
        )

    def score_figures(self, success: float, failure: float, expected_time: float, worst_time: float) -> Score:
        deadline = self.model.deadline
        excess = max(worst_time - deadline, 0.0)
        return Score(
            success_probability=success,
            failure_probability=failure,
            expected_time=expected_time,
            worst_case_time=worst_time,
            regret=self.optimum.success_probability - success,
            violation=excess / deadline if deadline else (math.inf if excess else 0.0),
            # The policy itself meets that deadline, so only rounding could put it above the frontier.
            frontier_gap=max(self.best_success(worst_time) - success, 0.0),
        )

    def best_success(self, deadline: float) -> float:
        """The optimum for a deadline that some policy meets, which may be infinite."""
        deadline = min(deadline, self._ample_time)
        place = bisect.bisect_left(self._points, (deadline,))
        neighbours = self._points[max(place - 1, 0) : place + 1]
        if neighbours and neighbours[-1].deadline == deadline:
            return neighbours[-1].success
        if place > 0:
            # The frontier rises and is concave: it lies above its chords and below its tangents.
            lower = np.interp(deadline, [p.deadline for p in neighbours], [p.success for p in neighbours])
            if min(point.upper_bound(deadline) for point in neighbours) - lower <= _SETTLED:
                return float(lower)
        point = self._solve(deadline)
        bisect.insort(self._points, point)
        return point.success

    def _solve(self, deadline: float) -> _FrontierPoint:
        try:
            solution = solve_model(dataclasses.replace(self.model, deadline=deadline))
        except InfeasibleError as error:
            # The quickest policy's own time can fall short of the smallest deadline by rounding.
            if error.smallest_deadline is None or error.smallest_deadline <= deadline:
                raise
            return self._solve(error.smallest_deadline)
        return _FrontierPoint(deadline, solution.success_probability, solution.gap, solution.time_price)
