"""A sweep over scenarios, learners and seeds, and the folder that remembers how far it has come."""

import itertools
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swarm_experiments.bench.boards import log_if_absent, require_tensorboard
from swarm_experiments.bench.jobs import Finished, Job, Outcome, follow_rule, own_version
from swarm_experiments.bench.learners import Entrant
from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Failure, Run, RunFiles, Settings, load_run
from swarm_gym import Policy, ScenarioError, ScenarioWarning, load_policy
from swarm_gym.io.files import write_atomically
from swarm_gym.io.guard import own_files


class Sweep:
    """Every combination as a job. Those that the folder holds with the same settings count as finished."""

    def __init__(
        self,
        folder: Path,
        problems: Sequence[Problem],
        entrants: Sequence[Entrant],
        seeds: Sequence[int],
        *,
        steps: int | None = None,
        shaping: bool = False,
        observation: str | None = None,
        learner_settings: Mapping[str, Mapping[str, Any]] | None = None,
        tensorboard: Path | None = None,
    ) -> None:
        for problem, entrant in itertools.product(problems, entrants):
            entrant.check_fits(problem)
        if tensorboard is not None:
            require_tensorboard()
            _check_writable(tensorboard)
        _check_writable(folder / "runs")
        self.folder, self.problems = folder, problems
        self.algos = [entrant.name for entrant in entrants]
        self.jobs: list[Job] = []
        for problem, entrant, seed in itertools.product(problems, entrants, seeds):
            settings = _settings(
                problem,
                algo=entrant.name,
                algo_fingerprint=entrant.fingerprint,
                seed=seed,
                steps=steps or entrant.default_steps(problem),
                shaping=shaping,
                observation=observation or problem.default_observation,
                learner_settings=dict((learner_settings or {}).get(entrant.name, {})),
            )
            logs = tensorboard and tensorboard.absolute() / self.files(settings).name
            self.jobs.append(Job(settings, problem, entrant, logs))
        self._rules: dict[str, Finished] = {}
        stored = (self._stored_run(job.settings) for job in self.jobs)
        self._runs = {run.settings: run for run in stored if run is not None}
        self._failures: dict[Settings, Failure] = {}

    @property
    def runs(self) -> list[Run]:
        return [self._runs[job.settings] for job in self.jobs if job.settings in self._runs]

    @property
    def failures(self) -> list[Failure]:
        return [self._failures[job.settings] for job in self.jobs if job.settings in self._failures]

    def unfinished(self) -> list[Job]:
        """The jobs to do, seed by seed, so that a faulty learner or scenario shows early."""
        waiting = (job for job in self.jobs if job.settings not in self._runs)
        return sorted(waiting, key=lambda job: job.settings.seed)

    def problem(self, run: Run) -> Problem:
        return next(problem for problem in self.problems if problem.name == run.settings.scenario)

    def rule(self, problem: Problem) -> Run:
        """The run of `shortest-route`, which a learner has to beat. It is there whether asked for or not."""
        for settings, run in self._runs.items():
            if (settings.scenario, settings.algo) == (problem.name, RULE):
                return run
        if problem.name not in self._rules:
            unseeded = {"algo_fingerprint": "", "seed": 0, "steps": 0, "shaping": False}
            settings = _settings(problem, algo=RULE, observation=problem.default_observation, **unseeded)
            self._rules[problem.name] = follow_rule(problem, settings)
        return self._rules[problem.name].run

    def complete_logs(self) -> None:
        """Give TensorBoard the finished runs that were trained earlier, or on other machines."""
        for job in self.jobs:
            if job.tensorboard is not None and job.settings in self._runs:
                log_if_absent(self._runs[job.settings], job.tensorboard)

    def files(self, settings: Settings) -> RunFiles:
        return RunFiles(self.folder, settings)

    def policy(self, run: Run, name: str = "") -> Policy:
        """One of the tables that `run.policy_names` names."""
        if (rule := self._rules.get(run.settings.scenario)) is not None and rule.run is run:
            return rule.policies[name]
        with own_files():
            return load_policy(self.files(run.settings).policy(name))

    def record(self, outcome: Outcome) -> None:
        if isinstance(outcome, Failure):
            text = outcome.details or outcome.message + "\n"
            write_atomically(self.files(outcome.settings).error, text.encode(errors="backslashreplace"))
            self._failures[outcome.settings] = outcome
            return
        files = self.files(outcome.run.settings)
        # The result goes last, since it marks the run as finished.
        for name, policy in outcome.policies.items():
            policy.save(files.policy(name))
        outcome.run.save(files.result)
        files.error.unlink(missing_ok=True)
        self._runs[outcome.run.settings] = outcome.run

    def _stored_run(self, settings: Settings) -> Run | None:
        path = self.files(settings).result
        if not path.exists():
            return None
        try:
            with own_files():
                run = load_run(path)
            if run.settings != settings:
                raise ScenarioError(f"{path}: it holds a run with other settings")
            for name in run.policy_names:
                self.policy(run, name)
        except ScenarioError as error:
            warnings.warn(f"{error}; doing that run again", ScenarioWarning, stacklevel=2)
            return None
        return run


def _settings(problem: Problem, **of_the_run: Any) -> Settings:
    of_the_problem = {"scenario": problem.name, "objective": problem.objective, **problem.identity}
    return Settings(swarm_gym_version=own_version(), **of_the_problem, **of_the_run)


def _check_writable(folder: Path) -> None:
    """Find out now rather than after the first hour of training."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ScenarioError(f"{folder}: cannot write to the folder: {error.strerror}") from None
