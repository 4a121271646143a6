"""The action probabilities of a stable-baselines3 model, in every observation."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.td3.policies import TD3Policy

from swarm_baselines.deep.networks import CostPolicy
from swarm_baselines.deep.normalisation import as_in_training
from swarm_baselines.tables.gaussian import gaussian_rows
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.action_intervals import box_actions
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.envs.observations.moves import BOUND, Column

# SB3 feeds a `Discrete` observation to its network as a one-hot row, so a batch costs rows x observations.
_CELLS_PER_BATCH = 4_000_000
_LOOKUP_CELLS = 1_000  # Our own networks look the observation up instead.


def model_table(agent: BaseAlgorithm, scenario: Scenario, model: Model, clock: Clock | None = None) -> Policy:
    """The distribution that `agent.predict` samples from, with masks if the agent takes them."""
    is_continuous = _acts_continuously(agent.action_space)
    if not is_continuous and agent.action_space != spaces.Discrete(model.action_count):
        raise ScenarioError(
            f"policy: the model acts in {agent.action_space}, but {scenario.name} has "
            f"Discrete({model.action_count}), or {box_actions()} in SwarmGym/Continuous-v0"
        )
    _, space = _without_mask(agent.observation_space)
    observer = observer_of(space, scenario, model, clock)
    count = observer.dynamics.state_count
    looks_up = isinstance(agent.policy, CostPolicy) and isinstance(space, spaces.Discrete)
    size = max(_CELLS_PER_BATCH // (_LOOKUP_CELLS if looks_up else spaces.flatdim(space)), 1)
    rows = []
    for first in range(0, count, size):
        states = np.arange(first, min(first + size, count))
        seen, vertices = observer(states), observer.dynamics.vertices(states)
        masks = np.arange(model.action_count) < model.action_counts[vertices, None]
        if is_continuous:
            with _evaluating(agent):
                rows.append(gaussian_rows(model, vertices, *_gaussian(agent, _inputs(agent, seen, masks))))
        else:
            rows.append(action_chances(agent, seen, masks))
    return Policy(np.concatenate(rows), clock=observer.dynamics.clock)


def action_chances(agent: BaseAlgorithm, observations: Any, masks: Bools) -> Floats:
    """A model's chances [row, discrete action] for a batch of an environment's own observations and masks."""
    with _evaluating(agent):
        return _probabilities(agent, _inputs(agent, observations, masks), masks)


def observer_of(space: spaces.Space[Any], scenario: Scenario, model: Model, clock: Clock | None) -> Observer:
    """Work out from an observation space which of the scenario's environments it belongs to."""
    if isinstance(space, spaces.Dict) and "nodes" in space.spaces:
        observer = Observer(scenario, model, "graph", clock, max_vertices=(space["nodes"].shape or (0,))[0])
        if observer.space == space:
            return observer
    kinds, clocks = ["features"], [None, clock or Clock.for_model(model)]
    if isinstance(space, spaces.Discrete):
        ticks = int(space.n) // (model.vertex_count + 1) - 1
        kinds, clocks = ["vertex"], [clock, Clock.for_model(model, ticks) if ticks > 0 else None]
    elif space.shape is not None and len(space.shape) == 2:
        # Risks and a clock add a column each, so with only one of them `clock` tells which it is.
        risks = space.shape[1] - (clock is not None) > Column.HAZARD
        kinds = ["moves-with-risks" if risks else "moves"]
    elif isinstance(space, spaces.Box) and space.high.max() == BOUND:
        kinds = ["moves", "moves-with-risks"][:: 1 if clock else -1]  # Flattened.
    for kind, candidate in itertools.product(kinds, clocks):
        observer = Observer(scenario, model, kind, candidate)
        if observer.space == space or (isinstance(space, spaces.Box) and _fits(observer.space, space)):
            return observer
    raise ScenarioError(f"policy: the model observes {space}, which is no space of {scenario.name}")


def _fits(ours: spaces.Space[Any], theirs: spaces.Box) -> bool:
    return isinstance(ours, spaces.Box) and theirs.shape in (ours.shape, (spaces.flatdim(ours),))


def _acts_continuously(space: spaces.Space[Any]) -> bool:
    return isinstance(space, spaces.Box) and np.array_equal([space.low, space.high], [[-1, -1], [1, 1]])


def _without_mask(space: spaces.Space[Any]) -> tuple[str | None, spaces.Space[Any]]:
    """The key and space of the observation proper, if it shares a dictionary with the mask."""
    if isinstance(space, spaces.Dict) and len(space) == 2 and "action_mask" in space.spaces:
        (key,) = space.keys() - {"action_mask"}
        return key, space[key]
    return None, space


def _inputs(agent: BaseAlgorithm, observations: Any, masks: Bools) -> Any:
    """Observations in the shape and scale that the model was trained on."""
    key, space = _without_mask(agent.observation_space)
    if isinstance(space, spaces.Box) and not isinstance(observations, dict):
        observations = np.reshape(observations, (len(masks), *space.shape))
    if key is not None and not isinstance(observations, dict):
        observations = {key: observations}
    if isinstance(observations, dict) and "action_mask" in getattr(agent.observation_space, "spaces", ()):
        observations = {"action_mask": masks.astype(np.int8)} | observations
    return as_in_training(agent, observations)


@contextmanager
def _evaluating(agent: BaseAlgorithm) -> Iterator[None]:
    if isinstance(agent.policy, RecurrentActorCriticPolicy):
        raise ScenarioError("policy: a recurrent model depends on its history, so no table describes it")
    if agent.use_sde:
        raise ScenarioError(
            "policy: with use_sde a model keeps its noise between steps, so no table describes it"
        )
    was_training = agent.policy.training
    agent.policy.set_training_mode(False)
    try:
        with torch.no_grad():
            yield
    finally:
        agent.policy.set_training_mode(was_training)


def _gaussian(agent: BaseAlgorithm, seen: Any) -> tuple[Floats, Floats, bool]:
    """A model's means and deviations [row, 2], and whether tanh squashes its samples."""
    network: Any = agent.policy
    if isinstance(network, TD3Policy | ARSPolicy):  # Their noise is for training, and `predict` adds none.
        actions = np.asarray(network.predict(seen, deterministic=True)[0], dtype=np.float64)
        return actions, np.zeros_like(actions), False
    inputs, _ = network.obs_to_tensor(seen)
    normal: Any
    if isinstance(network, CostPolicy):
        normal = network.actor(inputs)
    elif isinstance(network, ActorCriticPolicy):
        normal = network.get_distribution(inputs).distribution
    elif hasattr(getattr(network, "actor", None), "get_action_dist_params"):  # SAC, TQC and CrossQ.
        mean, log_std, _ = network.actor.get_action_dist_params(inputs)
        return _array(mean), _array(log_std.exp()), True
    else:
        raise ScenarioError(
            f"policy: {type(network).__name__} is not known; score a function that gives (mean, std)"
        )
    return _array(normal.mean), _array(normal.stddev), False


def _array(values: torch.Tensor) -> Floats:
    return np.asarray(values.cpu().numpy(), dtype=np.float64)


def _probabilities(agent: BaseAlgorithm, seen: Any, masks: Bools) -> Floats:
    network = agent.policy
    inputs, _ = network.obs_to_tensor(seen)
    distribution: Any
    if isinstance(network, CostPolicy):
        allowed = torch.as_tensor(masks, device=network.device) if getattr(agent, "masked", True) else None
        return _array(network.actor(inputs, allowed).probs)
    if isinstance(network, MaskableActorCriticPolicy):
        distribution = network.get_distribution(inputs, masks)
    elif isinstance(network, ActorCriticPolicy):
        distribution = network.get_distribution(inputs)
    else:
        # Value-based models: greedy, except that they act uniformly at their exploration rate.
        greedy = network._predict(inputs, deterministic=True).cpu().numpy()
        rate = getattr(agent, "exploration_rate", 0.0)
        table = np.full(masks.shape, rate / masks.shape[1])
        table[np.arange(len(table)), greedy] += 1 - rate
        return table
    return _array(distribution.distribution.probs)
