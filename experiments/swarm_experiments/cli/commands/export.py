"""`swarm-gym export`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarm_experiments.cli.options import (
    DeadlineOption,
    EncodingOption,
    JsonOption,
    TargetOption,
    open_scenario,
)
from swarm_experiments.cli.team_options import SourceArgument, names_a_plan, open_plan

if TYPE_CHECKING:
    from swarm_gym import Scenario
    from swarm_solvers.swarm import TeamPlan


class Fleet(StrEnum):
    NAV2 = "nav2"
    VDA5050 = "vda5050"


def command(
    source: SourceArgument,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="PATH", help="A scenario's .drn file, or a plan's folder."),
    ],
    to: Annotated[Fleet | None, typer.Option(help="Write a plan as a route for each robot.")] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Draws the routes. Default: 0.")
    ] = None,
    frame: Annotated[
        str | None, typer.Option(metavar="NAME", help="Nav2's frame, or VDA 5050's mapId. Default: map.")
    ] = None,
    max_speed: Annotated[
        float | None,
        typer.Option(metavar="M/S", help="The robot's top speed, for Nav2. Default: the scenario's."),
    ] = None,
    manufacturer: Annotated[str | None, typer.Option(metavar="NAME", help="For VDA 5050's header.")] = None,
    vda_version: Annotated[
        str | None,
        typer.Option(metavar="VERSION", help="The vehicles' VDA 5050: 2.0.0, or by default 2.1.0."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Of x and y, if the scenario has none: m, km, cm, mm, mi, ft or degrees."
        ),
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The robot's radius, for conflicts. Default: the scenario's."),
    ] = None,
    stagger: Annotated[
        bool, typer.Option("--stagger", help="Delay departures, so that robots keep apart where they can.")
    ] = False,
    split_convoys: Annotated[
        bool, typer.Option("--split-convoys", help="Export convoys as fixed routes, which never regroup.")
    ] = False,
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a plan for Nav2 or VDA 5050, or a scenario in the Storm model checker's DRN format."""
    from swarm_gym import ScenarioError

    options = {
        "seed": seed,
        "frame": frame,
        "max_speed": max_speed,
        "manufacturer": manufacturer,
        "vda_version": vda_version,
        "unit": unit,
        "radius": radius,
        "stagger": stagger,
        "split_convoys": split_convoys,
    }
    fleet_options = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    is_plan = names_a_plan(source)
    if to is None:
        if is_plan:
            raise ScenarioError(f"{source}: this is a plan; give --to nav2 or --to vda5050")
        if fleet_options:
            flag = next(iter(fleet_options)).replace("_", "-")
            raise ScenarioError(f"--{flag}: it needs a plan and --to")
        _write_drn(open_scenario(source, deadline, encoding), output, target, as_json)
    elif is_plan:
        plan = open_plan(source, encoding, target=target, deadline=deadline)
        _write_routes(plan, output, to, fleet_options, as_json)
    else:
        cause = "this is not one" if os.path.lexists(source) else "there is no such file"
        raise ScenarioError(f"{source}: --to needs a plan file, which deploy -o FILE saves; {cause}")


def _write_routes(plan: "TeamPlan", folder: Path, to: Fleet, options: dict[str, Any], as_json: bool) -> None:
    from swarm_experiments.cli.export_output import export_summary, print_export
    from swarm_experiments.console import print_json
    from swarm_solvers.swarm import export_plan

    export = export_plan(plan, folder, to.value, **options)
    request = {"to": to.value, "folder": str(folder), "staggered": "stagger" in options}
    summary = {**request, **export_summary(export, plan)}
    if as_json:
        print_json(summary)
    else:
        print_export(summary, plan)


def _write_drn(scenario: "Scenario", output: Path, target: str | None, as_json: bool) -> None:
    from swarm_experiments.console import print_json, say
    from swarm_gym import ScenarioError
    from swarm_gym.io.drn import save_drn, storm_property

    if output.suffix.lower() != ".drn":
        raise ScenarioError(f"{output}: the format is DRN, so the name must end in .drn")
    save_drn(scenario, output, target)
    query = storm_property(scenario.deadline)
    if as_json:
        print_json({"file": str(output), "property": query})
    else:
        say(f"Wrote {output}. Storm finds its optimum with the property")
        say(f"  {query}")
