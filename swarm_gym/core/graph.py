"""The vertices and edges of a scenario. They mirror the objects of the scenario file."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field, GetPydanticSchema

from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.field_types import Number
from swarm_gym.core.safety import BuiltInSafety, SafetyFunction


def vertex_id(value: object) -> str:
    """An id as text. Ids may be written as numbers, and 7, 7.0 and "7" name the same vertex."""
    if type(value) is str and value:
        return value
    if isinstance(value, str) and value:
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool) and value - value == 0:
        return str(int(value)) if value % 1 == 0 else str(value)  # type: ignore[call-overload]
    raise ScenarioError(f"a vertex id must be text or a finite number, not {value!r:.60}")


VertexId = Annotated[str, BeforeValidator(vertex_id)]

# Python callers may pass any function, but a file holds one of the built-in kinds.
_StoredSafety = Annotated[BuiltInSafety, Field(discriminator="kind")]
_Safety = Annotated[
    SafetyFunction, GetPydanticSchema(lambda _, handler: handler.generate_schema(_StoredSafety))
]


@dataclass(frozen=True, slots=True)
class Vertex:
    """A place. Its coordinates serve drawings and feature observations."""

    id: VertexId
    x: Number | None = None
    y: Number | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", vertex_id(self.id))
        if self.x is not None and self.y is not None:
            check_number("x", self.x)
            check_number("y", self.y)
        elif self.x is not None or self.y is not None:
            raise ScenarioError("give both x and y, or neither")


@dataclass(frozen=True, slots=True)
class Edge:
    """A route from `u` to `v` that takes from `t_min` to `t_max`, with the chance `safety(t)` of success."""

    u: VertexId
    v: VertexId
    length: Number | None = field(default=None, kw_only=True)
    t_min: Number
    t_max: Number
    safety: _Safety

    def __post_init__(self) -> None:
        object.__setattr__(self, "u", vertex_id(self.u))
        object.__setattr__(self, "v", vertex_id(self.v))
        check_number("t_min", self.t_min, least=0)
        check_number("t_max", self.t_max, least=0)
        if self.t_min > self.t_max:
            raise ScenarioError(f"t_min ({self.t_min}) is above t_max ({self.t_max})")
        if self.length is not None:
            check_number("length", self.length, least=0)
        if not callable(self.safety):
            raise ScenarioError(
                f"safety must be a function of time, such as Sigmoid, not {self.safety!r:.60}"
            )
