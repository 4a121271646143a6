"""The picture of a map that a scenario carries, to be drawn under its graph."""

import base64
import io
import math
import struct
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.field_types import Number
from swarm_gym.core.limits import MAX_PIXELS

_PNG_START = b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"
KEEP_OUT_COLOUR = 240, 150, 150


def speed_zone_colour(share: float) -> tuple[int, int, int]:
    """Amber for a limit of this share of the top speed: the slower, the deeper."""
    return 255, round(200 + 48 * share), round(60 + 160 * share)


@dataclass(frozen=True, slots=True)
class FloorPlan:
    """A PNG in base64, so that one file holds the whole scenario. It has no part in the dynamics.

    Attributes:
        png: The picture, in which free space is white. Keep-out zones are red, and speed zones amber.
        resolution: A pixel's side, in the unit of the vertices' coordinates.
        origin: The x, y and yaw of the lower left corner, as in ROS.
    """

    png: str = field(repr=False)
    resolution: Number
    origin: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        check_number("resolution", self.resolution, positive=True)
        width, height = self.size
        if width * height > MAX_PIXELS:
            raise ScenarioError(f"png has {width} x {height} pixels; the limit is {MAX_PIXELS:,}")

    @classmethod
    def from_pixels(
        cls,
        pixels: NDArray[np.uint8],
        resolution: float,
        origin: tuple[float, float, float] = (0.0, 0.0, 0.0),
    ) -> Self:
        """A floor plan from an array.

        Args:
            pixels: Grey levels or RGB colours, top row first; white is free space.
            resolution: A pixel's side.
            origin: The x, y and yaw of the lower left corner.

        Returns:
            The plan, with the pixels encoded as a PNG.
        """
        from PIL import Image

        buffer = io.BytesIO()
        Image.fromarray(pixels).save(buffer, format="PNG")
        return cls(base64.b64encode(buffer.getvalue()).decode(), resolution, origin)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height in pixels."""
        try:
            content = base64.b64decode(self.png, validate=True)
        except ValueError:
            content = b""
        if not content.startswith(_PNG_START) or len(content) < len(_PNG_START) + 8:
            raise ScenarioError("png must be a PNG image in base64")
        width, height = struct.unpack_from(">II", content, len(_PNG_START))
        return width, height

    def pixels(self) -> NDArray[np.uint8]:
        """Grey levels, top row first."""
        return self._decoded("L")

    def colours(self) -> NDArray[np.uint8]:
        """Red, green and blue [row, column, 3], top row first."""
        return self._decoded("RGB")

    def _decoded(self, mode: str) -> NDArray[np.uint8]:
        from PIL import Image

        try:
            image = Image.open(io.BytesIO(base64.b64decode(self.png)), formats=["PNG"])
            return np.asarray(image.convert(mode))
        except (OSError, SyntaxError, ValueError) as error:
            raise ScenarioError(f"floor_plan.png: the image is damaged: {error}") from None

    def to_pixels(self, points: Floats) -> Floats:
        """Where points of the map lie in the picture.

        Args:
            points: Map coordinates [..., 2].

        Returns:
            Their distances in pixels from the picture's left side and from its bottom.
        """
        x, y, yaw = self.origin
        rotation = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
        return np.asarray((points - (x, y)) @ rotation / self.resolution)

    def corners(self) -> Floats:
        """The map coordinates of the lower left, lower right, upper right and upper left corners."""
        width, height = self.size
        x, y, yaw = self.origin
        rotation = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
        outline = np.array([[0, 0], [width, 0], [width, height], [0, height]]) * self.resolution
        return np.asarray(outline @ rotation + (x, y))
