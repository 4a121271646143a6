"""A map file, with what the user has said about how to read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from swarm_gym.core.errors import check_choice, check_number
from swarm_gym.io.files import PathLike, decode, read_bytes
from swarm_gym.maps.network import Point
from swarm_gym.maps.robot import Robot

METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "mi": 1609.344, "ft": 0.3048}
HEAD_LENGTH = 20_000


@dataclass(frozen=True, kw_only=True)
class Source:
    """`stops` are the start and then the targets. The fields after it are options of `import_map`."""

    path: Path
    robot: Robot
    stops: Sequence[Point | str | None] = (None,)
    shortcuts: bool = True
    resolution: float | None = None
    free_thresh: float | None = None
    ignore_yaw: bool = False
    keepout: PathLike | None = None
    speed_mask: PathLike | None = None
    speed_base: float | None = None
    speed_multiplier: float | None = None
    speed_unit: str | None = None
    nodes: PathLike | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    directed: bool | None = None
    unit: str | None = None
    coordinates: Literal["metres", "degrees"] | None = None
    default_length: float | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("resolution", "default_length"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), positive=True)
        if self.free_thresh is not None:
            check_number("free_thresh", self.free_thresh, least=0)
        for name in ("speed_base", "speed_multiplier"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))
        choices = {
            "unit": list(METRES_PER_UNIT),
            "coordinates": ["metres", "degrees"],
            "decimal": [".", ","],
            "speed_unit": ["percent", "m/s"],
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), allowed)

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        return decode(self.content, self.path, self.encoding)

    @cached_property
    def head(self) -> str:
        """The start of the file, for telling its format. Only its ASCII is sure to be right."""
        start = self.content[:HEAD_LENGTH].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        return start.decode("latin-1").replace("\r", "\n").lstrip()
