"""A policy for a family of maps, which gives a table for each map."""

from dataclasses import dataclass

import numpy as np

from swarm_baselines.tables.functions import from_tensor
from swarm_baselines.tables.single import MapPolicy, PolicyLike, is_function, is_sb3_model, policy_table
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.errors import check_choice, located
from swarm_gym.envs.observations import Observer, kind_names

DEFAULT_FAMILY_OBSERVATION = "moves-with-risks"


@dataclass(frozen=True)
class FamilyPolicy:
    """A policy for every map of a family. It is asked for a map's table only when that map is scored.

    Attributes:
        policy: What `FamilyTask.policy_table` takes.
        observation: The kind that `policy` expects, if it is a function or a model that has no record.
    """

    policy: PolicyLike
    observation: str

    def __post_init__(self) -> None:
        check_choice("observation", self.observation, kind_names(for_family=True))
        if not (callable(self.policy) or isinstance(self.policy, MapPolicy) or is_sb3_model(self.policy)):
            raise ScenarioError(
                "policy: a family needs a model, a function of a batch of observations, or an object with "
                f"policy_for(model), since one table fits one map only; not {self.policy!r:.60}"
            )

    def table(self, scenario: Scenario) -> Policy:
        """Ask the policy about all the vertices of one map.

        Args:
            scenario: The map.

        Returns:
            The policy's table there.

        Raises:
            ScenarioError: If the policy does not fit the map.
        """
        with located(scenario.name):
            if is_sb3_model(self.policy):
                return policy_table(self.policy, scenario, observation=self.observation)
            if not is_function(self.policy):
                return policy_table(self.policy, scenario)
            observer = Observer(scenario, scenario.model(), self.observation)
            answer = self.policy(observer(np.arange(observer.dynamics.state_count)))
            return policy_table(Policy(from_tensor(answer)), scenario)


def family_policy(policy: "PolicyLike | FamilyPolicy", observation: str) -> FamilyPolicy:
    """A policy for a family, ready to be scored. `FamilyTask.policy_table` explains the arguments."""
    if isinstance(policy, FamilyPolicy):
        return policy
    return FamilyPolicy(policy, observation)
