"""A filter mask of Nav2: an occupancy grid with its own resolution and origin."""

import cmath
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, located, spelled, warn
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.io.files import PathLike, read_bytes
from swarm_gym.maps.network import Point, Pose
from swarm_gym.maps.parsing.occupancy_grid import (
    FREE,
    LETHAL,
    UNKNOWN,
    check_resolution,
    decode_image,
    read_settings,
)
from swarm_gym.maps.source import Source

_SAMPLES_A_CELL = 4
_MOST_SAMPLES = 1_000_000  # Along one edge.
# The words by which a file's name suggests each option, and those that say nothing of its site.
_MASK_WORDS = {"keepout": r"keep.?out|no.?go", "speed_mask": r"speed|slow"}
_NAME_FILLERS = r"mask|filter|zones?|limits?|graph|[\W_]"


@dataclass(frozen=True)
class Mask:
    """A mask in the map's frame. Complex numbers stand for points here, since a product turns and scales."""

    path: PathLike
    values: NDArray[np.int8]  # [y, x], from 0 to 100, or -1 for unknown.
    resolution: float
    origin: Pose

    def at(self, points: Floats) -> NDArray[np.int8]:
        """The values at points [..., 2] of the map; free beyond the mask's border."""
        x, y, yaw = self.origin
        from_origin = points[..., 0] - x + 1j * (points[..., 1] - y)
        cells = from_origin * cmath.rect(1 / self.resolution, -yaw)
        height, width = self.values.shape
        inside = (cells.real >= 0) & (cells.real < width) & (cells.imag >= 0) & (cells.imag < height)
        values = np.full(cells.shape, FREE, dtype=np.int8)
        values[inside] = self.values[cells.imag[inside].astype(int), cells.real[inside].astype(int)]
        return values

    def along(self, line: list[Point], length: float) -> NDArray[np.int8]:
        """The values in the middles of equal steps along a line."""
        count = int(min(_SAMPLES_A_CELL * length / self.resolution, _MOST_SAMPLES)) + 1
        shares = (np.arange(count) + 0.5) / count
        return self.at(points_along(line, shares))

    def over(self, plan: FloorPlan) -> NDArray[np.int8]:
        """The values in the middles of a floor plan's pixels, top row first."""
        width, height = plan.size
        bottom_left, bottom_right, _, top_left = plan.corners()
        shares_across = (np.arange(width)[:, None] + 0.5) / width
        bottom_side = bottom_left + shares_across * (bottom_right - bottom_left)
        rows = []
        for row in reversed(range(height)):  # One at a time, since a large plan's points would fill memory.
            share_up = (row + 0.5) / height
            rows.append(self.at(bottom_side + share_up * (top_left - bottom_left)))
        return np.array(rows)

    def lethal_over(self, plan: FloorPlan) -> Bools:
        """The lethal pixels of a floor plan, even where a finer mask's thin line misses their middles."""
        lethal: Bools = self.over(plan) == LETHAL
        if self.resolution < plan.resolution:
            pixels = plan.to_pixels(self._lethal_points())
            on_plan = ((pixels >= 0) & (pixels < plan.size)).all(axis=1)
            columns, rows_from_bottom = pixels[on_plan].astype(int).T
            lethal[len(lethal) - 1 - rows_from_bottom, columns] = True
        return lethal

    def _lethal_points(self) -> Floats:
        """The middles of the lethal cells, on the map."""
        x, y, yaw = self.origin
        rows, columns = np.nonzero(self.values == LETHAL)
        cells = (columns + 0.5) + 1j * (rows + 0.5)
        from_origin = cells * cmath.rect(self.resolution, yaw)
        return np.column_stack([x + from_origin.real, y + from_origin.imag])


def distances_along(line: list[Point]) -> Floats:
    """How far along a line each of its points is."""
    steps = np.linalg.norm(np.diff(line, axis=0), axis=1)
    return np.append(0, steps.cumsum())


def points_along(line: list[Point], shares: Floats) -> Floats:
    """The points at these shares of a line's length."""
    corners = np.array(line)
    to_corners = distances_along(line)
    to_points = shares * to_corners[-1]
    return np.column_stack([np.interp(to_points, to_corners, axis) for axis in corners.T])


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
    values = settings.thresholds.occupancy().astype(np.int8)[grey]
    if opaque is not None and settings.thresholds.mode != "raw":
        values[~opaque] = UNKNOWN
    x, y, own_yaw = settings.origin
    map_x, map_y, yaw = map_origin
    if own_yaw and not yaw:
        warn(f"{path}: the origin's yaw is ignored, as Nav2's costmap filters ignore it")
    corner = complex(map_x, map_y) + complex(x - map_x, y - map_y) * cmath.rect(1, yaw)
    return Mask(path, np.flipud(values), settings.resolution, (corner.real, corner.imag, yaw))


def mention_masks_beside(source: Source) -> None:
    """Warn of files that are named like this map's masks, and were not given."""
    try:
        neighbours = sorted(
            path for path in source.path.parent.iterdir() if path.suffix.lower() in (".yaml", ".yml")
        )
    except OSError:
        return
    sites = {_site_name(path) for path in neighbours if _option_suggested_by(path) is None}
    other_sites = sites - {"", _site_name(source.path)}
    for path in neighbours:
        option = _option_suggested_by(path)
        if option is None or source.has_option(option):
            continue
        if path.name != source.path.name and _site_name(path) not in other_sites:
            flag = f"--{option.replace('_', '-')} {shlex.quote(str(path))}"
            remedy = spelled(f"{option}={str(path)!r}", flag)
            warn(f"{path} looks like a mask of this map, and is not used; to obey it, give {remedy}")


def _option_suggested_by(path: Path) -> str | None:
    for option, words in _MASK_WORDS.items():
        if re.search(words, path.stem.lower()):
            return option
    return None


def _site_name(path: Path) -> str:
    """What depot.yaml, depot_graph.geojson and depot_keepout_mask.yaml have in common."""
    other_words = "|".join([*_MASK_WORDS.values(), _NAME_FILLERS])
    return re.sub(other_words, "", path.stem.lower())
