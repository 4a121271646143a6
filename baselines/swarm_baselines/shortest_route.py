"""The rule that learns nothing: the quickest route, at the slowest common pace that keeps the deadline."""

from dataclasses import dataclass

import numpy as np

from swarm_baselines.tables.team import TeamPolicy
from swarm_baselines.tasks.family import FamilyTask
from swarm_baselines.tasks.single import Task
from swarm_baselines.tasks.team import TeamTask
from swarm_gym import Policy
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.core.shortest_paths import quickest_paths, route_from_start
from swarm_gym.core.sparse_policy import SparsePolicy

_BISECTIONS = 40


@dataclass(frozen=True)
class _Rule:
    on_time: bool

    def policy_for(self, model: Model) -> Policy:
        return route_policy(model, Clock.for_model(model) if self.on_time else None)


def shortest_route(task: Task | FamilyTask | TeamTask) -> Policy | _Rule | TeamPolicy:
    """The rule as a learner. It reads the map and takes no steps. A team splits evenly among the targets."""
    rule = _Rule(task.objective == "on-time")
    return rule if isinstance(task, FamilyTask) else task.policy_table(rule)


def route_policy(model: Model, clock: Clock | None = None) -> Policy:
    """Follow the quickest route, with every edge the same share of the way from top to lowest speed.

    Risks never choose the route or favour an edge. They only enter the expected time, which sets the pace.
    A pace between two travel times draws one of them; with a clock it takes the faster, and is never late.
    """
    _, first_moves = quickest_paths(model)
    vertices = np.flatnonzero(first_moves >= 0)
    route = route_from_start(model, first_moves)
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        pace = (low + high) / 2
        low, high = (pace, high) if _keeps_deadline(model, clock, route, pace) else (low, pace)
    pace = 1.0 if _keeps_deadline(model, clock, route, 1.0) else low
    moves, chances = _paced(model, first_moves[vertices], pace, mixed=clock is None)

    actions, weights = np.zeros((model.vertex_count + 1, 2), np.int32), np.zeros((model.vertex_count + 1, 2))
    weights[:, 0] = 1.0
    actions[vertices], weights[vertices] = moves - model.offsets[vertices, None], chances
    if clock is not None:
        return SparsePolicy.by_vertex(actions[:, 0], model.action_count, clock)
    return Policy.from_support(actions, weights, model.action_count)


def _paced(model: Model, fastest: Ints, pace: float, *, mixed: bool) -> tuple[Ints, Floats]:
    """For each arc, given by its fastest move, the two moves around the pace and their chances."""
    slowest = model.arc_offsets[np.searchsorted(model.arc_offsets, fastest, side="right")] - 1
    levels, share = np.divmod(pace * (slowest - fastest), 1)
    faster, slower_chance = fastest + levels.astype(np.int64), share * mixed
    moves = np.column_stack([faster, np.minimum(faster + 1, slowest)])
    return moves, np.column_stack([1 - slower_chance, slower_chance])


def _keeps_deadline(model: Model, clock: Clock | None, route: Ints, pace: float) -> bool:
    moves, chances = _paced(model, route, pace, mixed=clock is None)
    if clock is not None:
        return bool(clock.rounded_up(model.time[moves[:, 0]]).sum() <= clock.ticks)
    survival = (chances * model.success[moves]).sum(axis=1)
    uses = chances * np.cumprod(np.append(1.0, survival))[:-1, None]
    return worst_time(model, moves[uses > 0], uses[uses > 0]) <= model.deadline
