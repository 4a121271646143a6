"""`swarm-gym fit`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from swarm_experiments.cli.options import EncodingOption, JsonOption, open_scenario

if TYPE_CHECKING:
    from swarm_gym.maps import SafetyFit


class Assumption(StrEnum):
    SIGMOID = "sigmoid"
    MONOTONE = "monotone"


def command(
    crossings: Annotated[
        Path,
        Argument(metavar="CROSSINGS", help="A CSV or .xlsx file with edge (or u and v), time and success."),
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
    confidence: Annotated[
        float | None,
        Option(metavar="P", help="Add bounds that hold together with this chance, such as 0.95."),
    ] = None,
    assume: Annotated[
        Assumption | None, Option(help="The shape that the bounds assume of the truth. Default: sigmoid.")
    ] = None,
    trust_unlogged: Annotated[
        bool, Option("--trust-unlogged", help="Take the safety of edges without crossings as exact.")
    ] = False,
) -> None:
    """Fit sigmoid safety functions to observed crossings, with bounds if you give a confidence."""
    from swarm_experiments.cli.file_options import column_roles
    from swarm_experiments.console import print_json, print_table, say
    from swarm_gym import ScenarioError, save_scenario
    from swarm_gym.maps import fit_safety, with_fitted_safety

    if output is not None and source is None:
        raise ScenarioError("--output writes a scenario, so give --scenario too")
    if confidence is None and (assume is not None or trust_unlogged):
        raise ScenarioError("--assume and --trust-unlogged are about bounds, so give --confidence too")
    shape = (assume or Assumption.SIGMOID).value
    scenario = None if source is None else open_scenario(source)
    fits = fit_safety(
        crossings,
        scenario,
        columns=column_roles(column),
        decimal=decimal,
        encoding=encoding,
        confidence=confidence,
        assume=shape,
    )
    if scenario is not None and output is not None:
        save_scenario(with_fitted_safety(scenario, fits, trust_unlogged=trust_unlogged), output)

    rows = [_row(name, fit, as_json) for name, fit in fits.items()]
    unlogged = 0 if scenario is None else len(scenario.edges) - len(fits)
    if as_json:
        bounds = {"confidence": confidence, "assume": shape, "unlogged_edges": unlogged}
        print_json({"fits": rows} | ({} if confidence is None else bounds))
        return
    print_table(f"Sigmoids fitted to {crossings}", list(rows[0]), [list(row.values()) for row in rows])
    if any(fit.flag for fit in fits.values()):
        say("A flagged edge's data cannot settle its curve, so a weak prior was added.")
    if confidence is not None:
        premise = "each edge's safety is a sigmoid" if shape == "sigmoid" else "slower is never less safe"
        say(f"If {premise}, all bounds hold together with a confidence of {100 * confidence:.10g}%.")
    if confidence is not None and unlogged:
        say(
            f"Edges without crossings: {unlogged:,}. Unless they have bounds already, "
            + (
                "their safety functions count as exact."
                if trust_unlogged
                else "their safety may be anything from 0 to 1, so no guarantee relies on them; "
                "--trust-unlogged takes their safety functions as exact."
            )
        )
    if scenario is not None and output is not None:
        say(f"Wrote {output}: {len(fits):,} of {len(scenario.edges):,} edges have a fitted safety function.")


def _row(name: str, fit: "SafetyFit", as_json: bool) -> dict[str, object]:
    row: dict[str, object] = {"edge": name, "crossings": fit.crossings, "successes": fit.successes}
    row |= {"midpoint": fit.safety.midpoint, "steepness": fit.safety.steepness, "flag": fit.flag}
    if fit.lower is None or fit.upper is None:
        return row
    lower, upper = fit.lower.probabilities, fit.upper.probabilities
    if as_json:
        return row | {"times": fit.lower.times, "lower": lower, "upper": upper}
    return row | {
        pace: f"{lower[end]:.3f} to {upper[end]:.3f}" for pace, end in (("fastest", 0), ("slowest", -1))
    }
