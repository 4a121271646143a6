"""A run's learning curve: the exact score of each checkpoint, and of the average of those so far."""

import math
from typing import Any

import numpy as np

from swarm_experiments.bench.results import Checkpoint
from swarm_experiments.bench.scorer import Judge
from swarm_experiments.bench.scores import FamilyScore, plain
from swarm_gym import ScenarioError
from swarm_gym.core.arrays import Floats


class Curve:
    """Checkpoints in order of their steps. Each counts in the average for the steps since the one before.

    The average is that of occupation measures: the policy that picks one checkpoint at the start of each
    episode. Averaging action probabilities would give a different, and often worse, policy.
    """

    def __init__(self, scorer: Judge) -> None:
        self.checkpoints: list[Checkpoint] = []
        self.policy: Any = None
        self._scorer = scorer
        self._last: Floats = np.empty(0)
        self._sums = self._sums_before_last = np.zeros(1)  # Of the measurements, weighted by their steps.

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

    def finish(self, steps: int, policy: Any, steps_taken: int = 0) -> None:
        """End with the policy that the learner returned, unless that was also its last report.

        The curve never ends before the steps that the run took, whatever it reported.
        """
        measured = self._scorer.measure(policy)
        reported = np.array_equal(measured, self._last)
        if not reported or steps_taken > self.step:
            end = max(0 if reported else steps, steps_taken, self.step)
            same = reported or (bool(self.checkpoints) and self.step == end)
            self._append(end, measured, self.checkpoints[-1].multiplier if same else None)
        self.policy = policy

    def _append(self, step: int, measured: Floats, multiplier: float | None) -> None:
        if self.checkpoints and step == self.step:
            self.checkpoints.pop()
            self._sums = self._sums_before_last
        last = self._scorer.score_measured(measured)
        self._last, self._sums_before_last = measured, self._sums
        if step > self.step:
            self._sums = self._sums + (step - self.step) * measured
        average = self._scorer.score_measured(self._sums / step) if self.step > 0 else last
        kept = last.kept if isinstance(last, FamilyScore) else None
        self.checkpoints.append(
            Checkpoint(step=step, multiplier=multiplier, last=plain(last), average=plain(average), kept=kept)
        )
