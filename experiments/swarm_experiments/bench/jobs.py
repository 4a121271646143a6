"""One run: train a learner on a scenario, scoring each checkpoint as it comes."""

import contextlib
import copy
import importlib.metadata
import math
import platform
import random
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from swarm_baselines import PolicyLike, Task
from swarm_experiments.bench import sources
from swarm_experiments.bench.boards import Board
from swarm_experiments.bench.curve import Curve
from swarm_experiments.bench.learners import Entrant, find_learner
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Checkpoint, Failure, Run, Settings
from swarm_experiments.bench.scoring import scorer_for
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.envs.wrappers.shaping import ShapeReward, ShapeVectorReward

# A run records the versions of those that it has loaded.
_LIBRARIES = ("numpy", "scipy", "gymnasium", "highspy", "torch", "stable_baselines3", "sb3_contrib", "jax")

# Each job brings its own copy of the scenario. Using the first copy lets later jobs share its scorer.
_scenarios: dict[str, Scenario] = {}


@dataclass(frozen=True)
class Job:
    """All that a run needs, so that it can go to a machine that shares no disk with this one."""

    settings: Settings
    scenario: Scenario
    entrant: Entrant
    tensorboard: Path | None = None  # The run's own folder.


@dataclass(frozen=True)
class Finished:
    run: Run
    policy: Policy


Outcome = Finished | Failure


class _ShapedTask(Task):
    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        return ShapeReward(super().make_env(**options))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        return ShapeVectorReward(super().make_vec(num_envs, **options))


@dataclass
class _Reports:
    """Scores what a learner reports, and counts the time that this takes."""

    curve: Curve | None = None
    on_checkpoint: Callable[[Checkpoint], object] | None = None
    seconds: float = 0.0

    def __call__(self, step: int, policy: Policy, multiplier: float | None) -> None:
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
    scenario = _scenarios.setdefault(settings.scenario_fingerprint, job.scenario)
    scorer = scorer_for(scenario.model(settings.target), settings.objective)
    curve = Curve(scorer)

    def announce(point: Checkpoint) -> None:
        on_step(point.step)
        if board is not None:
            board.add(point, scorer.optimum.success_probability)

    reports = _Reports(curve, announce)
    sources.install(job.entrant.sources)
    learner = find_learner(job.entrant.name)
    task = (_ShapedTask if settings.shaping else Task)(
        scenario,
        settings.target,
        steps=settings.steps,
        seed=settings.seed,
        on_report=reports,
        observation=settings.observation,
        objective=settings.objective,
        tensorboard=job.tensorboard,
    )
    _seed_global_generators(settings.seed)
    began = time.perf_counter()
    returned: PolicyLike | None = learner(task, **copy.deepcopy(settings.learner_settings))
    training_seconds = time.perf_counter() - began - reports.seconds
    final = curve.policy if returned is None else returned
    if final is None:
        raise ScenarioError(f"{settings.algo} must return its final policy, or report one")
    policy, steps_taken, reported = task.policy_table(final), task.steps_taken, curve.checkpoints[-1:]
    curve.finish(0 if settings.algo == RULE else settings.steps, policy, steps_taken)
    if curve.checkpoints[-1:] != reported:
        announce(curve.checkpoints[-1])
    price = scorer.optimum.time_price
    run = Run(
        settings=settings,
        versions=_versions(),
        optimum=scorer.optimum.success_probability,
        deadline=scorer.model.deadline,
        time_price=price if math.isfinite(price) else None,
        training_seconds=training_seconds,
        steps_taken=steps_taken,
        observations_used=task.observations_used,
        checkpoints=curve.checkpoints,
    )
    return Finished(run, policy)


def _seed_global_generators(seed: int) -> None:
    """A learner that draws from these would otherwise depend on the runs before it in the same process."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _versions() -> dict[str, str]:
    loaded = {name: importlib.metadata.version(name) for name in _LIBRARIES if sys.modules.get(name)}
    return {"swarm-gym": own_version(), "python": platform.python_version(), **loaded}
