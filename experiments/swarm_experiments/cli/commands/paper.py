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

_TITLES = {
    "convergence": "Monte Carlo convergence",
    "fulfilment": "Deadline fulfilment",
    "sensitivity": "Sensitivity to the factor of uncertainty",
    "team_sizes": "The smallest team that covers all targets with 80%",
}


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
    from swarm_experiments.console import print_json, print_table, progress_bar, tell
    from swarm_experiments.paper.run import run_studies

    problem = open_scenario(scenario, deadline, encoding)
    tables = {}
    with progress_bar() as progress:
        task = progress.add_task("Running the studies", total=5)
        for study in run_studies(problem, target, seed):
            study.save(out)
            tables[study.name] = study.rows
            progress.advance(task)
    if as_json:
        print_json({"scenario": problem.name, "seed": seed, **tables})
    else:
        for name, title in _TITLES.items():
            rows = tables[name]
            keys = [key for key in rows[0] if name != "team_sizes" or key.endswith(("deadline", "robots"))]
            labels = [key.replace("_", " ") for key in keys]
            cells = [[_rounded(row[key]) for key in keys] for row in rows]
            if name == "fulfilment":  # The paper has a column for each deadline.
                print_table(title, [""] * (len(rows) + 1), zip(labels, *cells, strict=True))
            else:
                print_table(title, labels, cells)
    tell(f"Wrote {len(tables)} tables and figures to {out}. Infeasible cases are left blank.")


def _rounded(value: float | None) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value
