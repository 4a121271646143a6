"""The weighted parts of a problem, and the score that is their mean."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swarm_experiments.bench.scorer import ModelScorer, Scorer, scorer_for
from swarm_experiments.bench.scores import Score, mean_score, weighted_mean
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import check_number


@dataclass(frozen=True)
class Part:
    """One model on which a policy is scored.

    Attributes:
        label: What tables and pictures call it.
        scenario: The map.
        target: The goal on that map.
        scorer: Holds the model and its optimum.
        weight: How much it counts among the problem's parts.
    """

    label: str
    scenario: Scenario
    target: str
    scorer: ModelScorer
    weight: float = 1.0

    @classmethod
    def solve(
        cls,
        label: str,
        scenario: Scenario,
        target: str | None = None,
        *,
        objective: str = "expected",
        weight: float = 1.0,
    ) -> "Part":
        """The part for a scenario's target, by default its first."""
        check_number("weight", weight, positive=True)
        scorer = scorer_for(scenario.model(target), objective)
        if target is None:
            target = scenario.targets[0]
        return cls(label, scenario, target, scorer, weight)


class MeanScorer(Scorer):
    """Scores a policy on every part, and takes the weighted mean.

    Args:
        parts: The parts. Their deadlines differ, so each one's times are counted in its own deadlines.
        table: Gives the table that a policy follows on a part.
    """

    def __init__(self, parts: Sequence[Part], table: Callable[[Any, Part], Policy]) -> None:
        labels = Counter(part.label for part in parts)
        for part in parts:
            if labels[part.label] > 1:
                raise ScenarioError(f"two parts of the problem are called {part.label!r}")
            if part.scorer.model.deadline == 0:
                raise ScenarioError(f"{part.label}: a mean counts times in deadlines, so none may be 0")
        self.parts = parts
        self._table = table

    @cached_property
    def best(self) -> Score:
        return self.combine([in_deadlines(part.scorer.best, part) for part in self.parts])

    @property
    def clock_loss(self) -> float:
        losses = [part.scorer.clock_loss for part in self.parts]
        return weighted_mean(losses, [part.weight for part in self.parts])

    def measure(self, policy: Any) -> Floats:
        return np.concatenate([part.scorer.measure(self._table(policy, part)) for part in self.parts])

    def score_measured(self, measured: Floats) -> Score:
        return self.combine(self.score_parts(measured))

    def score_parts(self, measured: Floats) -> list[Score]:
        """The score on each part, for what `measure` gave."""
        scores = []
        start = 0
        for part in self.parts:
            end = start + part.scorer.measured_size
            score = part.scorer.score_measured(measured[start:end])
            scores.append(in_deadlines(score, part))
            start = end
        return scores

    def combine(self, scores: Sequence[Score]) -> Score:
        """The score of the whole, from those of the parts."""
        return mean_score(scores, [part.weight for part in self.parts])


def in_deadlines(score: Score, part: Part) -> Score:
    """A part's score with its times in units of the part's deadline."""
    deadline = part.scorer.model.deadline
    return dataclasses.replace(
        score,
        expected_time=score.expected_time / deadline,
        worst_case_time=score.worst_case_time / deadline,
        time_error=score.time_error / deadline,
    )
