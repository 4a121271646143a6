"""The YAML file and image of ROS map_server and Nav2."""

import math
import re

from swarm_gym.core.argument_names import spelled
from swarm_gym.io.files import read_bytes
from swarm_gym.maps.formats import occupancy
from swarm_gym.maps.messages import warn
from swarm_gym.maps.network import Network
from swarm_gym.maps.parsing.map_yaml import read_settings
from swarm_gym.maps.source import Source

NAME = "ROS map"
OPTIONS = occupancy.OPTIONS | {"ignore_yaw"}

_KEY = re.compile(
    r"""(?:^|[{,]) {0,16}["']?(image|resolution|origin|negate|free_thresh)["']? {0,16}:""", re.M | re.I
)
_NO_TURN = 1e-5  # Radians: a millimetre in a hundred metres.


def recognises(source: Source) -> bool:
    """One key alone may be a table's title, such as "Image: floor 2"."""
    keys = {key.lower() for key in _KEY.findall(source.head)}
    return len(keys) > 1 or bool(keys and re.search(r"\.(pgm|png|bmp)\b", source.head))


def read(source: Source) -> Network:
    settings = read_settings(source.path, source.content, source.encoding, source.resolution)
    x, y, yaw = settings.origin
    if source.ignore_yaw:
        yaw = 0.0
    elif abs(math.remainder(yaw, math.tau)) > _NO_TURN:
        warn(
            f"{source.path}: the map is turned by the origin's yaw of {yaw:g} rad, which Nav2's static layer "
            f"and AMCL ignore; to get their coordinates, give {spelled('ignore_yaw=True', '--ignore-yaw')}"
        )
    network = occupancy.occupancy_network(
        source, settings.image, read_bytes(settings.image), settings.shading, settings.resolution, (x, y, yaw)
    )
    network.unread += settings.other_keys
    return network
