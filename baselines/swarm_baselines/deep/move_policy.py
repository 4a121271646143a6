"""A policy that scores each row of the `moves` observation with the same weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from swarm_baselines.deep.networks import Architecture, CostPolicy, Network, distinct_indices, perceptron
from swarm_gym import ScenarioError
from swarm_gym.envs.observations.moves import BOUND, Column, with_time_left

# The first policy's logit for each edge time of detour. It drifts towards a target at any distance.
_DETOUR_PRIOR = -4.0
# Under a hard deadline a slow policy never arrives and so learns nothing. The first one is therefore fast.
_HURRY_PRIOR = -4.0
# Adam moves every weight at about the learning rate, and these gains set the terms' rates apart. The pace
# curve pools all steps, so it can move fastest. A critic's term for one vertex is mostly noise.
_LINEAR_GAIN, _PACE_GAIN, _OWN_GAIN, _OWN_VALUE_GAIN = 4.0, 16.0, 8.0, 0.1
_ADVANTAGE_SCALE = 1 / 32  # Advantages are far smaller than logits.
# The best pace lies between the extremes, and a small network is slow to learn such a peak. So the score
# includes a piecewise linear curve over the log pace, with knots this far apart.
_KNOT_SPACING = 0.2


class MovePolicy(CostPolicy):
    """An actor that scores each move from its row, and critics that read the time to go.

    On an environment with `observation="moves"` all weights are shared, so the policy runs on any map.
    Given `moves`, it runs on vertex observations and looks the rows up, which is several times faster. Each
    vertex and action then also has a term of its own, which can learn the risks that the rows hide.

    Args:
        observation_space: That of "moves" or "moves-with-risks"; with `moves`, that of "vertex".
        action_space: A `Discrete` space with one action for each row.
        lr_schedule: The learning rate, as a function of the share of training that is left.
        net_arch: The widths of the hidden layers, as for `CostPolicy`.
        activation_fn: The function between the layers.
        moves: The observation at every vertex, as [vertex, action, column].

    Raises:
        ScenarioError: If the spaces do not fit these.
    """

    reward_critic: "_ToGoCritic"
    cost_critic: "_ToGoCritic"

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        net_arch: Architecture = (8,),
        activation_fn: type[nn.Module] = nn.Tanh,
        moves: NDArray[np.float32] | None = None,
    ) -> None:
        self._rows = _MoveRows(observation_space, action_space, moves)
        super().__init__(observation_space, action_space, lr_schedule, net_arch, activation_fn)
        # Values spread back only a few steps in an update, so both critics start from the map's own guess.
        self.reward_critic.linear.data[0] = 1.0
        self.cost_critic.linear.data[1] = 1.0

    def _network(self, hidden: Sequence[int], *, actor: bool) -> Network:
        return (_MoveScorer if actor else _ToGoCritic)(self._rows, hidden, self.activation_fn)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"moves": self._rows.table}

    def advantage_network(self) -> Network:
        network = _MoveScorer(self._rows, self.net_arch["vf"], self.activation_fn)
        nn.init.zeros_(network.linear)
        network.scale = _ADVANTAGE_SCALE
        return network


class _MoveRows:
    """Finds the rows of a batch of observations, once for each distinct state."""

    def __init__(
        self, observed: spaces.Space[Any], actions: spaces.Space[Any], table: NDArray[np.float32] | None
    ) -> None:
        self.table, self.ticks = table, 0
        shape = (observed.shape or ()) if table is None else table.shape[1:]
        fits = isinstance(actions, spaces.Discrete) and len(shape) == 2 and shape[0] == actions.n
        if table is not None:
            fits = fits and isinstance(observed, spaces.Discrete) and observed.n % len(table) == 0
            self.ticks = spaces.flatdim(observed) // len(table) - 1
        if not fits or shape[1] < Column.HAZARD:
            raise ScenarioError(
                f'env: MovePolicy needs observation="moves", or "vertex" and moves=, not {observed}'
            )
        self.columns = shape[1] + (self.ticks > 0)

    def __call__(self, observations: Any) -> tuple[Tensor, Tensor | None, Tensor]:
        """Rows [state, action, column], each state's vertex if it is known, and each observation's state."""
        if self.table is None:
            return observations.float(), None, torch.arange(len(observations), device=observations.device)
        states, places = distinct_indices(observations.long().flatten())
        ticks_left, vertices = np.divmod(states.cpu().numpy(), len(self.table))
        rows = self.table.take(vertices, axis=0)
        if self.ticks:
            rows = with_time_left(rows, ticks_left / self.ticks)
        return torch.as_tensor(rows, device=states.device), states % len(self.table), places


class _MoveScorer(Network):
    scale = 1.0

    def __init__(self, rows: _MoveRows, hidden: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self._rows, self.layers = rows, perceptron([rows.columns, *hidden, 1], activation=activation)
        self.linear = nn.Parameter(torch.zeros(rows.columns))
        self.linear.data[Column.EDGE_DETOUR] = _DETOUR_PRIOR / _LINEAR_GAIN
        self.linear.data[Column.PACE] = _HURRY_PRIOR / _LINEAR_GAIN if rows.ticks else 0.0
        self.pace_terms = nn.Parameter(torch.zeros(int(BOUND / _KNOT_SPACING) + 2))
        if rows.table is not None:
            self.own_terms = nn.Parameter(torch.zeros(rows.table.shape[:2]))

    def distinct(self, observations: Any) -> tuple[Tensor, Tensor]:
        rows, vertices, places = self._rows(observations)
        knots = rows[:, :, Column.PACE].flatten().clamp(0, BOUND) / _KNOT_SPACING
        below = knots.long()
        ends = self.pace_terms.index_select(0, below), self.pace_terms.index_select(0, below + 1)
        scores = self.layers(rows).squeeze(2) + rows @ (_LINEAR_GAIN * self.linear)
        scores = scores + _PACE_GAIN * torch.lerp(*ends, knots - below).view_as(scores)
        if vertices is not None:
            scores = scores + _OWN_GAIN * self.own_terms.index_select(0, vertices)
        return self.scale * scores, places


class _ToGoCritic(Network):
    def __init__(self, rows: _MoveRows, hidden: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        # The first action is always distinct, so its flag is a constant term.
        self._rows = rows
        self._columns = [Column.DISTINCT, Column.TO_GO, Column.SLACK, *range(Column.HAZARD, rows.columns)]
        self.layers = perceptron([len(self._columns), *hidden, 1], activation=activation)
        self.linear = nn.Parameter(torch.zeros(len(self._columns)))
        if rows.table is not None:
            self.own_terms = nn.Parameter(torch.zeros(len(rows.table)))

    def distinct(self, observations: Any) -> tuple[Tensor, Tensor]:
        rows, vertices, places = self._rows(observations)
        inputs = rows[:, 0, self._columns]
        values = self.layers(inputs).squeeze(1) + inputs @ self.linear
        if vertices is not None:
            values = values + _OWN_VALUE_GAIN * self.own_terms.index_select(0, vertices)
        return values[:, None], places
