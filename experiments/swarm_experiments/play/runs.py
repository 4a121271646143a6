"""Sampled episodes of a team, robot by robot, as the replay page takes them."""

from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np

from swarm_experiments.play.episode import Episode
from swarm_gym import ScenarioError
from swarm_gym.core.model import Model
from swarm_solvers.swarm import ConvoyPlan, Plan
from swarm_solvers.swarm.convoy.orders import NONE, shared_model

_MOST_MOVES = 1_000_000  # A browser slows down past this.


class Run(TypedDict):
    """One robot's episode."""

    target: int | None  # Its vertex. A robot in a convoy may end before it is given one.
    outcome: str  # That of an `Episode`, or "given up" in a convoy that is too small to go on.
    moves: list[int]
    shared: NotRequired[int]  # In a convoy plan, the moves made before the robot had a target of its own.


def sample_episodes(plan: Plan | ConvoyPlan, seeds: list[list[int]]) -> list[list[Run]]:
    """For each episode, each robot's run.

    Args:
        plan: What the team follows.
        seeds: For each episode, a seed for each robot, which fixes the luck of each of its moves.

    Raises:
        ScenarioError: If there is nothing to replay, or too much for a page.
    """
    teams = _convoy_teams(plan, seeds) if isinstance(plan, ConvoyPlan) else _fixed_teams(plan, seeds)
    episodes: list[list[Run]] = []
    move_count = 0
    for team in teams:
        episodes.append([])
        for run in team:
            episodes[-1].append(run)
            move_count += len(run["moves"])
            if move_count > _MOST_MOVES:
                raise ScenarioError(
                    f"the runs are too long for a page of {_MOST_MOVES:,} moves; lower --episodes or --robots"
                )
    return episodes


def _fixed_teams(plan: Plan, seeds: list[list[int]]) -> Iterator[Iterator[Run]]:
    episodes = {
        target: Episode(plan.scenario, target, policy.clock) for target, policy in plan.policies.items()
    }
    for team_seeds in seeds:
        yield _fixed_runs(plan, episodes, team_seeds)


def _fixed_runs(plan: Plan, episodes: dict[str, Episode], seeds: list[int]) -> Iterator[Run]:
    """Robots do not interact, so they can play one after another."""
    if plan.assignment == "random":
        targets = [plan.scenario.targets[seed % len(episodes)] for seed in seeds]
    else:
        targets = [target for target, count in plan.robots.items() for _ in range(count)]
    for target, seed in zip(targets, seeds, strict=True):
        episode = episodes[target]
        episode.restart(seed)
        episode.finish(plan.policies[target])
        yield Run(target=episode.model.target, outcome=episode.outcome, moves=episode.moves)


def _convoy_teams(plan: ConvoyPlan, seeds: list[list[int]]) -> Iterator[Iterator[Run]]:
    if plan.success_probability == 0:
        raise ScenarioError("the convoys cannot succeed and stay at the start, so there is nothing to replay")
    model = shared_model(plan.scenario, estimated=True)
    for team_seeds in seeds:
        # An edited plan may leave robots at the start, and the page shows only those that set out.
        yield (run for run in _convoy_runs(plan, model, team_seeds) if run["moves"])


def _convoy_runs(plan: ConvoyPlan, model: Model, seeds: list[int]) -> list[Run]:
    """Follow the plan's orders from the first, in which the whole team is one convoy."""
    scenario = plan.scenario
    # An order holds its convoy's targets as bits. With only one left, that is each robot's own.
    own_targets = {1 << place: scenario.index(target) for place, target in enumerate(scenario.targets)}
    runs = [Run(target=None, outcome="given up", moves=[], shared=0) for _ in seeds]
    rngs = [np.random.default_rng(seed) for seed in seeds]

    convoys = [(0, list(range(len(seeds))))]  # The number of each one's next order, and its robots.
    while convoys:
        number, robots = convoys.pop()
        order = plan.orders[number]
        if order.split is not None:
            sent, first_order, second_order = order.split
            convoys.append((first_order, robots[:sent]))
            convoys.append((second_order, robots[sent:]))
            continue

        target = own_targets.get(order.targets)
        survivors = []
        for robot in robots:
            run = runs[robot]
            run["target"] = target
            if order.move == NONE:
                run["outcome"] = "arrived" if target == order.vertex else "given up"
                continue
            run["moves"].append(order.move)
            if target is None:
                run["shared"] += 1
            if rngs[robot].random() < model.failure[order.move]:
                run["outcome"] = "failed"
            else:
                survivors.append(robot)

        next_order = plan.table.then.item(number, len(survivors))
        if next_order != NONE:
            convoys.append((next_order, survivors))
    return runs
