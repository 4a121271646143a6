"""A run's learning curve: the exact score of each checkpoint, and of the average of those so far."""

import math

import numpy as np

from swarm_experiments.bench.results import Checkpoint
from swarm_experiments.bench.scoring import Score, Scorer
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Floats


class Curve:
    """Checkpoints in order of their steps. Each counts in the average for the steps since the one before.

    The average is that of occupation measures: the policy that picks one checkpoint at the start of each
    episode. Averaging action probabilities would give a different, and often worse, policy.
    """

    def __init__(self, scorer: Scorer) -> None:
        self.checkpoints: list[Checkpoint] = []
        self.policy: Policy | None = None
        self._scorer = scorer
        # Step-weighted sums of success, failure, expected time, and then the uses of each move.
        self._sums = self._sums_before_last = np.zeros(3 + scorer.model.move_count)

    @property
    def step(self) -> int:
        return self.checkpoints[-1].step if self.checkpoints else 0

    def add(self, step: int, policy: Policy, multiplier: float | None) -> None:
        """Score a checkpoint. A second one at the same step replaces the first."""
        if step < self.step:
            raise ScenarioError(f"report: step must be at least {self.step}, not {step}")
        if multiplier is not None and not math.isfinite(multiplier):
            raise ScenarioError(f"report: multiplier must be finite, not {multiplier}, at step {step}")
        if self.checkpoints and step == self.step:
            self.checkpoints.pop()
            self._sums = self._sums_before_last
        evaluation = self._scorer.evaluate(policy)
        last = self._scorer.score(evaluation)
        self._sums_before_last = self._sums
        if step > self.step:
            figures = [last.success_probability, last.failure_probability, last.expected_time]
            self._sums = self._sums + (step - self.step) * np.append(figures, evaluation.occupation)
        average = self._average(self._sums / step) if self.step > 0 else last
        self.checkpoints.append(Checkpoint(step=step, multiplier=multiplier, last=last, average=average))
        self.policy = policy

    def finish(self, steps: int, policy: Policy, steps_taken: int = 0) -> None:
        """End with the policy that the learner returned, unless that was also its last report.

        The curve never ends before the steps that the run took, whatever it reported.
        """
        reported = self.policy is not None and _same(self.policy, policy)
        if not reported or steps_taken > self.step:
            end = max(0 if reported else steps, steps_taken, self.step)
            self.add(end, policy, self.checkpoints[-1].multiplier if reported or self.step == end else None)

    def _average(self, means: Floats) -> Score:
        model = self._scorer.model
        success, failure, time = means[:3].tolist()
        uncertain = model.budget > 0 and math.isfinite(time)
        worst = worst_time(model, slice(None), means[3:]) if uncertain else time
        return self._scorer.score_figures(success, failure, time, worst)


def _same(one: Policy, other: Policy) -> bool:
    if one.clock is None and other.clock is None:
        return np.array_equal(one.probabilities, other.probabilities)
    # With a clock, the whole table may be too large to build.
    return np.array_equal(one.actions, other.actions) and np.array_equal(one.weights, other.weights)
