"""Writing a plan's routes into a folder."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from swarm_gym.core.errors import ScenarioError, check_choice, check_count, warn
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.io.files import PathLike, write_atomically
from swarm_gym.io.guard import check_replaceable
from swarm_solvers.swarm.fleet import nav2, vda5050
from swarm_solvers.swarm.fleet.conflicts import Conflict, find_conflicts
from swarm_solvers.swarm.fleet.drawing import DrawnRoute, delayed, draw_routes, motion_of
from swarm_solvers.swarm.fleet.motion import Traffic
from swarm_solvers.swarm.fleet.site import Site, is_too_slow
from swarm_solvers.swarm.fleet.staggering import stagger_departures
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
        success_probability: the exact chance that these routes cover all targets, if conflicts harm no
            robot. In an on-time plan a late robot counts as failed. Without staggering, the plan's own
            figure is the mean of this over all draws.
        max_speed: the top speed of which Nav2's limits are percentages; None for VDA 5050.
        arrival_probability: the chance that they cover all targets at any time, late or not.
        late: the names of the robots that can arrive after the deadline.
        radius: the robot's radius in metres, by which conflicts were found.
        conflicts: where and when two robots would touch, earliest first.
        lists_all_conflicts: false if the list was cut off, which happens only beyond 50,000.
        notes: sentences on how the scenario was read, and what was assumed because it does not say.
    """

    routes: tuple[DrawnRoute, ...]
    files: tuple[Path, ...]
    success_probability: float
    max_speed: float | None
    arrival_probability: float = math.nan
    late: tuple[str, ...] = ()
    radius: float = math.nan
    conflicts: tuple[Conflict, ...] = field(default=(), repr=False)
    lists_all_conflicts: bool = True
    notes: tuple[str, ...] = ()


def export_plan(
    plan: TeamPlan,
    folder: PathLike,
    to: str,
    *,
    seed: int = 0,
    frame: str = "map",
    max_speed: float | None = None,
    manufacturer: str = "unknown",
    vda_version: str | None = None,
    unit: str | None = None,
    radius: float | None = None,
    stagger: bool = False,
    split_convoys: bool = False,
) -> Export:
    """Draw a route for each robot, and write it in metres with its bends, headings and speeds.

    Args:
        plan: what `deploy` or `load_plan` returned.
        folder: where to write, which is made if need be.
        to: "nav2" writes a route graph and waypoints for each robot, and "vda5050" an order.
        seed: fixes the draw.
        frame: the name of the map's frame in Nav2, or its `mapId` in VDA 5050.
        max_speed: for Nav2, the robot's top speed. By default the scenario's; if it states none, the
            highest on the map, with a warning.
        manufacturer: for VDA 5050, the name in each order's header.
        vda_version: for VDA 5050, the version that the vehicles speak: "2.1.0", the default, or "2.0.0".
        unit: what the coordinates are in, if the scenario does not say: "m", "km", "cm", "mm", "mi", "ft", or
            "degrees" of longitude and latitude, which become metres east and north of the start.
        radius: the robot's radius in metres, for conflicts. By default the scenario's, or else 0.22.
        stagger: whether to delay departures so that robots keep apart where they can.
        split_convoys: whether to export a convoy plan as the routes on which no robot fails. The robots then
            never regroup, so they succeed less often than the plan.

    Returns:
        The routes, their exact figures, their conflicts and the files.

    Raises:
        ScenarioError: if the plan needs decisions on the way or lacks coordinates in a known unit, an
            argument is not valid, or the folder has robots' files that this export would not replace.
            Nothing is written then.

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
    if vda_version is not None:
        check_choice("vda_version", vda_version, vda5050.VERSIONS)
        if to != "vda5050":
            raise ScenarioError("vda_version: only VDA 5050 has one")
    check_plan(plan)
    if plan.team_size > _MOST_ROBOTS:
        raise ScenarioError(
            f"plan: {plan.team_size:,} robots are over the limit of {_MOST_ROBOTS:,} for an export"
        )

    site = Site(plan.scenario, unit, radius)
    routes = draw_routes(plan, site, np.random.default_rng(seed), split_convoys)
    driven = [route for route in routes if route.legs]
    speeds = [leg.speed for route in driven for leg in route.legs if leg.speed is not None]
    needed_speed = max(speeds, default=0.0)
    if to == "nav2":
        max_speed = site.top_speed(max_speed, needed_speed)
        nav2.warn_if_far_from_origin(driven)
    else:
        _warn_if_too_slow(site, needed_speed)
        if vda_version is None:
            site.notes.append(vda5050.note_on_default_version())

    traffic = Traffic([motion_of(route) for route in driven], clearance=2 * site.radius)
    latest = plan.scenario.deadline * (1 + TIME_TOLERANCE)
    slack = np.array([latest - route.worst_case_time for route in driven])
    departures = stagger_departures(traffic, slack) if stagger else np.zeros(len(driven))
    driven = [delayed(route, departure) for route, departure in zip(driven, departures.tolist(), strict=True)]
    conflicts, lists_all_conflicts = find_conflicts(traffic, departures, [route.robot for route in driven])

    files = {}
    for route in driven:
        if max_speed is None:
            version = vda5050.DEFAULT_VERSION if vda_version is None else vda_version
            files[f"{route.robot}.json"] = vda5050.order(route, frame, manufacturer, version)
        else:
            files[f"{route.robot}.geojson"] = nav2.route_graph(route, frame, max_speed)
            files[f"{route.robot}.yaml"] = nav2.waypoints(route)
    paths = _write(Path(folder), files)

    staying = [route for route in routes if not route.legs]
    if staying:
        warn(
            f"{len(staying)} of {len(routes)} robots drew a route that never arrives; "
            "they get no file, and count as failed"
        )
    timely = [route for route in driven if route.worst_case_time <= latest]
    return Export(
        routes=tuple(sorted([*driven, *staying], key=lambda route: route.robot)),
        files=paths,
        success_probability=_coverage(plan.scenario, timely if plan.objective == "on-time" else driven),
        max_speed=max_speed,
        arrival_probability=_coverage(plan.scenario, driven),
        late=tuple(route.robot for route in driven if route.worst_case_time > latest),
        radius=site.radius,
        conflicts=tuple(conflicts),
        lists_all_conflicts=lists_all_conflicts,
        notes=tuple(site.notes),
    )


def _check_name(argument: str, name: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ScenarioError(f"{argument} must be a name, not {name!r}")


def _coverage(scenario: Scenario, routes: list[DrawnRoute]) -> float:
    """The chance that robots on these routes reach every target."""
    missed = dict.fromkeys(scenario.targets, 1.0)
    for route in routes:
        missed[route.target] *= 1 - route.success_probability
    return math.prod(1 - chance for chance in missed.values())


def _warn_if_too_slow(site: Site, needed_speed: float) -> None:
    top_speed = site.stated_top_speed()
    if top_speed is not None and is_too_slow(top_speed, needed_speed):
        warn(
            f"the routes need {needed_speed:.6g} m/s, but the scenario's robot does at most {top_speed:g}, "
            "so it would fall behind the stated times"
        )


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
