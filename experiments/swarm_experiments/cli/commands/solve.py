"""`swarm-gym solve`."""

import time
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarm_experiments.cli.options import (
    DeadlineOption,
    EncodingOption,
    JsonOption,
    Objective,
    ObjectiveOption,
    ScenarioArgument,
    TargetOption,
    open_scenario,
)

if TYPE_CHECKING:
    from swarm_solvers import EdgeGain


class Method(StrEnum):
    AUTO = "auto"
    LP = "lp"
    FAST = "fast"


_LABELS = {
    "success_probability": "success probability",
    "failure_probability": "failure probability",
    "deadline": "deadline",
    "expected_time": "expected time",
    "worst_case_time": "worst-case expected time",
    "time_std": "standard deviation of time",
    "success_time_mean": "mean time of successful runs",
    "success_time_std": "its standard deviation",
    "on_time_probability": "chance of arriving on time",
    "undelayed_on_time_probability": "the same if no move is delayed",
    "time_price": "success per unit of deadline",
    "gap": "proven gap to the optimum",
    "ticks": "ticks of the clock",
}
# With bounds on safety these say nothing of the worst case, so they stand under the estimate alone.
_ONLY_ESTIMATED = ("expected_time", "time_std", "success_time_mean", "success_time_std")
_BOTH_WAYS = ("success_probability", "failure_probability", "worst_case_time")
_SECONDS_FOR_ADVICE = 10.0


def command(
    scenario: ScenarioArgument,
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    method: Annotated[Method, typer.Option(help="lp is the plain reference; auto is fast.")] = Method.AUTO,
    objective: ObjectiveOption = Objective.EXPECTED,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then return the best feasible policy so far.")
    ] = None,
    ticks: Annotated[
        int | None, typer.Option(metavar="N", help="The most ticks of the on-time clock.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the policy.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the policy's routes.")] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the optimal policy for one robot, with a proof."""
    from swarm_experiments.console import print_json, print_table, progress_bar
    from swarm_solvers import edges_to_measure, on_time_bounds, solve

    problem = open_scenario(scenario, deadline, encoding)
    started = time.monotonic()
    with progress_bar() as bar:
        task = bar.add_task("solving", total=None)
        solution = solve(
            problem,
            target,
            method.value,
            objective.value,
            time_limit=time_limit,
            ticks=ticks,
            progress=lambda gap: bar.update(task, description=f"solving: gap {gap:.1e}"),
        )
        on_time = {"on_time_probability": on_time_bounds(problem, solution.policy, target)}
        if problem.uncertainty is not None and objective is Objective.EXPECTED:
            certain = problem.replace(uncertainty=None)
            on_time["undelayed_on_time_probability"] = on_time_bounds(certain, solution.policy, target)
        bar.update(task, description="looking for edges to measure")
        spare = _SECONDS_FOR_ADVICE if time_limit is None else time_limit - (time.monotonic() - started)
        advice = edges_to_measure(problem, solution, target, time_limit=spare) if spare > 0 else []
    goal = problem.targets[0] if target is None else target
    if plot is not None:
        from swarm_gym.rendering import drawing

        figure, (axes,) = drawing.map_figure(problem)
        drawing.draw_scenario(axes, problem)
        drawing.add_speed_legend(figure, drawing.draw_flow(axes, problem, solution.occupation))
        drawing.save_figure(figure, plot)
    if output is not None:
        solution.policy.save(output)

    known = vars(solution) | {key: lower for key, (lower, _) in on_time.items()}
    known["deadline"] = float(problem.deadline)
    if solution.policy.clock is not None:
        known["ticks"] = solution.policy.clock.ticks
    figures = {key: known[key] for key in _LABELS if key in known}
    estimated = {key: getattr(solution.estimate, key) for key in _BOTH_WAYS if solution.estimate}
    if as_json:
        setting = {
            "scenario": problem.name,
            "target": goal,
            "objective": objective,
            "method": solution.method,
        }
        if estimated:
            figures |= {f"estimated_{key}": value for key, value in estimated.items()}
            figures["edges_to_measure"] = [asdict(each) for each in advice]
        print_json(setting | figures | {"on_time_upper_bound": on_time["on_time_probability"][1]})
        return
    figures |= {key: f"{low:.6g} to {high:.6g}" for key, (low, high) in on_time.items() if high - low > 1e-6}
    title = f"{problem.name}: {problem.start} to {goal}, {objective} objective"
    if estimated:
        _print_guarantee(title, figures, estimated, advice)
    else:
        print_table(title, ["", ""], [(_LABELS[key], value) for key, value in figures.items()])


def _print_guarantee(
    title: str, figures: dict[str, Any], estimated: dict[str, Any], advice: list["EdgeGain"]
) -> None:
    from swarm_experiments.console import print_table, say

    rows = [
        (_LABELS[key], *(("", value) if key in _ONLY_ESTIMATED else (value, estimated.get(key, ""))))
        for key, value in figures.items()
    ]
    print_table(title, ["", "guaranteed", "estimated"], rows)
    if figures["success_probability"] + figures["gap"] == 0:
        say("No route can be guaranteed, so this is the best plan for the estimate.")
    if advice:
        print_table(
            "More crossings of these edges would raise the guarantee most",
            ["edge", "ends", "gain if it were known"],
            [(each.edge, f"{each.u}->{each.v}", f"{each.gain:.3g}") for each in advice],
        )
