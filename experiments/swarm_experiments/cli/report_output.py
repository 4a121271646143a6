"""What `bench` and `report` write and print once their runs are at hand."""

from pathlib import Path

from swarm_experiments.console import print_json, say
from swarm_experiments.report.csv_files import json_rows
from swarm_experiments.report.page import write_report
from swarm_experiments.report.section import make_sections
from swarm_experiments.report.summary import Results
from swarm_experiments.report.terminal import print_results, print_verdicts


def publish(results: Results, folder: Path, *, as_json: bool, all_columns: bool) -> None:
    """Write the report into a folder, and print its tables or its rows."""
    sections = make_sections(results)
    written = write_report(results, sections, folder)
    if as_json:
        print_json({**json_rows(results, sections), "files": [str(path) for path in written]})
        return
    print_results(results, sections, all_columns=all_columns)
    for path in written:
        say(f"Wrote {path}")
    if results.verdicts is not None:
        print_verdicts(results)
