"""One route for each robot, drawn from a plan, in the map's frame."""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from swarm_gym.core.adversary import worst_time
from swarm_gym.core.errors import ScenarioError, ScenarioWarning
from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.itineraries import Leg, leg_of
from swarm_solvers.swarm.outcomes import Itinerary
from swarm_solvers.swarm.team_plan import TeamPlan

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


def draw_routes(plan: TeamPlan, rng: np.random.Generator) -> list[DrawnRoute]:
    """Name the plan's robots, and draw a route for each."""
    digits = len(str(plan.team_size))
    routes = [
        _place_on_map(plan.scenario, f"robot-{number:0{digits}}", itinerary)
        for number, itinerary in enumerate(plan.draw_itineraries(rng), start=1)
    ]
    _check_lengths(plan.scenario, {leg.edge for route in routes for leg in route.legs})
    return routes


def edge_length(scenario: Scenario, edge: int) -> float:
    """Its stated length, or else the straight line."""
    length = scenario.edges[edge].length
    return _straight_line(scenario, edge) if length is None else length


def _place_on_map(scenario: Scenario, robot: str, itinerary: Itinerary) -> DrawnRoute:
    target, moves, arrives = itinerary
    if not arrives:
        return DrawnRoute(robot, target, (), (), success_probability=0.0, time=0.0, worst_case_time=0.0)
    model = scenario.model(target)
    points = [_point(scenario, vertex) for vertex in (model.start, *model.head[moves])]
    poses = tuple((x, y, heading) for (x, y), heading in zip(points, _headings(points), strict=True))
    distinct_moves, uses = np.unique(moves, return_counts=True)
    return DrawnRoute(
        robot,
        target,
        legs=tuple(_with_speed(scenario, leg_of(scenario, model, move)) for move in moves),
        poses=poses,
        success_probability=float(model.at_lower_bound().success[moves].prod()),
        time=float(model.time[moves].sum()),
        worst_case_time=worst_time(model, distinct_moves, uses.astype(float)),
    )


def _with_speed(scenario: Scenario, leg: Leg) -> Leg:
    """The leg with a speed even if its edge states no length. One that stays on the spot has none."""
    length = edge_length(scenario, leg.edge)
    return replace(leg, speed=length / leg.time if length > 0 else None)


def _headings(points: list[tuple[float, float]]) -> list[float]:
    """The heading at each point. A leg that stays on the spot, like the end, keeps the one before it."""
    directions = {
        number: math.atan2(next_y - y, next_x - x)
        for number, ((x, y), (next_x, next_y)) in enumerate(pairwise(points))
        if (x, y) != (next_x, next_y)
    }
    # Until the robot first moves, it faces the way that it will go.
    heading = next(iter(directions.values()), 0.0)
    headings = []
    for number in range(len(points)):
        heading = directions.get(number, heading)
        headings.append(heading)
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
    tail, head = scenario.edge_ends[edge]
    return math.dist(_point(scenario, tail), _point(scenario, head))


def _check_lengths(scenario: Scenario, edges: set[int]) -> None:
    """Refuse coordinates in another unit than the lengths, and warn of bends that the files cannot hold."""
    lengths = np.array([edge_length(scenario, edge) for edge in edges])
    lines = np.array([_straight_line(scenario, edge) for edge in edges])
    if not lines.sum() / _OTHER_UNIT <= lengths.sum() <= lines.sum() * _OTHER_UNIT:
        raise ScenarioError(
            f"plan: its edges are {lengths.sum():.6g} long in all, but {lines.sum():.6g} "
            "by their coordinates, so these are not metres in a map's frame"
        )
    bent = np.count_nonzero(np.abs(lengths - lines) > _BEND * lengths)
    if bent:
        warnings.warn(
            f"{bent} of the {len(edges)} edges in use differ in length from the straight line "
            "between their ends. The files hold only the ends, so check that robots can drive that line",
            ScenarioWarning,
            stacklevel=4,
        )
