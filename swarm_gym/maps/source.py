"""A map file with what the user has said about how to read it, and what a reader of a format provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from swarm_gym.core.errors import check_choice, check_number
from swarm_gym.core.frame import METRES_PER_UNIT
from swarm_gym.io.files import PathLike, decode, read_bytes
from swarm_gym.maps.network import Network, Point
from swarm_gym.maps.robot import Robot

HEAD_LENGTH = 20_000  # The bytes by which a file's format is told.

_BYTES_OF_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"
_CHOICES = {
    "unit": list(METRES_PER_UNIT),
    "coordinates": ["metres", "degrees"],
    "decimal": [".", ","],
    "speed_unit": ["percent", "m/s"],
}


@dataclass(frozen=True, kw_only=True)
class Source:
    """A map file, and how to read it.

    `stops` are the start, which is None if it is left open, and then the targets. The other fields are the
    arguments of `import_map`.
    """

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
            if self.has_option(name):
                check_number(name, getattr(self, name), positive=True)
        if self.free_thresh is not None:
            check_number("free_thresh", self.free_thresh, least=0)
        for name in ("speed_base", "speed_multiplier"):
            if self.has_option(name):
                check_number(name, getattr(self, name))
        for name, allowed in _CHOICES.items():
            if self.has_option(name):
                check_choice(name, getattr(self, name), allowed)

    def has_option(self, name: str) -> bool:
        """Whether the user gave this option a value other than its default."""
        option = self.__dataclass_fields__[name]
        default = option.default if option.default_factory is MISSING else option.default_factory()
        return bool(getattr(self, name) != default)

    @cached_property
    def content(self) -> bytes:
        """The whole file."""
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """The whole file, decoded."""
        return decode(self.content, self.path, self.encoding)

    @cached_property
    def head(self) -> str:
        """The start of the file, for telling its format. Only its ASCII is sure to be right."""
        start = self.content[:HEAD_LENGTH].replace(b"\0", b"")  # UTF-16 and UTF-32 pad ASCII with zeros.
        start = start.lstrip(_BYTES_OF_BYTE_ORDER_MARKS)
        return start.decode("latin-1").replace("\r", "\n").lstrip()


@dataclass(frozen=True, kw_only=True)
class Format:
    """A map format that can be read.

    Attributes:
        name: What the summary and messages call it.
        options: The options in `Source` that have an effect on it.
        recognises: Whether a file is in this format, by its content.
        read: The network in such a file.
    """

    name: str
    options: set[str]
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Network]
