"""A shortcut through a scenario file's long lists of vertices and edges.

Checking and building them one by one takes ten times as long as solving the map. Here msgspec checks them
while it parses, and the objects are filled a field at a time. The shortcut takes only plain, valid files.
It leaves all others to the general reader, so every error message comes from there.
"""

import dataclasses
import gc
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat
from operator import attrgetter, gt
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw, Struct

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Power, Sigmoid, Weibull
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.documents import parse_json

_Id = Annotated[str, Meta(min_length=1)] | int
_FromZero = Annotated[float, Meta(ge=0)]
_Positive = Annotated[float, Meta(gt=0)]
# The default of an optional number. An explicit null does not fit the type, and takes the general way.
_ABSENT: Any = None


class _Row(Struct, forbid_unknown_fields=True, gc=False):
    pass


class _Sigmoid(_Row, tag_field="kind", tag="sigmoid"):
    midpoint: float
    steepness: _FromZero


class _Weibull(_Row, tag_field="kind", tag="weibull"):
    scale: _Positive
    shape: _Positive


class _Power(_Row, tag_field="kind", tag="power"):
    scale: _FromZero
    shape: _Positive


class _Vertex(_Row):
    id: _Id
    x: float = _ABSENT
    y: float = _ABSENT


class _Edge(_Row):
    u: _Id
    v: _Id
    t_min: _FromZero
    t_max: float
    safety: _Sigmoid | _Weibull | _Power
    length: _FromZero = _ABSENT


_SAFETY_KINDS: dict[type[_Row], type] = {_Sigmoid: Sigmoid, _Weibull: Weibull, _Power: Power}
_SETTINGS = ["format", *(f.name for f in dataclasses.fields(Scenario) if f.name not in ("vertices", "edges"))]
_Document = msgspec.defstruct(
    "_Document",
    [("vertices", list[_Vertex]), ("edges", list[_Edge]), *((key, Raw, None) for key in _SETTINGS)],
    forbid_unknown_fields=True,
)


def parse_in_bulk(text: str) -> dict[str, Any] | None:
    """A scenario file's keys, with its vertices and edges built; None if the general reader is needed."""
    try:
        document: Any = msgspec.json.decode(text, type=_Document)
        texts = {key: bytes(raw).decode() for key in _SETTINGS if (raw := getattr(document, key)) is not None}
        settings = {key: parse_json(value, key) for key, value in texts.items()}
    except (msgspec.DecodeError, RecursionError, ScenarioError, UnicodeError):
        return None
    vertices, edges = _columns(_Vertex, document.vertices), _columns(_Edge, document.edges)
    colons_in_ids = _ids_as_text(vertices["id"]) + _ids_as_text(edges["u"]) + _ids_as_text(edges["v"])

    # msgspec keeps the last of a repeated key. Each key has a colon, so a repeat shows as one too many.
    keys = 2 + len(texts) + _count_keys(vertices) + _count_keys(edges) + 3 * len(document.edges)
    colons = keys + colons_in_ids + sum(value.count(":") for value in texts.values())
    if text.count(":") != colons or (colons_in_ids and "\\u003" in text):
        return None
    if any(map(gt, edges["t_min"], edges["t_max"])):
        return None
    if any((x is None) != (y is None) for x, y in zip(vertices["x"], vertices["y"], strict=True)):
        return None
    edges["safety"] = _safety_functions(edges["safety"])
    return settings | {"vertices": _built(Vertex, vertices), "edges": _built(Edge, edges)}


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's cycle collector would search millions of new objects again and again, and find nothing."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _columns(kind: type[_Row], rows: Sequence[_Row]) -> dict[str, list[Any]]:
    return {name: list(map(attrgetter(name), rows)) for name in kind.__struct_fields__}


def _ids_as_text(ids: list[Any]) -> int:
    """Turn numbers into text, in place, and count the colons."""
    try:
        return "".join(ids).count(":")
    except TypeError:
        ids[:] = map(str, ids)
        return "".join(ids).count(":")


def _count_keys(columns: dict[str, list[Any]]) -> int:
    optional = [column for name, column in columns.items() if name in ("x", "y", "length")]
    return sum(map(len, columns.values())) - sum(column.count(None) for column in optional)


def _safety_functions(rows: list[_Row]) -> list[Any]:
    kinds = list(map(type, rows))
    if len(set(kinds)) == 1:
        return _built(_SAFETY_KINDS[kinds[0]], _columns(kinds[0], rows))
    built = {}
    for kind in set(kinds):
        alike = [row for row in rows if type(row) is kind]
        built[kind] = iter(_built(_SAFETY_KINDS[kind], _columns(kind, alike)))
    return list(map(next, map(built.__getitem__, kinds)))


def _built(kind: type, columns: dict[str, list[Any]]) -> list[Any]:
    """Instances of a dataclass with slots, from checked columns. Fields without one take their defaults."""
    count = len(next(iter(columns.values())))
    instances: list[Any] = list(map(object.__new__, repeat(kind, count)))
    for field in dataclasses.fields(kind):
        values: Iterable[object] = columns.get(field.name) or repeat(field.default)
        deque(map(getattr(kind, field.name).__set__, instances, values), maxlen=0)
    return instances
