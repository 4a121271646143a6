"""A family of maps as the problem of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from swarm_baselines.tasks.family import FAMILY_OBSERVATIONS, FamilyPolicy, FamilyTask
from swarm_experiments.bench.family_scorer import FamilyScorer, scored_seeds, solved_map
from swarm_experiments.bench.problems import Assessment, Problem, fingerprint
from swarm_experiments.bench.results import MapScore, Settings, digest, map_file
from swarm_experiments.bench.scores import Score, worst_maps
from swarm_gym.scenarios.families import SPLITS, family_map, split_seeds


@dataclass(frozen=True, eq=False)
class FamilyProblem(Problem):
    """Checkpoints are scored on the validation maps. Only the final policy meets the other splits."""

    training_maps: int | None
    scored: Mapping[str, range]  # The seeds that are scored, by split.

    kind = "family"
    default_observation = FAMILY_OBSERVATIONS[0]

    @cached_property
    def identity(self) -> dict[str, Any]:
        tested = [fingerprint(family_map(self.name, seed)) for seed in self.scored["test"]]
        return {
            "scenario_fingerprint": digest(tested),
            "target": None,
            "family": True,
            "training_maps": self.training_maps,
        }

    @property
    def deadline(self) -> float:
        return 1.0  # A `FamilyScore` has its times in deadlines.

    @cached_property
    def scorer(self) -> FamilyScorer:
        return self._scorer_of("validation")

    @cached_property
    def optimum(self) -> Score:
        return self._scorer_of("test").best

    def task(self, settings: Settings, **arguments: Any) -> FamilyTask:
        return FamilyTask(
            self.name, observation=settings.observation, training_maps=self.training_maps, **arguments
        )

    def assess(self, policy: FamilyPolicy) -> Assessment:
        scores, unscored = {}, {}
        for split in self.scored:
            try:
                scores[split] = self._scorer_of(split).score(policy)
            except Exception as error:
                if split != "large":
                    raise
                # A network for graphs of a fixed size cannot read these, and its run counts all the same.
                unscored[split] = f"{type(error).__name__}: {error}"
        maps = [
            MapScore(split=split, seed=seed, score=score)
            for split, over_maps in scores.items()
            for seed, score in over_maps.maps.items()
        ]
        worst = {seed: solved_map(self.name, seed)[0] for seed in worst_maps(scores["test"])}
        tables = {map_file(seed): policy.table(map_).used_on(map_) for seed, map_ in worst.items()}
        return Assessment(tables, {"maps": maps, "unscored": unscored})

    def _scorer_of(self, split: str) -> FamilyScorer:
        return FamilyScorer(self.name, self.scored[split])


def pose_family(name: str, training_maps: int | None = None) -> FamilyProblem:
    scored = {split: scored_seeds(split) for split in SPLITS}
    scored["train"] = scored["train"][: len(split_seeds("train", training_maps))]
    return FamilyProblem(name, "expected", training_maps, scored)
