"""One robot's policy on one map as a table. The tables of families and teams are made of these."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard, runtime_checkable

from numpy.typing import ArrayLike

from swarm_baselines.tables.functions import function_table
from swarm_baselines.tables.gaussian import Gaussian
from swarm_gym import Policy, ScenarioError, load_scenario
from swarm_gym.core.clock import Clock, observation_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


@runtime_checkable
class MapPolicy(Protocol):
    """A policy that reads a whole map, such as a graph network, and so acts on any map."""

    def policy_for(self, model: Model) -> Policy:
        """Give the table for one map.

        Args:
            model: The map, with its target and deadline.
        """


PolicyLike: TypeAlias = (
    "Policy | ArrayLike | Callable[[Any], ArrayLike | Gaussian] | BaseAlgorithm | MapPolicy"
)


def policy_table(
    policy: PolicyLike,
    scenario: ScenarioLike,
    target: str | int | None = None,
    *,
    observation: str = "vertex",
    clock: Clock | None = None,
) -> Policy:
    """The chance of each action in each observation: what the policy samples from, never its argmax.

    Args:
        policy: A stable-baselines3 model, masked or not, whose spaces record what it was trained on; a
            `Policy`; a `MapPolicy`; an array [observation, action]; or a function of one observation.
            The function returns a row of probabilities or, for `SwarmGym/Continuous-v0`, a pair (mean, std)
            or a `Gaussian`. The table of a DQN is its epsilon-greedy policy, and that of a TD3 has no noise.
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: The kind of observation that a function expects. A model needs it only if neither it
            nor its environment has a record, as when 0.2.0 saved it, and its space fits several kinds.
        clock: The clock of `SwarmGym/OnTime-v0`, if the function or array is for that environment. A model
            that was trained there has its own by default.

    Returns:
        A `Policy`, which `swarm_solvers.evaluate` scores exactly.

    Raises:
        ScenarioError: If the policy does not fit the scenario, or no table describes it, or it is a
            model whose kind of observation, or whose statistics from `VecNormalize`, are not known.

    Example:
        >>> policy_table(lambda vertex: [0.25, 0.75], "two-routes").probabilities[0]
        array([0.25, 0.75])
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    if isinstance(policy, MapPolicy):
        policy = policy.policy_for(model)
    if is_sb3_model(policy):
        from swarm_baselines.tables.models import model_table  # It loads torch.

        table = model_table(policy, scenario, model, observation, clock)
    elif callable(policy):
        table = function_table(policy, Observer(scenario, model, observation, clock))
    else:
        table = _given_table(policy, model, clock)

    row_count = observation_count(model, table.clock)
    if table.observation_count != row_count or table.action_count != model.action_count:
        raise ScenarioError(
            f"policy: it has {table.observation_count} observations and {table.action_count} actions, "
            f"but {scenario.name} has {row_count} and {model.action_count}"
        )
    return table.used_on(scenario, target)


def objective_clock(model: Model, objective: str) -> Clock | None:
    """The clock of the environments for an objective."""
    return Clock.for_model(model) if objective == "on-time" else None


def is_sb3_model(policy: object) -> TypeGuard["BaseAlgorithm"]:
    # Whoever holds a model has imported the library, and nobody else should pay for importing it.
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def is_function(policy: object) -> TypeGuard[Callable[[Any], Any]]:
    """Whether a policy is to be called with observations. A `MapPolicy` may be callable too, and is not."""
    return callable(policy) and not isinstance(policy, MapPolicy) and not is_sb3_model(policy)


def _given_table(policy: Any, model: Model, clock: Clock | None) -> Policy:
    """An array names no clock. On one, it may have a row for each state or only for each vertex."""
    table = policy if isinstance(policy, Policy) else Policy(policy)
    if clock is None or table.clock is not None:
        return table
    if table.observation_count == observation_count(model, clock):
        return Policy.from_support(table.actions, table.weights, table.action_count, clock)
    return table
