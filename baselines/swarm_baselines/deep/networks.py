"""An actor with action masks, and critics of reward and cost."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.preprocessing import is_image_space, preprocess_obs
from stable_baselines3.common.torch_layers import (
    BaseFeaturesExtractor,
    CombinedExtractor,
    FlattenExtractor,
    NatureCNN,
)
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, distributions, nn

from swarm_baselines.deep.choice import Choice
from swarm_gym.core.errors import ScenarioError, check_count

Architecture = Sequence[int] | Mapping[str, Sequence[int]]

# Finite, so that entropies and divergences never multiply zero by infinity.
_MASKED_LOGIT = -1e8
# A short memory, because the objective moves with the multiplier and momentum would overshoot it.
_ADAM_BETAS = (0.7, 0.99)
_LOOKUP_GAIN = 8
# Counting finds distinct indices faster than sorting, until they range over this many times their number.
_COUNTING_RANGE = 16


class _Lookup(nn.Embedding):
    """Its rows learn faster than the layers after it, whose every step disturbs all observations."""

    def reset_parameters(self) -> None:
        nn.init.normal_(self.weight, std=0.1 / _LOOKUP_GAIN)

    def forward(self, indices: Tensor) -> Tensor:
        return super().forward(indices) * _LOOKUP_GAIN


class Network(nn.Module):
    """Observations to numbers. A network computes them once for each distinct observation of a batch."""

    def forward(self, observations: PyTorchObs) -> Tensor:
        outputs, rows = self.distinct(observations)
        return outputs.index_select(0, rows)

    @abstractmethod
    def distinct(self, observations: Any) -> tuple[Tensor, Tensor]:
        """Outputs, and for each observation its row in them."""


class _Perceptron(Network):
    """Observations to `outputs` numbers, all zero at first.

    A `Discrete` observation looks up its row in the first layer, which equals feeding it one-hot and is far
    cheaper. With no hidden layers the network is then a table.
    """

    def __init__(
        self, space: spaces.Space[Any], hidden: Sequence[int], outputs: int, activation: type[nn.Module]
    ) -> None:
        super().__init__()
        self._space, widths = space, [*hidden, outputs]
        layers: list[nn.Module]
        if isinstance(space, spaces.Discrete):
            layers = [(_Lookup if hidden else nn.Embedding)(int(space.n), widths[0])]
        else:
            extractor = _extractor(space)
            layers = [extractor, nn.Linear(extractor.features_dim, widths[0])]
        self.layers = perceptron(widths, layers, activation)

    def distinct(self, observations: Any) -> tuple[Tensor, Tensor]:
        if not isinstance(self._space, spaces.Discrete):
            outputs = self.layers(preprocess_obs(observations, self._space))
            return outputs, torch.arange(len(outputs), device=outputs.device)
        indices, rows = distinct_indices(observations.long().flatten() - int(self._space.start))
        return self.layers(indices), rows


class _Table(Network):
    def __init__(self, outputs: Tensor, start: int) -> None:
        super().__init__()
        self._outputs, self._start = outputs, start

    def distinct(self, observations: Any) -> tuple[Tensor, Tensor]:
        indices, rows = distinct_indices(observations.long().flatten() - self._start)
        return self._outputs.index_select(0, indices), rows


def perceptron(
    widths: Sequence[int], first: Sequence[nn.Module] = (), activation: type[nn.Module] = nn.Tanh
) -> nn.Sequential:
    """Linear layers from each width to the next, after any `first` ones. Its outputs start at zero."""
    layers = list(first)
    for inputs, outputs in pairwise(widths):
        layers += [activation(), nn.Linear(inputs, outputs)] if layers else [nn.Linear(inputs, outputs)]
    for parameter in layers[-1].parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(*layers)


def distinct_indices(indices: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct indices in order, and the place of each index among them."""
    if indices.max() > _COUNTING_RANGE * len(indices):
        distinct, places = indices.unique(return_inverse=True)  # type: ignore[no-untyped-call]
        return distinct, places
    present = torch.bincount(indices) > 0
    return present.nonzero().flatten(), (present.cumsum(0) - 1).index_select(0, indices)


class Actor(nn.Module):
    """Observations and masks to a distribution over actions."""

    def __init__(self, network: Network, actions: spaces.Space[Any]) -> None:
        super().__init__()
        self._space, self.network = actions, network
        if isinstance(actions, spaces.Box):
            self.log_std = nn.Parameter(torch.zeros(spaces.flatdim(actions)))

    def forward(self, observations: PyTorchObs, masks: Tensor | None = None) -> distributions.Distribution:
        if isinstance(self._space, spaces.Discrete):
            return self._choice(observations, masks)
        outputs = _masked(self.network(observations), masks)
        parts: distributions.Distribution
        if isinstance(self._space, spaces.MultiDiscrete):
            columns = list(torch.split(outputs.T, self._space.nvec.ravel().tolist()))
            padded = nn.utils.rnn.pad_sequence(columns, batch_first=True, padding_value=_MASKED_LOGIT)
            parts = distributions.Categorical(logits=padded.permute(2, 0, 1), validate_args=False)
        elif isinstance(self._space, spaces.MultiBinary):
            parts = distributions.Bernoulli(logits=outputs, validate_args=False)
        else:
            parts = distributions.Normal(outputs, self.log_std.exp(), validate_args=False)
        return distributions.Independent(parts, 1, validate_args=False)

    @torch.no_grad()
    def frozen(self, observed: spaces.Space[Any], uses: int) -> "Actor":
        """This actor until its weights next change: as a table, if that is cheaper for so many uses."""
        if not isinstance(observed, spaces.Discrete) or observed.n > uses:
            return self
        every = torch.arange(int(observed.n), device=next(self.parameters()).device) + int(observed.start)
        frozen = copy.copy(self)
        frozen._modules = {"network": _Table(self.network(every), int(observed.start))}
        return frozen

    def _choice(self, observations: PyTorchObs, masks: Tensor | None) -> Choice:
        logits, rows = self.network.distinct(observations)
        if masks is None:
            return Choice(logits, rows)
        each = torch.arange(len(rows), device=rows.device)
        shared = masks.index_select(0, each.new_zeros(len(logits)).scatter_(0, rows, each))
        if torch.equal(shared.index_select(0, rows), masks):
            return Choice(_masked(logits, shared), rows)
        return Choice(_masked(logits.index_select(0, rows), masks), each)  # One observation has two masks.


class CostPolicy(BasePolicy):
    """Three separate networks: an actor, a critic of reward and a critic of cost.

    Args:
        observation_space: Any space that stable-baselines3 takes.
        action_space: `Discrete`, `MultiDiscrete`, `MultiBinary` or `Box`.
        lr_schedule: The learning rate, as a function of the share of training that is left.
        net_arch: The widths of each network's hidden layers, or `{"pi": widths, "vf": widths}` for the
            actor and the critics apart.
        activation_fn: The function between the layers.

    Raises:
        ScenarioError: If `net_arch` is neither.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        net_arch: Architecture = (64, 64),
        activation_fn: type[nn.Module] = nn.Tanh,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.net_arch, self.activation_fn = _checked_architecture(net_arch), activation_fn
        self.actor = Actor(self._network(self.net_arch["pi"], actor=True), action_space)
        self.reward_critic = self._network(self.net_arch["vf"], actor=False)
        self.cost_critic = self._network(self.net_arch["vf"], actor=False)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1.0), _ADAM_BETAS, fused=True)

    def _network(self, hidden: Sequence[int], *, actor: bool) -> Network:
        outputs = spaces.flatdim(self.action_space) if actor else 1
        return _Perceptron(self.observation_space, hidden, outputs, self.activation_fn)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = "observation_space", "action_space", "net_arch", "activation_fn"
        return {name: getattr(self, name) for name in names} | {"lr_schedule": self._dummy_schedule}

    def advantage_network(self) -> Network:
        """A new network with a number for each action, all zero at first, for a critic of actions."""
        return self._network(self.net_arch["vf"], actor=True)

    def values(self, observations: PyTorchObs) -> Tensor:
        """The reward and the scaled cost still to come, as [observation, 2].

        Args:
            observations: A batch, as tensors.
        """
        return torch.cat([self.reward_critic(observations), self.cost_critic(observations)], dim=1)

    def env_actions(self, actions: Tensor) -> Any:
        """Actions as the environment takes them.

        Args:
            actions: A batch of the actor's samples.
        """
        space: Any = self.action_space
        shaped = actions.cpu().numpy().reshape(-1, *space.shape)
        if isinstance(space, spaces.Box):
            return np.clip(shaped, space.low, space.high)
        return (shaped + getattr(space, "start", 0)).astype(space.dtype)

    @torch.no_grad()
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        inputs, batched = self.obs_to_tensor(observation)
        masks = None
        if action_masks is not None:
            rows = np.asarray(action_masks, dtype=bool).reshape(-1, spaces.flatdim(self.action_space))
            masks = torch.as_tensor(rows, device=self.device)
        actions = self.env_actions(self._predict(inputs, deterministic, masks))
        return (actions if batched else actions[0]), None

    def _predict(
        self, observation: PyTorchObs, deterministic: bool = False, masks: Tensor | None = None
    ) -> Any:
        distribution = self.actor(observation, masks)
        return distribution.mode if deterministic else distribution.sample()


def _checked_architecture(net_arch: Architecture) -> dict[str, list[int]]:
    parts = net_arch if isinstance(net_arch, Mapping) else {"pi": net_arch, "vf": net_arch}
    if parts.keys() - {"pi", "vf"} or not all(isinstance(widths, list | tuple) for widths in parts.values()):
        raise ScenarioError(
            f'net_arch must be a list of widths, or one each for "pi" and "vf", not {net_arch!r}'
        )
    for width in chain(*parts.values()):
        check_count("each width in net_arch", width)
    return {part: list(parts.get(part, ())) for part in ("pi", "vf")}


def _extractor(space: spaces.Space[Any]) -> BaseFeaturesExtractor:
    if isinstance(space, spaces.Dict):
        return CombinedExtractor(space)
    return NatureCNN(space) if is_image_space(space) else FlattenExtractor(space)


def _masked(logits: Tensor, masks: Tensor | None) -> Tensor:
    return logits if masks is None else logits.masked_fill(~masks, _MASKED_LOGIT)
