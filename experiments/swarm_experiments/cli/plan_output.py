"""A swarm's plan and its simulation, for people and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from swarm_experiments.console import print_table, say
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.swarm import Plan, Simulation
from swarm_solvers.swarm.itineraries import Leg

_FIGURES = {
    "success_probability": "one robot's success",
    "expected_time": "expected time",
    "worst_case_time": "worst-case expected time",
    "success_time_mean": "mean time of arrivals",
}
_PERCENTILES = (0, 5, 25, 50, 75, 95, 100)
_ROUTES_SHOWN = 3


def plan_summary(plan: Plan, simulation: Simulation | None, delays: str) -> dict[str, Any]:
    targets = {
        target: {name: getattr(evaluation, name) for name in (*_FIGURES, "failure_probability")}
        | {"routes": [asdict(route) for route in plan.routes(target)]}
        for target, evaluation in plan.evaluations.items()
    }
    sampled = None if simulation is None else _simulation_summary(simulation, plan.scenario.deadline, delays)
    return {
        "scenario": plan.scenario.name,
        "deadline": plan.scenario.deadline,
        "objective": plan.objective,
        "assignment": plan.assignment,
        "team_size": plan.team_size,
        "success_probability": plan.success_probability,
        "failure_probability": plan.failure_probability,
        "robots": plan.robots,
        "simulation": sampled,
        "targets": targets,
    }


def print_plan(plan: Plan, simulation: Simulation | None, delays: str) -> None:
    _print_routes(plan)
    print_table(
        f"{plan.scenario.name}: a team of {plan.team_size:,}, {plan.assignment} assignment, "
        f"{plan.objective} objective, deadline {plan.scenario.deadline:g}",
        ["target", "robots (rounded mean)" if plan.assignment == "random" else "robots", *_FIGURES.values()],
        [
            [target, f"{plan.robots[target]:,}", *(getattr(evaluation, name) for name in _FIGURES)]
            for target, evaluation in plan.evaluations.items()
        ],
    )
    say(
        f"All targets are covered with probability {plan.success_probability:.6g} "
        f"(failure {plan.failure_probability:.3g})."
    )
    if simulation is not None:
        _print_simulation(_simulation_summary(simulation, plan.scenario.deadline, delays))


def _print_routes(plan: Plan) -> None:
    say("Routes: each vertex is followed by the mean time and the speed on the edge to it.")
    for target in plan.robots:
        say(f"To {target}:")
        routes = plan.routes(target, _ROUTES_SHOWN)
        for route in routes:
            ending = "" if route.arrives else ", which ends in failure"
            stops = " > ".join([plan.scenario.start, *map(_leg, route.legs)])
            say(f"  {route.share:6.1%}  {stops}{ending}")
        if (rest := 1 - sum(route.share for route in routes)) > 5e-4:
            say(f"  {rest:6.1%}  other routes, which --output FILE saves")
    say("")


def _leg(leg: Leg) -> str:
    return (
        f"{leg.to} ({leg.time:.3g})" if leg.speed is None else f"{leg.to} ({leg.time:.3g} at {leg.speed:.2g})"
    )


def _simulation_summary(simulation: Simulation, deadline: float, delays: str) -> dict[str, Any]:
    percentiles = np.percentile(simulation.durations, _PERCENTILES).tolist()
    return {
        "trials": len(simulation.durations),
        "delays": delays,
        "success_rate": simulation.success_rate,
        "success_interval": simulation.success_interval,
        "mean_duration": simulation.mean_duration,
        "mean_duration_interval": simulation.mean_duration_interval,
        "duration_percentiles": dict(zip(map(str, _PERCENTILES), percentiles, strict=True)),
        "late_share": float((simulation.durations > deadline * (1 + TIME_TOLERANCE)).mean()),
        "truncated_share": float(simulation.truncated.mean()),
    }


def _print_simulation(summary: dict[str, Any]) -> None:
    def with_interval(value: float, interval: tuple[float, float]) -> str:
        return f"{value:.5g} (95% interval {interval[0]:.5g} to {interval[1]:.5g})"

    percentiles = summary["duration_percentiles"]
    rows = [
        ["all targets covered", with_interval(summary["success_rate"], summary["success_interval"])],
        ["mean duration", with_interval(summary["mean_duration"], summary["mean_duration_interval"])],
        ["duration percentiles", ", ".join(f"{level}%: {time:.4g}" for level, time in percentiles.items())],
        ["trials past the deadline", f"{summary['late_share']:.1%}"],
    ]
    if summary["truncated_share"]:
        rows.append(["trials cut off at the step limit", f"{summary['truncated_share']:.1%}"])
    say("")
    title = f"{summary['trials']:,} trials (delays: {summary['delays']}); the duration is the last robot's"
    print_table(title, ["", ""], rows)
