"""The rule that learns nothing: the quickest route, at the slowest common pace that keeps the deadline."""

from dataclasses import dataclass

import numpy as np

from swarm_baselines.refusals import check_task
from swarm_baselines.tables.team import TeamPolicy
from swarm_baselines.tasks.family import FamilyTask
from swarm_baselines.tasks.single import Task
from swarm_baselines.tasks.team import TeamTask
from swarm_gym import Policy
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.core.shortest_paths import quickest_paths, route_from_start

_BISECTIONS = 40


@dataclass(frozen=True)
class _Rule:
    """The rule as a `MapPolicy`, which serves any map."""

    on_time: bool

    def policy_for(self, model: Model) -> Policy:
        clock = Clock.for_model(model) if self.on_time else None
        return route_policy(model, clock)


def shortest_route(task: Task | FamilyTask | TeamTask) -> Policy | _Rule | TeamPolicy:
    """The rule as a learner. It reads the map and takes no steps.

    Args:
        task: A task of any kind. A team splits evenly among the targets.

    Returns:
        A table, a table for each target of a team, or for a family a policy that serves any map.

    Raises:
        ScenarioError: If `task` is not a task.
    """
    check_task("shortest-route", task, Task, FamilyTask, TeamTask)
    rule = _Rule(on_time=task.objective == "on-time")
    if isinstance(task, FamilyTask):
        return rule
    return task.policy_table(rule)


def route_policy(model: Model, clock: Clock | None = None) -> Policy:
    """Follow the quickest route, with every edge the same share of the way from top to lowest speed.

    That share is the *pace*. Risks never choose the route or favour an edge. They only enter the expected
    time, which sets the pace. A pace between two travel times draws one of them.

    Args:
        model: The map and its target.
        clock: That of a hard deadline. The policy then takes the faster of those two, and is never late.

    Raises:
        ScenarioError: If the model limits further costs.
    """
    refuse_further_costs(model, "shortest-route")
    _, first_moves = quickest_paths(model)
    pace = _slowest_pace(model, clock, route_from_start(model, first_moves))
    vertices = np.flatnonzero(first_moves >= 0)
    moves, chances = _at_pace(model, first_moves[vertices], pace)

    # Where no route leads on, the policy takes the first action.
    actions = np.zeros((model.vertex_count + 1, 2), dtype=np.int32)
    actions[vertices] = moves - model.offsets[vertices, None]
    if clock is not None:
        return Policy.by_vertex(actions[:, 0], model.action_count, clock)
    weights = np.tile([1.0, 0.0], (len(actions), 1))
    weights[vertices] = chances
    return Policy.from_support(actions, weights, model.action_count)


def _slowest_pace(model: Model, clock: Clock | None, route: Ints) -> float:
    """The largest pace that keeps the deadline, by bisection; or 0 if none does."""
    if _keeps_deadline(model, clock, route, 1.0):
        return 1.0
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        pace = (low + high) / 2
        if _keeps_deadline(model, clock, route, pace):
            low = pace
        else:
            high = pace
    return low


def _at_pace(model: Model, fastest: Ints, pace: float) -> tuple[Ints, Floats]:
    """For each arc, given by its fastest move, the moves just faster and slower than a pace, with chances."""
    next_arcs = np.searchsorted(model.arc_offsets, fastest, side="right")
    slowest = model.arc_offsets[next_arcs] - 1
    levels, slower_chance = np.divmod(pace * (slowest - fastest), 1)
    faster = fastest + levels.astype(np.int64)
    slower = np.minimum(faster + 1, slowest)
    return np.column_stack([faster, slower]), np.column_stack([1 - slower_chance, slower_chance])


def _keeps_deadline(model: Model, clock: Clock | None, route: Ints, pace: float) -> bool:
    moves, chances = _at_pace(model, route, pace)
    if clock is not None:
        faster_moves = moves[:, 0]
        return bool(clock.rounded_up(model.time[faster_moves]).sum() <= clock.ticks)
    survival = (chances * model.success[moves]).sum(axis=1)
    chances_of_reaching = np.cumprod(np.append(1.0, survival))[:-1]
    uses = chances * chances_of_reaching[:, None]
    is_used = uses > 0
    return worst_time(model, moves[is_used], uses[is_used]) <= model.deadline
