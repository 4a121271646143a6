"""Any policy as a table of action probabilities, which the exact evaluator can score."""

import itertools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from swarm_baselines.tables.gaussian import Gaussian, gaussian_rows
from swarm_gym import Policy, ScenarioError, load_scenario
from swarm_gym.core.arrays import Floats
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
        policy: A stable-baselines3 model, masked or not, whose spaces tell what it was trained on; a
            `Policy`; a `MapPolicy`; an array [observation, action]; or a function of one observation.
            The function returns a row of probabilities or, for `SwarmGym/Continuous-v0`, a pair (mean, std)
            or a `Gaussian`. The table of a DQN is its epsilon-greedy policy, and that of a TD3 has no noise.
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: The kind of observation that a function expects.
        clock: The clock of `SwarmGym/OnTime-v0`, if the function or model acts there.

    Returns:
        A `Policy`, which `swarm_solvers.evaluate` scores exactly.

    Raises:
        ScenarioError: If the policy does not fit the scenario, or no table describes it, or it is a
            model that was trained under `VecNormalize` and has lost its statistics.

    Example:
        >>> policy_table(lambda vertex: [0.25, 0.75], "two-routes").probabilities[0]
        array([0.25, 0.75])
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    if isinstance(policy, MapPolicy):
        policy = policy.policy_for(model)
    if is_sb3_model(policy):
        from swarm_baselines.deep.model_tables import model_table

        return model_table(policy, scenario, model, clock).used_on(scenario, target)  # type: ignore[arg-type]
    if callable(policy):
        policy = _function_table(policy, Observer(scenario, model, observation, clock))
    table = policy if isinstance(policy, Policy) else Policy(policy)  # type: ignore[arg-type]
    if (
        clock is not None
        and table.clock is None
        and table.observation_count == observation_count(model, clock)
    ):
        table = Policy.from_support(table.actions, table.weights, table.action_count, clock)
    rows = observation_count(model, table.clock)
    if (table.observation_count, table.action_count) != (rows, model.action_count):
        raise ScenarioError(
            f"policy: it has {table.observation_count} observations and {table.action_count} actions, "
            f"but {scenario.name} has {rows} and {model.action_count}"
        )
    return table.used_on(scenario, target)


def is_sb3_model(policy: object) -> bool:
    # Whoever holds a model has imported the library, and nobody else should pay for importing it.
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(policy, module.BaseAlgorithm)


def _function_table(function: Callable[[Any], Any], observer: Observer) -> Policy:
    dynamics, states = observer.dynamics, range(observer.dynamics.state_count)
    first = function(observer(0))
    answers = enumerate(itertools.chain([first], (function(observer(state)) for state in states[1:])))
    if _is_gaussian(first):
        mean, std, squashed = map(np.array, zip(*(_gaussian(*answer) for answer in answers), strict=True))
        rows = gaussian_rows(dynamics.model, dynamics.vertices(np.array(states)), mean, std, squashed)
    else:
        rows = np.array([_row(*answer, dynamics.model.action_count) for answer in answers])
    return Policy(rows, clock=dynamics.clock)


def _is_gaussian(answer: Any) -> bool:
    """A row of two probabilities is a pair too, but its first item is a single number."""
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    return isinstance(answer, Gaussian) or (is_pair and _array(answer[0]).size > 1)


def _gaussian(state: int, answer: Any) -> tuple[Floats, Floats, bool]:
    if _is_gaussian(answer):
        mean, std, squashed = Gaussian(*answer)
        means, stds = _array(mean).ravel(), _array(std).ravel()
        if len(means) == 2 and len(stds) in (1, 2):
            return means, np.resize(stds, 2), bool(squashed)
    raise ScenarioError(
        f"policy: for observation {state} the function must return two means, and one or two deviations, "
        f"not {answer!r:.60}"
    )


def _row(state: int, answer: Any, action_count: int) -> Floats:
    row = _array(answer)
    if row.shape not in ((action_count,), (1, action_count)):
        raise ScenarioError(
            f"policy: for observation {state} the function must return the probabilities of all "
            f"{action_count} actions, not {answer!r:.60}"
        )
    return row.ravel()


def _array(answer: Any) -> Floats:
    """A copy of the numbers in an array, a list or a tensor. It is empty if there are other things."""
    try:
        return np.array(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer, np.float64)
    except (TypeError, ValueError):
        return np.zeros(0)
