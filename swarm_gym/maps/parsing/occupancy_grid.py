"""The occupancy grids of ROS map_server and Nav2: a YAML file and an image, for a map or a filter mask."""

import io
import math
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError, argument, check_choice, check_number, warn
from swarm_gym.core.limits import MAX_PIXELS, MAX_YAML_BYTES
from swarm_gym.io.files import decode
from swarm_gym.io.records import number_from
from swarm_gym.maps.network import WHITE, Pose

# The values of an occupancy grid's cells. Those between free and lethal are costs.
UNKNOWN = -1
FREE = 0
LETHAL = 100
UNKNOWN_GREY = 205  # What map_saver writes for unexplored space.
STRICT_THRESH = 0.19  # Just short of that grey.

_GREY_LEVELS = np.arange(WHITE + 1)
_IMAGE_FORMATS = ["PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF", "WEBP"]
_FINEST_RESOLUTION = 1e-9
_COARSEST_RESOLUTION = 1e6

_DEFAULTS = {"origin": ["0", "0", "0"], "negate": "0", "free_thresh": "0.196", "occupied_thresh": "0.65"}
_KNOWN_KEYS = {*_DEFAULTS, "image", "mode", "resolution"}
_NEGATE = dict.fromkeys(["0", "false", "no", "off"], False) | dict.fromkeys(["1", "true", "yes", "on"], True)
_DEEPEST_NESTING = 20


@dataclass(frozen=True)
class Thresholds:
    """How an image's grey levels become occupancy. The fields are the keys of the YAML file."""

    mode: str = "trinary"
    negate: bool = False
    free_thresh: float = 0.196
    occupied_thresh: float = 0.65

    def darkness(self) -> NDArray[np.float64]:
        """For each grey level, how occupied it looks, from 0 to 1."""
        if self.mode == "raw":
            return _GREY_LEVELS / LETHAL
        if self.negate:
            return _GREY_LEVELS / WHITE
        return (WHITE - _GREY_LEVELS) / WHITE

    def occupancy(self) -> NDArray[np.int64]:
        """For each grey level, the value that Nav2 publishes: 0 to 100, or -1 for unknown."""
        if self.mode == "raw":
            return np.where(_GREY_LEVELS <= LETHAL, _GREY_LEVELS, UNKNOWN)
        darkness = self.darkness()
        if self.mode == "scale" and self.occupied_thresh > self.free_thresh:
            between = np.interp(darkness, [self.free_thresh, self.occupied_thresh], [FREE, LETHAL]).round()
        else:
            between = np.full(len(darkness), float(UNKNOWN))
        is_free = darkness <= self.free_thresh
        is_lethal = darkness >= self.occupied_thresh
        return np.select([is_free, is_lethal], [FREE, LETHAL], between).astype(np.int64)

    def looks_unexplored(self) -> Bools:
        """For each grey level, whether to doubt that it is floor, should it count as free."""
        if self.mode != "trinary":
            return self.darkness() > STRICT_THRESH
        # Resaving a map shifts its grey by a level or two.
        return (_GREY_LEVELS >= UNKNOWN_GREY - 2) & (_GREY_LEVELS <= UNKNOWN_GREY)


@dataclass(frozen=True)
class MapSettings:
    """What a YAML file says. `other_keys` are those that mean nothing to us."""

    image: Path
    thresholds: Thresholds
    resolution: float
    origin: Pose
    other_keys: list[str]


def read_settings(path: Path, content: bytes, encoding: str | None, resolution: float | None) -> MapSettings:
    """Read the `content` of the YAML file at `path`. A `resolution` that is given wins over the file's."""
    if len(content) > MAX_YAML_BYTES:
        raise ScenarioError(f"the YAML file is larger than the limit of {MAX_YAML_BYTES // 2**10} KiB")
    settings = _top_level(decode(content, path, encoding))
    missing = [key for key in _DEFAULTS if key not in settings]
    if missing:
        assumed = ", ".join(f"{key}: {_DEFAULTS[key]}".replace("'", "") for key in missing)
        warn(f"{path}: keys are missing, so these are assumed: {assumed}")
    settings = _DEFAULTS | settings
    thresholds = _thresholds(settings)
    if resolution is None:
        if "resolution" not in settings:
            raise ScenarioError(
                f"resolution: missing; add it, or give {argument('resolution')} in metres a pixel"
            )
        resolution = number_from("resolution", settings["resolution"])
    check_number("resolution", resolution, positive=True)
    origin = _origin(path, settings["origin"])
    image = _image_path(path, settings.get("image"))
    other_keys = [key for key in settings if key not in _KNOWN_KEYS]
    return MapSettings(image, thresholds, resolution, origin, other_keys)


def check_resolution(resolution: float) -> None:
    """Refuse a size of pixel with which the geometry would lose its precision."""
    if not _FINEST_RESOLUTION <= resolution <= _COARSEST_RESOLUTION:
        raise ScenarioError(
            f"resolution must be from {_FINEST_RESOLUTION:g} to {_COARSEST_RESOLUTION:g} metres a pixel"
        )


def decode_image(content: bytes) -> tuple[NDArray[np.uint8], Bools | None]:
    """Grey levels and, if the image has transparency, which pixels are opaque. The top row is first."""
    too_large = f"the image has more pixels than the limit of {MAX_PIXELS:,}"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(io.BytesIO(content), formats=_IMAGE_FORMATS)
        if image.width * image.height <= MAX_PIXELS:
            return _grey_and_opaque(image)
    except Image.DecompressionBombError:
        raise ScenarioError(too_large) from None
    except UnidentifiedImageError:
        if content.startswith(b"version https://git-lfs"):
            raise ScenarioError("the file is a Git LFS pointer; run `git lfs pull`") from None
        raise ScenarioError("the file is not a PGM, PNG or other known image") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise ScenarioError(f"the image is damaged or cut short: {error}") from None
    raise ScenarioError(too_large)


def _grey_and_opaque(image: Image.Image) -> tuple[NDArray[np.uint8], Bools | None]:
    if image.mode.startswith("I"):  # Pillow's conversion would clip 16 bits rather than scale them.
        levels = np.asarray(image)
        transparent_level = image.info.get("transparency")
        opaque = None if transparent_level is None else levels != transparent_level
        return (levels >> 8).astype(np.uint8), opaque
    if not image.has_transparency_data:
        return np.asarray(image.convert("L")), None
    coloured = image.convert("RGBA")
    alpha = np.asarray(coloured.getchannel("A"))
    return np.asarray(coloured.convert("L")), alpha == 255


def _top_level(text: str) -> dict[str, Any]:
    """The top-level keys, with every scalar as text: YAML 1.1 would not take 5e-2 for a number."""
    # ROS accepts tabs and OpenCV's first line, though PyYAML does not.
    text = re.sub(r"\A%YAML:.*", "", text).replace("\t", " ").replace("\xa0", " ")
    try:
        _refuse_aliases_and_deep_nesting(text)
        document = next(yaml.load_all(text, yaml.BaseLoader), None)  # ROS reads only the first.
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ScenarioError(f"line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise ScenarioError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(document, dict):
        raise ScenarioError("expected lines of the form `key: value`, such as `image: map.pgm`")
    return {key.strip().lower(): value for key, value in document.items()}


def _refuse_aliases_and_deep_nesting(text: str) -> None:
    """With either, a small file could take any amount of memory."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if isinstance(event, yaml.AliasEvent) or depth > _DEEPEST_NESTING:
            raise ScenarioError("YAML aliases and deep nesting are refused; write the values out")


def _thresholds(settings: dict[str, Any]) -> Thresholds:
    mode = str(settings.get("mode", "trinary")).lower()
    negate = str(settings["negate"]).lower()
    check_choice("mode", mode, ["trinary", "scale", "raw"])
    check_choice("negate", negate, _NEGATE)
    return Thresholds(
        mode=mode,
        negate=_NEGATE[negate],
        free_thresh=number_from("free_thresh", settings["free_thresh"]),
        occupied_thresh=number_from("occupied_thresh", settings["occupied_thresh"]),
    )


def _origin(path: Path, origin: object) -> Pose:
    if not isinstance(origin, list) or len(origin) != 3:
        raise ScenarioError(f"origin must be [x, y, yaw], not {origin!r:.60}")
    # map_saver writes this when the map's orientation was never set.
    if str(origin[2]).lower().lstrip("-.") == "nan":
        warn(f"{path}: the origin's yaw is {origin[2]}, which is taken as 0")
        origin = [*origin[:2], 0]
    x, y, yaw = (number_from("origin", value) for value in origin)
    if abs(yaw) > math.tau + 0.01:
        warn(f"{path}: the origin's yaw of {yaw:g} is read as radians, as ROS does")
    return x, y, yaw


def _image_path(settings_path: Path, name: object) -> Path:
    """Where the file says that its image is; else beside it, since maps are copied between machines."""
    if not isinstance(name, str) or not name:
        raise ScenarioError("image: missing; it must name the map's picture")
    stated = settings_path.parent / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises for ~nobody)
    beside = settings_path.parent / PureWindowsPath(name).name  # Splits at either kind of slash.
    # Path's own is_file raises in a folder that is off limits.
    if os.path.isfile(stated):  # noqa: PTH113
        return stated
    if os.path.isfile(beside):  # noqa: PTH113
        warn(f"{settings_path}: the image {name} does not exist; using {beside}, beside the YAML file")
        return beside
    raise ScenarioError(f"image: {name} does not exist, nor is there a {beside.name} beside the YAML file")
