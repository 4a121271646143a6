"""The networks of `mappo-lag`: one actor for all robots, and a critic of the whole team."""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor

from swarm_baselines.deep.move_policy import MovePolicy
from swarm_baselines.deep.networks import MASKED_LOGIT, Network, SharedCategorical, distinct_indices
from swarm_baselines.tasks.team import TeamTask
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.envs.observations import ObservationRecord
from swarm_gym.envs.observations.moves import Column
from swarm_gym.envs.observations.vertex import VERTEX

# Chances of 0.99 need logits near 5, which Adam's small steps would be slow to reach.
_LOGIT_GAIN = 3.0
# The logarithm of "certain to arrive" must be finite. Its exponential is 0 in single precision.
_LOG_NEVER = -200.0
_STATES_AT_ONCE = 20_000


class TeamNetworks:
    """A `MovePolicy` over the vertices of all targets, whose weights every robot shares.

    A robot's *state* numbers its observation: (ticks left * targets + target) * (vertices + 1) + vertex.
    """

    def __init__(self, task: TeamTask, targets: Ints, net_arch: Sequence[int]) -> None:
        tables = np.stack([np.asarray(task.observation_table(target)) for target in task.targets])
        self._target_count, self._rows_per_target, action_count, _ = tables.shape
        self._ticks = [0 if clock is None else clock.ticks for clock in task.clocks]
        self._has_clocks = task.objective == "on-time"
        self._targets = torch.as_tensor(targets)
        self._membership = torch.eye(self._target_count)[self._targets]  # [robot, target]

        # To the policy, all targets' vertices are one map, with the longest of their clocks.
        moves = np.concatenate(tables)
        most_ticks = max(self._ticks)
        record = ObservationRecord(VERTEX.name, task.clocks[self._ticks.index(most_ticks)])
        states = record.attach_to(spaces.Discrete(len(moves) * (most_ticks + 1)))
        self.policy = MovePolicy(states, spaces.Discrete(action_count), lambda _: 0.0, net_arch, moves=moves)
        self._is_spare = torch.as_tensor(moves[:, :, Column.DISTINCT] == 0)

        # The critics' shared weights cannot tell targets apart, so each target and vertex has a term in both.
        self._own_values = torch.zeros(2, len(moves), requires_grad=True)
        self.policy.optimizer.add_param_group({"params": [self._own_values]})

    def states(self, observations: Ints) -> Tensor:
        """Observations [copy, ...] of `SwarmGym/Swarm-v0` as states [copy, robot]."""
        by_robot = observations.reshape(len(observations), len(self._targets), -1)
        targets = by_robot[..., 0]
        vertices = by_robot[..., 1]
        ticks_left = by_robot[..., 2] if self._has_clocks else 0
        return self._numbered(targets, vertices, ticks_left)

    def actor(self, states: Tensor) -> SharedCategorical:
        """The distribution of each robot's action, for a flat batch of states."""
        distinct, places = distinct_indices(states)
        is_spare = self._is_spare[distinct % len(self._is_spare)]
        logits = self.policy.actor.network(distinct)
        return SharedCategorical(logits.masked_fill(is_spare, MASKED_LOGIT), places)

    def log_misses(self, states: Tensor, stopped: Tensor, arrived: Tensor) -> Tensor:
        """The logarithm of each robot's chance of never arriving."""
        arrival_logits = _LOGIT_GAIN * self._values(self.policy.reward_critic, self._own_values[0], states)
        if_stopped = _LOG_NEVER * arrived
        if_moving = torch.nn.functional.logsigmoid(-arrival_logits)
        return torch.where(stopped, if_stopped, if_moving)

    def team_value(self, log_misses: Tensor) -> Tensor:
        """The central critic: the chance that each target is reached by one of its robots."""
        covered = -torch.expm1(log_misses @ self._membership)
        return covered.prod(dim=-1)

    def stakes(self, log_misses: Tensor) -> Tensor:
        """How much the team's value differs between each robot arriving and that robot failing.

        That is the chance that all its partners miss its target, and that every other target is reached.
        """
        log_uncovered = log_misses.double() @ self._membership.double()
        partners_miss = (log_uncovered[..., self._targets] - log_misses).exp()
        covered = -torch.expm1(log_uncovered)
        log_covered = covered.log().clamp(min=_LOG_NEVER)
        others_covered = (log_covered.sum(dim=-1, keepdim=True) - log_covered).exp()
        return partners_miss * others_covered[..., self._targets]

    def costs_to_come(self, states: Tensor, stopped: Tensor) -> Tensor:
        """Each robot's expected further time, over its limit."""
        return self._values(self.policy.cost_critic, self._own_values[1], states) * ~stopped

    @torch.no_grad()
    def tables(self) -> list[Floats]:
        """For each target, the actor as a table for the single-robot environment."""
        tables = []
        for target, ticks in enumerate(self._ticks):
            observations = np.arange((ticks + 1) * self._rows_per_target)
            ticks_left, vertices = np.divmod(observations, self._rows_per_target)
            states = self._numbered(target, vertices, ticks_left)
            parts = [self.actor(batch).probs.numpy() for batch in torch.split(states, _STATES_AT_ONCE)]
            tables.append(np.concatenate(parts, dtype=float))
        return tables

    def _values(self, critic: Network, own_terms: Tensor, states: Tensor) -> Tensor:
        distinct, places = distinct_indices(states.flatten())
        values: Tensor = critic(distinct).squeeze(1) + own_terms[distinct % len(own_terms)]
        return values.index_select(0, places).view_as(states)

    def _numbered(self, targets: Ints | int, vertices: Ints, ticks_left: Ints | int) -> Tensor:
        return torch.as_tensor((ticks_left * self._target_count + targets) * self._rows_per_target + vertices)
