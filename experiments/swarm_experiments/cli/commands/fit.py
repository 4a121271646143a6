"""`swarm-gym fit`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from swarm_experiments.cli.options import EncodingOption, JsonOption, column_roles, open_scenario

if TYPE_CHECKING:
    from swarm_gym.maps import SafetyFit


class Assumption(StrEnum):
    SIGMOID = "sigmoid"
    MONOTONE = "monotone"


class Numbering(StrEnum):
    ROS1 = "ros1"
    ROS2 = "ros2"


_PREMISES = {
    "sigmoid": "each edge's safety is a sigmoid with any floor of risk",
    "monotone": "slower is never less safe",
}
_TRUSTED = "their safety functions count as exact."
_NOT_TRUSTED = (
    "their safety may be anything from 0 to 1, so no guarantee relies on them; "
    "--trust-unlogged takes their safety functions as exact."
)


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
    statuses: Annotated[
        Numbering | None, Option(help="Read outcomes as the numbers of this version's goal statuses.")
    ] = None,
) -> None:
    """Fit sigmoid safety functions to observed crossings, with bounds if you give a confidence.

    A failure needs the time that the crossing was meant to take, not the moment at which it failed.
    If the log has measured durations, or start_time and end_time, add commanded_speed or commanded_time.
    """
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
        statuses=None if statuses is None else statuses.value,
    )
    if scenario is not None and output is not None:
        save_scenario(with_fitted_safety(scenario, fits, trust_unlogged=trust_unlogged), output)

    unlogged = 0 if scenario is None else len(scenario.edges) - len(fits)
    if as_json:
        content: dict[str, object] = {"fits": [_json_row(name, fit) for name, fit in fits.items()]}
        if confidence is not None:
            content |= {"confidence": confidence, "assume": shape, "unlogged_edges": unlogged}
        print_json(content)
        return

    has_caveats = any(fit.caveat for fit in fits.values())
    rows = [_text_row(name, fit, with_caveat=has_caveats) for name, fit in fits.items()]
    print_table(f"Sigmoids fitted to {crossings}", list(rows[0]), [list(row.values()) for row in rows])
    if any(fit.flag for fit in fits.values()):
        say("A flagged edge's data cannot settle its curve, so a weak prior was added.")
    if confidence is not None:
        say(f"If {_PREMISES[shape]}, all bounds hold together with a confidence of {100 * confidence:.10g}%.")
    if confidence is not None and unlogged:
        treatment = _TRUSTED if trust_unlogged else _NOT_TRUSTED
        say(f"Edges without crossings: {unlogged:,}. Unless they have bounds already, {treatment}")
    if scenario is not None and output is not None:
        say(f"Wrote {output}: {len(fits):,} of {len(scenario.edges):,} edges have a fitted safety function.")


def _estimate_row(name: str, fit: "SafetyFit") -> dict[str, object]:
    return {
        "edge": name,
        "crossings": fit.crossings,
        "successes": fit.successes,
        "midpoint": fit.safety.midpoint,
        "steepness": fit.safety.steepness,
        "flag": fit.flag,
    }


def _json_row(name: str, fit: "SafetyFit") -> dict[str, object]:
    row = _estimate_row(name, fit)
    row["caveat"] = fit.caveat
    if fit.lower is not None and fit.upper is not None:
        row["times"] = fit.lower.times
        row["lower"] = fit.lower.probabilities
        row["upper"] = fit.upper.probabilities
    return row


def _text_row(name: str, fit: "SafetyFit", *, with_caveat: bool) -> dict[str, object]:
    row = _estimate_row(name, fit)
    if with_caveat:
        row["caveat"] = fit.caveat
    if fit.lower is not None and fit.upper is not None:
        row["fastest"] = f"{fit.lower.probabilities[0]:.3f} to {fit.upper.probabilities[0]:.3f}"
        row["slowest"] = f"{fit.lower.probabilities[-1]:.3f} to {fit.upper.probabilities[-1]:.3f}"
    return row
