"""Pictures of a floor, which become a roadmap of the free space: ROS maps, and bare images."""

import cmath
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError, argument, located, spelled, warn
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.io.files import read_bytes
from swarm_gym.maps.network import WHITE, Network, Pose
from swarm_gym.maps.parsing.occupancy_grid import (
    FREE,
    LETHAL,
    STRICT_THRESH,
    UNKNOWN_GREY,
    Thresholds,
    check_resolution,
    decode_image,
    read_settings,
)
from swarm_gym.maps.roadmap import roadmap
from swarm_gym.maps.source import HEAD_LENGTH, Format, Source
from swarm_gym.maps.zones import ZONE_OPTIONS, read_zones

_OPTIONS = {"resolution", "free_thresh", "shortcuts"} | ZONE_OPTIONS

_NETPBM = rb"P[1-6](?:(?:\s|#[^\r\n]*[\r\n])+\d+){2}\s"
_IMAGE_SIGNATURES = re.compile(
    _NETPBM + rb"|\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP", re.DOTALL
)
_YAML_KEY = re.compile(
    r"""(?:^|[{,]) {0,16}["']?(image|resolution|origin|negate|free_thresh)["']? {0,16}:""", re.M | re.I
)
_NEGLIGIBLE_YAW = 1e-5  # Radians: a millimetre in a hundred metres.
_NOTABLE_SHARE = 0.002  # Less grey than this is the soft rim of the walls, not unexplored space.
_MARGIN = 12  # Pixels kept round the free space, so that drawings show the outer walls.
_BLACK = 0


def _is_ros_map(source: Source) -> bool:
    keys = {key.lower() for key in _YAML_KEY.findall(source.head)}
    if len(keys) == 1:  # It may be a table's title, such as "Image: floor 2".
        return bool(re.search(r"\.(pgm|png|bmp)\b", source.head))
    return len(keys) > 1


def _read_ros_map(source: Source) -> Network:
    """The YAML file and image of ROS map_server and Nav2."""
    settings = read_settings(source.path, source.content, source.encoding, source.resolution)
    x, y, yaw = settings.origin
    if source.ignore_yaw:
        yaw = 0.0
    elif abs(math.remainder(yaw, math.tau)) > _NEGLIGIBLE_YAW:
        warn(
            f"{source.path}: the map is turned by the origin's yaw of {yaw:g} rad, which Nav2's static layer "
            f"and AMCL ignore; to get their coordinates, give {spelled('ignore_yaw=True', '--ignore-yaw')}"
        )
    image = read_bytes(settings.image)
    network = _network(source, settings.image, image, settings.thresholds, settings.resolution, (x, y, yaw))
    network.unread += settings.other_keys
    return network


def _is_image(source: Source) -> bool:
    return bool(_IMAGE_SIGNATURES.match(source.content[:HEAD_LENGTH]))


def _read_image(source: Source) -> Network:
    """A bare picture: white is free, and `resolution` gives the scale."""
    if source.resolution is None:
        settings = source.path.with_suffix(".yaml")
        instead = settings if settings.is_file() else "the map's YAML file"
        raise ScenarioError(
            f"an image has no scale; give {argument('resolution')} in metres a pixel, or import {instead}"
        )
    return _network(source, source.path, source.content, Thresholds(), source.resolution, (0.0, 0.0, 0.0))


def _network(
    source: Source, image_path: Path, image: bytes, thresholds: Thresholds, resolution: float, origin: Pose
) -> Network:
    """The roadmap of an image's free space, under the user's masks."""
    check_resolution(resolution)
    with located(image_path):
        picture, unexplored = _three_shades(source, image, thresholds)
    free = picture == WHITE
    window, window_origin = _window_around(free, resolution, origin)
    plan = FloorPlan.from_pixels(picture[window], resolution, window_origin)
    zones = read_zones(source, origin)
    open_floor = zones.open_floor(plan)
    network = roadmap(
        open_floor, unexplored[window], plan, source.robot, shortcuts=source.shortcuts, stops=source.stops
    )
    zones.apply_to_roadmap(network, plan)

    height, width = picture.shape
    _, _, yaw = origin
    turned = f", turned by {yaw:g} rad" if yaw else ""
    network.notes.insert(0, f"{width} x {height} pixels of {resolution:g} m{turned}; {free.mean():.0%} free.")
    return network


def _three_shades(source: Source, image: bytes, thresholds: Thresholds) -> tuple[NDArray[np.uint8], Bools]:
    """The image in white for free, black for occupied and grey for unknown; and what looks unexplored."""
    free_thresh = thresholds.free_thresh if source.free_thresh is None else source.free_thresh
    if free_thresh > 1 and thresholds.mode != "raw":
        raise ScenarioError(f"free_thresh {free_thresh:g} would make the walls free; it runs from 0 to 1")
    grey, opaque = decode_image(image)

    # These tables have an entry for each grey level.
    occupancy = thresholds.occupancy()
    if source.free_thresh is None:
        passable = (occupancy >= FREE) & (occupancy < LETHAL)
    else:
        passable = thresholds.darkness() <= source.free_thresh
    shades = np.select([passable, occupancy == LETHAL], [WHITE, _BLACK], UNKNOWN_GREY).astype(np.uint8)

    picture = shades[grey]
    if opaque is not None and thresholds.mode != "raw":
        picture[~opaque] = UNKNOWN_GREY
    free = picture == WHITE
    if not free.any():
        if opaque is not None and opaque.mean() < 0.5:
            advice = "transparent pixels are unknown, as in Nav2, so save the image on a white background"
        else:
            advice = f"check the map's negate and free_thresh, or give {argument('free_thresh')}"
        raise ScenarioError(f"no pixel is free space; {advice}")
    unexplored = free & thresholds.looks_unexplored()[grey]
    if source.free_thresh is None:
        _warn_of_unexplored_space(source, thresholds, float(unexplored.mean()))
    return picture, unexplored


def _window_around(free: Bools, resolution: float, origin: Pose) -> tuple[tuple[slice, slice], Pose]:
    """The window around the free space, and its origin. SLAM often saves a vast unknown border."""
    height = len(free)
    rows = np.flatnonzero(free.any(axis=1))
    columns = np.flatnonzero(free.any(axis=0))
    top = max(rows[0] - _MARGIN, 0)
    bottom = min(rows[-1] + 1 + _MARGIN, height)
    left = max(columns[0] - _MARGIN, 0)
    right = columns[-1] + 1 + _MARGIN
    x, y, yaw = origin
    shift = complex(left, height - bottom) * cmath.rect(resolution, yaw)  # Scaled to metres, and turned.
    return (slice(top, bottom), slice(left, right)), (x + shift.real, y + shift.imag, yaw)


def _warn_of_unexplored_space(source: Source, thresholds: Thresholds, share: float) -> None:
    if share <= _NOTABLE_SHARE:
        return
    if thresholds.mode == "trinary":
        cause = f"free_thresh {thresholds.free_thresh:g} turns unknown grey"
    else:
        cause = f"{thresholds.mode} mode turns every shade short of lethal"
    warn(
        f"{source.path}: {cause} ({share:.1%} of the image) into free space, as in Nav2; "
        f"to keep the robot out, give {argument('free_thresh', STRICT_THRESH)}"
    )


ROS_MAP = Format(
    name="ROS map", options=_OPTIONS | {"ignore_yaw"}, recognises=_is_ros_map, read=_read_ros_map
)
IMAGE = Format(name="image", options=_OPTIONS, recognises=_is_image, read=_read_image)
