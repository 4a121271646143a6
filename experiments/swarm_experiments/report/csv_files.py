"""A sweep's results as flat rows, and as CSV files."""

import csv
import dataclasses
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from swarm_experiments.bench import progress
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Checkpoint, Failure, MapScore, Run, Settings
from swarm_experiments.bench.scores import Score, TeamScore, figures
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.summary import Summary, robots_by_target, split_figures
from swarm_gym.io.files import write_atomically
from swarm_gym.rendering.text import printable, spreadsheet_safe

Row = dict[str, object]


def run_row(run: Run, sweep: Sweep) -> Row:
    return {
        **_identity(run.settings),
        "target": run.settings.target,
        "deadline": run.deadline,
        "optimum": run.optimum,
        "time_price": run.time_price,
        **_figures(run.final, run.score),
        "training_seconds": run.training_seconds,
        "policy_file": str(sweep.files(run.settings).policy()) if run.policy_names == [""] else None,
        "objective": run.settings.objective,
        "observation": "+".join(run.observations_used or ()) or None,
        "settings": run.settings.learner_settings,
        "gain": progress.gain(run.score, sweep.rule(sweep.problem(run)).score),
        "almost_never_arrives": progress.almost_never_arrives(run.score),
        "steps_taken": run.steps_taken,
        "overspent": run.overspent,
        "cumulative_regret": progress.cumulative(run, "regret"),
        "cumulative_violation": progress.cumulative(run, "violation"),
        "steps_to_near_optimum": progress.steps_to_near_optimum(run.checkpoints),
        **_details(run),
    }


def rule_row(run: Run) -> Row:
    identity = {"scenario": run.settings.scenario, "algo": RULE}
    return {**identity, "optimum": run.optimum, **figures(run.score), **_details(run)}


def failure_row(failure: Failure) -> Row:
    return {**_identity(failure.settings), "error": failure.message}


def write_tables(sweep: Sweep, summaries: Mapping[str, Sequence[Summary]]) -> list[Path]:
    """Write the CSV files. `summaries` holds those of each scenario."""
    tables = {
        "runs.csv": [*(run_row(run, sweep) for run in sweep.runs), *map(failure_row, sweep.failures)],
        "curves.csv": [
            _identity(run.settings) | _figures(point, point.last)
            for run in sweep.runs
            for point in run.checkpoints
        ],
        "summary.csv": list(_summary_rows(summaries)),
    }
    if maps := [_map_row(run, each) for run in sweep.runs for each in run.maps]:
        tables["maps.csv"] = maps
    for name, rows in tables.items():
        write_atomically(sweep.folder / name, _as_csv(rows))
    return [sweep.folder / name for name in tables]


def _identity(settings: Settings) -> Row:
    return {"scenario": settings.scenario, "algo": settings.algo, "seed": settings.seed}


def _figures(checkpoint: Checkpoint, last: Score) -> Row:
    average = {f"average_{name}": value for name, value in figures(checkpoint.average).items()}
    kept = {} if checkpoint.kept is None else {"kept": checkpoint.kept}
    return {"step": checkpoint.step, **kept, **figures(last), **average, "multiplier": checkpoint.multiplier}


def _details(run: Run) -> Row:
    if isinstance(run.score, TeamScore):
        split = {target: robots for target, (robots, _) in robots_by_target(run.score).items()}
        return {"robots": run.settings.robots, "assignment": split}
    if run.settings.family:
        return {"training_maps": run.settings.training_maps, **split_figures(run), "unscored": run.unscored}
    return {}


def _map_row(run: Run, scored: MapScore) -> Row:
    return {**_identity(run.settings), "split": scored.split, "map": scored.seed, **figures(scored.score)}


def _summary_rows(summaries: Mapping[str, Sequence[Summary]]) -> Iterator[Row]:
    for scenario, group in summaries.items():
        for summary in group:
            row: Row = {"scenario": scenario, "algo": summary.algo, "seeds": summary.attempted}
            row |= {"failed": summary.failed, "keep_deadline": summary.kept / summary.attempted}
            row["keep_deadline_within_2_percent"] = summary.nearly_kept / summary.attempted
            averages = {f"average_{name}": value for name, value in summary.average.items()}
            for column, value in {
                **summary.last,
                **averages,
                "gain": summary.gain,
                **summary.training,
                **summary.by_split,
            }.items():
                ends = (None,) * 3 if value is None else dataclasses.astuple(value)
                row |= zip((column, f"{column}_low", f"{column}_high"), ends, strict=True)
            row["almost_never_arrives"] = summary.never_arriving / summary.attempted
            row["overspent"] = summary.overspent / summary.attempted
            row["near_optimum"] = len(summary.steps_of_those_near) / summary.attempted
            row["steps_to_near_optimum"] = summary.steps_to_near_optimum
            yield row


def _as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(["scenario", "algo", *(column for row in rows for column in row)])
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = json.dumps(value, ensure_ascii=False, sort_keys=True)
    return spreadsheet_safe(printable(value)) if isinstance(value, str) else value
