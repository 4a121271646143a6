"""Results as flat rows, for the CSV files and for `--json`."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swarm_experiments.bench import metrics
from swarm_experiments.bench.problem import Problem
from swarm_experiments.bench.results import Checkpoint, Failure, Run, Settings
from swarm_experiments.bench.scores import almost_never_arrives, figures
from swarm_experiments.report.section import CsvRow, Section
from swarm_experiments.report.statistics import Estimate
from swarm_experiments.report.summary import Results, Summary
from swarm_gym.io.files import write_atomically
from swarm_gym.rendering.text import printable, spreadsheet_safe


def json_rows(results: Results) -> dict[str, list[CsvRow]]:
    """The runs, the heuristic's figures on each problem, and the failures."""
    return {
        "runs": [_run_row(run, results) for run in results.runs],
        "rule": [_heuristic_row(problem, results) for problem in results.problems.values()],
        "failures": [_failure_row(failure) for failure in results.failures],
    }


def write_csv_files(results: Results, sections: Sequence[Section[Any]], folder: Path) -> list[Path]:
    """Write the three files of every report and those of the sections, and return their paths."""
    runs = [_run_row(run, results) for run in results.runs]
    failures = [_failure_row(failure) for failure in results.failures]
    curves = [
        identity_columns(run.settings) | _checkpoint_columns(point, figures(point.last))
        for run in results.runs
        for point in run.checkpoints
    ]
    summaries = [
        _summary_row(summary, section.problem) for section in sections for summary in section.summaries
    ]
    files = {"runs.csv": runs + failures, "curves.csv": curves, "summary.csv": summaries}
    for section in sections:
        for name, rows in section.csv_rows().items():
            if rows:
                files.setdefault(name, []).extend(rows)
    for name, rows in files.items():
        write_atomically(folder / name, _as_csv(rows))
    return [folder / name for name in files]


def identity_columns(settings: Settings) -> CsvRow:
    return {"scenario": settings.scenario, "algo": settings.algo, "seed": settings.seed}


def _run_row(run: Run, results: Results) -> CsvRow:
    settings = run.settings
    problem = results.problems[settings.scenario]
    has_one_table = run.policy_names == [""]
    return {
        **identity_columns(settings),
        "target": settings.options.get("target"),
        "deadline": run.deadline,
        "optimum": run.optimum,
        "time_price": run.time_price,
        **_checkpoint_columns(run.final, problem.figures(run)),
        "training_seconds": run.training_seconds,
        "policy_file": str(results.files(settings).policy()) if has_one_table else None,
        "objective": settings.objective,
        "observation": "+".join(run.observations_used) if run.observations_used else None,
        "settings": settings.learner_settings,
        "gain": metrics.run_gain(run, results.heuristic(problem)),
        "almost_never_arrives": almost_never_arrives(run.score),
        "steps_taken": run.steps_taken,
        "overspent": run.overspent,
        "cumulative_regret": metrics.cumulative(run, "regret"),
        "cumulative_violation": metrics.cumulative(run, "violation"),
        "steps_to_near_optimum": metrics.steps_to_near_optimum(run.checkpoints),
        **problem.columns(run),
    }


def _heuristic_row(problem: Problem, results: Results) -> CsvRow:
    run = results.heuristic(problem)
    return {
        "scenario": problem.name,
        "algo": run.settings.algo,
        "optimum": run.optimum,
        **problem.figures(run),
        **problem.columns(run),
    }


def _failure_row(failure: Failure) -> CsvRow:
    return {**identity_columns(failure.settings), "error": failure.message}


def _checkpoint_columns(checkpoint: Checkpoint, own_figures: Mapping[str, float]) -> CsvRow:
    row: CsvRow = {"step": checkpoint.step}
    if checkpoint.kept is not None:
        row["kept"] = checkpoint.kept
    row.update(own_figures)
    for name, value in figures(checkpoint.average).items():
        row[f"average_{name}"] = value
    row["multiplier"] = checkpoint.multiplier
    return row


def _summary_row(summary: Summary, problem: Problem) -> CsvRow:
    row: CsvRow = {
        "scenario": problem.name,
        "algo": summary.algo,
        "seeds": summary.attempted,
        "failed": summary.failed,
        "keep_deadline": summary.kept / summary.attempted,
        "keep_deadline_within_2_percent": summary.nearly_kept / summary.attempted,
    }
    estimates: dict[str, Estimate | None] = {
        **summary.last,
        **{f"average_{name}": value for name, value in summary.average.items()},
        "gain": summary.gain,
        **summary.training,
        **summary.own_columns(problem),
    }
    for column, value in estimates.items():
        row[column] = None if value is None else value.mean
        row[f"{column}_low"] = None if value is None else value.low
        row[f"{column}_high"] = None if value is None else value.high
    row["almost_never_arrives"] = summary.never_arriving / summary.attempted
    row["overspent"] = summary.overspent / summary.attempted
    row["near_optimum"] = len(summary.steps_of_those_near) / summary.attempted
    row["steps_to_near_optimum"] = summary.steps_to_near_optimum
    return row


def _as_csv(rows: Sequence[CsvRow]) -> str:
    columns = dict.fromkeys(["scenario", "algo"])
    for row in rows:
        columns |= dict.fromkeys(row)
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = json.dumps(value, ensure_ascii=False, sort_keys=True)
    return spreadsheet_safe(printable(value)) if isinstance(value, str) else value
