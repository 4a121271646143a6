"""Results as tables for the terminal."""

from collections.abc import Sequence
from typing import Any

from swarm_experiments.bench.metrics import NEVER_ARRIVES
from swarm_experiments.bench.results import Run
from swarm_experiments.bench.scores import MeanScore, almost_never_arrives
from swarm_experiments.console import print_table, say
from swarm_experiments.report.section import Cell, Row, Section, Table
from swarm_experiments.report.summary import Results, Summary

_COLUMNS = ["policy", "success", "time", "regret", "violation", "gap", "kept", "gain"]


def describe_run(run: Run) -> str:
    """What to say when a run ends."""
    score = run.score
    clauses = [f"regret {score.regret:.4f}", f"violation {score.violation:.1%}"]
    if isinstance(score, MeanScore):
        clauses.append(f"{score.kept:.0%} kept")
    if almost_never_arrives(score):
        clauses.append(NEVER_ARRIVES)
    if run.overspent:
        clauses.append(f"overspent ({run.steps_taken:,} steps of {run.settings.steps:,})")
    return ", ".join(clauses)


def print_results(results: Results, sections: Sequence[Section[Any]]) -> None:
    """Print each problem's tables with their remarks, and then what the columns mean."""
    for section in sections:
        for table in (_main_table(section), *section.terminal_tables()):
            rows = [[row.name, *(cell.text for cell in row.cells)] for row in table.rows]
            print_table(table.title, table.columns, rows)
        for summary in section.summaries:
            if not summary.is_heuristic or summary.remarks:
                say(_remark(summary))
        say("")
    for note in _footnotes(results, sections):
        say(note)


def _main_table(section: Section[Any]) -> Table:
    problem = section.problem
    title = f"{problem.name}: {section.mission()}"
    if problem.objective == "on-time":
        title += ", counting only arrivals on time"
    optimum = problem.optimum
    best = Row(
        "optimal", [Cell(f"{optimum.success_probability:.4f}"), Cell(f"{optimum.worst_case_time:.5g}")]
    )
    return Table(title, _COLUMNS, [best, *map(_row, section.summaries)])


def _row(summary: Summary) -> Row:
    if not summary.runs:
        return Row(summary.algo, [Cell("failed")])
    cells = [
        Cell.of(summary.last["success_probability"], ".4f"),
        Cell.of(summary.last["worst_case_time"], ".5g"),
        Cell.of(summary.last["regret"], "z.4f"),
        Cell.of(summary.last["violation"], ".2%"),
        Cell.of(summary.last["frontier_gap"], ".4f"),
        Cell(summary.out_of_all(summary.nearly_kept)),
        Cell.of(summary.gain, "z.0%"),
    ]
    return Row(summary.algo, cells)


def _remark(summary: Summary) -> str:
    clauses = summary.remarks
    steps = summary.training["steps_taken"]
    if steps is not None:
        training = f"{steps.mean:,.0f} steps"
        if summary.observations_used:
            training += f" observing {' and '.join(summary.observations_used)}"
        clauses.append(training)
    clauses.append(f"near the optimum: {len(summary.steps_of_those_near)} of {summary.attempted}")
    return f"{summary.algo}: {'; '.join(clauses)}"


def _footnotes(results: Results, sections: Sequence[Section[Any]]) -> list[str]:
    notes = [
        "time: worst-case mean; gap: frontier gap; kept: seeds that arrive and are at most 2% late;",
        f"gain: share of the way from {results.heuristic_names}, which learns nothing, to the optimum.",
    ]
    notes += dict.fromkeys(section.footnote for section in sections if section.footnote)
    if any(summary.attempted > 1 for section in sections for summary in section.summaries):
        notes.append("Figures are interquartile means over the seeds.")
    if results.failures:
        failed = f"{len(results.failures)} of {len(results.settings)} runs failed"
        notes.append(f"{failed}. The same command tries them again.")
    return notes
