"""A plan's export, for people and as JSON."""

from collections.abc import Mapping
from typing import Any

from swarm_experiments.console import print_table, say
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.swarm import Export, TeamPlan

_EXPORT_COLUMNS = {
    "robot": "robot",
    "target": "target",
    "success_probability": "success",
    "time": "time",
    "worst_case_time": "under the worst delays",
}


def export_summary(export: Export, plan: TeamPlan) -> dict[str, Any]:
    """The JSON of `export --to`, without the format and the folder."""
    scenario = plan.scenario
    robots = []
    for route in export.routes:
        robot = {key: getattr(route, key) for key in _EXPORT_COLUMNS}
        robot["late"] = route.worst_case_time > scenario.deadline * (1 + TIME_TOLERANCE)
        robot["vertices"] = [scenario.start, *(leg.to for leg in route.legs)]
        robot["speeds"] = [leg.speed for leg in route.legs]
        robots.append(robot)
    return {
        "success_probability": export.success_probability,
        "plan_success_probability": plan.success_probability,
        "time": max(route.time for route in export.routes),
        "worst_case_time": max(route.worst_case_time for route in export.routes),
        "deadline": scenario.deadline,
        "max_speed": export.max_speed,
        "files": [str(path) for path in export.files],
        "robots": robots,
    }


def print_export(summary: Mapping[str, Any]) -> None:
    """The text of `export --to`, from its JSON."""
    robots = summary["robots"]
    rows = [[*(robot[key] for key in _EXPORT_COLUMNS), _export_note(robot)] for robot in robots]
    title = f"Wrote {len(summary['files'])} files to {summary['folder']}"
    print_table(title, [*_EXPORT_COLUMNS.values(), ""], rows)
    say(
        f"These routes cover all targets with probability {summary['success_probability']:.6g}; "
        f"the plan's, over all draws, is {summary['plan_success_probability']:.6g}."
    )
    say(f"The last robot arrives at {summary['time']:.6g}, and the deadline is {summary['deadline']:g}.")
    late_count = sum(robot["late"] for robot in robots)
    if late_count:
        say(
            f"{late_count} of {len(robots)} can be late, since the plan limits only the mean time. "
            "A plan with --objective on-time is never late.",
            "yellow",
        )
    if summary["max_speed"] is not None:
        say(f"Speed limits are percentages of {summary['max_speed']:.6g} m/s, which --max-speed changes.")


def _export_note(robot: Mapping[str, Any]) -> str:
    if robot["late"]:
        return "late"
    if not robot["speeds"]:
        return "stays at the start"
    return ""
