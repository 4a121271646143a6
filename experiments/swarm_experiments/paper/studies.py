"""The paper's studies as tables, with its settings carried over to another graph.

A row whose case is infeasible lacks its results, or has None for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import rel_entr

from swarm_gym import Scenario, ScenarioError, Uncertainty
from swarm_gym.core.clock import usable_time
from swarm_gym.core.shortest_paths import quickest_paths
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers import InfeasibleError, Solution
from swarm_solvers.swarm import Plan, TeamPlan, assign, simulate, smallest_team
from swarm_solvers.swarm.convoy import planning as convoys
from swarm_solvers.swarm.fixed.plan import failure_chances
from swarm_solvers.swarm.fixed.planning import plan_for_success, plan_for_team, solve_each_target
from swarm_solvers.swarm.simulation import quick_trials

Row = dict[str, float | int | None]

# The paper's deadlines, its largest delay as a share of a move's time, and its trials.
_MAIN_DEADLINE = 237
_TIGHT_DEADLINE = 175
_DELAY_RATIO = 0.5
_TRIALS = 1000

# The rows of its tables for one robot.
_SAMPLE_SIZES = (100, 1000, 5000, 10_000)
_ROBOT_DEADLINES = (_TIGHT_DEADLINE, _MAIN_DEADLINE, 299)
_FACTORS = (0, 0.005, 0.0075, 0.01, 0.0125, 0.025, 0.25, 1)
# The paper samples once, which says little about the mean error.
_REPEATS = 20
# On a large map the paper's least factor saturates, so budgets in multiples of the deadline join them.
_BUDGETS_IN_DEADLINES = (0.1, 0.3, 1, 3)

# Its settings for teams. What it calls optimised assignment is "relaxed".
WANTED_SUCCESS = 0.8
METHODS = ("random", "relaxed", "optimal")
_TEAM_DEADLINES = (20, 51, 82, 113, 144, _TIGHT_DEADLINE, 206, _MAIN_DEADLINE, 268, 299)
_TEAM_FACTOR = 0.25
# Beyond the paper: only arrivals by the deadline count, with fixed assignment or in convoys.
_ON_TIME_METHODS = ("on_time", "convoy")
# A curve of success against team size has at most so many points, and ends at most here.
_MOST_POINTS = 60
_LARGEST_TEAM = 10**12


def as_in_paper(scenario: Scenario, paper_deadline: int, factor: float) -> Scenario:
    """The scenario with the paper's uncertainty. Its own deadline stands for the paper's main one."""
    return scenario.replace(
        deadline=scenario.deadline * (paper_deadline / _MAIN_DEADLINE),
        uncertainty=Uncertainty(_DELAY_RATIO, factor=factor),
    )


# The studies of one robot, each on a scenario with one target.


def convergence(scenario: Scenario, rng: np.random.Generator) -> list[Row]:
    """How far the sampled failure rate is from the exact one: in one run as in the paper, and on average."""
    try:
        plan = _plan_one_robot(as_in_paper(scenario, _MAIN_DEADLINE, factor=1))
    except InfeasibleError as error:
        message = f"{error} (under the paper's delays of {_DELAY_RATIO:.0%})"
        raise InfeasibleError(message, error.smallest_deadline) from None
    exact = plan.failure_probability
    simulation = simulate(plan, _REPEATS * max(_SAMPLE_SIZES), seed=rng)
    failed = ~simulation.successes.reshape(_REPEATS, -1)

    rows: list[Row] = []
    for trials in _SAMPLE_SIZES:
        sampled = failed[:, :trials].mean(axis=1)
        errors = np.abs(sampled - exact) / exact if exact > 0 else np.full(_REPEATS, math.nan)
        divergences = rel_entr(sampled, exact) + rel_entr(1 - sampled, plan.success_probability)
        rows.append(
            {
                "trials": trials,
                "exact_failure": exact,
                "sampled_failure": float(sampled[0]),
                "error": float(errors[0]),
                "kl": float(divergences[0]),
                "mean_error": float(errors.mean()),
                "mean_kl": float(divergences.mean()),
            }
        )
    return rows


def fulfilment(scenario: Scenario, rng: np.random.Generator) -> list[Row]:
    """Success and duration at three deadlines: the paper's six figures, then the exact times."""
    rows = []
    for paper_deadline in _ROBOT_DEADLINES:
        problem = as_in_paper(scenario, paper_deadline, factor=1)
        row: Row = {"paper_deadline": paper_deadline, "deadline": problem.deadline}
        rows.append(row)
        try:
            plan = _plan_one_robot(problem)
        except InfeasibleError:
            continue
        [exact] = plan.evaluations.values()
        sample = simulate(plan, _TRIALS, seed=rng)
        arrivals = sample.durations[sample.successes]
        row |= {
            "exact_success": exact.success_probability,
            "sampled_success": sample.success_rate,
            "time_mean": sample.mean_duration,
            "time_std": float(sample.durations.std()),
            "success_time_mean": float(arrivals.mean()) if len(arrivals) else None,
            "success_time_std": float(arrivals.std()) if len(arrivals) else None,
            "exact_time_mean": exact.expected_time,
            "exact_success_time_mean": exact.success_time_mean,
            "exact_worst_case_time": exact.worst_case_time,
        }
    return rows


def sensitivity(scenario: Scenario, rng: np.random.Generator) -> list[Row]:
    """Success against the factor of uncertainty."""
    largest_budget = as_in_paper(scenario, _MAIN_DEADLINE, factor=1).model().budget
    factors = set(_FACTORS)
    for multiple in _BUDGETS_IN_DEADLINES:
        budget = multiple * scenario.deadline
        if budget < largest_budget:
            factors.add(budget / largest_budget)

    rows = []
    for factor in sorted(factors):
        row: Row = {"factor": float(factor), "budget": factor * largest_budget}
        rows.append(row)
        try:
            plan = _plan_one_robot(as_in_paper(scenario, _MAIN_DEADLINE, factor))
        except InfeasibleError:
            continue
        row["exact_success"] = plan.success_probability
        row["sampled_success"] = simulate(plan, _TRIALS, seed=rng).success_rate
    return rows


def _plan_one_robot(scenario: Scenario) -> Plan:
    return plan_for_team(scenario, solve_each_target(scenario), robots=1)


# The studies of teams.


@dataclass(frozen=True)
class Case:
    """One deadline, solved for every target. There are no solutions if it is infeasible for any."""

    paper_deadline: int
    scenario: Scenario
    solutions: dict[str, Solution]

    def labels(self) -> Row:
        """The first cells of its rows."""
        return {"paper_deadline": self.paper_deadline, "deadline": self.scenario.deadline}

    def success(self, robots: int, method: str) -> float | None:
        """The exact success of a team under one of `METHODS`."""
        if not self.solutions:
            return None
        return assign(failure_chances(self.solutions), robots, method).success_probability

    def team_needed(self, method: str) -> int | None:
        """The smallest team for `WANTED_SUCCESS` under one of `METHODS`, if any is large enough."""
        if not self.solutions:
            return None
        try:
            return smallest_team(failure_chances(self.solutions), WANTED_SUCCESS, method)
        except InfeasibleError:
            return None

    def smallest_plan(self, method: str) -> TeamPlan | None:
        """That team's plan. None if no team is large enough, or convoys are over their limits."""
        if method in METHODS:
            robots = self.team_needed(method)
            return None if robots is None else plan_for_team(self.scenario, self.solutions, robots, method)
        solutions = self._on_time_solutions
        if not solutions:
            return None
        try:
            if method == "convoy":
                return convoys.plan_for_success(self.scenario, solutions, WANTED_SUCCESS)
            return plan_for_success(self.scenario, solutions, WANTED_SUCCESS)
        except (InfeasibleError, ScenarioError):
            return None

    @cached_property
    def _on_time_solutions(self) -> dict[str, Solution]:
        """There are none if even top speed is late for some target, which is far quicker to find out."""
        for target in self.scenario.targets:
            model = self.scenario.model(target)
            quickest_times, _ = quickest_paths(model)
            if quickest_times[model.start] > usable_time(model) * (1 + TIME_TOLERANCE):
                return {}
        return solve_each_target(self.scenario, objective="on-time")


def solve_cases(scenario: Scenario) -> list[Case]:
    """A case for each of the paper's deadlines for teams."""
    cases = []
    for paper_deadline in _TEAM_DEADLINES:
        problem = as_in_paper(scenario, paper_deadline, _TEAM_FACTOR)
        try:
            solutions = solve_each_target(problem)
        except InfeasibleError:
            solutions = {}
        cases.append(Case(paper_deadline, problem, solutions))
    return cases


def team_success(cases: Sequence[Case]) -> list[Row]:
    """Exact success for teams from one robot a target to twice what the tightest deadline needs."""
    smallest = len(cases[0].scenario.targets)
    largest = 4 * smallest
    for case in cases:
        needed = case.team_needed("random")
        if needed is not None:
            largest = max(largest, 2 * needed)
    points = np.geomspace(smallest, min(largest, _LARGEST_TEAM), _MOST_POINTS)
    sizes = np.unique(np.rint(points).astype(np.int64)).tolist()

    rows = []
    for case in cases:
        for robots in sizes:
            successes = {method: case.success(robots, method) for method in METHODS}
            rows.append({**case.labels(), "robots": robots, **successes})
    return rows


def team_sizes(cases: Sequence[Case], rng: np.random.Generator) -> list[Row]:
    """The smallest team for `WANTED_SUCCESS`, with that team's exact and sampled success."""
    rows = [case.labels() for case in cases]
    # The paper's methods draw first, so that their samples do not depend on the others.
    for methods in (METHODS, _ON_TIME_METHODS):
        for case, row in zip(cases, rows, strict=True):
            for method in methods:
                robots, exact, sampled = _team_figures(case.smallest_plan(method), rng)
                row |= {f"{method}_robots": robots, f"{method}_exact": exact, f"{method}_sampled": sampled}
    return rows


def _team_figures(
    plan: TeamPlan | None, rng: np.random.Generator
) -> tuple[int | None, float | None, float | None]:
    """A plan's team, its exact success and, unless the team is too large to simulate, its sampled success."""
    if plan is None:
        return None, None, None
    trials = quick_trials(plan)
    sampled = simulate(plan, trials, seed=rng).success_rate if trials else None
    return plan.team_size, plan.success_probability, sampled
