"""A sparse roadmap of the space in which a round robot fits.

The `middle_lines` run down the middle of every passage, and are the safe routes. The short ones are picked
from a visibility graph (`visibility`, `shortcuts`). The requested start and targets come last (`stops`), so
that they change no other id.
All of these work in pixels, with x to the right and y up.
"""

import math
from collections.abc import Sequence

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, spelled, warn
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import IN_METRES, Link, Network, Point, point_name
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.maps.roadmap.middle_lines import middle_lines
from swarm_gym.maps.roadmap.shortcuts import add_shortcuts
from swarm_gym.maps.roadmap.stops import add_stops
from swarm_gym.maps.roadmap.visibility import VisibilityGraph, add_corners_and_sight_lines
from swarm_gym.maps.robot import Robot, narrowness

# In pixels. Anything thinner could slip between the points that stand for a wall.
_LEAST_RADIUS = 0.4
_NEGLIGIBLE_MOVE = 0.01  # In pixels.

Stop = Point | str | None


def roadmap(
    free: Bools,
    unexplored: Bools,
    plan: FloorPlan,
    robot: Robot,
    *,
    shortcuts: bool = True,
    stops: Sequence[Stop] = (None,),
) -> Network:
    """The roadmap of a floor.

    Args:
        free: The pixels that the robot may enter, top row first.
        unexplored: Likewise, those of them that may be no real floor, and so make a poor start or target.
        plan: The floor plan with the same pixels, which places them in the world.
        robot: Gives the radius.
        shortcuts: Without, there are only the middle lines, and no vertices are added at the stops.
        stops: The start and then the targets, each as coordinates, an id, or None if it is left open.

    Raises:
        ScenarioError: If the robot has no room to move.
    """
    space = FreeSpace(np.flipud(free), max(robot.radius / plan.resolution, _LEAST_RADIUS))
    middle_vertices, middle_edges = middle_lines(space, plan.resolution)
    if not len(middle_edges):
        raise ScenarioError(
            f"a robot of radius {robot.radius:g} m has no room to move at {plan.resolution:g} m a pixel; "
            f"check {spelled('robot.radius', '--radius')} and the resolution"
        )
    graph = VisibilityGraph.of_roadmap(middle_vertices, middle_edges)
    if shortcuts:
        add_corners_and_sight_lines(graph, space)
        add_shortcuts(graph, space.radius)
    ids = _numbered_ids(graph, len(middle_vertices))
    lines_before_stops = np.flatnonzero(graph.chosen)
    requested = _place_stops(graph, space, plan, stops, ids) if shortcuts else {}
    # The stops' edges come last, so that they do not renumber the others.
    lines_of_stops = np.setdiff1d(np.flatnonzero(graph.chosen), lines_before_stops)
    lines = np.append(lines_before_stops, lines_of_stops)

    places = [(x, y) for x, y in _in_world(graph.points, plan).tolist()]
    for point, number in requested.items():
        if math.dist(point, places[number]) > _NEGLIGIBLE_MOVE * plan.resolution:
            _warn_of_move(point, places[number], space, plan, is_start=point == stops[0])
        elif number not in ids:
            places[number] = point  # As it was typed, and not as it comes back from pixels.
        ids.setdefault(number, point_name(places[number]))
    corners_of_stops = [number for number in np.flatnonzero(graph.degrees()).tolist() if number not in ids]
    ids |= {number: f"c{position}" for position, number in enumerate(corners_of_stops, 1)}

    def narrowness_in_pixels(start: Floats, end: Floats) -> float:
        clearances = space.clearances_along(start, end, space.radius) * plan.resolution
        return round(float(narrowness(robot, clearances).mean()), 3)

    def narrowness_in_world(start: Point, end: Point) -> float:
        return narrowness_in_pixels(*plan.to_pixels(np.array([start, end])))

    network = Network(
        places={name: places[number] for number, name in ids.items()},
        links=[],
        plane=IN_METRES,
        floor_plan=plan,
        requested={point: ids[number] for point, number in requested.items()},
        narrowness_between=narrowness_in_world,
    )
    for u, v in graph.ends[lines].tolist():
        length = math.dist(places[u], places[v])
        its_narrowness = narrowness_in_pixels(graph.points[u], graph.points[v])
        network.links.append(Link(ids[u], ids[v], length, narrowness=its_narrowness))
    unexplored_upwards = np.flipud(unexplored)
    for number, name in ids.items():
        is_off_middle = number >= len(middle_vertices)
        if is_off_middle or _is_under_robot(unexplored_upwards, graph.points[number], space.radius):
            network.poor_endpoints.add(name)
    if shortcuts:
        shortcut_count = len(lines) - len(middle_edges)
        network.notes.append(
            f"Roadmap: {counted(len(middle_edges), 'edge')} down the middle of free space, "
            f"{counted(shortcut_count, 'shortcut')}."
        )
    return network


def _numbered_ids(graph: VisibilityGraph, middle_count: int) -> dict[int, str]:
    """Ids by the points' numbers: the middle lines' vertices, and then the corners from left to right."""
    vertices = np.flatnonzero(graph.degrees())
    corners = vertices[vertices >= middle_count]
    left_to_right = corners[np.argsort(graph.points[corners, 0], kind="stable")]
    in_order = [*range(middle_count), *left_to_right.tolist()]
    return {number: str(position) for position, number in enumerate(in_order)}


def _place_stops(
    graph: VisibilityGraph, space: FreeSpace, plan: FloorPlan, stops: Sequence[Stop], ids: dict[int, str]
) -> dict[Point, int]:
    """The number among the graph's points of each stop that was given by its coordinates."""
    number_of_id: dict[str | None, int] = {name: number for number, name in ids.items()}
    pixels_or_numbers = [
        plan.to_pixels(np.array(stop)) if isinstance(stop, tuple) else number_of_id.get(stop)
        for stop in stops
    ]
    numbers = add_stops(graph, space, pixels_or_numbers)
    return {
        stop: number
        for stop, number in zip(stops, numbers, strict=True)
        if isinstance(stop, tuple) and number is not None
    }


def _warn_of_move(asked: Point, placed: Point, space: FreeSpace, plan: FloorPlan, *, is_start: bool) -> None:
    pixel = plan.to_pixels(np.array([asked]))
    if space.fits(pixel)[0]:
        cause = "is cut off from the roadmap"
    elif space.on_floor(pixel)[0]:
        cause = "is nearer to an obstacle than the robot's radius"
    elif ((pixel >= 0) & (pixel < plan.size)).all():
        cause = "is inside an obstacle, a keep-out zone or unknown space"
    else:
        low = plan.corners().min(axis=0)
        high = plan.corners().max(axis=0)
        cause = f"is off the floor, where x,y runs from {low[0]:g},{low[1]:g} to {high[0]:g},{high[1]:g}"
    warn(
        f"{'start' if is_start else 'target'}: {point_name(asked)} {cause}, "
        f"so it moves by {math.dist(asked, placed):,.2f} m to {point_name(placed)}"
    )


def _is_under_robot(mask: Bools, point: Floats, radius: float) -> bool:
    """Look under the whole robot, since one pixel could be a stray laser ray."""
    x, y = point.astype(int)
    reach = int(radius)
    rows = slice(max(y - reach, 0), y + reach + 1)
    columns = slice(max(x - reach, 0), x + reach + 1)
    return bool(mask[rows, columns].mean() > 0.5)


def _in_world(pixels: Floats, plan: FloorPlan) -> Floats:
    """Coordinates in metres, rounded to about a thousandth of a pixel."""
    bottom_left, bottom_right, _, top_left = plan.corners()
    sides = np.array([bottom_right - bottom_left, top_left - bottom_left])
    points = bottom_left + (pixels / plan.size) @ sides
    decimals = 3 - int(np.floor(np.log10(plan.resolution)))
    return np.asarray(np.round(points, decimals))
