"""The pixels of an occupancy image, and their meaning by the rules of Nav2's map server."""

import io
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_PIXELS

UNKNOWN, FREE, LETHAL = -1, 0, 100
UNKNOWN_GREY = 205  # What map_saver writes for unexplored space.
STRICT_THRESH = 0.19  # Just short of that grey.

_IMAGE_FORMATS = ["PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF", "WEBP"]
_RESOLUTIONS = 1e-9, 1e6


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
            return levels / LETHAL
        return (levels if self.negate else 255 - levels) / 255

    def occupancy(self) -> NDArray[np.int64]:
        """For each grey level, the value that Nav2 publishes: 0 to 100, or -1 for unknown."""
        if self.mode == "raw":
            return np.where(np.arange(256) <= LETHAL, np.arange(256), UNKNOWN)
        darkness = self.darkness()
        between = np.full(256, float(UNKNOWN))
        if self.mode == "scale" and self.occupied_thresh > self.free_thresh:
            between = np.interp(darkness, [self.free_thresh, self.occupied_thresh], [FREE, LETHAL])
        cases = [darkness <= self.free_thresh, darkness >= self.occupied_thresh]
        return np.select(cases, [FREE, LETHAL], between.round()).astype(np.int64)

    def looks_unexplored(self) -> Bools:
        """For each grey level, whether to doubt that it is floor, should it count as free."""
        if self.mode != "trinary":
            return self.darkness() > STRICT_THRESH
        levels = np.arange(256)  # Resaving a map shifts its grey by a level or two.
        return (levels >= UNKNOWN_GREY - 2) & (levels <= UNKNOWN_GREY)


def check_resolution(resolution: float) -> None:
    if not _RESOLUTIONS[0] <= resolution <= _RESOLUTIONS[1]:
        raise ScenarioError(
            f"resolution must be from {_RESOLUTIONS[0]:g} to {_RESOLUTIONS[1]:g} metres a pixel"
        )


def decode_image(content: bytes) -> tuple[NDArray[np.uint8], Bools | None]:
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
