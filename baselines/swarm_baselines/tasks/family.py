"""What a learner is given to train on a family of maps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from swarm_baselines.tables.single import MapPolicy, PolicyLike, is_sb3_model, policy_table
from swarm_baselines.tasks.single import BaseTask
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.errors import check_choice, located
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.io.files import PathLike
from swarm_gym.scenarios.families import FAMILIES, family_map, split_seeds

# The first is the default. A vertex's number means nothing on another map.
FAMILY_OBSERVATIONS = ("moves-with-risks", "moves", "graph")
_ENV_ID = "SwarmGym/Procedural-v0"


@dataclass(frozen=True)
class FamilyPolicy:
    """A policy for every map of a family. It is asked for a map's table only when that map is scored.

    Attributes:
        policy: What `FamilyTask.policy_table` takes.
        observation: The kind that `policy` expects, if it is a function.
    """

    policy: PolicyLike
    observation: str

    def __post_init__(self) -> None:
        check_choice("observation", self.observation, FAMILY_OBSERVATIONS)
        if not (callable(self.policy) or self._describes_itself):
            raise ScenarioError(
                "policy: a family needs a model, a function of a batch of observations, or an object with "
                f"policy_for(model), since one table fits one map only; not {self.policy!r:.60}"
            )

    def table(self, scenario: Scenario) -> Policy:
        """Ask the policy about all the vertices of one map.

        Args:
            scenario: The map.

        Raises:
            ScenarioError: If the policy does not fit the map.
        """
        policy = self.policy
        with located(scenario.name):
            if callable(policy) and not self._describes_itself:
                model = scenario.model()
                answer: Any = policy(Observer(scenario, model, self.observation)(np.arange(model.failed + 1)))
                policy = Policy(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer)
            return policy_table(policy, scenario)

    @property
    def _describes_itself(self) -> bool:
        return isinstance(self.policy, MapPolicy) or is_sb3_model(self.policy)


def family_policy(policy: "PolicyLike | FamilyPolicy", observation: str) -> FamilyPolicy:
    return policy if isinstance(policy, FamilyPolicy) else FamilyPolicy(policy, observation)


class FamilyTask(BaseTask[FamilyPolicy]):
    """One training run on a family's training maps. Every map has a deadline of its own, in `info`.

    Args:
        family: The family's name, such as "rooms".
        steps: How many environment steps the run may take.
        seed: The run's seed.
        on_report: Called with the step, the `FamilyPolicy` and the multiplier of each checkpoint.
        observation: What the environments show by default: "moves-with-risks", "moves" or "graph".
        training_maps: Train on only the first so many maps. By default they never run out.
        tensorboard: A folder for the learner's own TensorBoard logs.

    Attributes:
        family, steps, seed, observation, training_maps, tensorboard: As given.
        seeds: The seeds of the training maps, as a range.

    Raises:
        ScenarioError: If an argument is not valid.

    Example:
        >>> FamilyTask("rooms", steps=1000, training_maps=1).make_env().reset()[1]["map_seed"]
        0
    """

    def __init__(
        self,
        family: str,
        *,
        steps: int,
        seed: int = 0,
        on_report: Callable[[int, FamilyPolicy, float | None], object] | None = None,
        observation: str = FAMILY_OBSERVATIONS[0],
        training_maps: int | None = None,
        tensorboard: PathLike | None = None,
    ) -> None:
        check_choice("family", family, FAMILIES)
        check_choice("observation", observation, FAMILY_OBSERVATIONS)
        super().__init__(steps, seed, on_report, observation, "expected", tensorboard)
        self.family, self.training_maps = family, training_maps
        self.seeds = split_seeds("train", training_maps)

    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        """Make a `SwarmGym/Procedural-v0` whose steps are counted.

        Args:
            **options: Those of the environment. `maps` may name some of the task's `seeds`.
        """
        options = self._arguments(options)
        return self._counted(gymnasium.make(_ENV_ID, **options), options)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        """Make a native vector environment whose steps are counted.

        Args:
            num_envs: How many copies it runs.
            **options: Those of the environment, such as `copies_per_map`.
        """
        options = self._arguments(options)
        return self._counted(gymnasium.make_vec(_ENV_ID, num_envs, **options), options)

    def read_map(self, seed: int) -> Model:
        """Give a whole training map with its risks. The run is then recorded as having observed "graph".

        Args:
            seed: One of the task's `seeds`.
        """
        self._check_training([seed])
        self._looked_up.add("graph")
        return family_map(self.family, int(seed)).model()

    def policy_table(self, policy: PolicyLike, *, observation: str | None = None) -> FamilyPolicy:
        """Make a policy ready to be scored on any map.

        Args:
            policy: A stable-baselines3 model, a `MapPolicy`, or a function from the observations of all the
                vertices of a map to an array [vertex, action] of probabilities.
            observation: The kind that a function expects. By default the task's.

        Raises:
            ScenarioError: If the policy is none of those.
        """
        return family_policy(policy, observation or self.observation)

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        fixed = {"family": self.family, "split": "train"}
        for name, value in fixed.items():
            check_choice(name, options.get(name, value), [value])
        maps = self.training_maps if options.get("maps") is None else options["maps"]
        if maps is not None:
            self._check_training(maps if isinstance(maps, Iterable) else [split_seeds("train", maps)[-1]])
        return {"observation": self.observation} | options | fixed | {"maps": maps}

    def _check_training(self, seeds: Iterable[int]) -> None:
        for seed in (seeds[0], seeds[-1]) if isinstance(seeds, range) and seeds else seeds:
            if int(seed) not in self.seeds:
                raise ScenarioError(f"map {seed} is not among the training maps, 0 to {self.seeds[-1]}")
