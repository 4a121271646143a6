"""The stored runs that a report is about, and each algorithm's figures over its seeds."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from swarm_experiments.bench import metrics
from swarm_experiments.bench.jobs import Finished, run_heuristic
from swarm_experiments.bench.problem import Problem
from swarm_experiments.bench.results import Failure, Run, RunFiles, Settings
from swarm_experiments.bench.scores import FIGURES, NEARLY, Score, almost_never_arrives
from swarm_experiments.report.statistics import Estimate, estimate
from swarm_gym import Policy, load_policy
from swarm_gym.io.guard import own_files


@dataclass(frozen=True)
class Summary:
    """One algorithm on some problems. A failed run counts as missing the deadline, and is in no mean.

    Attributes:
        heuristics: The heuristic's run on each of the problems, by the problem's name.
    """

    algo: str
    runs: Sequence[Run]
    failed: int
    heuristics: Mapping[str, Run]

    @property
    def is_heuristic(self) -> bool:
        return any(run.settings.algo == self.algo for run in self.heuristics.values())

    @property
    def attempted(self) -> int:
        return len(self.runs) + self.failed

    @property
    def kept(self) -> float:
        return sum(metrics.share_kept(run) for run in self.runs)

    @property
    def nearly_kept(self) -> float:
        return sum(metrics.share_kept(run, NEARLY) for run in self.runs)

    def out_of_all(self, kept: float) -> str:
        """`kept` or `nearly_kept` in words. A mean over parts counts with its share of them."""
        if any(run.mean_of is not None for run in self.heuristics.values()):
            return f"{kept / self.attempted:.0%}"
        return f"{kept:.0f} of {self.attempted}"

    @property
    def never_arriving(self) -> int:
        return sum(almost_never_arrives(run.score) for run in self.runs)

    @property
    def overspent(self) -> int:
        return sum(run.overspent for run in self.runs)

    @property
    def remarks(self) -> list[str]:
        """What a reader must know before trusting the means."""
        counts = {
            "failed": self.failed,
            metrics.NEVER_ARRIVES: self.never_arriving,
            "overspent": self.overspent,
            **Counter(f"no score on the {group} maps" for run in self.runs for group in run.unscored),
        }
        return [f"{what}: {count} of {self.attempted}" for what, count in counts.items() if count > 0]

    @property
    def observations_used(self) -> list[str]:
        kinds: set[str] = set()
        for run in self.runs:
            if run.observations_used is not None:
                kinds.update(run.observations_used)
        return sorted(kinds)

    @cached_property
    def last(self) -> dict[str, Estimate]:
        """The figures of the final policies."""
        return self._score_estimates(lambda run: run.score)

    @cached_property
    def average(self) -> dict[str, Estimate]:
        """The figures of the averages of the checkpoints."""
        return self._score_estimates(lambda run: run.final.average)

    @cached_property
    def gain(self) -> Estimate | None:
        return self._estimate(lambda run: metrics.run_gain(run, self.heuristics[run.settings.scenario]))

    @cached_property
    def training(self) -> dict[str, Estimate | None]:
        return {
            "steps_taken": self._estimate(lambda run: run.steps_taken),
            "cumulative_regret": self._cumulative("regret"),
            "cumulative_violation": self._cumulative("violation"),
        }

    @cached_property
    def steps_of_those_near(self) -> list[int]:
        """For each seed that gets near the optimum and stays there, the steps that it needs."""
        needed = (metrics.steps_to_near_optimum(run.checkpoints) for run in self.runs)
        return [steps for steps in needed if steps is not None]

    @property
    def steps_to_near_optimum(self) -> int | None:
        """The steps by which half of all the seeds are near the optimum for good, if they ever are."""
        half = math.ceil(self.attempted / 2)
        if len(self.steps_of_those_near) < half:
            return None
        return sorted(self.steps_of_those_near)[half - 1]

    @property
    def typical_run(self) -> Run:
        """The run with the median frontier gap; of two, the worse."""
        ranked = sorted(self.runs, key=lambda run: run.score.frontier_gap)
        return ranked[len(ranked) // 2]

    def own_columns(self, problem: Problem) -> dict[str, Estimate]:
        """The estimates of those of a problem's own columns that hold floats."""
        values: dict[str, list[float]] = {}
        for run in self.runs:
            for name, value in problem.columns(run).items():
                if isinstance(value, float):
                    values.setdefault(name, []).append(value)
        return {name: estimate([of_seeds]) for name, of_seeds in values.items()}

    def _cumulative(self, figure: str) -> Estimate | None:
        if self.is_heuristic:  # It has no training to sum over, and a zero would look like the best.
            return None
        return self._estimate(lambda run: metrics.cumulative(run, figure))

    def _score_estimates(self, score_of: Callable[[Run], Score]) -> dict[str, Estimate]:
        if not self.runs:
            return {}
        estimates = {}
        for name in FIGURES:
            values = [getattr(score_of(run), name) for run in self.runs]
            estimates[name] = estimate(self._by_problem(values))
        return estimates

    def _estimate(self, figure_of: Callable[[Run], float | None]) -> Estimate | None:
        strata = self._by_problem([figure_of(run) for run in self.runs])
        return estimate(strata) if strata else None

    def _by_problem(self, values: Sequence[float | None]) -> list[list[float]]:
        """A value for each run, in a list for each problem, without those that are None."""
        strata: dict[str, list[float]] = {}
        for run, value in zip(self.runs, values, strict=True):
            if value is not None:
                strata.setdefault(run.settings.scenario, []).append(value)
        return list(strata.values())


class Results:
    """All that a report is made from. Nothing here needs a learner's code.

    Args:
        problems: The problems, with different names. `restore_problem` gives that of a stored run.
        outcomes: The finished and the failed runs, in the order in which they are shown.
        files: Says where the files of a run are.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        outcomes: Sequence[Run | Failure],
        files: Callable[[Settings], RunFiles],
    ) -> None:
        self.problems = {problem.name: problem for problem in problems}
        self.settings = [outcome.settings for outcome in outcomes]
        self.runs = [outcome for outcome in outcomes if isinstance(outcome, Run)]
        self.failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        self.algos = list(dict.fromkeys(settings.algo for settings in self.settings))
        self.files = files
        self._unstored_heuristics: dict[str, Finished] = {}

    def heuristic(self, problem: Problem) -> Run:
        """The run that a learner has to beat. It is there whether it was asked for or not."""
        for run in self.runs:
            if run.settings.scenario == problem.name and run.settings.algo == problem.heuristic:
                return run
        if problem.name not in self._unstored_heuristics:
            self._unstored_heuristics[problem.name] = run_heuristic(problem)
        return self._unstored_heuristics[problem.name].run

    @property
    def heuristic_names(self) -> str:
        return " or ".join(dict.fromkeys(problem.heuristic for problem in self.problems.values()))

    def table(self, run: Run, name: str) -> Policy:
        """One of the tables that `run.policy_names` names."""
        unstored = self._unstored_heuristics.get(run.settings.scenario)
        if unstored is not None and unstored.run is run:
            return unstored.tables[name]
        with own_files():
            return load_policy(self.files(run.settings).policy(name))

    def summarise(self, problems: Sequence[Problem]) -> list[Summary]:
        """A summary for each algorithm over these problems together. Their heuristics are always there."""
        heuristics = {problem.name: self.heuristic(problem) for problem in problems}
        runs = [run for run in self.runs if run.settings.scenario in heuristics]
        failed = Counter(each.settings.algo for each in self.failures if each.settings.scenario in heuristics)
        summaries = []
        for algo in self.algos:
            own_runs = [run for run in runs if run.settings.algo == algo]
            if own_runs or failed[algo] > 0:
                summaries.append(Summary(algo, own_runs, failed[algo], heuristics))
        asked_for = {summary.algo for summary in summaries}
        for algo in dict.fromkeys(problem.heuristic for problem in problems):
            if algo not in asked_for:
                own_runs = [run for run in heuristics.values() if run.settings.algo == algo]
                summaries.append(Summary(algo, own_runs, 0, heuristics))
        return summaries
