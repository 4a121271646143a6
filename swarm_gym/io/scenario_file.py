"""Loading and saving scenarios."""

import dataclasses
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from swarm_gym.core.errors import ScenarioError, suggestion
from swarm_gym.core.graph import Edge
from swarm_gym.core.model import travel_times
from swarm_gym.core.safety import BuiltInSafety, tabulate
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike
from swarm_gym.scenarios import built_in_scenario, scenario_names

FORMAT = "swarm-gym/1"

ScenarioLike = Scenario | PathLike


def load_scenario(source: ScenarioLike, *, encoding: str | None = None) -> Scenario:
    """Open a built-in scenario or a scenario file.

    Args:
        source: A name from `scenario_names()`, or a file's path. A name wins over a file that is called the
            same, which `./office` or a `Path` reaches. A `Scenario` is returned as it is.
        encoding: The file's encoding, if it is not Unicode.

    Returns:
        The checked scenario.

    Raises:
        ScenarioError: If the file cannot be read or is invalid. The message names the place and the cause.

    Example:
        >>> load_scenario("office").targets
        ('N6', 'S5', 'server', 'N3', 'S2')
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str) and source in scenario_names():
        return built_in_scenario(source)
    path = Path(source)
    if not path.suffix and not path.exists():
        hint = suggestion(str(source), scenario_names()) or f"; those are {', '.join(scenario_names())}"
        raise ScenarioError(f"{source}: no such file or built-in scenario{hint}")
    return validate(Scenario, {"name": path.stem, **read_document(source, FORMAT, encoding)}, source)


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a scenario file, whole or not at all.

    Args:
        scenario: What to store. A safety function of your own becomes a table over its edge's times.
        path: The file. Missing folders are made.

    Raises:
        ScenarioError: If the file cannot be written.
    """
    write_document(path, FORMAT, scenario_to_dict(scenario))


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """The scenario file's content without its `format`; `validate(Scenario, ...)` is the inverse."""
    content = as_plain_data(scenario, skip=("vertices", "edges", "floor_plan"))
    content["vertices"] = [as_plain_data(vertex) for vertex in scenario.vertices]
    content["edges"] = [as_plain_data(_storable(edge, scenario)) for edge in scenario.edges]
    if scenario.floor_plan is not None:
        content["floor_plan"] = as_plain_data(scenario.floor_plan)
    return content


def as_plain_data(part: Any, skip: tuple[str, ...] = ()) -> dict[str, Any]:
    """A dataclass as nested dictionaries, without the fields that are None."""
    return {
        name: as_plain_data(value) if _field_names(value.__class__) else value
        for name in _field_names(part.__class__)
        if (value := getattr(part, name)) is not None and name not in skip
    }


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else ()


def _storable(edge: Edge, scenario: Scenario) -> Edge:
    if isinstance(edge.safety, BuiltInSafety):
        return edge
    bounds = np.array([[edge.t_min], [edge.t_max]], dtype=float)
    _, times = travel_times(bounds, scenario.time_step, scenario.levels)
    return dataclasses.replace(edge, safety=tabulate(edge.safety, times))
