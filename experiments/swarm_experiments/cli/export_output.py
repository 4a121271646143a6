"""What was exported for a fleet, for people and as JSON."""

from collections.abc import Mapping
from typing import Any

from swarm_experiments.console import print_table, say
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.swarm import ConvoyPlan, Export, Plan

_COLUMNS = {
    "robot": "robot",
    "target": "target",
    "success_probability": "success",
    "time": "time",
    "worst_case_time": "under the worst delays",
}


def export_summary(export: Export, plan: Plan | ConvoyPlan) -> dict[str, Any]:
    scenario = plan.scenario
    robots = [
        {name: getattr(route, name) for name in _COLUMNS}
        | {
            "late": route.worst_case_time > scenario.deadline * (1 + TIME_TOLERANCE),
            "vertices": [scenario.start, *(leg.to for leg in route.legs)],
            "speeds": [leg.speed for leg in route.legs],
        }
        for route in export.routes
    ]
    return {
        "success_probability": export.success_probability,
        "plan_success_probability": plan.success_probability,
        "time": max(route.time for route in export.routes),
        "worst_case_time": max(route.worst_case_time for route in export.routes),
        "deadline": scenario.deadline,
        "max_speed": export.max_speed,
        "files": list(map(str, export.files)),
        "robots": robots,
    }


def print_export(summary: Mapping[str, Any]) -> None:
    robots = summary["robots"]
    notes = ["late" if robot["late"] else "" if robot["speeds"] else "stays at the start" for robot in robots]
    print_table(
        f"Wrote {len(summary['files'])} files to {summary['folder']}",
        [*_COLUMNS.values(), ""],
        [[*map(robot.get, _COLUMNS), note] for robot, note in zip(robots, notes, strict=True)],
    )
    say(
        f"These routes cover all targets with probability {summary['success_probability']:.6g}; "
        f"the plan's, over all draws, is {summary['plan_success_probability']:.6g}."
    )
    say(f"The last robot arrives at {summary['time']:.6g}, and the deadline is {summary['deadline']:g}.")
    if late := notes.count("late"):
        say(
            f"{late} of {len(robots)} can be late, since the plan limits only the mean time. "
            "A plan with --objective on-time is never late.",
            "yellow",
        )
    if summary["max_speed"] is not None:
        say(f"Speed limits are percentages of {summary['max_speed']:.6g} m/s, which --max-speed changes.")
