"""What a sweep trains on: a scenario, a team on a scenario, or a family of maps.

Jobs, files and reports are the same for all three. What differs is here.
"""

import dataclasses
import json
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import gymnasium

from swarm_baselines import ALGORITHMS, Task
from swarm_baselines.tasks.single import BaseTask
from swarm_baselines.tasks.team import TeamPolicy, TeamTask
from swarm_experiments.bench.results import Settings, StoredSquad, digest, squad_file
from swarm_experiments.bench.scorer import Judge, Scorer, scorer_for
from swarm_experiments.bench.scores import Score
from swarm_experiments.bench.team_scorer import TeamScorer
from swarm_gym import Policy, Scenario
from swarm_gym.envs.wrappers.shaping import ShapeReward, ShapeVectorReward
from swarm_gym.io.scenario_file import scenario_to_dict
from swarm_gym.scenarios.families import FAMILIES
from swarm_solvers import InfeasibleError


@dataclass(frozen=True)
class Assessment:
    """What is kept of a final policy: tables by the names of their files, and more keys of its `Run`."""

    policies: Mapping[str, Policy]
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """It can be sent to another machine, where it is solved again."""

    name: str
    objective: str

    kind: ClassVar[str]  # As in `Algorithm.tasks`.
    default_observation: ClassVar[str]

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    @property
    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Its part of a run's `Settings`, besides the name and the objective."""

    @property
    @abstractmethod
    def deadline(self) -> float:
        """The limit on the times in its scores."""

    @property
    @abstractmethod
    def scorer(self) -> Judge:
        """Scores the checkpoints."""

    @property
    def optimum(self) -> Score:
        """What a run's final score is compared with."""
        return self.scorer.best

    @property
    def time_price(self) -> float | None:
        """The optimum's Lagrange multiplier, if it has just one."""
        return None

    def default_steps(self, algo: str) -> int:
        return ALGORITHMS[algo].steps

    @abstractmethod
    def task(self, settings: Settings, **arguments: Any) -> BaseTask[Any]:
        """What the learner is given. `arguments` are those that all tasks take."""

    @abstractmethod
    def assess(self, policy: Any) -> Assessment:
        """Examine a final policy, in the form that the task's `policy_table` gives."""


@dataclass(frozen=True, eq=False)
class ScenarioProblem(Problem):
    scenario: Scenario
    target: str

    kind = "scenario"
    default_observation = "moves"

    @cached_property
    def identity(self) -> dict[str, Any]:
        return {"scenario_fingerprint": fingerprint(self.scenario), "target": self.target}

    @property
    def deadline(self) -> float:
        return self.scenario.deadline

    @cached_property
    def scorer(self) -> Scorer:
        return scorer_for(self.scenario.model(self.target), self.objective)

    @property
    def time_price(self) -> float | None:
        return price if math.isfinite(price := self.scorer.optimum.time_price) else None

    def default_steps(self, algo: str) -> int:
        return ALGORITHMS[algo].steps_on(self.scorer.model)

    def task(self, settings: Settings, **arguments: Any) -> Task:
        kind = _ShapedTask if settings.shaping else Task
        return kind(
            self.scenario,
            self.target,
            observation=settings.observation,
            objective=self.objective,
            **arguments,
        )

    def assess(self, policy: Policy) -> Assessment:
        return Assessment({"": policy.used_on(self.scenario, self.target)})


@dataclass(frozen=True, eq=False)
class TeamProblem(Problem):
    scenario: Scenario
    robots: int

    kind = "team"
    default_observation = "vertex"

    @cached_property
    def identity(self) -> dict[str, Any]:
        return {"scenario_fingerprint": fingerprint(self.scenario), "target": None, "robots": self.robots}

    @property
    def deadline(self) -> float:
        return self.scenario.deadline

    @cached_property
    def scorer(self) -> TeamScorer:
        return TeamScorer(self.scenario, self.robots, self.objective)

    def task(self, settings: Settings, **arguments: Any) -> TeamTask:
        return TeamTask(self.scenario, self.robots, objective=self.objective, **arguments)

    def assess(self, policy: TeamPolicy) -> Assessment:
        tables = {
            squad_file(place): squad.policy.used_on(self.scenario, squad.target)
            for place, squad in enumerate(policy.squads)
        }
        squads = [StoredSquad(**vars(squad)) for squad in self.scorer.score(policy).squads]
        return Assessment(tables, {"squads": squads})


class _ShapedTask(Task):
    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        return ShapeReward(super().make_env(**options))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        return ShapeVectorReward(super().make_vec(num_envs, **options))


def pose_problems(
    scenarios: Mapping[str, Scenario],
    target: str | None,
    objective: str = "expected",
    robots: int | None = None,
) -> list[Problem]:
    """Solve each scenario, given by its source. Those that share a name go by their sources instead."""
    uses = Counter(scenario.name for scenario in scenarios.values())
    uses.update(source for source, scenario in scenarios.items() if source != scenario.name)
    uses.update(list(FAMILIES))
    problems: list[Problem] = []
    for source, scenario in scenarios.items():
        name = scenario.name if uses[scenario.name] == 1 else source
        estimate = scenario.without_bounds()  # It is what the environments step.
        if robots is None:
            goal = scenario.targets[0] if target is None else target
            problems.append(ScenarioProblem(name, objective, estimate, goal))
        else:
            problems.append(TeamProblem(name, objective, estimate, robots))
        try:
            _ = problems[-1].optimum  # An impossible deadline should show before any training.
        except InfeasibleError as error:
            message = str(error).removeprefix(f"{scenario.name}: ")
            raise InfeasibleError(f"{source}: {message}", error.smallest_deadline) from None
    return problems


def fingerprint(scenario: Scenario) -> str:
    """A digest of all that a learner can observe. Name, description and floor plan are left out."""
    content = scenario_to_dict(scenario)
    for key in ("name", "description", "floor_plan"):
        content.pop(key, None)
    # A file may write 4.0 for a generator's 4.
    return digest(json.loads(json.dumps(content), parse_int=float))
