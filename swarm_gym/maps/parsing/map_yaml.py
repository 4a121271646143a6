"""The YAML file of ROS map_server and Nav2, which describes a map or a filter mask."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import yaml

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError, check_choice, check_number
from swarm_gym.core.limits import MAX_YAML_BYTES
from swarm_gym.io.files import decode
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Pose
from swarm_gym.maps.parsing.fields import number_from
from swarm_gym.maps.parsing.pixels import Shading

_DEFAULTS = {"origin": ["0", "0", "0"], "negate": "0", "free_thresh": "0.196", "occupied_thresh": "0.65"}
_NEGATE = dict.fromkeys(["0", "false", "no", "off"], False) | dict.fromkeys(["1", "true", "yes", "on"], True)
_DEEPEST = 20


@dataclass(frozen=True)
class MapSettings:
    image: Path
    shading: Shading
    resolution: float
    origin: Pose
    other_keys: list[str]


def read_settings(path: Path, content: bytes, encoding: str | None, resolution: float | None) -> MapSettings:
    """A `resolution` that is given wins over the file's."""
    if len(content) > MAX_YAML_BYTES:
        raise ScenarioError(f"the YAML file is larger than the limit of {MAX_YAML_BYTES // 2**10} KiB")
    settings = _top_level(decode(content, path, encoding))
    if missing := [key for key in _DEFAULTS if key not in settings]:
        assumed = ", ".join(f"{key}: {_DEFAULTS[key]}".replace("'", "") for key in missing)
        warn(f"{path}: keys are missing, so these are assumed: {assumed}")
    settings = _DEFAULTS | settings
    mode, negate = (str(settings.get(key, "trinary")).lower() for key in ("mode", "negate"))
    check_choice("mode", mode, ["trinary", "scale", "raw"])
    check_choice("negate", negate, _NEGATE)
    thresholds = (number_from(key, settings[key]) for key in ("free_thresh", "occupied_thresh"))
    shading = Shading(mode, _NEGATE[negate], *thresholds)
    if resolution is None and "resolution" not in settings:
        raise ScenarioError(
            f"resolution: missing; add it, or give {argument('resolution')} in metres a pixel"
        )
    resolution = resolution or number_from("resolution", settings["resolution"])
    check_number("resolution", resolution, positive=True)
    origin = _origin(path, settings["origin"])
    image = _image_path(path, settings.get("image"))
    other_keys = [key for key in settings if key not in {*_DEFAULTS, "image", "mode", "resolution"}]
    return MapSettings(image, shading, resolution, origin, other_keys)


def _top_level(text: str) -> dict[str, Any]:
    """The top-level keys, with every scalar as text: YAML 1.1 would not take 5e-2 for a number."""
    # ROS accepts tabs and OpenCV's first line, though PyYAML does not.
    text = re.sub(r"\A%YAML:.*", "", text).replace("\t", " ").replace("\xa0", " ")
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent) or depth > _DEEPEST:
                raise ScenarioError("YAML aliases and deep nesting are refused; write the values out")
        document = next(yaml.load_all(text, yaml.BaseLoader), None)  # ROS reads only the first.
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ScenarioError(f"line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise ScenarioError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(document, dict):
        raise ScenarioError("expected lines of the form `key: value`, such as `image: map.pgm`")
    return {key.strip().lower(): value for key, value in document.items()}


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
    if not isinstance(name, str) or not name:
        raise ScenarioError("image: missing; it must name the map's picture")
    stated = settings_path.parent / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises for ~nobody)
    beside = settings_path.parent / PureWindowsPath(name).name  # Splits at either kind of slash.
    for candidate in (stated, beside):
        if os.path.isfile(candidate):  # noqa: PTH113 (Path's own raises in a folder that is off limits)
            if candidate != stated:
                warn(
                    f"{settings_path}: the image {name} does not exist; using {beside}, beside the YAML file"
                )
            return candidate
    raise ScenarioError(f"image: {name} does not exist, nor is there a {beside.name} beside the YAML file")
