"""From the pixels of an occupancy image to free space, by the rules of Nav2's map server."""

import cmath
import io
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.limits import MAX_PIXELS
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Network
from swarm_gym.maps.roadmap import roadmap
from swarm_gym.maps.source import Source

_IMAGE_FORMATS = ["PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF", "WEBP"]
_UNKNOWN, _FREE, _LETHAL = -1, 0, 100
_UNKNOWN_GREY = 205  # What map_saver writes for unexplored space.
_STRICT_THRESH = 0.19  # Just short of that grey.
_NOTABLE_SHARE = 0.002  # Less grey than this is the soft rim of the walls, not unexplored space.
_MARGIN = 12  # Pixels kept round the free space, so that drawings show the outer walls.
_RESOLUTIONS = 1e-9, 1e6

Pose = tuple[float, float, float]


@dataclass(frozen=True)
class Shading:
    """How grey levels are to be read: the keys of a map's YAML file."""

    mode: str = "trinary"
    negate: bool = False
    free_thresh: float = 0.196
    occupied_thresh: float = 0.65

    def darkness(self) -> NDArray[np.float64]:
        """For each grey level, how occupied it looks, from 0 to 1."""
        levels = np.arange(256)
        if self.mode == "raw":
            return levels / _LETHAL
        return (levels if self.negate else 255 - levels) / 255

    def occupancy(self) -> NDArray[np.int64]:
        """For each grey level, the value that Nav2 publishes: 0 to 100, or -1 for unknown."""
        if self.mode == "raw":
            return np.where(np.arange(256) <= _LETHAL, np.arange(256), _UNKNOWN)
        darkness = self.darkness()
        between = np.full(256, float(_UNKNOWN))
        if self.mode == "scale" and self.occupied_thresh > self.free_thresh:
            between = np.interp(darkness, [self.free_thresh, self.occupied_thresh], [_FREE, _LETHAL])
        cases = [darkness <= self.free_thresh, darkness >= self.occupied_thresh]
        return np.select(cases, [_FREE, _LETHAL], between.round()).astype(np.int64)

    def looks_unexplored(self) -> Bools:
        """For each grey level, whether to doubt that it is floor, should it count as free."""
        if self.mode != "trinary":
            return self.darkness() > _STRICT_THRESH
        levels = np.arange(256)  # Resaving a map shifts its grey by a level or two.
        return (levels >= _UNKNOWN_GREY - 2) & (levels <= _UNKNOWN_GREY)


def occupancy_network(
    source: Source, image: bytes, shading: Shading, resolution: float, origin: Pose
) -> Network:
    if not _RESOLUTIONS[0] <= resolution <= _RESOLUTIONS[1]:
        raise ScenarioError(
            f"resolution must be from {_RESOLUTIONS[0]:g} to {_RESOLUTIONS[1]:g} metres a pixel"
        )
    free_thresh = shading.free_thresh if source.free_thresh is None else source.free_thresh
    if free_thresh > 1 and shading.mode != "raw":
        raise ScenarioError(f"free_thresh {free_thresh:g} would make the walls free; it runs from 0 to 1")
    grey, opaque = _decode(image)
    occupancy = shading.occupancy()
    passable = (occupancy >= _FREE) & (occupancy < _LETHAL)
    if source.free_thresh is not None:
        passable = shading.darkness() <= source.free_thresh
    picture = np.select([passable, occupancy == _LETHAL], [255, 0], _UNKNOWN_GREY).astype(np.uint8)[grey]
    if opaque is not None and shading.mode != "raw":
        picture[~opaque] = _UNKNOWN_GREY
    free = picture == 255
    if not free.any():
        advice = f"check the map's negate and free_thresh, or give {argument('free_thresh')}"
        if opaque is not None and opaque.mean() < 0.5:
            advice = "transparent pixels are unknown, as in Nav2, so save the image on a white background"
        raise ScenarioError(f"no pixel is free space; {advice}")
    unexplored = free & shading.looks_unexplored()[grey]
    if source.free_thresh is None:
        _warn_of_unexplored_space(source, shading, float(unexplored.mean()))
    window, corner = _around(free, resolution, origin)
    plan = FloorPlan.from_pixels(picture[window], resolution, corner)
    network = roadmap(
        free[window], unexplored[window], plan, source.robot, shortcuts=source.shortcuts, stops=source.stops
    )
    height, width = grey.shape
    turned = f", turned by {origin[2]:g} rad" if origin[2] else ""
    network.notes.insert(0, f"{width} x {height} pixels of {resolution:g} m{turned}; {free.mean():.0%} free.")
    return network


def _around(free: Bools, resolution: float, origin: Pose) -> tuple[tuple[slice, slice], Pose]:
    """The window around the free space, and its origin. SLAM often saves a vast unknown border."""
    rows, columns = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
    top, bottom = max(rows[0] - _MARGIN, 0), min(rows[-1] + 1 + _MARGIN, len(free))
    left, right = max(columns[0] - _MARGIN, 0), columns[-1] + 1 + _MARGIN
    x, y, yaw = origin
    shift = complex(left, len(free) - bottom) * cmath.rect(resolution, yaw)
    return (slice(top, bottom), slice(left, right)), (x + shift.real, y + shift.imag, yaw)


def _decode(content: bytes) -> tuple[NDArray[np.uint8], Bools | None]:
    """Grey levels and, if the image has transparency, which pixels have none."""
    too_large = f"the image has more pixels than the limit of {MAX_PIXELS:,}"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(io.BytesIO(content), formats=_IMAGE_FORMATS)
        if image.width * image.height <= MAX_PIXELS:
            if image.mode.startswith("I"):  # Pillow's conversion would clip 16 bits rather than scale them.
                levels, clear = np.asarray(image), image.info.get("transparency")
                return (levels >> 8).astype(np.uint8), None if clear is None else levels != clear
            if not image.has_transparency_data:
                return np.asarray(image.convert("L")), None
            coloured = image.convert("RGBA")
            return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) == 255
    except Image.DecompressionBombError:
        raise ScenarioError(too_large) from None
    except UnidentifiedImageError:
        pointer = content.startswith(b"version https://git-lfs")
        cause = "a Git LFS pointer; run `git lfs pull`" if pointer else "not a PGM, PNG or other known image"
        raise ScenarioError(f"the file is {cause}") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise ScenarioError(f"the image is damaged or cut short: {error}") from None
    raise ScenarioError(too_large)


def _warn_of_unexplored_space(source: Source, shading: Shading, share: float) -> None:
    if share <= _NOTABLE_SHARE:
        return
    if shading.mode == "trinary":
        cause = f"free_thresh {shading.free_thresh:g} turns unknown grey"
    else:
        cause = f"{shading.mode} mode turns every shade short of lethal"
    warn(
        f"{source.path}: {cause} ({share:.1%} of the image) into free space, as in Nav2; "
        f"to keep the robot out, give {argument('free_thresh', _STRICT_THRESH)}"
    )
