"""Arguments that the commands for teams share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from swarm_solvers.swarm import ConvoyPlan, Plan


class Coordination(StrEnum):
    FIXED = "fixed"
    CONVOY = "convoy"


CoordinationOption = Annotated[
    Coordination,
    typer.Option(help="Robots get their targets at the start, or travel in groups that split on the way."),
]
SourceArgument = Annotated[
    str, typer.Argument(metavar="SOURCE", help="A built-in name, a scenario file, or a plan from deploy.")
]


def names_a_plan(source: str) -> bool:
    """Whether SOURCE is a plan file. A built-in name wins over a file that is called the same."""
    from swarm_gym import scenario_names
    from swarm_solvers.swarm.plan_file import is_plan_file

    return source not in scenario_names() and is_plan_file(source)


def open_plan(source: str, encoding: str | None, **scenario_flags: object) -> "Plan | ConvoyPlan":
    """The plan in a file, unless one of the flags that apply only to a scenario was given."""
    from swarm_gym import ScenarioError
    from swarm_solvers.swarm import load_plan

    for name, value in scenario_flags.items():
        if value is not None:
            raise ScenarioError(f"--{name}: {source} is a plan, in which that is already settled")
    return load_plan(Path(source), encoding=encoding)
