"""A message-passing policy that reads a whole map and gives the chances of all its moves at once.

It is a value iteration network (Tamar et al., 2016). One small perceptron turns each move's row of the
`graph` observation into a weight w and a gate g. The map has one global state, a log price p. A round is:

    c(move)   = time * (1 + exp(w - p))
    d(vertex) = min over its moves of c + d(head)                  messages with min aggregation
    pi(move)  ~ exp(-sharpness * (c + d(head)) / c(best move))
    t(vertex) = sum over its moves of pi * (time + g * t(head))    messages with gated attention
    p        += gain * tanh(log(t(start) / deadline) + margin)

Messages travel until they have crossed the map, so the same weights serve maps of any size. The network
starts out blind to risk: w, g, the first p, the sharpness, the gains and the margin are all learned.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from swarm_gym import Policy
from swarm_gym.core.arrays import offsets_from
from swarm_gym.core.clock import usable_time
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations.moves import BOUND, Column, move_table

_INPUTS = [Column.PACE, Column.TO_GO, Column.SLACK, Column.HAZARD]  # These mean the same at any size of map.
_FAR = 1e9  # The distance of a vertex that no message has reached.
_FIRST_SHARPNESS = 5.0  # Soft enough to try every pace, and sharp enough to arrive.
_FIRST_GAIN = 2.0
_FIRST_LOG_RATE = -2.0  # Where the weights and the gates' log rates start, the same for every move.
# Adam moves all parameters at about one rate. The linear terms have far to go, and the margin must be fine.
_LINEAR_GAIN, _MARGIN_GAIN = 3.0, 0.1
_LARGEST_DETOUR = 30.0  # In costs of the best move. Beyond it a move has no chance, and needs no gradient.


class MapBatch:
    """Maps side by side, with a row for each vertex and for each map's "failed".

    Args:
        models: Maps with the same number of actions.

    Attributes:
        first_rows: Where each map's rows begin.
        maps: The map of each row.
        starts, targets: The row of each map's start and target.
        moves: The `moves-with-risks` observation, as [row, action, column].
        usable: Whether each action is distinct and takes time. None is where an episode has ended.
        heads: The row that each usable action leads to.
        limits: Each map's limit on the expected time, which leaves room for any delays.
        slack: The logarithm of each limit, in least times.
    """

    def __init__(self, models: Sequence[Model]) -> None:
        sizes = np.array([model.vertex_count + 1 for model in models])
        self.first_rows = offsets_from(sizes)[:-1]
        self.maps = torch.as_tensor(np.repeat(np.arange(len(models)), sizes))
        self.starts = torch.as_tensor(self.first_rows + [model.start for model in models])
        self.targets = torch.as_tensor(self.first_rows + [model.target for model in models])
        self.limits = np.array([usable_time(model) for model in models])
        tables, heads = [move_table(model, risks=True) for model in models], []
        for model, table, first, limit in zip(models, tables, self.first_rows, self.limits, strict=True):
            table[..., Column.SLACK] += math.log(limit / model.deadline) if limit else 0.0
            moves = model.offsets[:, None] + np.arange(model.action_count)
            heads.append(first + model.head.take(moves, mode="clip"))
        self.moves = torch.as_tensor(np.concatenate(tables))
        self.usable = self.moves[..., Column.DISTINCT] * self.moves[..., Column.TIME] > 0
        self.heads = torch.as_tensor(np.concatenate(heads))
        self.slack = self.moves[self.starts, 0, Column.SLACK]

    def at_heads(self, values: Tensor) -> Tensor:
        """The messages that each row receives: a value for each row, looked up as [row, action]."""
        return values.index_select(0, self.heads.view(-1)).view_as(self.heads)


class GraphPolicy(nn.Module):
    """The policy that `graph-lag` trains. It runs on any map, whatever its size and number of actions.

    Args:
        hidden: The width of the perceptron's hidden layer.
        rounds: How many times the price is revised before the final round.

    Raises:
        ScenarioError: If either is not a whole number, or `hidden` is 0.

    Example:
        >>> from swarm_gym import load_scenario
        >>> GraphPolicy().policy_for(load_scenario("maze").model())
        <Policy: 50 observations, 9 actions>
    """

    def __init__(self, hidden: int = 16, rounds: int = 3) -> None:
        super().__init__()
        check_count("hidden", hidden)
        check_count("rounds", rounds, least=0)
        self.hidden = nn.Linear(len(_INPUTS), hidden)
        self.output = nn.Parameter(torch.zeros(hidden, 2))
        self.linear = nn.Parameter(torch.zeros(len(_INPUTS), 2))
        self.bias = nn.Parameter(torch.full((2,), _FIRST_LOG_RATE))
        self.first_price = nn.Parameter(torch.zeros(2))  # A constant, and a multiple of the slack.
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(_FIRST_SHARPNESS)))
        self.log_gains = nn.Parameter(torch.full((rounds,), math.log(_FIRST_GAIN)))
        self.margin = nn.Parameter(torch.zeros(()))

    def forward(self, batch: MapBatch) -> Tensor:
        """The log probability of every action, as [row, action].

        Args:
            batch: The maps.
        """
        inputs, time = batch.moves[..., _INPUTS], batch.moves[..., Column.TIME]
        outputs = self.hidden(inputs).tanh() @ self.output + inputs @ (_LINEAR_GAIN * self.linear) + self.bias
        # The gate starts from the weight, since a move that is worth avoiding is one that ends episodes.
        weights, log_rates = outputs[..., 0], outputs.sum(dim=2) - _FIRST_LOG_RATE
        gates = torch.exp(-time * log_rates.clamp(max=BOUND).exp())
        prices = self.first_price[0] + self.first_price[1] * batch.slack
        for gain in self.log_gains.exp():
            log_chances, depth = self._choose(batch, weights, prices)
            chances = log_chances.exp() * batch.usable
            spent, passed = (chances * time).sum(dim=1), chances * gates
            to_go = batch.moves[:, 0, Column.TO_GO]
            for _ in range(depth):
                to_go = spent + (passed * batch.at_heads(to_go)).sum(dim=1)
            excess = to_go[batch.starts].clamp(min=1 / _FAR).log() - batch.slack
            prices = prices + gain * torch.tanh(excess + _MARGIN_GAIN * self.margin)
        return self._choose(batch, weights, prices)[0]

    @torch.no_grad()
    def policy_for(self, model: Model) -> Policy:
        """Give the policy on one map as a table, which `score` and `evaluate` take.

        Args:
            model: The map, from `Scenario.model`.
        """
        return Policy(self(MapBatch([model])).double().softmax(dim=1).numpy())

    def _choose(self, batch: MapBatch, weights: Tensor, prices: Tensor) -> tuple[Tensor, int]:
        """The log probabilities at these prices, and how many hops the messages travelled."""
        surcharges = (weights - prices[batch.maps, None]).clamp(max=2 * BOUND).exp()
        costs = torch.where(batch.usable, batch.moves[..., Column.TIME] * (1 + surcharges), _FAR)
        distances, best, depth = _least_sums(batch, costs)
        totals = costs + batch.at_heads(distances)
        detours = (totals - totals.gather(1, best)) / costs.gather(1, best)
        logits = torch.where(
            batch.usable, -self.log_sharpness.exp() * detours.clamp(max=_LARGEST_DETOUR), -_FAR
        )
        return logits.log_softmax(dim=1), depth


def _least_sums(batch: MapBatch, costs: Tensor) -> tuple[Tensor, Tensor, int]:
    """Min aggregation to its fixed point (Bellman-Ford): distances, best actions and the rounds it took."""
    with torch.no_grad():
        distances, depth = torch.full((len(costs),), _FAR).index_fill(0, batch.targets, 0.0), 0
        while True:
            totals, depth = costs + batch.at_heads(distances), depth + 1
            if torch.equal(nearer := torch.minimum(distances, totals.amin(dim=1)), distances):
                break
            distances = nearer
        best = totals.argmin(dim=1, keepdim=True)
    if costs.requires_grad:
        # Only the best moves have a gradient. Pointer jumping sums them in log(depth) steps.
        moving = batch.usable.gather(1, best)[:, 0]
        sums = costs.gather(1, best)[:, 0] * moving
        onward = torch.where(moving, batch.heads.gather(1, best)[:, 0], torch.arange(len(costs)))
        for _ in range(depth.bit_length()):
            sums, onward = sums + sums.index_select(0, onward), onward.index_select(0, onward)
        distances = distances + (sums - sums.detach())
    return distances, best, depth
