"""Sets `estimate` beside exact scores and plain sampling: python experiments/estimates.py --help

It trains a learner whose exact score is known, and estimates that score many times. Plain sampling gets the
same episodes on the same maps, and its standard error follows from the exact chances.
"""

import argparse
import math
from functools import cache
from statistics import fmean
from typing import Any

import gymnasium
import numpy as np

from swarm_baselines import FamilyTask, MapPolicy, Task, load_learner
from swarm_baselines.deep import SB3VecEnv
from swarm_experiments import FamilyScore, Score, estimate, score
from swarm_gym.scenarios.families import FAMILIES

COPIES = 250
CASES = [f"{problem}:pid-lag" for problem in ("office", *FAMILIES)]
COLUMNS = [
    "problem",
    "learner",
    "exact",
    "mean miss",
    "spread",
    "stated error",
    "within 2 errors",
    "plain error",
    "ratio",
]


def plain_error(exact: Score, episodes: int) -> float:
    parts = exact.maps.values() if isinstance(exact, FamilyScore) else [exact]
    variance = fmean(part.success_probability * part.failure_probability for part in parts)
    return math.sqrt(variance / episodes)


def trained(problem: str, algo: str, steps: int, seed: int) -> Any:
    learner: Any = load_learner(algo)
    if problem in FAMILIES:
        return learner(FamilyTask(problem, steps=steps, seed=seed))
    return learner(Task(problem, steps=steps, seed=seed, observation="moves"))


def agent_and_env(policy: Any, problem: str) -> tuple[Any, Any]:
    """A model acts as it is. A policy that reads whole maps becomes a function that draws from its tables."""
    if problem not in FAMILIES:
        return policy, SB3VecEnv(gymnasium.make_vec("SwarmGym/Deploy-v0", COPIES, scenario=problem))
    maps: dict[str, Any] = {"family": problem, "split": "test"}
    if not isinstance(policy, MapPolicy):
        return policy, SB3VecEnv(gymnasium.make_vec("SwarmGym/Procedural-v0", COPIES, **maps))
    env = gymnasium.make("SwarmGym/Procedural-v0", observation="vertex", **maps)
    table_for = cache(policy.policy_for)
    rng = np.random.default_rng(0)
    return lambda vertex: table_for(env.get_wrapper_attr("scenario").model()).sample(vertex, rng), env


def compare(case: str, steps: int, episodes: int, repeats: int, seed: int) -> list[str]:
    """One row of the table, for a case PROBLEM:ALGO."""
    problem, _, algo = case.partition(":")
    policy = trained(problem, algo, steps, seed)
    exact = score(policy, problem)
    agent, env = agent_and_env(policy, problem)

    found = [estimate(agent, env, episodes, seed=repeat) for repeat in range(repeats)]
    misses = np.array([each.success_probability - exact.success_probability for each in found])
    errors = np.array([each.success_error for each in found])
    plain = plain_error(exact, found[0].episodes)
    return [
        problem,
        algo,
        f"{exact.success_probability:.4f}",
        f"{misses.mean():+.5f}",
        f"{misses.std(ddof=1):.5f}",
        f"{errors.mean():.5f}",
        f"{np.sum(np.abs(misses) <= 2 * errors)} of {repeats}",
        f"{plain:.4f}",
        f"{plain / errors.mean():.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="each is PROBLEM:ALGO")
    parser.add_argument("--steps", type=int, default=1_000_000, help="of training")
    parser.add_argument("--episodes", type=int, default=1000, help="in each estimate")
    parser.add_argument("--repeats", type=int, default=20, help="how many estimates")
    parser.add_argument("--seed", type=int, default=0, help="of training")
    options = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|")
    print("|", " | ".join("---" for _ in COLUMNS), "|")
    for case in options.cases:
        row = compare(case, options.steps, options.episodes, options.repeats, options.seed)
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
