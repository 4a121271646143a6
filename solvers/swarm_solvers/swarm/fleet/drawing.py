"""One route for each robot, drawn from a plan, in the map's frame."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from swarm_gym.core.adversary import worst_time
from swarm_gym.core.errors import ScenarioError, ScenarioWarning
from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.itineraries import Leg, draw_moves, leg_of
from swarm_solvers.swarm.plan import Plan

# An edge whose length differs from the straight line by more than this share is a bend that the map has lost.
_BEND = 0.05
# No bend explains this factor. A degree is 111,000 metres, and a kilometre 1,000.
_OTHER_UNIT = 50


@dataclass(frozen=True)
class DrawnRoute:
    """The route of one exported robot, with its exact figures.

    Attributes:
        robot: its name, which is that of its files.
        target: the id of its target.
        legs: the edges that it drives. There are none if the plan would have it fail for certain, or circle
            for ever: such a robot stays at the start.
        poses: (x, y, heading) at the start and after each leg. A heading, in radians anticlockwise from the x
            axis, is that of the next leg, and at the target that of the last.
        success_probability: its chance of arriving; the guaranteed one, if safety has bounds.
        time: when it arrives, without delays.
        worst_case_time: when it arrives under the worst delays.
    """

    robot: str
    target: str
    legs: tuple[Leg, ...]
    poses: tuple[tuple[float, float, float], ...]
    success_probability: float
    time: float
    worst_case_time: float


def draw_routes(plan: Plan, rng: np.random.Generator) -> list[DrawnRoute]:
    """Make every random choice of the plan in advance. No choice depends on what happens on the way."""
    targets = [target for target, count in plan.robots.items() for _ in range(count)]
    if plan.assignment == "random":
        targets = [plan.scenario.targets[each] for each in rng.integers(len(plan.robots), size=len(targets))]
    digits = len(str(len(targets)))
    routes = [
        _draw(plan, f"robot-{number:0{digits}}", target, rng) for number, target in enumerate(targets, 1)
    ]
    _check_lengths(plan.scenario, {leg.edge for route in routes for leg in route.legs})
    return routes


def edge_length(scenario: Scenario, edge: int) -> float:
    """Its stated length, or else the straight line."""
    length = scenario.edges[edge].length
    return _straight_line(scenario, edge) if length is None else length


def _draw(plan: Plan, robot: str, target: str, rng: np.random.Generator) -> DrawnRoute:
    scenario, model = plan.scenario, plan.scenario.model(target)
    moves, arrives = draw_moves(model, plan.policies[target], rng)
    if not arrives:
        return DrawnRoute(robot, target, (), (), 0.0, 0.0, 0.0)
    legs = [leg_of(scenario, move) for move in moves]
    points = [_point(scenario, vertex) for vertex in (model.start, *model.head[moves])]
    return DrawnRoute(
        robot,
        target,
        tuple(replace(leg, speed=edge_length(scenario, leg.edge) / leg.time or None) for leg in legs),
        tuple((*point, heading) for point, heading in zip(points, _headings(points), strict=True)),
        float(model.at_lower_bound().success[moves].prod()),
        float(model.time[moves].sum()),
        worst_time(model, *np.unique(moves, return_counts=True)),  # type: ignore[arg-type]
    )


def _headings(points: list[tuple[float, float]]) -> list[float]:
    """A leg that stays on the spot, like the end of the route, keeps the heading before it."""
    steps = [
        (after[0] - x, after[1] - y) for (x, y), after in zip(points, [*points[1:], points[-1]], strict=True)
    ]
    headings, (dx, dy) = [], next((step for step in steps if any(step)), (1.0, 0.0))
    for step in steps:
        dx, dy = step if any(step) else (dx, dy)
        headings.append(math.atan2(dy, dx))
    return headings


def _point(scenario: Scenario, index: int) -> tuple[float, float]:
    vertex = scenario.vertices[index]
    if vertex.x is None or vertex.y is None:
        raise ScenarioError(
            f"plan: the vertex {vertex.id!r} has no coordinates, so no robot could be told where it is; "
            "give the scenario's vertices x and y, and plan again"
        )
    return float(vertex.x), float(vertex.y)


def _straight_line(scenario: Scenario, edge: int) -> float:
    return math.dist(*(_point(scenario, end) for end in scenario.edge_ends[edge]))


def _check_lengths(scenario: Scenario, edges: set[int]) -> None:
    lengths, lines = (
        np.array([of(scenario, edge) for edge in edges]) for of in (edge_length, _straight_line)
    )
    if not lines.sum() / _OTHER_UNIT <= lengths.sum() <= lines.sum() * _OTHER_UNIT:
        raise ScenarioError(
            f"plan: its edges are {lengths.sum():.6g} long in all, but {lines.sum():.6g} "
            "by their coordinates, so these are not metres in a map's frame"
        )
    if bent := int((np.abs(lengths - lines) > _BEND * lengths).sum()):
        warnings.warn(
            f"{bent} of the {len(edges)} edges in use differ in length from the straight line "
            "between their ends. The files hold only the ends, so check that robots can drive that line",
            ScenarioWarning,
            stacklevel=4,
        )
