"""Arguments that several commands share."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from swarm_gym import Scenario


class Objective(StrEnum):
    EXPECTED = "expected"
    ON_TIME = "on-time"


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name or a scenario file.")
]
TargetOption = Annotated[str | None, typer.Option(metavar="ID", help="The goal. Default: the first target.")]
DeadlineOption = Annotated[float | None, typer.Option(metavar="D", help="Replace the scenario's deadline.")]
ObjectiveOption = Annotated[
    Objective, typer.Option(help="Keep the expected time within the deadline, or arrive by it.")
]
EncodingOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The file's code page, such as cp1251, if it is not Unicode."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def open_scenario(source: str, deadline: float | None = None, encoding: str | None = None) -> "Scenario":
    """The scenario that a command names, with the deadline of `--deadline` if that is given."""
    from swarm_gym import load_scenario

    scenario = load_scenario(source, encoding=encoding)
    return scenario if deadline is None else scenario.replace(deadline=deadline)


def column_roles(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--column ROLE=NAME` as a dictionary."""
    from swarm_gym import ScenarioError

    roles = {}
    for pair in pairs or ():
        role, _, name = pair.partition("=")
        if not name.strip():
            raise ScenarioError(f"--column: expected ROLE=NAME, such as length=Dist, not {pair!r}")
        roles[role.strip().lower()] = name
    return roles
