"""`swarm-gym export`."""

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


def command(
    source: ScenarioArgument,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The .drn file to write.")],
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a scenario in the Storm model checker's DRN format."""
    from swarm_experiments.console import print_json, say
    from swarm_gym import ScenarioError
    from swarm_gym.io.drn import save_drn, storm_property

    # This also keeps a slip of the hand from overwriting the scenario.
    if output.suffix.lower() != ".drn":
        raise ScenarioError(f"{output}: the format is DRN, so the name must end in .drn")
    scenario = open_scenario(source, deadline, encoding)
    save_drn(scenario, output, target)
    query = storm_property(scenario.deadline)
    if as_json:
        print_json({"file": str(output), "property": query})
    else:
        say(f"Wrote {output}. Storm finds its optimum with the property")
        say(f"  {query}")
