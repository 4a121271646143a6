"""`swarm-gym paper`."""

from pathlib import Path
from typing import Annotated

import typer

from swarm_experiments.cli.options import (
    DeadlineOption,
    EncodingOption,
    JsonOption,
    ScenarioArgument,
    TargetOption,
    open_scenario,
)

_Table = list[dict[str, float | int | None]]


def command(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for tables and figures.")
    ],
    scenario: ScenarioArgument = "office",
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the Monte Carlo trials.")] = 0,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun every study of the paper."""
    from swarm_experiments.console import print_json, progress_bar, tell
    from swarm_experiments.paper.run import STUDY_COUNT, run_studies

    problem = open_scenario(scenario, deadline, encoding)
    tables = {}
    with progress_bar() as progress:
        task = progress.add_task("Running the studies", total=STUDY_COUNT)
        for study in run_studies(problem, target, seed):
            study.save(out)
            tables[study.name] = study.rows
            progress.advance(task)
    if as_json:
        print_json({"scenario": problem.name, "seed": seed, **tables})
    else:
        _print_tables(tables)
    tell(f"Wrote {len(tables)} tables and figures to {out}. Infeasible cases are left blank.")


def _print_tables(tables: dict[str, _Table]) -> None:
    """All but the curves of success against team size, which are too long to read."""
    from swarm_experiments.console import print_table
    from swarm_experiments.paper.studies import WANTED_SUCCESS

    print_table("Monte Carlo convergence", *_headings_and_cells(tables["convergence"]))

    # The paper has a column for each deadline.
    headings, cells = _headings_and_cells(tables["fulfilment"])
    transposed = zip(headings, *cells, strict=True)
    print_table("Deadline fulfilment", [""] * (len(cells) + 1), transposed)

    print_table("Sensitivity to the factor of uncertainty", *_headings_and_cells(tables["sensitivity"]))

    sizes = [
        {key: value for key, value in row.items() if key.endswith(("deadline", "robots"))}
        for row in tables["team_sizes"]
    ]
    title = f"The smallest team that covers all targets with {WANTED_SUCCESS:.0%}"
    print_table(title, *_headings_and_cells(sizes))


def _headings_and_cells(table: _Table) -> tuple[list[str], list[list[object]]]:
    headings = [key.replace("_", " ") for key in table[0]]
    cells = [[_rounded(value) for value in row.values()] for row in table]
    return headings, cells


def _rounded(value: float | None) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value
