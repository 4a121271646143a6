"""The action probabilities of a stable-baselines3 model, in every observation."""

import itertools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy

from swarm_baselines.deep.networks import CostPolicy
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Observer
from swarm_gym.envs.observations.moves import Column

# SB3 feeds a `Discrete` observation to its network as a one-hot row, so a batch costs rows x observations.
_CELLS_PER_BATCH = 4_000_000
_LOOKUP_CELLS = 1_000  # Our own networks look the observation up instead.


def model_table(agent: BaseAlgorithm, scenario: Scenario, model: Model, clock: Clock | None = None) -> Policy:
    """The distribution that `agent.predict` samples from, with masks if the agent takes them."""
    if agent.action_space != spaces.Discrete(model.action_count):
        raise ScenarioError(
            f"policy: the model acts in {agent.action_space}, but {scenario.name} has "
            f"Discrete({model.action_count})"
        )
    key, space = _without_mask(agent.observation_space)
    observer = observer_of(space, scenario, model, clock)
    count = observer.dynamics.state_count
    looks_up = isinstance(agent.policy, CostPolicy) and isinstance(space, spaces.Discrete)
    size = max(_CELLS_PER_BATCH // (_LOOKUP_CELLS if looks_up else spaces.flatdim(space)), 1)
    normaliser, was_training = agent.get_vec_normalize_env(), agent.policy.training
    agent.policy.set_training_mode(False)
    rows = []
    try:
        for first in range(0, count, size):
            states = np.arange(first, min(first + size, count))
            counts = model.action_counts[observer.dynamics.vertices(states)]
            masks = np.arange(model.action_count) < counts[:, None]
            seen = observer(states)
            if key is not None:
                seen = {key: seen, "action_mask": masks.astype(np.int8)}
            rows.append(_probabilities(agent, normaliser.normalize_obs(seen) if normaliser else seen, masks))
    finally:
        agent.policy.set_training_mode(was_training)
    return Policy(np.concatenate(rows), clock=observer.dynamics.clock)


def observer_of(space: spaces.Space[Any], scenario: Scenario, model: Model, clock: Clock | None) -> Observer:
    """Work out from an observation space which of the scenario's environments it belongs to."""
    kinds, clocks = ["features"], [None, clock or Clock.for_model(model)]
    if isinstance(space, spaces.Discrete):
        ticks = int(space.n) // (model.vertex_count + 1) - 1
        kinds, clocks = ["vertex"], [clock, Clock.for_model(model, ticks) if ticks > 0 else None]
    elif space.shape is not None and len(space.shape) == 2:
        # Risks and a clock add a column each, so with only one of them `clock` tells which it is.
        risks = space.shape[1] - (clock is not None) > Column.HAZARD
        kinds = ["moves-with-risks" if risks else "moves"]
    for kind, candidate in itertools.product(kinds, clocks):
        observer = Observer(scenario, model, kind, candidate)
        if observer.space == space or (isinstance(space, spaces.Box) and observer.space.shape == space.shape):
            return observer
    raise ScenarioError(f"policy: the model observes {space}, which is no space of {scenario.name}")


def _without_mask(space: spaces.Space[Any]) -> tuple[str | None, spaces.Space[Any]]:
    """The key and space of the observation proper, if it shares a dictionary with the mask."""
    if isinstance(space, spaces.Dict) and len(space) == 2 and "action_mask" in space.spaces:
        (key,) = space.keys() - {"action_mask"}
        return key, space[key]
    return None, space


@torch.no_grad()
def _probabilities(agent: BaseAlgorithm, seen: Any, masks: Bools) -> Floats:
    network = agent.policy
    if isinstance(network, RecurrentActorCriticPolicy):
        raise ScenarioError("policy: a recurrent model depends on its history, so no table describes it")
    inputs, _ = network.obs_to_tensor(seen)
    distribution: Any
    if isinstance(network, CostPolicy):
        allowed = torch.as_tensor(masks, device=network.device) if getattr(agent, "masked", True) else None
        return np.asarray(network.actor(inputs, allowed).probs.cpu().numpy(), dtype=np.float64)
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
    return np.asarray(distribution.distribution.probs.cpu().numpy(), dtype=np.float64)
