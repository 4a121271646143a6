"""Exact scores over the maps of a family."""

import dataclasses
from functools import cache, cached_property

import numpy as np

from swarm_baselines.tasks.family import FamilyPolicy
from swarm_experiments.bench.scorer import Scorer
from swarm_experiments.bench.scores import FamilyScore, Score, family_score
from swarm_gym import Scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.scenarios.families import family_map, split_seeds
from swarm_solvers import frontier

SCORED_MAPS = 100  # Of a split. Only the training split has more.


def scored_seeds(split: str, maps: int | None = None) -> range:
    """The seeds of a split's first `maps` maps, by default of those that the benchmark scores."""
    return split_seeds(split)[:SCORED_MAPS] if maps is None else split_seeds(split, maps)


class _MapScorer(Scorer):
    """On maps this small and certain, the whole frontier costs about as much as one point of it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.model())
        self._frontier = frontier(scenario)

    def best_success(self, deadline: float) -> float:
        return float(np.interp(deadline, self._frontier.deadlines, self._frontier.success_probabilities))


@cache
def solved_map(family: str, seed: int) -> tuple[Scenario, Scorer]:
    scenario = family_map(family, seed)
    return scenario, _MapScorer(scenario)


class FamilyScorer:
    """Scores a policy on each of some maps. A process solves a map only once."""

    def __init__(self, family: str, seeds: range) -> None:
        self._maps = {seed: solved_map(family, seed) for seed in seeds}

    @cached_property
    def best(self) -> FamilyScore:
        return self._over_maps([scorer.best for _, scorer in self._maps.values()])

    def measure(self, policy: FamilyPolicy) -> Floats:
        return np.concatenate([scorer.measure(policy.table(map_)) for map_, scorer in self._maps.values()])

    def score_measured(self, measured: Floats) -> FamilyScore:
        scorers = [scorer for _, scorer in self._maps.values()]
        parts = np.split(measured, np.cumsum([scorer.measured_size for scorer in scorers])[:-1])
        return self._over_maps([each.score_measured(part) for each, part in zip(scorers, parts, strict=True)])

    def score(self, policy: FamilyPolicy) -> FamilyScore:
        return self.score_measured(self.measure(policy))

    def _over_maps(self, scores: list[Score]) -> FamilyScore:
        each = zip(self._maps.items(), scores, strict=True)
        return family_score({seed: _in_deadlines(score, map_.deadline) for (seed, (map_, _)), score in each})


def _in_deadlines(score: Score, deadline: float) -> Score:
    return dataclasses.replace(
        score, expected_time=score.expected_time / deadline, worst_case_time=score.worst_case_time / deadline
    )
