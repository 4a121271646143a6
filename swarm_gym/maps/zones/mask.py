"""A filter mask of Nav2: an occupancy grid with its own resolution and origin."""

import cmath
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.io.files import PathLike, read_bytes
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Point, Pose
from swarm_gym.maps.parsing.map_yaml import read_settings
from swarm_gym.maps.parsing.pixels import FREE, LETHAL, UNKNOWN, check_resolution, decode_image
from swarm_gym.maps.source import Source

_SAMPLES_A_CELL = 4
_MOST_SAMPLES = 1_000_000  # Along one edge.
_MASK_WORDS = {"keepout": r"keep.?out|no.?go", "speed_mask": r"speed|slow"}
_NAME_FILLERS = r"mask|filter|zones?|limits?|graph|[\W_]"


@dataclass(frozen=True)
class Mask:
    path: PathLike
    values: NDArray[np.int8]  # [y, x], from 0 to 100, or -1 for unknown.
    resolution: float
    origin: Pose

    def at(self, points: Floats) -> NDArray[np.int8]:
        """The values at points [..., 2] of the map; free beyond the mask's border."""
        x, y, yaw = self.origin
        cells = (points[..., 0] - x + 1j * (points[..., 1] - y)) * cmath.rect(1 / self.resolution, -yaw)
        height, width = self.values.shape
        inside = (cells.real >= 0) & (cells.real < width) & (cells.imag >= 0) & (cells.imag < height)
        values = np.full(cells.shape, FREE, dtype=np.int8)
        values[inside] = self.values[cells.imag[inside].astype(int), cells.real[inside].astype(int)]
        return values

    def along(self, line: list[Point], length: float) -> NDArray[np.int8]:
        """The values in the middles of equal steps along a line."""
        count = int(min(_SAMPLES_A_CELL * length / self.resolution, _MOST_SAMPLES)) + 1
        return self.at(points_along(line, (np.arange(count) + 0.5) / count))

    def over(self, plan: FloorPlan) -> NDArray[np.int8]:
        """The values in the middles of a floor plan's pixels, top row first."""
        width, height = plan.size
        corner, right, _, top = plan.corners()
        bottom_row = corner + (np.arange(width)[:, None] + 0.5) / width * (right - corner)
        return np.array(
            [self.at(bottom_row + (y - 0.5) / height * (top - corner)) for y in range(height, 0, -1)]
        )

    def lethal_over(self, plan: FloorPlan) -> Bools:
        """The lethal pixels of a floor plan, even where a finer mask's thin line misses their middles."""
        lethal: Bools = self.over(plan) == LETHAL
        if self.resolution < plan.resolution:
            x, y, yaw = self.origin
            cells = (np.argwhere(self.values == LETHAL) + 0.5) @ (1j, 1) * cmath.rect(self.resolution, yaw)
            pixels = plan.to_pixels(np.column_stack([x + cells.real, y + cells.imag]))
            columns, rows = pixels[((pixels >= 0) & (pixels < plan.size)).all(axis=1)].astype(int).T
            lethal[-1 - rows, columns] = True
        return lethal


def points_along(line: list[Point], shares: Floats) -> Floats:
    """The points at these shares of a line's length."""
    corners = np.array(line)
    reached = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    return np.column_stack([np.interp(shares * reached[-1], reached, axis) for axis in corners.T])


def read_mask(path: PathLike, map_origin: Pose, encoding: str | None) -> Mask:
    """Nav2 lays a mask over its map as if neither had a yaw. If we turn the map, the mask turns too."""
    with located(path):
        content = read_bytes(path)
        if b"image" not in content.replace(b"\0", b"").lower():
            raise ScenarioError("expected a mask's YAML file, which names its image and gives its scale")
        settings = read_settings(Path(path), content, encoding, None)
        check_resolution(settings.resolution)
        with located(settings.image):
            grey, opaque = decode_image(read_bytes(settings.image))
    values = settings.shading.occupancy().astype(np.int8)[grey]
    if opaque is not None and settings.shading.mode != "raw":
        values[~opaque] = UNKNOWN
    (x, y, own_yaw), (map_x, map_y, yaw) = settings.origin, map_origin
    if own_yaw and not yaw:
        warn(f"{path}: the origin's yaw is ignored, as Nav2's costmap filters ignore it")
    corner = complex(map_x, map_y) + complex(x - map_x, y - map_y) * cmath.rect(1, yaw)
    return Mask(path, values[::-1], settings.resolution, (corner.real, corner.imag, yaw))


def mention_masks_beside(source: Source) -> None:
    """Warn of files that are named like this map's masks, and were not given."""
    try:
        neighbours = sorted(
            path for path in source.path.parent.iterdir() if path.suffix.lower() in (".yaml", ".yml")
        )
    except OSError:
        return
    other_maps = {_site_name(path) for path in neighbours if not _mask_kind(path)} - {
        "",
        _site_name(source.path),
    }
    for path in neighbours:
        option = _mask_kind(path)
        is_ours = path.name != source.path.name and _site_name(path) not in other_maps
        if option and is_ours and getattr(source, option) is None:
            warn(
                f"{path} looks like a mask of this map, and is not used; "
                f"to obey it, give {argument(option, str(path))}"
            )


def _mask_kind(path: Path) -> str | None:
    return next(
        (option for option, words in _MASK_WORDS.items() if re.search(words, path.stem.lower())), None
    )


def _site_name(path: Path) -> str:
    """What depot.yaml, depot_graph.geojson and depot_keepout_mask.yaml have in common."""
    return re.sub("|".join([*_MASK_WORDS.values(), _NAME_FILLERS]), "", path.stem.lower())
