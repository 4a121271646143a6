"""`swarm-gym report`: gather stored runs into one report, and check them."""

from pathlib import Path
from typing import Annotated

import typer

from swarm_experiments.cli.options import JsonOption

VERIFICATION_FAILED = 1


def command(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that hold runs of `bench`, at any depth.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Compute the final figures again from the stored policies.")
    ] = False,
    scenario: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="The scenario of runs that did not store theirs. Repeatable."),
    ] = None,
    all_columns: Annotated[
        bool, typer.Option("--all-columns", help="Print every figure, and compare every pair.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Gather stored runs of any release or lab into one report.

    It trains nothing, and needs no learner's source. With --verify, the exit status is 1 if a stored figure
    is not what its policy earns, or a policy is missing.
    """
    from swarm_experiments.bench.stored_runs import Collection
    from swarm_experiments.cli.report_output import publish
    from swarm_experiments.console import progress_bar, tell
    from swarm_experiments.report.summary import Results
    from swarm_gym import ScenarioError
    from swarm_gym.io.guard import check_replaceable

    collection = Collection(folders, () if scenario is None else scenario)
    check_replaceable(out / "report.html")
    for folder in collection.sweep_folders:
        if out.exists() and out.samefile(folder):
            raise ScenarioError(
                f"{out}: this is an input, whose own report would be lost; give another --out"
            )
    verdicts = None
    if verify:
        with progress_bar() as progress:
            runs = progress.track(collection.stored_runs, description="verifying")
            verdicts = {run.settings: run.verify() for run in runs}
    results = Results(collection.problems, collection.outcomes, collection.files, verdicts)
    publish(results, out, as_json=json, all_columns=all_columns)
    if verdicts is None:
        tell("These figures are as stored. --verify checks them against the stored policies.")
        return
    failed = [verdict for verdict in verdicts.values() if verdict.failed]
    for verdict in failed:
        tell(f"error: {verdict.reasons[0]}")
    if failed:
        raise typer.Exit(VERIFICATION_FAILED)
