"""A convoy plan's orders in the map's own terms, as the plan file holds them."""

from functools import cache
from itertools import pairwise
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from swarm_gym.core.clock import usable_time
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.graph import VertexId
from swarm_gym.core.journey import Journey
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import check_team_size
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_gym.io.scenario_file import EmbeddedScenario
from swarm_solvers.swarm.convoy.orders import MAX_ROBOTS, NONE, Order, latest_times
from swarm_solvers.swarm.convoy.plan import ConvoyPlan, target_ids
from swarm_solvers.swarm.itineraries import leg_of
from swarm_solvers.swarm.rules import Option, action_of


class _Stored(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid", frozen=True)


class _Drive(_Stored):
    to: VertexId
    edge: Count
    time: Number
    speed: Number | None = None


class _Then(_Stored):
    survivors: Count = Field(ge=1, le=MAX_ROBOTS)
    order: Count


class _Split(_Stored):
    robots: Count = Field(ge=1, le=MAX_ROBOTS)
    order: Count
    others: Count


class _StoredOrder(_Stored):
    at: VertexId
    targets: list[VertexId] = Field(min_length=1)
    drive: _Drive | None = None
    then: list[_Then] = []
    split: _Split | None = None


class StoredConvoys(_Stored):
    objective: Literal["on-time"]
    coordination: Literal["convoy"]
    success_probability: Number
    start: VertexId
    robots: Count
    orders: list[_StoredOrder] = Field(min_length=1)
    scenario: EmbeddedScenario


def convoy_content(plan: ConvoyPlan) -> dict[str, Any]:
    """All keys of the file but `format` and `scenario`."""
    scenario = plan.scenario

    @cache
    def drive(move: int) -> dict[str, Any]:
        return {key: value for key, value in vars(leg_of(scenario, move)).items() if value is not None}

    def stored(order: Order) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "at": scenario.vertices[order.vertex].id,
            "targets": target_ids(scenario, order),
        }
        if order.move != NONE:
            then = [{"survivors": survivors, "order": later} for survivors, later in order.then]
            keys |= {"drive": drive(order.move), "then": then}
        elif order.split is not None:
            keys["split"] = dict(zip(("robots", "order", "others"), order.split, strict=True))
        return keys

    return {
        "objective": plan.objective,
        "coordination": "convoy",
        "success_probability": plan.success_probability,
        "start": scenario.start,
        "robots": plan.team_size,
        "orders": [stored(order) for order in plan.orders],
    }


def to_convoy_plan(stored: StoredConvoys) -> ConvoyPlan:
    """Check that the orders join up, cover each target once and are never late."""
    scenario, orders = stored.scenario, []
    check_team_size(stored.robots, len(scenario.targets), MAX_ROBOTS)
    if len(stored.orders) * (stored.robots + 1) > MAX_TABLE_CELLS:
        raise ScenarioError(f"orders: the plan is over the limit of {MAX_TABLE_CELLS:,} cells")
    moves: dict[tuple[str, _Drive], int] = {}
    for number, order in enumerate(stored.orders):
        with located(f"orders[{number}]"):
            orders.append(_to_order(scenario, order, moves))
    plan = ConvoyPlan(scenario, stored.robots, orders)
    if orders[0][:2] != (plan.model.start, (1 << len(scenario.targets)) - 1):
        raise ScenarioError("orders[0]: the first order must be at the start, and for all targets")
    for number in range(len(orders)):
        with located(f"orders[{number}]"):
            _check_links(plan, number)
    latest = zip(plan.table.covers.tolist(), latest_times(orders, plan.model.time), strict=True)
    usable = [usable_time(scenario.model(target)) for target in scenario.targets]
    for number, (target, time) in enumerate(latest):
        if target != NONE and time > usable[target] * (1 + POLICY_TOLERANCE):
            raise ScenarioError(
                f"orders[{number}]: robots get there as late as {time:g}, "
                f"but the deadline allows {usable[target]:g}"
            )
    return plan


def _to_order(scenario: Scenario, stored: _StoredOrder, moves: dict[tuple[str, _Drive], int]) -> Order:
    try:
        vertex = scenario.index(stored.at)
    except ScenarioError:
        raise ScenarioError(f"at: unknown vertex {stored.at!r}") from None
    if unknown := [target for target in stored.targets if target not in scenario.targets]:
        raise ScenarioError(f"targets: {unknown[0]!r} is not a target")
    targets = sum(1 << scenario.targets.index(target) for target in set(stored.targets))
    drive, split = stored.drive, stored.split
    if drive is None:
        if stored.then:
            raise ScenarioError("then: only a drive has it")
        return Order(vertex, targets, split=(split.robots, split.order, split.others) if split else None)
    if split is not None:
        raise ScenarioError("give either drive or split, not both")
    if any(fewer.survivors >= more.survivors for fewer, more in pairwise(stored.then)):
        raise ScenarioError("then: the numbers of survivors must rise")
    if (stored.at, drive) not in moves:
        model, option = scenario.model(), Option(probability=1, **drive.model_dump())
        action = action_of(scenario, Journey(model), stored.at, option, "drive")
        moves[stored.at, drive] = model.offsets.item(vertex) + action
    then = tuple((each.survivors, each.order) for each in stored.then)
    return Order(vertex, targets, moves[stored.at, drive], then)


def _check_links(plan: ConvoyPlan, number: int) -> None:
    order = plan.orders[number]
    vertex = order.vertex if order.move == NONE else plan.model.head.item(order.move)
    for later in order.followers:
        if not number < later < len(plan.orders):
            raise ScenarioError(f"it refers to order {later}, which is not one of those after it")
        if plan.orders[later].vertex != vertex:
            raise ScenarioError(
                f"order {later} must be at {plan.scenario.vertices[vertex].id!r}, where the robots are"
            )
    parts = [plan.orders[later].targets for later in order.followers]
    if order.split is not None and (parts[0] & parts[1] or parts[0] | parts[1] != order.targets):
        raise ScenarioError("split: each of its targets must go to exactly one of the two orders")
    if order.split is None and set(parts) - {order.targets}:
        raise ScenarioError("then: a drive must keep its targets")
