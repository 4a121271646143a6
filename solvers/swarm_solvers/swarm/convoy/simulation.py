"""Trials of a convoy plan. The robots of a group share each move's delay, and fail independently."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.delays import TravelTimes
from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.convoy.orders import NONE, Order, OrderTable
from swarm_solvers.swarm.outcomes import BATCH_SIZE, RobotRun, Simulation


class _Groups(NamedTuple):
    """Groups of robots, with an entry for each in every array."""

    trials: Ints
    sizes: Ints
    orders: Ints
    elapsed: Floats

    @classmethod
    def joined(cls, *parts: "_Groups") -> "_Groups":
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def select(self, chosen: Bools) -> "_Groups":
        places = np.flatnonzero(chosen)
        return _Groups(self.trials[places], self.sizes[places], self.orders[places], self.elapsed[places])


@dataclass(frozen=True)
class ConvoySimulator:
    """The `Simulator` of a `ConvoyPlan`."""

    table: OrderTable
    team_size: int
    target_count: int
    failure: Floats
    travel_times: TravelTimes

    def groups_per_trial(self) -> int:
        return self.target_count

    def run(self, outcome: Simulation, rng: np.random.Generator) -> None:
        trial_count = len(outcome.durations)
        for first in range(0, trial_count, BATCH_SIZE):
            trials = np.arange(first, min(first + BATCH_SIZE, trial_count))
            groups = _Groups(
                trials,
                sizes=np.full_like(trials, self.team_size),
                orders=np.zeros_like(trials),
                elapsed=np.zeros(len(trials)),
            )
            while len(groups.trials):
                self._record_arrivals(groups, outcome)
                driven = self._drive(groups, outcome, rng)
                sent, others = self._split(groups)
                groups = _Groups.joined(driven, sent, others)
                goes_on = (groups.orders != NONE) & (groups.sizes > 0)
                if not goes_on.all():
                    groups = groups.select(goes_on)

    def _record_arrivals(self, groups: _Groups, outcome: Simulation) -> None:
        arrived = groups.select(self.table.covers[groups.orders] != NONE)
        targets = self.table.covers[arrived.orders]
        outcome.arrivals[arrived.trials, targets] = arrived.sizes
        outcome.first_arrivals[arrived.trials, targets] = arrived.elapsed

    def _drive(self, groups: _Groups, outcome: Simulation, rng: np.random.Generator) -> _Groups:
        """What is left of the groups that are told to make a move, once they have made it."""
        driving = groups.select(self.table.move[groups.orders] != NONE)
        moves = self.table.move[driving.orders]
        elapsed = driving.elapsed + self.travel_times.many(moves, rng)
        np.maximum.at(outcome.durations, driving.trials, elapsed)
        survivors = driving.sizes - rng.binomial(driving.sizes, self.failure[moves])
        return _Groups(driving.trials, survivors, self.table.then[driving.orders, survivors], elapsed)

    def _split(self, groups: _Groups) -> tuple[_Groups, _Groups]:
        """The two parts of each group that is told to split."""
        splitting = groups.select(self.table.split[groups.orders, 0] != NONE)
        wanted, orders, other_orders = self.table.split[splitting.orders].T
        sent = np.minimum(wanted, splitting.sizes)
        return (
            splitting._replace(sizes=sent, orders=orders),
            splitting._replace(sizes=splitting.sizes - sent, orders=other_orders),
        )


def sample_runs(
    scenario: Scenario, orders: Sequence[Order], table: OrderTable, failure: Floats, seeds: Sequence[int]
) -> list[RobotRun]:
    """Each robot's run in one trial, with the luck of an environment that is reset with its seed."""
    goals = {1 << place: scenario.index(target) for place, target in enumerate(scenario.targets)}
    runs = [RobotRun(target=None, outcome="given up") for _ in seeds]
    luck = [np.random.default_rng(seed) for seed in seeds]
    pending = [(0, list(range(len(seeds))))]
    while pending:
        number, group = pending.pop()
        order = orders[number]
        if order.split is not None:
            pending.append((order.split.order, group[: order.split.robots]))
            pending.append((order.split.others, group[order.split.robots :]))
            continue

        goal = goals.get(order.targets)
        for robot in group:
            runs[robot].target = goal
        if order.stays:
            if goal == order.vertex:
                for robot in group:
                    runs[robot].outcome = "arrived"
            continue

        survivors = []
        for robot in group:
            runs[robot].moves.append(order.move)
            if goal is None:
                runs[robot].shared += 1
            if luck[robot].random() < failure[order.move]:
                runs[robot].outcome = "failed"
            else:
                survivors.append(robot)
        follower = table.then.item(number, len(survivors))
        if follower != NONE:
            pending.append((follower, survivors))
    return runs
