"""Exact scores of a team whose robots act on their own observations.

Such robots are independent. If robot i fails with the chance f_i, the team covers all targets with

    prod over targets j of (1 - prod over the robots i of j of f_i).

The optimum is that of `deploy`: each robot follows its target's optimal policy, and the split is optimal.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from swarm_baselines.tables.team import MOST_ROBOTS, TeamPolicy
from swarm_experiments.bench.scorer import Performance, scorer_for
from swarm_experiments.bench.scores import Score, SquadScore, TeamScore, figures, lateness
from swarm_gym import Scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.core.team import check_team_size
from swarm_solvers import InfeasibleError
from swarm_solvers.swarm import assign
from swarm_solvers.swarm.coverage import log_coverage
from swarm_solvers.swarm.deployment import solve_each_target
from swarm_solvers.swarm.plan import failure_chances


class TeamScorer:
    def __init__(self, scenario: Scenario, robots: int, objective: str = "expected") -> None:
        check_team_size(robots, len(scenario.targets), MOST_ROBOTS)
        self._robots, self._deadline, self._on_time = robots, scenario.deadline, objective == "on-time"
        try:
            self.scorers = {goal: scorer_for(scenario.model(goal), objective) for goal in scenario.targets}
        except InfeasibleError:
            solve_each_target(scenario)  # Its error names the deadline that would suit all the targets.
            raise
        optima = {target: scorer.optimum for target, scorer in self.scorers.items()}
        self._optimum = assign(failure_chances(optima), robots)

    @cached_property
    def best(self) -> TeamScore:
        each = zip(self.scorers.items(), self._optimum.robots.tolist(), strict=True)
        squads = tuple(SquadScore(target, robots, scorer.best) for (target, scorer), robots in each)
        time = max(squad.score.expected_time for squad in squads)
        worst = max(squad.score.worst_case_time for squad in squads)
        success, failure = self._optimum.success_probability, self._optimum.failure_probability
        return TeamScore(success, failure, time, worst, 0.0, 0.0, 0.0, squads)

    def measure(self, policy: TeamPolicy) -> Floats:
        return self._measure(policy, self._evaluate(policy))

    def score_measured(self, measured: Floats) -> Score:
        success, failure = measured[:2].tolist()
        parts = zip(self.scorers.values(), np.split(measured[2:], len(self.scorers)), strict=True)
        slowest = [Performance.from_measured(scorer.model, part) for scorer, part in parts]
        time = max(each.expected_time for each in slowest)
        worst = max(each.worst_case_time for each in slowest)
        regret = self._optimum.success_probability - success
        if self._on_time:
            return Score(success, failure, time, worst, regret, 0.0, max(regret, 0.0))
        failures = [1 - scorer.best_success(worst) for scorer in self.scorers.values()]
        gap = max(assign(failures, self._robots).success_probability - success, 0.0)
        return Score(success, failure, time, worst, regret, lateness(worst, self._deadline), gap)

    def score(self, policy: TeamPolicy) -> TeamScore:
        performances = self._evaluate(policy)
        squads = tuple(
            SquadScore(squad.target, squad.robots, self.scorers[squad.target].score(performance))
            for squad, performance in zip(policy.squads, performances, strict=True)
        )
        return TeamScore(**figures(self.score_measured(self._measure(policy, performances))), squads=squads)

    def _evaluate(self, policy: TeamPolicy) -> list[Performance]:
        return [self.scorers[squad.target].evaluate(squad.policy) for squad in policy.squads]

    def _measure(self, policy: TeamPolicy, performances: Sequence[Performance]) -> Floats:
        """The team's chances of success and failure, and then the figures of each target's slowest robot."""
        missed, slowest = [], []
        for target in self.scorers:
            each = zip(policy.squads, performances, strict=True)
            own = [(squad.robots, performance) for squad, performance in each if squad.target == target]
            missed.append(math.prod(robot.failure_probability**count for count, robot in own))
            slowest.append(max((robot for _, robot in own), key=lambda robot: robot.worst_case_time))
        log_covered = log_coverage(np.array(missed), np.ones(len(missed), dtype=np.int64))
        chances = [math.exp(log_covered), -math.expm1(log_covered)]
        return np.concatenate([chances, *(robot.measured() for robot in slowest)])
