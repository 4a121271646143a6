"""A sparse roadmap of the space in which a round robot fits.

The Voronoi diagram of the walls runs down the middle of every passage and knows its exact width
(`voronoi`). Its twigs are pruned (`pruning`), and the rest is cut into few straight edges (`straightening`,
`middle_lines`). These are the safe routes. The short ones are picked from a visibility graph (`visibility`,
`shortcuts`), and the requested start and targets come last (`stops`), so that they change no other id.
All of these work in pixels, with x to the right and y up.
"""

import math
from collections.abc import Sequence

import numpy as np

from swarm_gym.core.argument_names import spelled
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Link, Network, Point, point_name
from swarm_gym.maps.roadmap.free_space import FreeSpace
from swarm_gym.maps.roadmap.middle_lines import middle_lines
from swarm_gym.maps.roadmap.shortcuts import add_shortcuts
from swarm_gym.maps.roadmap.stops import add_stops
from swarm_gym.maps.roadmap.straightening import clearances_along
from swarm_gym.maps.roadmap.visibility import SightLines, sight_lines
from swarm_gym.maps.robot import Robot, narrowness

# In pixels. Anything thinner could slip between the points that stand for a wall.
_LEAST_RADIUS = 0.4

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
    """Both masks have their top row first, like the pixels of `plan`, which places them in the world.

    `stops` are the start and then the targets. Without `shortcuts` there are only the middle lines.
    """
    space = FreeSpace(free[::-1], max(robot.radius / plan.resolution, _LEAST_RADIUS))
    middle, edges = middle_lines(space, plan.resolution)
    if not len(edges):
        raise ScenarioError(
            f"a robot of radius {robot.radius:g} m has no room to move at {plan.resolution:g} m a pixel; "
            f"check {spelled('robot.radius', '--radius')} and the resolution"
        )
    lines = SightLines(middle, edges, np.ones(len(edges), dtype=bool))
    if shortcuts:
        lines = sight_lines(space, middle, edges)
        add_shortcuts(lines, space.radius)
    corners = np.flatnonzero(lines.degrees())[len(middle) :]
    numbered = [*range(len(middle)), *corners[np.argsort(lines.points[corners, 0], kind="stable")].tolist()]
    ids = {number: str(position) for position, number in enumerate(numbered)}
    usual = np.flatnonzero(lines.chosen)
    requested = _place_stops(lines, space, plan, stops, ids) if shortcuts else {}

    def narrowness_in_pixels(start: Floats, end: Floats) -> float:
        clearances = clearances_along(start, end, space.walls, space.radius) * plan.resolution
        return round(float(narrowness(robot, clearances).mean()), 3)

    places = [(x, y) for x, y in _in_world(lines.points, plan).tolist()]
    for point, number in requested.items():
        if math.dist(point, places[number]) > plan.resolution / 100:
            _warn_of_move(point, places[number], space, plan, is_start=point == stops[0])
        elif number not in ids:
            places[number] = point
        ids.setdefault(number, point_name(places[number]))
    on_the_way = [number for number in np.flatnonzero(lines.degrees()).tolist() if number not in ids]
    ids |= {number: f"c{position}" for position, number in enumerate(on_the_way, 1)}
    # The stops' edges come last, so that they do not renumber the others.
    chosen = np.append(usual, np.setdiff1d(np.flatnonzero(lines.chosen), usual))
    links = [
        Link(
            ids[u],
            ids[v],
            math.dist(places[u], places[v]),
            narrowness=narrowness_in_pixels(*lines.points[[u, v]]),
        )
        for u, v in lines.ends[chosen].tolist()
    ]
    network = Network({name: places[number] for number, name in ids.items()}, links, floor_plan=plan)
    network.requested = {point: ids[number] for point, number in requested.items()}
    network.narrowness_between = lambda *ends: narrowness_in_pixels(*plan.to_pixels(np.array(ends)))
    network.poor_ends = {
        name
        for number, name in ids.items()
        if number >= len(middle) or _is_under_robot(unexplored[::-1], lines.points[number], space.radius)
    }
    if shortcuts:
        extra = counted(len(links) - len(edges), "shortcut")
        network.notes.append(
            f"Roadmap: {counted(len(edges), 'edge')} down the middle of free space, {extra}."
        )
    return network


def _place_stops(
    lines: SightLines, space: FreeSpace, plan: FloorPlan, stops: Sequence[Stop], ids: dict[int, str]
) -> dict[Point, int]:
    """The number among the roadmap's points of each stop that was given by its coordinates."""
    numbers: dict[str | None, int] = {name: number for number, name in ids.items()}
    in_pixels = [plan.to_pixels(np.array(at)) if isinstance(at, tuple) else numbers.get(at) for at in stops]
    placed = zip(stops, add_stops(lines, space, in_pixels), strict=True)
    return {stop: number for stop, number in placed if isinstance(stop, tuple) and number is not None}


def _warn_of_move(asked: Point, placed: Point, space: FreeSpace, plan: FloorPlan, *, is_start: bool) -> None:
    pixel = plan.to_pixels(np.array([asked]))
    if space.fits(pixel)[0]:
        cause = "is cut off from the roadmap"
    elif space.on_floor(pixel)[0]:
        cause = "is nearer to an obstacle than the robot's radius"
    elif ((pixel >= 0) & (pixel < plan.size)).all():
        cause = "is inside an obstacle, a keep-out zone or unknown space"
    else:
        low, high = plan.corners().min(axis=0), plan.corners().max(axis=0)
        cause = f"is off the floor, where x,y runs from {low[0]:g},{low[1]:g} to {high[0]:g},{high[1]:g}"
    warn(
        f"{'start' if is_start else 'target'}: {point_name(asked)} {cause}, "
        f"so it moves by {math.dist(asked, placed):,.2f} m to {point_name(placed)}"
    )


def _is_under_robot(mask: Bools, point: Floats, radius: float) -> bool:
    """Look under the whole robot, since one pixel could be a stray laser ray."""
    (x, y), reach = point.astype(int), int(radius)
    return bool(mask[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1].mean() > 0.5)


def _in_world(pixels: Floats, plan: FloorPlan) -> Floats:
    corner, right, _, top = plan.corners()
    decimals = 3 - int(np.floor(np.log10(plan.resolution)))
    return np.asarray(
        np.round(corner + (pixels / plan.size) @ np.array([right - corner, top - corner]), decimals)
    )
