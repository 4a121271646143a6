"""`swarm-gym fit`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from swarm_experiments.cli.options import EncodingOption, JsonOption, open_scenario


def command(
    crossings: Annotated[
        Path, Argument(metavar="CROSSINGS", help="A CSV file with edge (or u and v), time and success.")
    ],
    source: Annotated[
        str | None, Option("--scenario", metavar="SCENARIO", help="The scenario whose edges were crossed.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write that scenario with the fits.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="ROLE=NAME", help="Name a column, as in time=Elapsed.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The table's decimal mark.")] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit sigmoid safety functions to observed crossings."""
    from swarm_experiments.cli.file_options import column_roles
    from swarm_experiments.console import print_json, print_table, say
    from swarm_gym import ScenarioError, save_scenario
    from swarm_gym.maps import fit_safety, with_fitted_safety

    if output is not None and source is None:
        raise ScenarioError("--output writes a scenario, so give --scenario too")
    scenario = None if source is None else open_scenario(source)
    fits = fit_safety(crossings, scenario, columns=column_roles(column), decimal=decimal, encoding=encoding)
    if scenario is not None and output is not None:
        save_scenario(with_fitted_safety(scenario, fits), output)
    columns = ["edge", "crossings", "successes", "midpoint", "steepness", "flag"]
    rows = [
        (name, fit.crossings, fit.successes, fit.safety.midpoint, fit.safety.steepness, fit.flag)
        for name, fit in fits.items()
    ]
    if as_json:
        print_json({"fits": [dict(zip(columns, row, strict=True)) for row in rows]})
        return
    print_table(f"Sigmoids fitted to {crossings}", columns, rows)
    if any(fit.flag for fit in fits.values()):
        say("A flagged edge's data cannot settle its curve, so a weak prior was added.")
    if scenario is not None and output is not None:
        say(f"Wrote {output}: {len(fits):,} of {len(scenario.edges):,} edges have a fitted safety function.")
