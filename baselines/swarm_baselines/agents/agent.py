"""An agent with the environment that it acts in, and the episodes that it runs there."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.error import InvalidAction

from swarm_baselines.agents.layers import is_pettingzoo, is_sb3_model, is_sb3_vector
from swarm_baselines.agents.recorders import RobotRecorder
from swarm_baselines.agents.trial import Trial, reachable_layers, trial
from swarm_gym import Policy, ScenarioError, ScenarioWarning


@dataclass(frozen=True, eq=False)
class Agent:
    """A policy that no table describes, with the wrapped environment that it acts in.

    A learner may return or report one. `bench` then estimates its figures, as `swarm_experiments.estimate`
    does, and marks them as estimated.

    Attributes:
        policy: A stable-baselines3 model, an object with `predict`, a `Policy`, or a function from an
            observation to an action. Its `reset()` is called before each episode, if it has one. For
            PettingZoo it is shown one robot at a time, or is a dictionary with a policy for each agent.
        env: One of the task's environments, in the wrappers that the policy needs. It may be a `VecEnv`.
        deterministic: Passed on to `predict`. A `Policy` then takes its likeliest action.

    Raises:
        ScenarioError: If the policy is none of those, or no episode can be run in the environment.

    Example:
        >>> from swarm_baselines import Task
        >>> agent = Agent(lambda vertex: 1, Task("two-routes", steps=1000).make_env())
    """

    policy: Any
    env: Any
    deterministic: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        reachable_layers(self.env)
        for policy in _policies(self):
            _check_policy(policy, self)

    @property
    def cores(self) -> list[Any]:
        """swarm-gym's own environments, beneath the wrappers."""
        return reachable_layers(self.env).cores


def run_episodes(agent: Agent, count: int, seed: int, map_seeds: Sequence[int] = ()) -> list[Any]:
    """Let an agent run, and leave its environment as it was.

    Args:
        agent: The agent.
        count: How many episodes.
        seed: The source of all randomness but that of the agent's own generators.
        map_seeds: In a family, the map of each episode.

    Returns:
        A `Trajectory` for each episode, or for a team a `TeamTrajectory`.

    Raises:
        ScenarioError: If the agent's answers are no actions, or the wrappers do what no score describes.

    Warns:
        ScenarioWarning: If the environment's own limit of steps ended an episode.
    """
    of_trial, of_tables = np.random.SeedSequence(seed).spawn(2)
    most_copies = count if _acts_in_batches(agent.policy) else 1
    episodes: list[Any] = []
    with trial(agent.env, of_trial, most_copies, agent.policy) as running, ExitStack() as modes:
        for policy in _policies(agent):
            modes.enter_context(_keeping_its_mode(policy))
        actor = _actor(agent, running, np.random.default_rng(of_tables))
        while len(episodes) < count:
            size = min(len(running.recorders), count - len(episodes))
            maps = map_seeds[len(episodes) : len(episodes) + size]
            running.begin(size, maps)
            actor.reset()
            while running.running.any():
                _step(running, actor.act(running.observation))
            episodes += running.episodes
        _check_failure_ends_episode(running, actor, map_seeds[:1])
    if running.was_cut:
        warnings.warn(
            "agent: it was still under way at the environment's `max_steps`. Such episodes count as "
            "failures, and their time stops there",
            ScenarioWarning,
            stacklevel=2,
        )
    return episodes


def within_reach(env: Any, policy: Any) -> Any:
    """The environment or, for a model, a copy of it in this process if it runs in others."""
    if not is_sb3_model(policy):
        return env
    from swarm_baselines.agents.other_processes import in_this_process  # It loads torch.

    return in_this_process(env, policy)


def takes_masks(policy: Any) -> bool:
    """Whether a model is given action masks. The baselines take them only if they were trained with them."""
    accepts_them = "action_masks" in _predict_parameters(policy)
    return accepts_them and bool(getattr(policy, "masked", True))


class _Actor:
    """Asks a policy of any form for actions, and carries its memory through an episode."""

    def __init__(self, policy: Any, deterministic: bool, running: Trial, rng: np.random.Generator) -> None:
        self._policy = policy
        self._deterministic = deterministic
        self._trial = running
        self._rng = rng
        self._predicts = hasattr(policy, "predict")
        self._parameters = _predict_parameters(policy) if self._predicts else frozenset()
        self._takes_masks = self._predicts and takes_masks(policy)
        self._copy_count = running.env.num_envs if running.is_vector else 1
        self._sees_all_copies = running.is_vector and _acts_in_batches(policy)
        self._draws_itself = not deterministic and _has_known_chances(policy, running)
        self._memory: Any = None
        self._is_first_step = True

    def reset(self) -> None:
        self._memory = None
        self._is_first_step = True
        if callable(getattr(self._policy, "reset", None)):
            self._policy.reset()

    def act(self, observation: Any) -> Any:
        masks = self._trial.masks() if self._takes_masks else None
        if self._draws_itself:
            return self._draw(observation, masks)
        if self._sees_all_copies or not self._trial.is_vector:
            return self.choose(observation, masks)
        # Only the first copy counts, and the others follow it.
        action = self.choose(of_copy(observation, 0), None if masks is None else masks[0])
        return np.array([action] * self._copy_count)

    def choose(self, observation: Any, masks: Any) -> Any:
        if self._predicts:
            return self._predict(observation, masks)
        if not isinstance(self._policy, Policy):
            return self._policy(observation)
        if not self._deterministic:
            return self._policy.sample(observation, self._rng)
        actions, chances = self._policy.support(observation)
        return actions[chances.argmax()]

    def _draw(self, observation: Any, masks: Any) -> Any:
        """Do what the model's `predict` would, and tell each trajectory what the chances were."""
        from swarm_baselines.agents.chances import action_chances

        network = self._policy.policy
        network.set_training_mode(False)
        if masks is not None:
            masks = masks.astype(bool).reshape(self._copy_count, -1)
        chances = action_chances(network, observation, masks)
        chances /= chances.sum(axis=1, keepdims=True)
        actions = self._rng.multinomial(1, chances).argmax(axis=1)
        for copy in np.flatnonzero(self._trial.running).tolist():
            self._trial.episodes[copy].note_draw(chances[copy], actions.item(copy))
        return actions if self._trial.is_vector else actions[0]

    def _predict(self, observation: Any, masks: Any) -> Any:
        offered = {
            "state": self._memory,
            "episode_start": np.full(self._copy_count if self._sees_all_copies else 1, self._is_first_step),
            "deterministic": self._deterministic,
        }
        if self._takes_masks and masks is not None:
            offered["action_masks"] = masks
        arguments = {name: value for name, value in offered.items() if name in self._parameters}
        answer = self._policy.predict(observation, **arguments)
        self._is_first_step = False
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        if is_pair and ("state" in self._parameters or answer[1] is None):
            answer, self._memory = answer
        return answer


class _RobotActors:
    """An actor for each agent of a PettingZoo environment."""

    def __init__(self, actors: Mapping[str, _Actor], running: Trial) -> None:
        self._actors = actors
        self._trial = running

    def reset(self) -> None:
        for actor in self._actors.values():
            actor.reset()

    def act(self, observations: Mapping[str, Any]) -> dict[str, Any]:
        masks = dict(zip(self._actors, self._trial.env.unwrapped.team.action_masks(), strict=True))
        return {
            name: self._actors[name].choose(observations[name], masks[name])
            for name in self._trial.env.agents
        }


def of_copy(batch: Any, copy: int) -> Any:
    """One copy's part of a batch of observations."""
    if isinstance(batch, Mapping):
        return {key: values[copy] for key, values in batch.items()}
    if isinstance(batch, tuple):
        return tuple(values[copy] for values in batch)
    return batch[copy]


def _actor(agent: Agent, running: Trial, rng: np.random.Generator) -> _Actor | _RobotActors:
    if not is_pettingzoo(agent.env):
        return _Actor(agent.policy, agent.deterministic, running, rng)
    actors = {
        name: _Actor(policy, agent.deterministic, running, rng)
        for name, policy in zip(agent.env.possible_agents, _policies(agent), strict=True)
    }
    return _RobotActors(actors, running)


def _policies(agent: Agent) -> list[Any]:
    """The agent's policy, or for PettingZoo that of each robot."""
    if not is_pettingzoo(agent.env):
        return [agent.policy]
    names = agent.env.possible_agents
    if isinstance(agent.policy, Mapping):
        if agent.policy.keys() != set(names):
            raise ScenarioError(f"agent: expected a policy for each of {names[0]} to {names[-1]}")
        return [agent.policy[name] for name in names]
    if hasattr(agent.policy, "reset"):
        raise ScenarioError("agent: it has a memory, so give a dictionary with a policy for each robot")
    return [agent.policy] * len(names)


def _check_policy(policy: Any, agent: Agent) -> None:
    if hasattr(policy, "predict"):
        if agent.deterministic and "deterministic" not in _predict_parameters(policy):
            raise ScenarioError("deterministic: the agent's predict has no such parameter")
        if is_sb3_model(policy):
            _check_model(policy, agent.env)
    elif isinstance(policy, Policy):
        if getattr(agent.env.observation_space, "n", None) != policy.observation_count:
            raise ScenarioError(
                f"agent: its table has {policy.observation_count} rows, but env shows "
                f"{agent.env.observation_space}"
            )
    elif not callable(policy):
        raise ScenarioError(
            "agent: expected a model, an object with predict, a Policy, or a function from an observation to "
            f"an action, not {policy!r:.60}"
        )
    elif agent.deterministic:
        raise ScenarioError("deterministic: a function chooses its own actions, so this cannot apply to it")


def _check_model(model: Any, env: Any) -> None:
    """A model's `predict` takes whatever has the right shape, so a missing wrapper would go unnoticed."""
    if is_pettingzoo(env):
        return
    for name in ("observation_space", "action_space"):
        if getattr(model, name) != getattr(env, name):
            raise ScenarioError(
                f"env: its {name} is {getattr(env, name)}, but the model's is {getattr(model, name)}; "
                "give it the wrappers that the model was trained under"
            )
    normaliser = model.get_vec_normalize_env()
    saved = getattr(model, "saved_observation_statistics", None)
    was_normalised = normaliser.norm_obs if normaliser is not None else bool(saved and saved["moments"])
    if was_normalised and not (is_sb3_vector(env) and hasattr(env, "obs_rms")):
        raise ScenarioError("env: the model was trained under VecNormalize, so give it that VecEnv")


def _step(running: Trial, action: Any) -> None:
    try:
        running.step(action)
    except InvalidAction as error:
        raise ScenarioError(
            f"agent: it must answer with an action, and not with probabilities: {error}"
        ) from None


def _check_failure_ends_episode(running: Trial, actor: _Actor | _RobotActors, maps: Sequence[int]) -> None:
    """Show the wrappers one failure. The trial refuses one that then gives the robot another try."""
    if not isinstance(running.recorders[0], RobotRecorder):
        return
    running.begin(1, maps)
    actor.reset()
    running.recorders[0].spares = False
    while running.running.any():
        _step(running, actor.act(running.observation))


@contextmanager
def _keeping_its_mode(policy: Any) -> Iterator[None]:
    """`predict` turns a model's training mode off."""
    if not is_sb3_model(policy):
        yield
        return
    was_training = policy.policy.training
    try:
        yield
    finally:
        policy.policy.set_training_mode(was_training)


def _has_known_chances(policy: Any, running: Trial) -> bool:
    if not is_sb3_model(policy) or not isinstance(running.recorders[0], RobotRecorder):
        return False
    from swarm_baselines.agents.chances import draws_by_chances  # It loads torch.

    return draws_by_chances(policy)


def _acts_in_batches(policy: object) -> bool:
    # A DQN explores in all copies at once or in none, so their episodes would not be independent.
    return is_sb3_model(policy) and not hasattr(policy, "exploration_rate")


def _predict_parameters(policy: Any) -> frozenset[str]:
    """The names that `predict` takes. One with `**options` passes them on to the `predict` it overrides."""
    inherited = [vars(each)["predict"] for each in type(policy).__mro__ if "predict" in vars(each)]
    names: set[str] = set()
    for method in [policy.predict, *filter(callable, inherited)]:
        try:
            parameters = inspect.signature(method).parameters
        except ValueError:  # Compiled functions state no signature.
            break
        names.update(parameters)
        if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            break
    return frozenset(names)
