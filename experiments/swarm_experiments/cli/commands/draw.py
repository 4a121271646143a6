"""`swarm-gym draw`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from swarm_experiments.cli.options import EncodingOption, JsonOption, ScenarioArgument, open_scenario

_MOST_LABELS = 1000
_LABELS_AT_USUAL_SIZE = 80
_LARGEST_GROWTH = 3


def command(
    source: ScenarioArgument,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="A .png, .svg, .pdf or .jpg. Default: NAME-roadmap.png."
        ),
    ] = None,
    ids: Annotated[
        bool | None, Option("--ids/--no-ids", help="Label every vertex. Default: if there are at most 1,000.")
    ] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Draw a scenario's roadmap over its map, with ids."""
    from swarm_experiments.console import print_json, say
    from swarm_gym.rendering.drawing import draw_scenario, map_figure, save_figure

    if output is None:
        # Not NAME.png, which is often the map's own image.
        output = Path(f"{Path(source).stem}-roadmap.png")
    scenario = open_scenario(source, encoding=encoding)
    if ids is None:
        ids = len(scenario.vertices) <= _MOST_LABELS

    figure, (axes,) = map_figure(scenario)
    if ids:
        growth = (len(scenario.vertices) / _LABELS_AT_USUAL_SIZE) ** 0.5
        growth = min(max(growth, 1), _LARGEST_GROWTH)
        figure.set_size_inches(*figure.get_size_inches() * growth)
    draw_scenario(axes, scenario, ids=ids)
    save_figure(figure, output)

    if as_json:
        print_json({"output": str(output)})
        return
    say(f"Wrote {output}.")
    hidden = sum(not label.get_visible() for label in axes.texts)
    if hidden:
        say(f"{hidden:,} of {len(axes.texts):,} ids had no room, and are left out.")
