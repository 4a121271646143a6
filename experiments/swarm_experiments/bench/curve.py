"""A run's learning curve: the exact score of each checkpoint, and of the average of those so far."""

import math
from typing import Any

import numpy as np

from swarm_experiments.bench.results import Checkpoint
from swarm_experiments.bench.scorer import Scorer
from swarm_experiments.bench.scores import figures, plain_score
from swarm_gym import ScenarioError
from swarm_gym.core.arrays import Floats


class Curve:
    """Checkpoints in order of their steps. Each counts in the average for the steps since the one before.

    The average is that of occupation measures: the policy that picks one checkpoint at the start of each
    episode. Averaging action probabilities would give a different, and often worse, policy.
    """

    def __init__(self, scorer: Scorer) -> None:
        self.checkpoints: list[Checkpoint] = []
        self.policy: Any = None  # That of the last checkpoint.
        self._scorer = scorer
        self._last_measured: Floats = np.empty(0)
        self._sums: Floats = np.zeros(1)  # Of the measurements, weighted by their steps.
        self._sums_before_last = self._sums

    @property
    def step(self) -> int:
        return self.checkpoints[-1].step if self.checkpoints else 0

    def add(self, step: int, policy: Any, multiplier: float | None) -> None:
        """Score a checkpoint. A second one at the same step replaces the first."""
        if step < self.step:
            raise ScenarioError(f"report: step must be at least {self.step}, not {step}")
        if multiplier is not None and not math.isfinite(multiplier):
            raise ScenarioError(f"report: multiplier must be finite, not {multiplier}, at step {step}")
        self._append(step, self._scorer.measure(policy), multiplier)
        self.policy = policy

    def finish(self, budget: int, policy: Any, steps_taken: int = 0) -> None:
        """End with the policy that the learner returned, unless that was also its last report.

        A policy that was never reported counts as having used the whole budget of steps. The curve never ends
        before the steps that the run took, whatever it reported.
        """
        measured = self._scorer.measure(policy)
        self.policy = policy
        if np.array_equal(measured, self._last_measured):
            if steps_taken > self.step:
                self._append(steps_taken, measured, self.checkpoints[-1].multiplier)
            return
        end = max(budget, steps_taken, self.step)
        multiplier = None
        if self.checkpoints and end == self.step:
            multiplier = self.checkpoints[-1].multiplier
        self._append(end, measured, multiplier)

    def _append(self, step: int, measured: Floats, multiplier: float | None) -> None:
        if self.checkpoints and step == self.step:
            self.checkpoints.pop()
            self._sums = self._sums_before_last
        last = self._scorer.score_measured(measured)
        self._last_measured = measured
        self._sums_before_last = self._sums
        if step > self.step:  # No steps times an infinite time would be NaN.
            self._sums = self._sums + (step - self.step) * measured
        average = last
        if self.step > 0:
            average = self._scorer.score_measured(self._sums / step)
        checkpoint = Checkpoint(
            step=step,
            multiplier=multiplier,
            last=plain_score(last),
            average=plain_score(average),
            kept=figures(last).get("kept"),
        )
        self.checkpoints.append(checkpoint)
