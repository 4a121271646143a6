"""The studies of one robot, on a scenario with one target. An infeasible row lacks its results."""

import math

import numpy as np
from scipy.special import rel_entr

from swarm_experiments.paper.setting import MAIN_DEADLINE, TIGHT_DEADLINE, TRIALS, Row, as_in_paper
from swarm_gym import Scenario
from swarm_solvers.errors import InfeasibleError
from swarm_solvers.swarm import Plan, simulate
from swarm_solvers.swarm.deployment import plan_from, solve_each_target

# The rows of the paper's tables.
_SAMPLE_SIZES = (100, 1000, 5000, 10_000)
_DEADLINES = (TIGHT_DEADLINE, MAIN_DEADLINE, 299)
_FACTORS = (0, 0.005, 0.0075, 0.01, 0.0125, 0.025, 0.25, 1)
# The paper samples once, which says little about the mean error.
_REPEATS = 20
# On a large map the paper's least factor saturates, so budgets in multiples of the deadline join them.
_BUDGETS = (0.1, 0.3, 1, 3)


def convergence(scenario: Scenario, rng: np.random.Generator) -> list[Row]:
    """How far the sampled failure rate is from the exact one: in one run as in the paper, and on average."""
    try:
        plan = _one_robot(as_in_paper(scenario, MAIN_DEADLINE, 1))
    except InfeasibleError as error:
        raise InfeasibleError(f"{error} (under the paper's delays of 50%)", error.smallest_deadline) from None
    exact = plan.failure_probability
    failed = ~simulate(plan, _REPEATS * max(_SAMPLE_SIZES), seed=rng).successes.reshape(_REPEATS, -1)
    rows: list[Row] = []
    for trials in _SAMPLE_SIZES:
        sampled = failed[:, :trials].mean(axis=1)
        errors = np.abs(sampled - exact) / (exact or math.nan)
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
    """Success and duration at three deadlines: the paper's six rows, then the exact times."""
    rows: list[Row] = []
    for paper_deadline in _DEADLINES:
        problem = as_in_paper(scenario, paper_deadline, 1)
        rows.append({"paper_deadline": paper_deadline, "deadline": problem.deadline})
        try:
            plan = _one_robot(problem)
        except InfeasibleError:
            continue
        [exact], sample = plan.evaluations.values(), simulate(plan, TRIALS, seed=rng)
        arrivals = sample.durations[sample.successes]
        rows[-1] |= {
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
    largest_budget = as_in_paper(scenario, MAIN_DEADLINE, 1).model().budget
    added = [multiple * scenario.deadline / largest_budget for multiple in _BUDGETS if largest_budget]
    rows: list[Row] = []
    for factor in sorted({*_FACTORS, *(factor for factor in added if factor < 1)}):
        rows.append({"factor": float(factor), "budget": factor * largest_budget})
        try:
            plan = _one_robot(as_in_paper(scenario, MAIN_DEADLINE, factor))
        except InfeasibleError:
            continue
        sampled = simulate(plan, TRIALS, seed=rng).success_rate
        rows[-1] |= {"exact_success": plan.success_probability, "sampled_success": sampled}
    return rows


def _one_robot(scenario: Scenario) -> Plan:
    return plan_from(scenario, solve_each_target(scenario), "optimal", robots=1)
