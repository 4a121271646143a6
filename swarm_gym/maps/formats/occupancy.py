"""From an occupancy image and its masks to a roadmap of the free space."""

import cmath
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.maps import zones
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Network, Pose
from swarm_gym.maps.parsing.pixels import (
    FREE,
    LETHAL,
    STRICT_THRESH,
    UNKNOWN_GREY,
    Shading,
    check_resolution,
    decode_image,
)
from swarm_gym.maps.roadmap import roadmap
from swarm_gym.maps.source import Source

OPTIONS = {"resolution", "free_thresh", "shortcuts"} | zones.OPTIONS

_NOTABLE_SHARE = 0.002  # Less grey than this is the soft rim of the walls, not unexplored space.
_MARGIN = 12  # Pixels kept round the free space, so that drawings show the outer walls.


def occupancy_network(
    source: Source, image_path: Path, image: bytes, shading: Shading, resolution: float, origin: Pose
) -> Network:
    check_resolution(resolution)
    with located(image_path):
        picture, unexplored = _picture(source, image, shading)
    window, corner = _around(picture == 255, resolution, origin)
    plan = FloorPlan.from_pixels(picture[window], resolution, corner)
    site = zones.read_zones(source, origin)
    free = site.open_floor(plan)
    network = roadmap(
        free, unexplored[window], plan, source.robot, shortcuts=source.shortcuts, stops=source.stops
    )
    site.apply_to_roadmap(network, plan)
    height, width = picture.shape
    turned = f", turned by {origin[2]:g} rad" if origin[2] else ""
    share = (picture == 255).mean()
    network.notes.insert(0, f"{width} x {height} pixels of {resolution:g} m{turned}; {share:.0%} free.")
    return network


def _picture(source: Source, image: bytes, shading: Shading) -> tuple[NDArray[np.uint8], Bools]:
    """The image in black, grey and white for free space; and which free pixels look unexplored."""
    free_thresh = shading.free_thresh if source.free_thresh is None else source.free_thresh
    if free_thresh > 1 and shading.mode != "raw":
        raise ScenarioError(f"free_thresh {free_thresh:g} would make the walls free; it runs from 0 to 1")
    grey, opaque = decode_image(image)
    occupancy = shading.occupancy()
    passable = (occupancy >= FREE) & (occupancy < LETHAL)
    if source.free_thresh is not None:
        passable = shading.darkness() <= source.free_thresh
    picture = np.select([passable, occupancy == LETHAL], [255, 0], UNKNOWN_GREY).astype(np.uint8)[grey]
    if opaque is not None and shading.mode != "raw":
        picture[~opaque] = UNKNOWN_GREY
    free = picture == 255
    if not free.any():
        advice = f"check the map's negate and free_thresh, or give {argument('free_thresh')}"
        if opaque is not None and opaque.mean() < 0.5:
            advice = "transparent pixels are unknown, as in Nav2, so save the image on a white background"
        raise ScenarioError(f"no pixel is free space; {advice}")
    unexplored = free & shading.looks_unexplored()[grey]
    if source.free_thresh is None:
        _warn_of_unexplored_space(source, shading, float(unexplored.mean()))
    return picture, unexplored


def _around(free: Bools, resolution: float, origin: Pose) -> tuple[tuple[slice, slice], Pose]:
    """The window around the free space, and its origin. SLAM often saves a vast unknown border."""
    rows, columns = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
    top, bottom = max(rows[0] - _MARGIN, 0), min(rows[-1] + 1 + _MARGIN, len(free))
    left, right = max(columns[0] - _MARGIN, 0), columns[-1] + 1 + _MARGIN
    x, y, yaw = origin
    shift = complex(left, len(free) - bottom) * cmath.rect(resolution, yaw)
    return (slice(top, bottom), slice(left, right)), (x + shift.real, y + shift.imag, yaw)


def _warn_of_unexplored_space(source: Source, shading: Shading, share: float) -> None:
    if share <= _NOTABLE_SHARE:
        return
    if shading.mode == "trinary":
        cause = f"free_thresh {shading.free_thresh:g} turns unknown grey"
    else:
        cause = f"{shading.mode} mode turns every shade short of lethal"
    warn(
        f"{source.path}: {cause} ({share:.1%} of the image) into free space, as in Nav2; "
        f"to keep the robot out, give {argument('free_thresh', STRICT_THRESH)}"
    )
