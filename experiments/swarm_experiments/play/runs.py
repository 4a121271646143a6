"""Sampled episodes of a team, robot by robot, as the replay page takes them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swarm_experiments.play.episode import Episode
from swarm_gym import ScenarioError
from swarm_gym.core.model import Model
from swarm_solvers.swarm import ConvoyPlan, Plan
from swarm_solvers.swarm.convoy.orders import NONE, shared_model

Run = dict[str, Any]

# A browser slows down past this.
_MOST_MOVES = 1_000_000


def sample_episodes(plan: Plan | ConvoyPlan, seeds: list[list[int]]) -> list[list[Run]]:
    """For each episode, each robot's run. A robot's seed fixes the luck of each of its moves."""
    play: Callable[[list[int]], list[Run]]
    if isinstance(plan, ConvoyPlan):
        play = partial(_convoy_runs, plan, shared_model(plan.scenario, estimated=True))
    else:
        players = {
            target: Episode(plan.scenario, target, each.clock) for target, each in plan.policies.items()
        }
        play = partial(_fixed_runs, plan, players)
    episodes, moves = [], 0
    for team_seeds in seeds:
        episodes.append(play(team_seeds))
        moves += sum(len(run["moves"]) for run in episodes[-1])
        _check_length(moves)
    return episodes


def _fixed_runs(plan: Plan, players: dict[str, Episode], seeds: list[int]) -> list[Run]:
    """Robots do not interact, so they can play one after another."""
    targets = [target for target, count in plan.robots.items() for _ in range(count)]
    if plan.assignment == "random":
        targets = [plan.scenario.targets[seed % len(players)] for seed in seeds]
    runs, moves = [], 0
    for target, seed in zip(targets, seeds, strict=True):
        player = players[target]
        player.restart(seed)
        while not player.ended:
            player.follow(plan.policies[target])
        runs.append({"target": player.model.target, "outcome": player.outcome, "moves": player.moves})
        _check_length(moves := moves + len(player.moves))
    return runs


def _convoy_runs(plan: ConvoyPlan, model: Model, seeds: list[int]) -> list[Run]:
    """A run's `shared` is the number of moves that its robot made before it had a target of its own."""
    if plan.success_probability == 0:
        raise ScenarioError("the convoys cannot succeed and stay at the start, so there is nothing to replay")
    goals = {1 << place: plan.scenario.index(target) for place, target in enumerate(plan.scenario.targets)}
    runs: list[Run] = [{"target": None, "outcome": "given up", "moves": [], "shared": 0} for _ in seeds]
    pending = [(0, list(zip(runs, map(np.random.default_rng, seeds), strict=True)))]
    while pending:
        number, group = pending.pop()
        order, survivors = plan.orders[number], []
        if order.split is not None:
            sent, first, second = order.split
            pending += [(first, group[:sent]), (second, group[sent:])]
            continue
        for run, luck in group:
            run["target"] = goals.get(order.targets)
            if order.move == NONE:
                run["outcome"] = "arrived" if run["target"] == order.vertex else "given up"
                continue
            run["moves"].append(order.move)
            run["shared"] += run["target"] is None
            if luck.random() < model.failure[order.move]:
                run["outcome"] = "failed"
            else:
                survivors.append((run, luck))
        if (later := plan.table.then.item(number, len(survivors))) != NONE:
            pending.append((later, survivors))
    # An edited plan may leave robots at the start, and the page shows only those that set out.
    return [run for run in runs if run["moves"]]


def _check_length(moves: int) -> None:
    if moves > _MOST_MOVES:
        raise ScenarioError(
            f"the runs are too long for a page of {_MOST_MOVES:,} moves; lower --episodes or --robots"
        )
