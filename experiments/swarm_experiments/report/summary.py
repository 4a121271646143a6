"""One algorithm's final figures over its seeds."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from swarm_experiments.bench import progress
from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Run
from swarm_experiments.bench.scores import FIGURES, NEARLY, FamilyScore, Score, TeamScore
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.statistics import Estimate, estimate
from swarm_gym.scenarios.families import SPLITS

_Value = TypeVar("_Value")
SPLIT_NAMES = tuple(SPLITS)
_GAPS = {"generalisation_gap": ("train", "test"), "size_gap": ("test", "large")}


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
    def kept(self) -> float:
        return sum(progress.share_kept(run.score) for run in self.runs)

    @property
    def nearly_kept(self) -> float:
        return sum(progress.share_kept(run.score, NEARLY) for run in self.runs)

    def out_of_all(self, kept: float) -> str:
        """`kept` or `nearly_kept` in words. A family's run counts with its share of the test maps."""
        if any(isinstance(rule, FamilyScore) for rule in self.rules.values()):
            return f"{kept / self.attempted:.0%}"
        return f"{kept:.0f} of {self.attempted}"

    @cached_property
    def by_split(self) -> dict[str, Estimate]:
        """The `split_figures` of a family's runs."""
        each = [split_figures(run) for run in self.runs]
        names = dict.fromkeys(name for figures in each for name in figures)
        return {name: estimate([[figures[name] for figures in each if name in figures]]) for name in names}

    @property
    def never_arriving(self) -> int:
        return sum(progress.almost_never_arrives(run.score) for run in self.runs)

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
            **Counter(f"no score on the {split} maps" for run in self.runs for split in run.unscored),
        }
        return [f"{what}: {count} of {self.attempted}" for what, count in counts.items() if count]

    @property
    def observations_used(self) -> list[str]:
        return sorted({kind for run in self.runs for kind in run.observations_used or ()})

    @cached_property
    def gain(self) -> Estimate | None:
        return self._estimate(lambda run: progress.gain(run.score, self.rules[run.settings.scenario]))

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
        return sorted(self.runs, key=lambda run: run.score.frontier_gap)[len(self.runs) // 2]

    @cached_property
    def last(self) -> dict[str, Estimate]:
        return self._estimates(lambda run: run.score)

    @cached_property
    def average(self) -> dict[str, Estimate]:
        return self._estimates(lambda run: run.final.average)

    def _estimates(self, score_of: Callable[[Run], Score]) -> dict[str, Estimate]:
        names = FIGURES if self.runs else ()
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


def summarise(sweep: Sweep, problems: Sequence[Problem]) -> list[Summary]:
    """A summary for each algorithm over the given problems together, and one for the rule if it is none."""
    of_rule = [sweep.rule(problem) for problem in problems]
    rules = {run.settings.scenario: run.score for run in of_rule}
    runs = [run for run in sweep.runs if run.settings.scenario in rules]
    failed = [failure.settings.algo for failure in sweep.failures if failure.settings.scenario in rules]
    summaries = [
        Summary(algo, [run for run in runs if run.settings.algo == algo], failed.count(algo), rules)
        for algo in sweep.algos
    ]
    return summaries if RULE in sweep.algos else [*summaries, Summary(RULE, of_rule, 0, rules)]


def split_figures(run: Run) -> dict[str, float]:
    """A family run's figures on each split, and how much regret it gains from one split to the next."""
    found = {
        f"{split}_{name}": getattr(score, name)
        for split, score in run.splits.items()
        for name in ("regret", "worst_tenth_regret", "violation", "kept")
    }
    for gap, (before, after) in _GAPS.items():
        if before in run.splits and after in run.splits:
            found[gap] = run.splits[after].regret - run.splits[before].regret
    return found


def robots_by_target(score: TeamScore) -> dict[str, tuple[int, float]]:
    """For each target, its number of robots and their mean chance of reaching it."""
    robots: Counter[str] = Counter()
    arrivals: defaultdict[str, float] = defaultdict(float)
    for squad in score.squads:
        robots[squad.target] += squad.robots
        arrivals[squad.target] += squad.robots * squad.score.success_probability
    return {target: (count, arrivals[target] / count) for target, count in robots.items()}
