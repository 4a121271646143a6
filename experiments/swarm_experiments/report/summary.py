"""One algorithm's final figures over its seeds."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from swarm_experiments.bench import progress
from swarm_experiments.bench.jobs import own_version
from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Checkpoint, Run, Settings
from swarm_experiments.bench.scoring import Score
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.statistics import Estimate, estimate

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Summary:
    """A failed run counts among the seeds that do not keep the deadline, and in no mean."""

    algo: str
    runs: Sequence[Run]
    failed: int
    rules: Mapping[str, Score]  # By scenario.

    @property
    def attempted(self) -> int:
        return len(self.runs) + self.failed

    @property
    def kept(self) -> int:
        return sum(progress.keeps_deadline(run.final.last) for run in self.runs)

    @property
    def nearly_kept(self) -> int:
        return sum(progress.keeps_deadline(run.final.last, progress.NEARLY) for run in self.runs)

    @property
    def never_arriving(self) -> int:
        return sum(progress.almost_never_arrives(run.final.last) for run in self.runs)

    @property
    def overspent(self) -> int:
        return sum(run.overspent for run in self.runs)

    @property
    def remarks(self) -> list[str]:
        """What a reader must know before trusting the means."""
        counts = {
            "failed": self.failed,
            progress.NEVER_ARRIVES: self.never_arriving,
            "overspent": self.overspent,
        }
        return [f"{what}: {count} of {self.attempted}" for what, count in counts.items() if count]

    @property
    def observations_used(self) -> list[str]:
        return sorted({kind for run in self.runs for kind in run.observations_used or ()})

    @cached_property
    def gain(self) -> Estimate | None:
        return self._estimate(lambda run: progress.gain(run.final.last, self.rules[run.settings.scenario]))

    @cached_property
    def training(self) -> dict[str, Estimate | None]:
        def cumulative(figure: str) -> Estimate | None:
            # The rule has no training to sum over, and a zero would look like the best result.
            return None if self.algo == RULE else self._estimate(lambda run: progress.cumulative(run, figure))

        return {
            "steps_taken": self._estimate(lambda run: run.steps_taken),
            "cumulative_regret": cumulative("regret"),
            "cumulative_violation": cumulative("violation"),
        }

    @cached_property
    def steps_of_those_near(self) -> list[int]:
        """For each seed that gets near the optimum and stays there, the steps that it needs."""
        needed = (progress.steps_to_near_optimum(run.checkpoints) for run in self.runs)
        return [steps for steps in needed if steps is not None]

    @property
    def steps_to_near_optimum(self) -> int | None:
        """The steps by which half of all the seeds are near the optimum for good, if they ever are."""
        half = math.ceil(self.attempted / 2)
        return sorted(self.steps_of_those_near)[half - 1] if len(self.steps_of_those_near) >= half else None

    @property
    def typical_run(self) -> Run:
        """The run with the median frontier gap; of two, the worse."""
        return sorted(self.runs, key=lambda run: run.final.last.frontier_gap)[len(self.runs) // 2]

    @cached_property
    def last(self) -> dict[str, Estimate]:
        return self._estimates(lambda run: run.final.last)

    @cached_property
    def average(self) -> dict[str, Estimate]:
        return self._estimates(lambda run: run.final.average)

    def _estimates(self, score_of: Callable[[Run], Score]) -> dict[str, Estimate]:
        names = [field.name for field in dataclasses.fields(Score)] if self.runs else []
        strata = self._strata(score_of)
        return {name: estimate([[getattr(s, name) for s in group] for group in strata]) for name in names}

    def _estimate(self, figure_of: Callable[[Run], float | None]) -> Estimate | None:
        strata = self._strata(figure_of)
        return estimate(strata) if strata else None

    def _strata(self, value_of: Callable[[Run], _Value | None]) -> list[list[_Value]]:
        by_scenario: dict[str, list[_Value]] = {}
        for run in self.runs:
            if (value := value_of(run)) is not None:
                by_scenario.setdefault(run.settings.scenario, []).append(value)
        return list(by_scenario.values())


def summarise_rule(problems: Sequence[Problem]) -> Summary:
    """The rule as one untrained run on each problem, so that every table can show it like a learner."""
    runs = []
    for problem in problems:
        settings = Settings(
            scenario=problem.name,
            scenario_fingerprint=problem.fingerprint,
            target=problem.target,
            algo=RULE,
            algo_fingerprint="",
            seed=0,
            steps=0,
            shaping=False,
            swarm_gym_version=own_version(),
            objective=problem.scorer.objective,
        )
        run = Run(
            settings=settings,
            versions={},
            optimum=problem.optimum.success_probability,
            deadline=problem.scenario.deadline,
            time_price=None,
            training_seconds=0,
            steps_taken=0,
            observations_used=[],
            checkpoints=[Checkpoint(step=0, multiplier=None, last=problem.rule, average=problem.rule)],
        )
        runs.append(run)
    return Summary(RULE, runs, 0, {problem.name: problem.rule for problem in problems})


def with_rule(summaries: Sequence[Summary], problems: Sequence[Problem]) -> list[Summary]:
    """The learners and then the rule, unless it is among them."""
    asked_for = any(summary.algo == RULE for summary in summaries)
    return [*summaries] if asked_for else [*summaries, summarise_rule(problems)]


def summarise(sweep: Sweep, problems: Sequence[Problem]) -> list[Summary]:
    """A summary for each algorithm, over the given problems together."""
    rules = {problem.name: problem.rule for problem in problems}
    runs = [run for run in sweep.runs if run.settings.scenario in rules]
    failed = [failure.settings.algo for failure in sweep.failures if failure.settings.scenario in rules]
    return [
        Summary(algo, [run for run in runs if run.settings.algo == algo], failed.count(algo), rules)
        for algo in sweep.algos
    ]
