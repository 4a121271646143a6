"""The study of swarms: success against the team's size and the deadline, for each way to assign targets."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from swarm_experiments.paper.setting import MAIN_DEADLINE, TIGHT_DEADLINE, Row, as_in_paper
from swarm_gym import Scenario, ScenarioError
from swarm_gym.core.arrays import Floats
from swarm_gym.core.clock import usable_time
from swarm_gym.core.shortest_paths import quickest_paths
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.solution import Solution
from swarm_solvers.swarm import ConvoyPlan, Plan, assign, simulate, smallest_team
from swarm_solvers.swarm.convoy.planning import smallest_convoys
from swarm_solvers.swarm.deployment import plan_from, solve_each_target
from swarm_solvers.swarm.plan import failure_chances
from swarm_solvers.swarm.simulation import quick_trials

WANTED_SUCCESS = 0.8
# The paper's optimised assignment is "relaxed".
METHODS = ("random", "relaxed", "optimal")
# Beyond the paper: only arrivals by the deadline count, with fixed assignment or in convoys.
ON_TIME = ("on_time", "convoy")

# The paper's settings for swarms.
_DEADLINES = (20, 51, 82, 113, 144, TIGHT_DEADLINE, 206, MAIN_DEADLINE, 268, 299)
_FACTOR = 0.25
# Points on a curve of success against team size.
_MOST_SIZES = 60


@dataclass(frozen=True)
class Case:
    """One deadline, solved for every target. There are no solutions if it is infeasible for any."""

    paper_deadline: int
    scenario: Scenario
    solutions: dict[str, Solution]

    @property
    def failure_probabilities(self) -> Floats:
        return failure_chances(self.solutions)

    def labels(self) -> Row:
        return {"paper_deadline": self.paper_deadline, "deadline": self.scenario.deadline}

    def success(self, robots: int, method: str) -> float | None:
        if not self.solutions:
            return None
        return assign(self.failure_probabilities, robots, method).success_probability

    def team_needed(self, method: str) -> int | None:
        if not self.solutions:
            return None
        try:
            return smallest_team(self.failure_probabilities, WANTED_SUCCESS, method)
        except InfeasibleError:
            return None

    def smallest_plan(self, method: str) -> Plan | ConvoyPlan | None:
        """None if no team is large enough, or convoys are over their limits."""
        if method not in ON_TIME:
            robots = self.team_needed(method)
            return None if robots is None else plan_from(self.scenario, self.solutions, method, robots)
        if not (solutions := self._on_time_solutions):
            return None
        try:
            if method == "convoy":
                return smallest_convoys(self.scenario, solutions, WANTED_SUCCESS)
            robots = smallest_team(failure_chances(solutions), WANTED_SUCCESS)
        except (InfeasibleError, ScenarioError):
            return None
        return plan_from(self.scenario, solutions, "optimal", robots)

    @cached_property
    def _on_time_solutions(self) -> dict[str, Solution]:
        """There are none if even top speed is late for some target, which is far quicker to find out."""
        for model in map(self.scenario.model, self.scenario.targets):
            if quickest_paths(model)[0][model.start] > usable_time(model) * (1 + TIME_TOLERANCE):
                return {}
        return solve_each_target(self.scenario, objective="on-time")


def solve_cases(scenario: Scenario) -> list[Case]:
    cases = []
    for paper_deadline in _DEADLINES:
        problem = as_in_paper(scenario, paper_deadline, _FACTOR)
        try:
            cases.append(Case(paper_deadline, problem, solve_each_target(problem)))
        except InfeasibleError:
            cases.append(Case(paper_deadline, problem, {}))
    return cases


def team_sizes(cases: list[Case], rng: np.random.Generator) -> list[Row]:
    """The smallest team for `WANTED_SUCCESS`, with that team's exact and sampled success."""
    rows = [case.labels() for case in cases]
    for methods in METHODS, ON_TIME:
        for (case, row), method in product(zip(cases, rows, strict=True), methods):
            row |= dict.fromkeys([f"{method}_robots", f"{method}_exact", f"{method}_sampled"])
            if (plan := case.smallest_plan(method)) is not None:
                trials = quick_trials(plan)
                row[f"{method}_robots"] = plan.team_size
                row[f"{method}_exact"] = plan.success_probability
                row[f"{method}_sampled"] = simulate(plan, trials, seed=rng).success_rate if trials else None
    return rows


def team_success(cases: list[Case]) -> list[Row]:
    """Exact success for teams from one robot a target to twice what the tightest deadline needs."""
    fewest = len(cases[0].scenario.targets)
    needed = [case.team_needed("random") for case in cases]
    most = max(4 * fewest, 2 * max(filter(None, needed), default=0))
    sizes = np.unique(np.rint(np.geomspace(fewest, min(most, 10**12), _MOST_SIZES)).astype(np.int64)).tolist()
    return [
        {**case.labels(), "robots": robots, **{method: case.success(robots, method) for method in METHODS}}
        for case in cases
        for robots in sizes
    ]
