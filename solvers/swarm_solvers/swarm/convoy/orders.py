"""A convoy plan as a graph of orders, which needs no clock.

A set of targets is a bit mask, in which bit i stands for `scenario.targets[i]`.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.core.scenario import Scenario

# No move, order, state or target, where arrays and compiled code cannot hold None.
NONE = -1
# The work grows with the square of the team.
MAX_ROBOTS = 200


class Branch(NamedTuple):
    """After a move, a group with at least so many `survivors` follows this `order`."""

    survivors: int
    order: int


class Split(NamedTuple):
    """So many `robots` go on with `order`, and the rest with `others`."""

    robots: int
    order: int
    others: int


class Order(NamedTuple):
    """What a group does next: a move, a split, or else it stays. It refers only to later orders."""

    vertex: int
    targets: int
    move: int = NONE
    then: tuple[Branch, ...] = ()  # By rising survivors. The last that fits applies; with none, robots stop.
    split: Split | None = None

    @property
    def stays(self) -> bool:
        return self.move == NONE and self.split is None

    @property
    def followers(self) -> tuple[int, ...]:
        """The orders that can come next."""
        if self.split is not None:
            return self.split.order, self.split.others
        return tuple(branch.order for branch in self.then)


class OrderTable(NamedTuple):
    """The orders as arrays, with NONE wherever one does not apply."""

    move: Ints  # [order]
    then: Ints  # [order, survivors]
    split: Ints  # [order, field of `Split`]
    covers: Ints  # [order]: the place of the target that a group covers by staying.

    @classmethod
    def of(cls, scenario: Scenario, orders: Sequence[Order], robots: int) -> "OrderTable":
        goals = {(scenario.index(target), 1 << place): place for place, target in enumerate(scenario.targets)}
        then = np.full((len(orders), robots + 1), NONE, dtype=np.int32)
        split = np.full((len(orders), len(Split._fields)), NONE)
        covers = np.full(len(orders), NONE)
        for number, order in enumerate(orders):
            for survivors, follower in order.then:
                then[number, survivors:] = follower
            if order.split is not None:
                split[number] = order.split
            elif order.move == NONE:
                covers[number] = goals.get((order.vertex, order.targets), NONE)
        return cls(np.array([order.move for order in orders]), then, split, covers)


def all_targets(scenario: Scenario) -> int:
    """The set of all the scenario's targets."""
    return (1 << len(scenario.targets)) - 1


def target_ids(scenario: Scenario, targets: int) -> tuple[str, ...]:
    """The ids in a set of targets."""
    return tuple(target for place, target in enumerate(scenario.targets) if targets & (1 << place))


def shared_model(scenario: Scenario, *, estimated: bool = False) -> Model:
    """The moves of a group for several targets. A dead end is fatal only if it is none of them.

    If safety has bounds, it is the lower one, unless the estimate is asked for.
    """
    models = [scenario.model(target) for target in scenario.targets]
    refuse_further_costs(models[0], "coordination: a convoy")
    models = [model.estimated() if estimated else model.at_lower_bound() for model in models]
    success = np.maximum.reduce([model.success for model in models])
    failure = np.minimum.reduce([model.failure for model in models])
    return dataclasses.replace(models[0], success=success, failure=failure)


def latest_times(orders: Sequence[Order], move_times: Floats) -> list[float]:
    """The latest nominal time at which a group can get each order."""
    latest = [0.0] * len(orders)
    for number, order in enumerate(orders):
        finished = latest[number]
        if order.move != NONE:
            finished += move_times.item(order.move)
        for follower in order.followers:
            latest[follower] = max(latest[follower], finished)
    return latest
