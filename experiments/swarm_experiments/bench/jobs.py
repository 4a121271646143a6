"""One run: train a learner on a scenario, scoring each checkpoint as it comes."""

import contextlib
import copy
import importlib.metadata
import platform
import random
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from swarm_baselines import load_learner
from swarm_baselines.tasks.single import BaseTask
from swarm_experiments.bench import sources
from swarm_experiments.bench.boards import Board
from swarm_experiments.bench.curve import Curve
from swarm_experiments.bench.learners import Entrant, find_learner
from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Checkpoint, Failure, Run, Settings
from swarm_gym import Policy, ScenarioError

# A run records the versions of those that it has loaded.
_LIBRARIES = ("numpy", "scipy", "gymnasium", "highspy", "torch", "stable_baselines3", "sb3_contrib", "jax")

# Each job brings its own copy of the problem. Using the first copy lets later jobs share its scorer.
_problems: dict[str, Problem] = {}
_OF_THE_PROBLEM = {"scenario", "scenario_fingerprint", "target", "objective", "robots", "training_maps"}


@dataclass(frozen=True)
class Job:
    """All that a run needs, so that it can go to a machine that shares no disk with this one."""

    settings: Settings
    problem: Problem
    entrant: Entrant
    tensorboard: Path | None = None  # The run's own folder.


@dataclass(frozen=True)
class Finished:
    run: Run
    policies: Mapping[str, Policy]  # By `Run.policy_names`.


Outcome = Finished | Failure


@dataclass
class _Reports:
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
        return _Reports, ()


def perform(job: Job, on_step: Callable[[int], object]) -> Outcome:
    """Do a job in this process. Whatever the learner raises becomes a `Failure`."""
    try:
        if job.tensorboard is None:
            return _train(job, on_step, None)
        with contextlib.closing(Board(job.tensorboard)) as board:
            return _train(job, on_step, board)
    except (Exception, SystemExit) as error:
        return Failure(job.settings, f"{type(error).__name__}: {error}", traceback.format_exc())


def own_version() -> str:
    return importlib.metadata.version("swarm-gym")


def _train(job: Job, on_step: Callable[[int], object], board: Board | None) -> Finished:
    settings = job.settings
    if settings.swarm_gym_version != own_version():
        raise ScenarioError(f"the worker has swarm-gym {own_version()}, not {settings.swarm_gym_version}")
    problem = _problems.setdefault(settings.model_dump_json(include=_OF_THE_PROBLEM), job.problem)
    curve = Curve(problem.scorer)

    def announce(point: Checkpoint) -> None:
        on_step(point.step)
        if board is not None:
            board.add(point)

    reports = _Reports(curve, announce)
    sources.install(job.entrant.sources)
    learner = find_learner(job.entrant.name)
    task = problem.task(
        settings, steps=settings.steps, seed=settings.seed, on_report=reports, tensorboard=job.tensorboard
    )
    _seed_global_generators(settings.seed)
    began = time.perf_counter()
    returned = learner(task, **copy.deepcopy(settings.learner_settings))
    training_seconds = time.perf_counter() - began - reports.seconds
    final = curve.policy if returned is None else returned
    if final is None:
        raise ScenarioError(f"{settings.algo} must return its final policy, or report one")
    reported = curve.checkpoints[-1:]
    finished = _conclude(problem, settings, task, curve, final, training_seconds)
    if curve.checkpoints[-1:] != reported:
        announce(curve.checkpoints[-1])
    return finished


def follow_rule(problem: Problem, settings: Settings) -> Finished:
    """The run of the rule that learns nothing, done in this process. It needs no job and no file."""
    task, rule = problem.task(settings, steps=1), cast(Callable[..., Any], load_learner(RULE))
    return _conclude(problem, settings, task, Curve(problem.scorer), rule(task), 0.0)


def _conclude(
    problem: Problem, settings: Settings, task: BaseTask[Any], curve: Curve, final: Any, seconds: float
) -> Finished:
    policy, steps_taken = task.policy_table(final), task.steps_taken
    curve.finish(0 if settings.algo == RULE else settings.steps, policy, steps_taken)
    assessment = problem.assess(policy)
    run = Run(
        settings=settings,
        versions=_versions(),
        optimum=problem.optimum.success_probability,
        deadline=problem.deadline,
        time_price=problem.time_price,
        training_seconds=seconds,
        steps_taken=steps_taken,
        observations_used=task.observations_used,
        checkpoints=curve.checkpoints,
        **assessment.details,
    )
    return Finished(run, assessment.policies)


def _seed_global_generators(seed: int) -> None:
    """A learner that draws from these would otherwise depend on the runs before it in the same process."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _versions() -> dict[str, str]:
    loaded = {name: importlib.metadata.version(name) for name in _LIBRARIES if sys.modules.get(name)}
    return {"swarm-gym": own_version(), "python": platform.python_version(), **loaded}
