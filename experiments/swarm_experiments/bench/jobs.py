"""One run: train a learner on a problem, scoring each checkpoint as it comes."""

import contextlib
import copy
import importlib.metadata
import math
import platform
import random
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarm_baselines import Agent
from swarm_baselines.tasks.base import BaseTask
from swarm_experiments.bench import sources
from swarm_experiments.bench.curve import Curve
from swarm_experiments.bench.learners import LearnerSnapshot, find_learner
from swarm_experiments.bench.problem import Problem
from swarm_experiments.bench.results import Checkpoint, Failure, Run, Settings
from swarm_experiments.bench.tensorboard_log import TensorBoardLog
from swarm_gym import Policy, ScenarioError

# A run records the versions of those that it has loaded.
_LIBRARIES = ("numpy", "scipy", "gymnasium", "highspy", "torch", "stable_baselines3", "sb3_contrib", "jax")

# Each job brings its own copy of the problem. Using the first copy lets later jobs share its solves.
_problems: dict[str, Problem] = {}


@dataclass(frozen=True)
class Job:
    """All that a run needs, so that it can go to a machine that shares no disk with this one."""

    settings: Settings
    problem: Problem
    learner: LearnerSnapshot
    tensorboard: Path | None = None  # The run's own folder.


@dataclass(frozen=True)
class Finished:
    run: Run
    tables: Mapping[str, Policy]  # By `Run.policy_names`.


Outcome = Finished | Failure


def own_version() -> str:
    return importlib.metadata.version("swarm-gym")


def settings_for(problem: Problem, **of_the_run: Any) -> Settings:
    """The settings of a run on this problem. The keywords give the learner, the seed and the steps."""
    return Settings(
        kind=problem.kind,
        scenario=problem.name,
        scenario_fingerprint=problem.fingerprint,
        objective=problem.objective,
        options=problem.options,
        swarm_gym_version=own_version(),
        **of_the_run,
    )


def run_job(job: Job, on_step: Callable[[int], object]) -> Outcome:
    """Do a job in this process. Whatever the learner raises becomes a `Failure`."""
    try:
        if job.tensorboard is None:
            return _train(job, on_step, None)
        with contextlib.closing(TensorBoardLog(job.tensorboard)) as log:
            return _train(job, on_step, log)
    except (Exception, SystemExit) as error:
        return Failure(job.settings, f"{type(error).__name__}: {error}", traceback.format_exc())


def run_heuristic(problem: Problem) -> Finished:
    """The run of the algorithm that learns nothing, done in this process. It needs no job and no file."""
    settings = settings_for(
        problem,
        algo=problem.heuristic,
        algo_fingerprint="",
        learner_settings={},
        observation=problem.default_observation,
        seed=0,
        steps=0,
    )
    task = problem.task(steps=1, observation=settings.observation)
    policy = find_learner(problem.heuristic)(task)
    return _finish(problem, settings, task, Curve(problem.scorer), policy, training_seconds=0.0)


@dataclass
class _Reporter:
    """Scores what a learner reports, and counts the time that this takes."""

    curve: Curve | None = None
    on_checkpoint: Callable[[Checkpoint], object] | None = None
    seconds: float = 0.0

    def __call__(self, step: int, policy: Any, multiplier: float | None) -> None:
        if self.curve is None or self.on_checkpoint is None:
            raise ScenarioError("report: call it on the task that the learner was given, not on a copy")
        began = time.perf_counter()
        self.curve.add(step, policy, multiplier)
        self.on_checkpoint(self.curve.checkpoints[-1])
        self.seconds += time.perf_counter() - began

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # `SubprocVecEnv([task.make_env] * n)` pickles the task, and a pipe cannot go with it.
        return _Reporter, ()


def _train(job: Job, on_step: Callable[[int], object], log: TensorBoardLog | None) -> Finished:
    settings = job.settings
    if settings.swarm_gym_version != own_version():
        raise ScenarioError(f"the worker has swarm-gym {own_version()}, not {settings.swarm_gym_version}")
    problem = _problems.setdefault(settings.problem_digest, job.problem)
    sources.install(job.learner.sources)
    learner = find_learner(job.learner.name)

    def announce(point: Checkpoint) -> None:
        on_step(point.step)
        if log is not None:
            log.add(point)

    curve = Curve(problem.scorer, problem.estimate, settings.seed)
    reporter = _Reporter(curve, announce)
    task = problem.task(
        steps=settings.steps,
        seed=settings.seed,
        on_report=reporter,
        observation=settings.observation,
        tensorboard=job.tensorboard,
    )
    _seed_global_generators(settings.seed)
    began = time.perf_counter()
    policy = learner(task, **copy.deepcopy(settings.learner_settings))
    training_seconds = time.perf_counter() - began - reporter.seconds

    if policy is None:
        policy = curve.policy
    if policy is None:
        raise ScenarioError(f"{settings.algo} must return its final policy, or report one")
    last_reported = curve.checkpoints[-1] if curve.checkpoints else None
    finished = _finish(problem, settings, task, curve, policy, training_seconds)
    if finished.run.final != last_reported:
        announce(finished.run.final)
    return finished


def _finish(
    problem: Problem,
    settings: Settings,
    task: BaseTask[Any],
    curve: Curve,
    policy: Any,
    training_seconds: float,
) -> Finished:
    """Score the learner's final policy, and record the run."""
    policy = task.for_scoring(policy)
    steps_taken = task.steps_taken
    budget = 0 if settings.algo == problem.heuristic else settings.steps
    curve.finish(budget, policy, steps_taken)
    assert curve.last_score is not None
    if isinstance(policy, Agent):
        assessment = problem.assess_agent(policy, curve.last_score, curve.final_sampling)
    else:
        assessment = problem.assess(policy, curve.last_score)
    time_price = problem.time_price
    if time_price is not None and not math.isfinite(time_price):
        time_price = None
    run = Run(
        settings=settings,
        versions=_versions(),
        optimum=problem.optimum.success_probability,
        deadline=problem.deadline,
        time_price=time_price,
        training_seconds=training_seconds,
        steps_taken=steps_taken,
        observations_used=task.observations_used,
        checkpoints=curve.checkpoints,
        parts=assessment.parts,
        mean_of=assessment.mean_of,
        unscored=assessment.unscored,
    )
    return Finished(run, assessment.tables)


def _seed_global_generators(seed: int) -> None:
    """A learner that draws from these would otherwise depend on the runs before it in the same process."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch = sys.modules.get("torch")
    if torch is not None:
        torch.manual_seed(seed)


def _versions() -> dict[str, str]:
    loaded = {name: importlib.metadata.version(name) for name in _LIBRARIES if sys.modules.get(name)}
    return {"swarm-gym": own_version(), "python": platform.python_version(), **loaded}
