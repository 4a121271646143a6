"""A convoy plan as a graph of orders, which needs no clock."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario

NONE = -1
# The work grows with the square of the team.
MAX_ROBOTS = 200


class Order(NamedTuple):
    """What a group does next: a move, a split, or else it stays. It refers only to later orders."""

    vertex: int
    targets: int  # A bit mask over the scenario's targets.
    move: int = NONE
    then: tuple[tuple[int, int], ...] = ()  # (at least so many survivors, their order), rising. Fewer stop.
    split: tuple[int, int, int] | None = None  # The robots sent, their order, and that of the rest.

    @property
    def followers(self) -> tuple[int, ...]:
        return self.split[1:] if self.split else tuple(later for _, later in self.then)


class OrderTable(NamedTuple):
    """The orders as arrays, with NONE wherever one does not apply."""

    move: Ints  # [order]
    then: Ints  # [order, survivors]
    split: Ints  # [order, 3]
    covers: Ints  # [order]: the position of the target that a group covers by staying.

    @classmethod
    def of(cls, scenario: Scenario, orders: Sequence[Order], robots: int) -> "OrderTable":
        goals = {(scenario.index(target), 1 << place): place for place, target in enumerate(scenario.targets)}
        then = np.full((len(orders), robots + 1), NONE, dtype=np.int32)
        for number, order in enumerate(orders):
            for survivors, later in order.then:
                then[number, survivors:] = later
        stays = [order.move == NONE and order.split is None for order in orders]
        return cls(
            np.array([order.move for order in orders]),
            then,
            np.array([order.split or (NONE, NONE, NONE) for order in orders]),
            np.where(stays, [goals.get((order.vertex, order.targets), NONE) for order in orders], NONE),
        )


def shared_model(scenario: Scenario, *, estimated: bool = False) -> Model:
    """The moves of a group for several targets. A dead end is fatal only if it is none of them.

    If safety has bounds, it is the lower one, unless the estimate is asked for.
    """
    models = [scenario.model(target) for target in scenario.targets]
    models = [model.estimated() if estimated else model.at_lower_bound() for model in models]
    success = np.maximum.reduce([model.success for model in models])
    return dataclasses.replace(
        models[0], success=success, failure=np.minimum.reduce([model.failure for model in models])
    )


def latest_times(orders: Sequence[Order], times: Floats) -> list[float]:
    """The latest nominal time at which a group can get each order."""
    latest = [0.0] * len(orders)
    for number, order in enumerate(orders):
        after = latest[number] + (0.0 if order.move == NONE else times.item(order.move))
        for later in order.followers:
            latest[later] = max(latest[later], after)
    return latest
