"""Any policy as a table of action probabilities, which the exact evaluator can score."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import Policy, ScenarioError, load_scenario
from swarm_gym.core.clock import Clock, observation_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

PolicyLike: TypeAlias = "Policy | ArrayLike | Callable[[Any], ArrayLike] | BaseAlgorithm"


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
        policy: A stable-baselines3 model, masked or not, whose spaces tell what it was trained on; a
            `Policy`; an array [observation, action]; or a function from one observation to a row of
            probabilities. The table of a DQN is its epsilon-greedy policy.
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: The kind of observation that a function expects.
        clock: The clock of `SwarmGym/OnTime-v0`, if the function or model acts there.

    Returns:
        A `Policy`, which `swarm_solvers.evaluate` scores exactly.

    Raises:
        ScenarioError: If the policy does not fit the scenario, or no table describes it.
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    if _is_sb3_model(policy):
        from swarm_baselines.deep.model_tables import model_table

        return model_table(policy, scenario, model, clock)  # type: ignore[arg-type]
    if callable(policy):
        observer = Observer(scenario, model, observation, clock)
        states = range(observer.dynamics.state_count)
        policy = Policy([_row(policy(observer(state)), state, model) for state in states], clock=clock)
    table = policy if isinstance(policy, Policy) else Policy(policy)  # type: ignore[arg-type]
    if clock is not None and table.clock is None and len(table.actions) == observation_count(model, clock):
        table = Policy.from_support(table.actions, table.weights, table.action_count, clock)
    rows = observation_count(model, table.clock)
    if (len(table.actions), table.action_count) != (rows, model.action_count):
        raise ScenarioError(
            f"policy: it has {len(table.actions)} observations and {table.action_count} actions, "
            f"but {scenario.name} has {rows} and {model.action_count}"
        )
    return table


def _is_sb3_model(policy: object) -> bool:
    # Whoever holds a model has imported the library, and nobody else should pay for importing it.
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def _row(answer: Any, state: int, model: Model) -> Any:
    row = answer.detach().cpu().numpy() if hasattr(answer, "detach") else np.asarray(answer)
    if row.shape not in ((model.action_count,), (1, model.action_count)):
        raise ScenarioError(
            f"policy: for observation {state} the function must return the probabilities of all "
            f"{model.action_count} actions, not {answer!r:.60}"
        )
    return row.ravel()
