"""What a multi-agent learner is given."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from swarm_baselines.tables.team import Squad, TeamPolicy, robot_counts, team_policy
from swarm_baselines.tasks.single import OBSERVATIONS, BaseTask
from swarm_gym import ScenarioError, load_scenario
from swarm_gym.core.clock import Clock, usable_time
from swarm_gym.core.errors import check_choice
from swarm_gym.envs.observations import Observer
from swarm_gym.io.files import PathLike
from swarm_gym.io.scenario_file import ScenarioLike

if TYPE_CHECKING:
    from swarm_gym.envs.parallel import SwarmParallelEnv

__all__ = ["Squad", "TeamPolicy", "TeamTask"]

_ENV_ID = "SwarmGym/Swarm-v0"


class TeamTask(BaseTask[TeamPolicy]):
    """One training run of a team that must reach all the targets of a scenario.

    A step moves every robot of one team. The team splits evenly among the targets, unless the learner gives
    a split of its own as `robots={target: count}`.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        robots: The size of the team, at least one for each target.
        steps: How many environment steps the run may take.
        seed: The run's seed.
        on_report: Called with the step, the `TeamPolicy` and the multiplier of each checkpoint.
        objective: "expected", or "on-time" to count only arrivals by the deadline.
        tensorboard: A folder for the learner's own TensorBoard logs.

    Attributes:
        robots, steps, seed, objective, tensorboard: As given.
        targets: The targets' ids. An observation names a target by its position here.
        cost_limit, ratio: As in a `Task`. The limit holds for each robot.
        budgets, nominal_limits, clocks: Each target's `budget`, `nominal_limit` and `clock`, as in a `Task`.

    Raises:
        ScenarioError: If an argument is not valid.

    Example:
        >>> TeamTask("office", 10, steps=1000).make_env().action_space.shape
        (10,)
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        robots: int,
        *,
        steps: int,
        seed: int = 0,
        on_report: Callable[[int, TeamPolicy, float | None], object] | None = None,
        objective: str = "expected",
        tensorboard: PathLike | None = None,
    ) -> None:
        super().__init__(steps, seed, on_report, "vertex", objective, tensorboard)
        self._scenario = load_scenario(scenario)
        self.robots = sum(robot_counts(self._scenario, robots).values())
        self.targets = tuple(self._scenario.targets)
        models = [self._scenario.model(target) for target in self.targets]
        self.cost_limit, self.ratio = models[0].deadline, models[0].ratio
        self.budgets = np.array([model.budget for model in models])
        self.nominal_limits = np.array([usable_time(model) for model in models])
        self.clocks = [Clock.for_model(model) if objective == "on-time" else None for model in models]

    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        """Make a `SwarmGym/Swarm-v0` whose steps are counted.

        Args:
            **options: Those of the environment.
        """
        return self._counted(gymnasium.make(_ENV_ID, **self._arguments(options)), options)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        """Make a native vector environment whose steps are counted.

        Args:
            num_envs: How many teams it runs.
            **options: Those of the environment, such as `autoreset_mode="SameStep"`.
        """
        return self._counted(gymnasium.make_vec(_ENV_ID, num_envs, **self._arguments(options)), options)

    def make_parallel_env(self, **options: Any) -> "SwarmParallelEnv":
        """Make a PettingZoo environment whose steps are counted. It needs the `multi` extra.

        Args:
            **options: Those of the environment.
        """
        from swarm_gym.envs.parallel import SwarmParallelEnv

        return self._counted(SwarmParallelEnv(**self._arguments(options)), options)

    def policy_table(
        self, policy: Any, *, observation: str = "vertex", robots: Mapping[str, int] | None = None
    ) -> TeamPolicy:
        """Turn a policy in which each robot acts on its own observation into tables.

        Args:
            policy: A function from one agent's observation to the chances of its actions, a
                stable-baselines3 model of those observations, or an array [target, state, action].
                Or a dictionary of policies, either by target id or by agent ("robot_0" and so on).
            observation: The kind that the functions in a dictionary by target expect.
            robots: How many robots go to each target. By default the team splits evenly.

        Raises:
            ScenarioError: If the policy or the split does not fit the task.
        """
        return team_policy(policy, self._scenario, self._split(robots), observation, self.objective)

    def observation_table(self, target: str, kind: str = "moves") -> NDArray[np.float32] | None:
        """Give what a single robot would observe at every vertex, for a learner that looks rows up.

        Args:
            target: The id of the robot's target.
            kind: "moves", "moves-with-risks" or "features". For "vertex" the result is None.
        """
        check_choice("kind", kind, OBSERVATIONS)
        self._looked_up.add(kind)
        return Observer(self._scenario, self._scenario.model(target), kind).table

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        robots = self._split(options.get("robots"))
        return options | {"scenario": self._scenario, "robots": robots, "objective": self.objective}

    def _split(self, robots: int | Mapping[str, int] | None) -> int | Mapping[str, int]:
        if robots is not None and (size := sum(robot_counts(self._scenario, robots).values())) != self.robots:
            raise ScenarioError(f"robots: the task's team has {self.robots}, not {size}")
        return self.robots if robots is None else robots
