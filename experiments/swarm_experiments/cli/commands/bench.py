"""`swarm-gym bench`: train learners and score them against the optimum."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarm_experiments.cli.options import (
    DeadlineOption,
    EncodingOption,
    JsonOption,
    TargetOption,
    open_scenario,
)

if TYPE_CHECKING:
    from rich.progress import TaskID

    from swarm_experiments.bench.results import Settings
    from swarm_experiments.bench.sweep import Sweep

SOME_RUNS_FAILED = 1
_LARGEST_FIRST_SEED = 2**31
_MOST_SEEDS = 100_000


def command(
    scenarios: Annotated[
        list[str], typer.Argument(metavar="SCENARIO...", help="Built-in names, scenario files or families.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for results and the report.")],
    algo: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A name from `swarm-gym list`, or package.module:function. Repeatable. "
            "Default: ppo-lag; graph-lag for a family, mappo-lag for a team.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=_MOST_SEEDS, help="How many seeds.")] = 1,
    first_seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=_LARGEST_FIRST_SEED, help="Where the seeds start.")
    ] = 0,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Steps in a run. Default: the algorithm's own.")
    ] = None,
    shaping: Annotated[bool, typer.Option("--shaping", help="Reward progress towards the target.")] = False,
    observation: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="What the deep baselines see: moves (the default), moves-with-risks, features or vertex. "
            "On a family: moves-with-risks (the default), moves or graph.",
        ),
    ] = None,
    objective: Annotated[
        str, typer.Option(metavar="NAME", help="expected, or on-time to count only arrivals by the deadline.")
    ] = "expected",
    robots: Annotated[
        int | None, typer.Option(metavar="K", min=1, help="Train a team of K robots to reach all targets.")
    ] = None,
    training_maps: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Train on a family's first N maps. Default: endless maps."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="[ALGO.]NAME=VALUE", help="A setting of the learners. Repeatable."),
    ] = None,
    tensorboard: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also log every checkpoint's scores for TensorBoard.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Runs at a time. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
    ] = None,
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    encoding: EncodingOption = None,
    json: JsonOption = False,
) -> None:
    """Train learners and score them exactly against the optimum.

    The same command again does only the runs that are unfinished.
    """
    from swarm_experiments.bench.family_problem import pose_family
    from swarm_experiments.bench.learner_settings import assign_settings
    from swarm_experiments.bench.learners import enter
    from swarm_experiments.bench.problems import pose_problems
    from swarm_experiments.bench.scoring import is_family
    from swarm_experiments.bench.sweep import Sweep
    from swarm_experiments.report.page import write_report

    flags = {"--target": target, "--deadline": deadline, "--shaping": shaping, "--robots": robots}
    _check_flags(scenarios, objective, observation, training_maps, flags)
    singles = {name: open_scenario(name, deadline, encoding) for name in scenarios if not is_family(name)}
    posed = dict(zip(singles, pose_problems(singles, target, objective, robots), strict=True))
    problems = [posed.get(name) or pose_family(name, training_maps) for name in dict.fromkeys(scenarios)]
    default = "mappo-lag" if robots else "graph-lag" if len(posed) < len(problems) else "ppo-lag"
    algos = list(dict.fromkeys(algo or [default]))
    sweep = Sweep(
        out,
        problems,
        [enter(name) for name in algos],
        range(first_seed, first_seed + seeds),
        steps=steps,
        shaping=shaping,
        observation=observation,
        learner_settings=assign_settings(algos, assignments or []),
        tensorboard=tensorboard,
    )
    _run(sweep, jobs or _core_count(), scheduler)
    sweep.complete_logs()
    written = write_report(sweep)
    (_print_json if json else _print_tables)(sweep, written)
    if sweep.failures:
        raise typer.Exit(SOME_RUNS_FAILED)


def _check_flags(
    scenarios: list[str],
    objective: str,
    observation: str | None,
    training_maps: int | None,
    flags: Mapping[str, object],
) -> None:
    """`flags` are those that no family takes."""
    from swarm_baselines.tasks.family import FAMILY_OBSERVATIONS
    from swarm_baselines.tasks.single import ENV_IDS, OBSERVATIONS
    from swarm_experiments.bench.scoring import is_family, refuse
    from swarm_gym.core.errors import check_choice

    check_choice("--objective", objective, ENV_IDS)
    if any(map(is_family, scenarios)):
        refuse("a family", **flags, **{"--objective on-time": objective == "on-time"})
        check_choice("for a family, --observation", observation or "moves", FAMILY_OBSERVATIONS)
    else:
        refuse("a single scenario", **{"--training-maps": training_maps})
    if flags["--robots"]:
        refuse("a team", **{flag: flags[flag] for flag in ("--target", "--shaping")})
        check_choice("for a team, --observation", observation or "vertex", ["vertex"])
    elif not all(map(is_family, scenarios)):
        check_choice("--observation", observation or "moves", OBSERVATIONS)


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(sweep: "Sweep", processes: int, scheduler: str | None) -> None:
    from swarm_experiments.bench.cluster import run_on_cluster
    from swarm_experiments.bench.local import run_locally
    from swarm_experiments.bench.results import Failure
    from swarm_experiments.console import progress_bar, tell
    from swarm_experiments.report.terminal import news_of
    from swarm_gym.rendering.text import printable

    jobs, total = sweep.unfinished(), len(sweep.jobs)
    if len(jobs) < total:
        tell(f"{total - len(jobs)} of {total} runs are already finished in {sweep.folder}")
    if not jobs:
        return
    progress = progress_bar()
    overall = progress.add_task("all runs", total=total, completed=total - len(jobs))
    bars: dict[Settings, TaskID] = {}

    def on_step(settings: "Settings", step: int) -> None:
        if settings not in bars:
            bars[settings] = progress.add_task(printable(str(settings)), total=settings.steps)
        progress.update(bars[settings], completed=step)

    if scheduler is None:
        outcomes = run_locally(jobs, min(processes, len(jobs)), on_step)
    else:
        outcomes = run_on_cluster(jobs, scheduler)
    with progress, contextlib.closing(outcomes):
        for count, outcome in enumerate(outcomes, total - len(jobs) + 1):
            sweep.record(outcome)
            if isinstance(outcome, Failure):
                settings = outcome.settings
                news = f"failed: {outcome.message} (see {sweep.files(settings).error})"
            else:
                settings, news = outcome.run.settings, news_of(outcome.run)
            if settings in bars:
                progress.remove_task(bars.pop(settings))
            progress.advance(overall)
            # Only the bars' own console can print above them.
            progress.console.print(printable(f"[{count}/{total}] {settings}: {news}"), soft_wrap=True)


def _print_json(sweep: "Sweep", written: list[Path]) -> None:
    from swarm_experiments.console import print_json
    from swarm_experiments.report.csv_files import failure_row, rule_row, run_row

    runs = [run_row(run, sweep) for run in sweep.runs]
    failures = [failure_row(failure) for failure in sweep.failures]
    rule = [rule_row(sweep.rule(problem)) for problem in sweep.problems]
    print_json({"runs": runs, "rule": rule, "failures": failures, "files": list(map(str, written))})


def _print_tables(sweep: "Sweep", written: list[Path]) -> None:
    from swarm_experiments.console import print_table, say
    from swarm_experiments.report import terminal

    for problem in sweep.problems:
        tables, remarks = terminal.tables(sweep, problem)
        for table in tables:
            print_table(*table)
        for remark in (*remarks, ""):
            say(remark)
    for note in terminal.footnotes(sweep):
        say(note)
    for path in written:
        say(f"Wrote {path}")
