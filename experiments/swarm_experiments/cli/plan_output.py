"""A swarm's plan and its simulation, for people and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from swarm_experiments.console import print_table, say
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_solvers.swarm import ConvoyPlan, Leg, Plan, Simulation, smallest_team
from swarm_solvers.swarm.plan import failure_chances

_FIGURES = {
    "success_probability": "one robot's success",
    "expected_time": "expected time",
    "worst_case_time": "worst-case expected time",
    "success_time_mean": "mean time of arrivals",
}
_WITH_BOUNDS = {
    "success_probability": "guaranteed success",
    "estimated_success_probability": "estimated success",
    "gap": "gap",
    "worst_case_time": "guaranteed time",
    "estimated_worst_case_time": "estimated worst-case time",
}
_PERCENTILES = (0, 5, 25, 50, 75, 95, 100)
_ROUTES_SHOWN = 3


def plan_summary(
    plan: Plan | ConvoyPlan, simulation: Simulation | None, delays: str, wanted: float | None = None
) -> dict[str, Any]:
    """`wanted` is the chance of success for which the team's size was chosen, if it was."""
    scenario = plan.scenario
    summary = {
        "scenario": scenario.name,
        "deadline": scenario.deadline,
        "objective": plan.objective,
        "coordination": "fixed" if isinstance(plan, Plan) else "convoy",
        "assignment": plan.assignment if isinstance(plan, Plan) else None,
        "team_size": plan.team_size,
        **_chances(plan),
        "robots": plan.robots,
        "simulation": simulation and _simulation_summary(simulation, scenario.deadline, delays),
    }
    if isinstance(plan, Plan):
        routes = {target: [asdict(route) for route in plan.routes(target)] for target in plan.robots}
        return summary | {"targets": {t: _figures(plan, t) | {"routes": routes[t]} for t in plan.robots}}
    assert plan.fixed is not None
    return summary | {
        "fixed": {
            **_chances(plan.fixed),
            "robots": plan.fixed.robots,
            "smallest_team": _needs(plan.fixed, wanted),
        },
        "rounding": plan.rounding and asdict(plan.rounding),
        "stretches": [asdict(stretch) for stretch in plan.stretches()],
    }


def print_plan(
    plan: Plan | ConvoyPlan, simulation: Simulation | None, delays: str, wanted: float | None = None
) -> None:
    scenario = plan.scenario
    how = f"{plan.assignment} assignment" if isinstance(plan, Plan) else "in convoys"
    mission = f"{plan.objective} objective, deadline {scenario.deadline:g}"
    title = f"{scenario.name}: a team of {plan.team_size:,}, {how}, {mission}"
    if isinstance(plan, Plan):
        _print_routes(plan)
        _print_targets(plan, title)
    else:
        _print_stretches(plan)
        _print_comparison(plan, title, wanted)
    chance = f"{plan.success_probability:.6g}"
    if scenario.has_bounds:
        say(
            f"All targets are covered with a guaranteed probability of {chance}. Under the estimated safety, "
            f"which trials use, it is {plan.estimated_success_probability:.6g}."
        )
    else:
        say(f"All targets are covered with probability {chance} (failure {plan.failure_probability:.3g}).")
    if simulation is not None:
        _print_simulation(_simulation_summary(simulation, scenario.deadline, delays))


def _chances(plan: Plan | ConvoyPlan) -> dict[str, float]:
    names = ["success_probability", "failure_probability"]
    return {
        name: getattr(plan, name)
        for name in names + ["estimated_success_probability"] * plan.scenario.has_bounds
    }


def _figures(plan: Plan, target: str) -> dict[str, Any]:
    evaluation = plan.evaluations[target]
    figures = {name: getattr(evaluation, name) for name in (*_FIGURES, "failure_probability")}
    if (estimate := evaluation.estimate) is None:
        return figures
    return figures | {
        "estimated_success_probability": estimate.success_probability,
        "estimated_worst_case_time": estimate.worst_case_time,
        "gap": getattr(evaluation, "gap", None),
    }


def _needs(fixed: Plan, wanted: float | None) -> int | None:
    return None if wanted is None else smallest_team(failure_chances(fixed.evaluations), wanted)


def _print_targets(plan: Plan, title: str) -> None:
    shown = _WITH_BOUNDS if plan.scenario.has_bounds else _FIGURES
    print_table(
        title,
        ["target", "robots (rounded mean)" if plan.assignment == "random" else "robots", *shown.values()],
        [
            [target, f"{count:,}", *map(_figures(plan, target).get, shown)]
            for target, count in plan.robots.items()
        ],
    )


def _print_comparison(plan: ConvoyPlan, title: str, wanted: float | None) -> None:
    assert plan.fixed is not None
    columns = ["", *(name.removesuffix("_probability").replace("_", " ") for name in _chances(plan))]
    rows: list[list[object]] = [
        ["convoys", *_chances(plan).values()],
        ["fixed assignment", *_chances(plan.fixed).values()],
    ]
    if wanted is not None:
        columns.append(f"smallest team for {wanted:g}")
        rows[0].append(plan.team_size)
        rows[1].append(_needs(plan.fixed, wanted))
    print_table(title, columns, rows)
    clock = plan.rounding
    rounded = "" if clock is None else f", with times rounded up to ticks of {clock.tick:.3g}"
    say(f"The plan is exact among those in which groups move together, split and never rejoin{rounded}.")


def _print_stretches(plan: ConvoyPlan) -> None:
    say("Groups if no robot fails: each vertex is followed by the time and the speed on the edge to it.")
    for stretch in plan.stretches():
        way = (
            " > ".join([stretch.start, *map(_leg, stretch.legs)])
            if stretch.legs
            else f"stay at {stretch.start}"
        )
        say(f"{'  ' * (stretch.depth + 1)}{stretch.robots} for {', '.join(stretch.targets)}: {way}")
    say("After a loss a group has other orders, which --output FILE saves.")
    say("")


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
