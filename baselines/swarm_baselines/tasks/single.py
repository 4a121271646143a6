"""What a learner is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from swarm_baselines.tables.single import PolicyLike, policy_table
from swarm_baselines.tasks.step_count import StepCount
from swarm_gym import Policy, load_scenario
from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.errors import check_choice, check_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.io.files import PathLike
from swarm_gym.io.scenario_file import ScenarioLike

ENV_IDS = {"expected": "SwarmGym/Deploy-v0", "on-time": "SwarmGym/OnTime-v0"}  # By objective.
OBSERVATIONS = ("moves", "moves-with-risks", "features", "vertex")
CHECKPOINTS = 20  # About how many times a built-in learner reports.

_Table = TypeVar("_Table")
_Env = TypeVar("_Env")


class BaseTask(ABC, Generic[_Table]):
    """What every kind of task has: a budget of steps, their count, and a place to send checkpoints."""

    def __init__(
        self,
        steps: int,
        seed: int,
        on_report: Callable[[int, _Table, float | None], object] | None,
        observation: str,
        objective: str,
        tensorboard: PathLike | None,
    ) -> None:
        check_count("steps", steps)
        check_count("seed", seed, least=0)
        check_choice("objective", objective, ENV_IDS)
        self.steps, self.seed, self.observation, self.objective = steps, seed, observation, objective
        self.tensorboard = None if tensorboard is None else Path(tensorboard)
        self._on_report, self._count = on_report, StepCount()
        self._looked_up: set[str] = set()

    @property
    def steps_taken(self) -> int:
        """The steps so far in this task's environments and their copies, in any process on this machine."""
        return self._count.by_observation().total()

    @property
    def observations_used(self) -> list[str]:
        """The kinds of observation that this task's environments were made with, or that were looked up."""
        kinds = set(self._count.by_observation())
        return sorted(kinds - {"vertex"} | self._looked_up if self._looked_up else kinds)

    @abstractmethod
    def policy_table(self, policy: Any, *, observation: str = ...) -> _Table:
        """Any policy for this task in the form that is scored."""

    def report(
        self, step: int, policy: Any, multiplier: float | None = None, *, observation: str | None = None
    ) -> None:
        """Send a checkpoint.

        Args:
            step: How many steps the policy has learned from.
            policy: Anything that `policy_table` takes.
            multiplier: The learner's price of time, in success per unit.
            observation: The kind that a function expects, if not the default of `policy_table`.

        Raises:
            ScenarioError: If the policy does not fit the task's environments.
        """
        if self._on_report is not None:
            table = self.policy_table(policy, **({} if observation is None else {"observation": observation}))
            self._on_report(int(step), table, None if multiplier is None else float(multiplier))

    def _counted(self, env: _Env, options: dict[str, Any]) -> _Env:
        self._count.watch(env, options.get("observation", "vertex"))
        return env


class Task(BaseTask[Policy]):
    """One training run on a scenario: environments to sample, a limit to keep, and a place for checkpoints.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        steps: How many environment steps the run may take.
        seed: The run's seed.
        on_report: Called with the step, the `Policy` and the multiplier of each checkpoint.
        observation: The kind that a learner with a choice should ask `make_env` or `make_vec` for.
        objective: "expected" for `SwarmGym/Deploy-v0`, or "on-time" for `SwarmGym/OnTime-v0`.
        tensorboard: A folder for the learner's own TensorBoard logs.

    Attributes:
        steps, seed, observation, objective, tensorboard: As given.
        cost_limit: The deadline, which bounds an episode's worst-case expected cost.
        ratio, budget: The uncertainty set. The environments add no delays; both are 0 without uncertainty.
        nominal_limit: A limit on the expected `info["cost"]` that leaves room for the worst delays, for
            learners with no adversary of their own. Without uncertainty it is `cost_limit`.
        clock: The `Clock` of the on-time environments, or None.

    Raises:
        ScenarioError: If an argument is not valid.

    Example:
        >>> task = Task("two-routes", steps=1000)
        >>> env = task.make_env()
        >>> _ = env.reset(seed=task.seed), env.step(0)
        >>> task.steps_taken, task.cost_limit
        (1, 10.0)
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        target: str | int | None = None,
        *,
        steps: int,
        seed: int = 0,
        on_report: Callable[[int, Policy, float | None], object] | None = None,
        observation: str = "vertex",
        objective: str = "expected",
        tensorboard: PathLike | None = None,
    ) -> None:
        check_choice("observation", observation, OBSERVATIONS)
        super().__init__(steps, seed, on_report, observation, objective, tensorboard)
        self._scenario, self._target = load_scenario(scenario), target
        model = self._scenario.model(target)
        self.cost_limit, self.ratio, self.budget = model.deadline, model.ratio, model.budget
        self.nominal_limit = usable_time(model)
        self.clock = Clock.for_model(model) if objective == "on-time" else None

    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        """Make an environment whose steps are counted.

        Args:
            **options: Those of the environment. It observes the vertex, unless given an `observation`.
        """
        env = gymnasium.make(ENV_IDS[self.objective], scenario=self._scenario, target=self._target, **options)
        return self._counted(env, options)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        """Make a native vector environment whose steps are counted.

        Args:
            num_envs: How many copies it runs.
            **options: Those of the environment, such as `autoreset_mode="SameStep"`.
        """
        env = gymnasium.make_vec(
            ENV_IDS[self.objective], num_envs, scenario=self._scenario, target=self._target, **options
        )
        return self._counted(env, options)

    def deadline_price(self, multiplier: float) -> float:
        """Convert a multiplier to the units of the solver's `time_price`.

        Args:
            multiplier: The Lagrange multiplier of `nominal_limit`.

        Returns:
            The multiplier of `cost_limit`.
        """
        in_proportion = self.nominal_limit > self.cost_limit - self.budget
        return multiplier / (1 + self.ratio) if in_proportion else multiplier

    def policy_table(self, policy: PolicyLike, *, observation: str = "vertex") -> Policy:
        """Turn a policy for this task's environments into a table.

        Args:
            policy: A model, a table, or a function from an observation to the chances of the actions.
            observation: The kind that a function expects.

        Raises:
            ScenarioError: If the policy does not fit the task's environments.
        """
        return policy_table(policy, self._scenario, self._target, observation=observation, clock=self.clock)

    def observation_table(self) -> NDArray[np.float32] | None:
        """The observation of kind `self.observation` at every vertex, or None if that kind is "vertex".

        Looking rows up by vertex is quicker than having an environment copy them at every step.
        """
        self._looked_up.add(self.observation)
        return Observer(self._scenario, self._scenario.model(self._target), self.observation).table

    def read_map(self) -> Model:
        """The whole map with its risks. The run is then recorded as having observed "graph"."""
        self._looked_up.add("graph")
        return self._scenario.model(self._target)


Learner = Callable[[Task], PolicyLike]
"""Trains on a task, may call `task.report` on the way, and returns its final policy."""
