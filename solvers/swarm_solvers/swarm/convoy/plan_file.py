"""A convoy plan as its file holds it: orders in the map's own terms."""

from itertools import pairwise
from typing import Any, ClassVar, Literal

from pydantic import Field

from swarm_gym.core.clock import usable_time
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.field_types import Count
from swarm_gym.core.graph import VertexId
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import check_team_size
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_solvers.swarm.convoy.orders import (
    MAX_ROBOTS,
    NONE,
    Branch,
    Order,
    Split,
    all_targets,
    latest_times,
    target_ids,
)
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.plan_schema import FORMAT_2, PlanFile, Record, StoredMove, find_vertex, move_keys


class _Branch(Record):
    survivors: Count = Field(ge=1, le=MAX_ROBOTS)
    order: Count


class _Split(Record):
    robots: Count = Field(ge=1, le=MAX_ROBOTS)
    order: Count
    others: Count


class _Order(Record):
    at: VertexId
    targets: list[VertexId] = Field(min_length=1)
    drive: StoredMove | None = None
    then: list[_Branch] = Field(default_factory=list)
    split: _Split | None = None


class ConvoyPlanFile(PlanFile[ConvoyPlan]):
    """The file of a `ConvoyPlan`."""

    first_format: ClassVar[str] = FORMAT_2

    objective: Literal["on-time"]
    robots: Count
    orders: list[_Order] = Field(min_length=1)

    @classmethod
    def _settings(cls, plan: ConvoyPlan) -> dict[str, Any]:
        return {"coordination": plan.coordination}

    @classmethod
    def _instructions(cls, plan: ConvoyPlan) -> dict[str, Any]:
        scenario = plan.scenario
        # Many orders share each move.
        moves = {order.move for order in plan.orders} - {NONE}
        drives = {move: move_keys(scenario, plan.model, move) for move in moves}
        orders = []
        for order in plan.orders:
            keys: dict[str, Any] = {
                "at": scenario.vertices[order.vertex].id,
                "targets": target_ids(scenario, order.targets),
            }
            if order.move != NONE:
                keys["drive"] = drives[order.move]
                keys["then"] = [{"survivors": each.survivors, "order": each.order} for each in order.then]
            elif order.split is not None:
                keys["split"] = order.split._asdict()
            orders.append(keys)
        return {"robots": plan.team_size, "orders": orders}

    def _read_instructions(self) -> ConvoyPlan:
        """Check that the orders join up, cover each target once and are never late."""
        scenario = self.scenario
        check_team_size(self.robots, len(scenario.targets), MAX_ROBOTS)
        if len(self.orders) * (self.robots + 1) > MAX_TABLE_CELLS:
            raise ScenarioError(f"orders: the plan is over the limit of {MAX_TABLE_CELLS:,} cells")

        orders = []
        known_moves: dict[tuple[int, StoredMove], int] = {}
        for number, stored in enumerate(self.orders):
            with located(f"orders[{number}]"):
                orders.append(_read_order(scenario, stored, known_moves))
        plan = ConvoyPlan(scenario, self.robots, orders)

        if orders[0].vertex != plan.model.start or orders[0].targets != all_targets(scenario):
            raise ScenarioError("orders[0]: the first order must be at the start, and for all targets")
        for number in range(len(orders)):
            with located(f"orders[{number}]"):
                _check_followers(plan, number)
        _check_on_time(plan)
        return plan


def _read_order(scenario: Scenario, stored: _Order, known_moves: dict[tuple[int, StoredMove], int]) -> Order:
    """One order, checked by itself. `known_moves` saves looking up a move that many orders share."""
    vertex = find_vertex(scenario, stored.at, "at")
    targets = 0
    for target in stored.targets:
        if target not in scenario.targets:
            raise ScenarioError(f"targets: {target!r} is not a target")
        targets |= 1 << scenario.targets.index(target)

    if stored.drive is None:
        if stored.then:
            raise ScenarioError("then: only a drive has it")
        if stored.split is None:
            return Order(vertex, targets)
        return Order(
            vertex, targets, split=Split(stored.split.robots, stored.split.order, stored.split.others)
        )

    if stored.split is not None:
        raise ScenarioError("give either drive or split, not both")
    then = tuple(Branch(each.survivors, each.order) for each in stored.then)
    if any(earlier.survivors >= later.survivors for earlier, later in pairwise(then)):
        raise ScenarioError("then: the numbers of survivors must rise")
    drive = vertex, stored.drive
    if drive not in known_moves:
        known_moves[drive] = stored.drive.find(scenario, scenario.model(), vertex, "drive")
    return Order(vertex, targets, known_moves[drive], then)


def _check_followers(plan: ConvoyPlan, number: int) -> None:
    """The orders after this one must come later, apply where it leaves the robots, and share its targets."""
    order = plan.orders[number]
    vertex = order.vertex if order.move == NONE else plan.model.head.item(order.move)
    for follower in order.followers:
        if not number < follower < len(plan.orders):
            raise ScenarioError(f"it refers to order {follower}, which is not one of those after it")
        if plan.orders[follower].vertex != vertex:
            at = plan.scenario.vertices[vertex].id
            raise ScenarioError(f"order {follower} must be at {at!r}, where the robots are")

    target_sets = [plan.orders[follower].targets for follower in order.followers]
    if order.split is None:
        if any(targets != order.targets for targets in target_sets):
            raise ScenarioError("then: a drive must keep its targets")
        return
    first, second = target_sets
    if first & second or first | second != order.targets:
        raise ScenarioError("split: each of its targets must go to exactly one of the two orders")


def _check_on_time(plan: ConvoyPlan) -> None:
    """The plan's figures count every arrival, so none may be late."""
    scenario = plan.scenario
    usable = [usable_time(scenario.model(target)) for target in scenario.targets]
    latest = latest_times(plan.orders, plan.model.time)
    for number, target in enumerate(plan.table.covers.tolist()):
        if target != NONE and latest[number] > usable[target] * (1 + POLICY_TOLERANCE):
            raise ScenarioError(
                f"orders[{number}]: robots get there as late as {latest[number]:g}, "
                f"but the deadline allows {usable[target]:g}"
            )
