"""Writing a plan's routes into a folder."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarm_gym.core.errors import ScenarioError, ScenarioWarning, check_choice, check_count, check_number
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.files import PathLike, write_atomically
from swarm_gym.io.guard import check_replaceable
from swarm_solvers.swarm.fleet import nav2, vda5050
from swarm_solvers.swarm.fleet.drawing import DrawnRoute, draw_routes, edge_length
from swarm_solvers.swarm.team_plan import TeamPlan, check_plan

# Each takes a file or two.
_MOST_ROBOTS = 10_000
_ROBOT_FILE = re.compile(r"robot-\d+\.(geojson|yaml|json)")


@dataclass(frozen=True)
class Export:
    """What `export_plan` wrote.

    Attributes:
        routes: one for each robot.
        files: the files' paths.
        success_probability: the exact chance that these routes cover all targets. The plan's own is the mean
            of this over all draws.
        max_speed: the top speed of which Nav2's limits are percentages; None for VDA 5050.
    """

    routes: tuple[DrawnRoute, ...]
    files: tuple[Path, ...]
    success_probability: float
    max_speed: float | None


def export_plan(
    plan: TeamPlan,
    folder: PathLike,
    to: str,
    *,
    seed: int = 0,
    frame: str = "map",
    max_speed: float | None = None,
    manufacturer: str = "unknown",
) -> Export:
    """Draw a route for each robot, and write it with headings and speeds. Lengths count as metres.

    Args:
        plan: what `deploy` or `load_plan` returned.
        folder: where to write, which is made if need be.
        to: "nav2" writes a route graph and waypoints for each robot, and "vda5050" an order.
        seed: fixes the draw.
        frame: the name of the map's frame in Nav2, or its `mapId` in VDA 5050.
        max_speed: for Nav2, the robot's top speed. By default the highest that the scenario allows.
        manufacturer: for VDA 5050, the name in each order's header.

    Returns:
        The routes, their exact figures and the files.

    Raises:
        ScenarioError: if the plan needs decisions on the way or lacks coordinates, an argument is not valid,
            or the folder has robots' files that this export would not replace. Nothing is written then.

    Example:
        >>> from swarm_solvers import deploy
        >>> export = export_plan(deploy("office", 5, objective="on-time"), "orders", "vda5050")
        >>> export.files[0].name, export.routes[0].target
        ('robot-1.json', 'N6')
    """
    check_choice("to", to, ["nav2", "vda5050"])
    check_count("seed", seed, least=0)
    _check_name("frame", frame)
    _check_name("manufacturer", manufacturer)
    if to != "nav2" and max_speed is not None:
        raise ScenarioError("max_speed: only Nav2 needs it; a VDA 5050 order has each speed in full")
    check_plan(plan)
    if plan.team_size > _MOST_ROBOTS:
        raise ScenarioError(
            f"plan: {plan.team_size:,} robots are over the limit of {_MOST_ROBOTS:,} for an export"
        )

    scenario = plan.scenario
    routes = draw_routes(plan, np.random.default_rng(seed))
    driven = [route for route in routes if route.legs]
    if not driven:
        raise ScenarioError("plan: every route that was drawn is sure to fail, so there is nothing to export")

    files = {}
    if to == "nav2":
        max_speed = _top_speed(scenario, driven, max_speed)
        for route in driven:
            files[f"{route.robot}.geojson"] = nav2.route_graph(route, scenario.start, frame, max_speed)
            files[f"{route.robot}.yaml"] = nav2.waypoints(route)
    else:
        for route in driven:
            files[f"{route.robot}.json"] = vda5050.order(route, scenario, frame, manufacturer)
    paths = _write(Path(folder), files)

    if len(driven) < len(routes):
        warnings.warn(
            f"{len(routes) - len(driven)} of {len(routes)} robots drew a route that never arrives; "
            "they get no file, and count as failed",
            ScenarioWarning,
            stacklevel=2,
        )
    return Export(tuple(routes), paths, _coverage(scenario, routes), max_speed)


def _check_name(argument: str, name: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ScenarioError(f"{argument} must be a name, not {name!r}")


def _coverage(scenario: Scenario, routes: list[DrawnRoute]) -> float:
    """The chance that robots on these routes reach every target."""
    missed = dict.fromkeys(scenario.targets, 1.0)
    for route in routes:
        missed[route.target] *= 1 - route.success_probability
    return math.prod(1 - chance for chance in missed.values())


def _top_speed(scenario: Scenario, routes: list[DrawnRoute], given: float | None) -> float:
    """The speed that was given, if the routes can be driven with it, or else the highest on the map."""
    needed = max((leg.speed for route in routes for leg in route.legs if leg.speed is not None), default=0.0)
    if given is not None:
        check_number("max_speed", given, positive=True)
        if given * (1 + TIME_TOLERANCE) < needed:
            raise ScenarioError(f"max_speed: the routes need {needed:.6g}, which is more than {given:g}")
        return float(given)

    highest = needed
    placed = {vertex.id for vertex in scenario.vertices if vertex.x is not None}
    for number, edge in enumerate(scenario.edges):
        if edge.t_min > 0 and edge.u in placed and edge.v in placed:
            highest = max(highest, edge_length(scenario, number) / edge.t_min)
    return highest


def _write(folder: Path, files: dict[str, str]) -> tuple[Path, ...]:
    """Write each text under its name, once it is known that nothing stands in the way of any."""
    paths = tuple(folder / name for name in sorted(files))
    for path in paths:
        check_replaceable(path)
    for path in sorted(folder.glob("robot-*")):
        if _ROBOT_FILE.fullmatch(path.name) and path.name not in files:
            raise ScenarioError(
                f"{path}: it is from another export, and would pass for a part of this one; "
                "remove it, or write to another folder"
            )
    for path in paths:
        write_atomically(path, files[path.name])
    return paths
