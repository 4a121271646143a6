"""The chances with which a stable-baselines3 model draws its discrete actions. This module loads torch."""

from types import MethodType
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy

from swarm_gym.core.arrays import Bools, Floats

_KNOWN_LIBRARIES = ("stable_baselines3", "sb3_contrib", "swarm_baselines")


class DistributionPolicy:
    """Marks a stable-baselines3 policy whose `actor(observations, masks)` is a distribution.

    The baselines' own policies are such. They look a `Discrete` observation up, and need no one-hot row.
    """

    actor: Any


def is_categorical(network: object) -> bool:
    """Whether a policy's discrete action is drawn from a distribution that only its observation sets."""
    has_distribution = isinstance(network, DistributionPolicy | MaskableActorCriticPolicy | ActorCriticPolicy)
    return has_distribution and not isinstance(network, RecurrentActorCriticPolicy)


def has_own_predict(model: BaseAlgorithm) -> bool:
    """Whether the user has replaced a method between the network and the action, say by a shield."""
    return any(
        name in vars(holder) or getattr(type(holder), name) is not _stock_method(holder, name)
        for holder, name in _predicting_methods(model)
    )


def without_own_predict(model: BaseAlgorithm) -> BaseAlgorithm:
    """A model that shares this one's networks, and predicts by the libraries' methods."""
    stock: BaseAlgorithm = shallow_copy(model)
    stock.policy = shallow_copy(model.policy)
    for holder, name in _predicting_methods(stock):
        vars(holder)[name] = MethodType(_stock_method(holder, name), holder)
    return stock


def draws_by_chances(model: BaseAlgorithm) -> bool:
    """Whether `predict` does nothing but draw from `action_chances`."""
    space = model.action_space
    counts_from_zero = isinstance(space, spaces.Discrete) and bool(space.start == 0)
    return counts_from_zero and is_categorical(model.policy) and not has_own_predict(model)


@torch.no_grad()
def action_chances(network: Any, inputs: Any, masks: Bools | None) -> Floats:
    """The chances [row, action] of a policy that `is_categorical`. One that takes no masks ignores them."""
    device = network.device
    tensors, _ = network.obs_to_tensor(inputs)
    if isinstance(network, DistributionPolicy):
        allowed = None if masks is None else torch.as_tensor(masks, device=device)
        categorical = network.actor(tensors, allowed)
    elif isinstance(network, MaskableActorCriticPolicy):
        categorical = network.get_distribution(tensors, masks).distribution
    else:
        categorical = network.get_distribution(tensors).distribution
    return np.asarray(categorical.probs.cpu().numpy(), dtype=np.float64)


def _predicting_methods(model: BaseAlgorithm) -> list[tuple[Any, str]]:
    return [(model, "predict"), (model.policy, "predict"), (model.policy, "_predict")]


def _stock_method(holder: object, name: str) -> Any:
    """The method of the nearest class that is a library's. A network of the user's own has only its own."""
    for ancestor in type(holder).__mro__:
        library, _, _ = ancestor.__module__.partition(".")
        method = vars(ancestor).get(name)
        if library in _KNOWN_LIBRARIES and method and not getattr(method, "__isabstractmethod__", False):
            return method
    return getattr(type(holder), name)


def shallow_copy(original: Any) -> Any:
    """Unlike `copy.copy`, it keeps what an object leaves out of its pickles."""
    duplicate = object.__new__(type(original))
    vars(duplicate).update(vars(original))
    return duplicate
