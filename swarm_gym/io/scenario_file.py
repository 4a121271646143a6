"""Loading and saving scenarios."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from swarm_gym.core.compiling import edge_times
from swarm_gym.core.errors import ScenarioError, located, suggestion
from swarm_gym.core.field_types import SINCE_FORMAT
from swarm_gym.core.graph import SAFETY_KEYS, Edge
from swarm_gym.core.safety import BuiltInSafety, tabulate
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.bulk_parsing import collector_paused, parse_in_bulk
from swarm_gym.io.documents import parse_json, split_format, validate, write_document
from swarm_gym.io.files import PathLike, read_text
from swarm_gym.scenarios import built_in_scenario, scenario_names
from swarm_gym.scenarios.families import FAMILIES, named_map

# Each only adds optional keys, and a scenario is saved in the oldest that can hold it.
FORMATS = ("swarm-gym/1", "swarm-gym/2")
FORMAT = FORMATS[0]
_LISTS = ("vertices", "edges")

ScenarioLike = Scenario | PathLike


def load_scenario(source: ScenarioLike, *, encoding: str | None = None) -> Scenario:
    """Open a built-in scenario or a scenario file.

    Args:
        source: A name from `scenario_names()`, a family's map such as "rooms:17", or a file's path. A name
            wins over a file that is called the same, which `./office` or a `Path` reaches. A `Scenario` is
            returned as it is.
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
    if isinstance(source, str) and (generated := named_map(source)) is not None:
        return generated
    path = Path(source)
    if not path.suffix and not path.exists():
        if source in FAMILIES:
            raise ScenarioError(
                f"{source}: this is a family of maps; name one by its seed, as in {source}:17"
            )
        hint = suggestion(str(source), scenario_names()) or f"; those are {', '.join(scenario_names())}"
        raise ScenarioError(f"{source}: no such file or built-in scenario{hint}")
    with collector_paused():
        return _read_scenario(source, encoding)


def _read_scenario(path: PathLike, encoding: str | None) -> Scenario:
    text = read_text(path, encoding)
    plain = parse_in_bulk(text)
    with located(path):
        keys, stated = split_format(plain or parse_json(text, path), FORMATS)
        scenario = validate(Scenario, {"name": Path(path).stem, **keys}, path)
        if plain is None and FORMATS.index(needed := scenario_format(scenario)) > FORMATS.index(stated):
            raise ScenarioError(f"format: the file uses keys that {stated!r} lacks; write {needed!r}")
        if scenario.has_bounds:
            scenario.model()  # Bounds on the wrong side show only now, and the error should name the file.
    return scenario


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a scenario file, whole or not at all.

    Args:
        scenario: What to store. A safety function of your own becomes a table over its edge's times.
        path: The file. Missing folders are made.

    Raises:
        ScenarioError: If the file cannot be written.
    """
    write_document(path, scenario_format(scenario), scenario_to_dict(scenario))


def scenario_format(scenario: Scenario) -> str:
    """The oldest format that has all the keys that this scenario uses."""
    return FORMATS[max(_versions_needed([scenario]), default=1) - 1]


def embedded_scenario(scenario: Scenario) -> dict[str, Any]:
    """A scenario as a part of another file, which `EmbeddedScenario` reads. The first format goes unnamed."""
    file_format = scenario_format(scenario)
    return ({} if file_format == FORMAT else {"format": file_format}) | scenario_to_dict(scenario)


def _without_format(content: object) -> object:
    if isinstance(content, dict) and "format" in content:
        return split_format(content, FORMATS)[0]
    return content


EmbeddedScenario = Annotated[Scenario, BeforeValidator(_without_format)]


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


def _versions_needed(parts: Sequence[object]) -> Iterator[int]:
    """The version that introduced each field that these dataclasses, or any within them, have set."""
    for kind in filter(dataclasses.is_dataclass, set(map(type, parts))):
        alike = [part for part in parts if type(part) is kind]
        for field in dataclasses.fields(kind):
            values = [value for value in map(attrgetter(field.name), alike) if value is not None]
            if values and SINCE_FORMAT in field.metadata:
                yield field.metadata[SINCE_FORMAT]
            yield from _versions_needed(values[0] if kind is Scenario and field.name in _LISTS else values)


def _storable(edge: Edge, scenario: Scenario) -> Edge:
    tables: dict[str, Any] = {
        key: tabulate(function, edge_times(edge, scenario.time_step, scenario.levels))
        for key in SAFETY_KEYS
        if not isinstance(function := getattr(edge, key), BuiltInSafety | None)
    }
    return dataclasses.replace(edge, **tables) if tables else edge
