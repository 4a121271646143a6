"""A bare picture of a floor: white is free, and `resolution` gives the scale."""

import re

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.formats import occupancy
from swarm_gym.maps.network import Network
from swarm_gym.maps.parsing.pixels import Shading
from swarm_gym.maps.source import HEAD_LENGTH, Source

NAME = "image"
OPTIONS = occupancy.OPTIONS

_NETPBM = rb"P[1-6](?:(?:\s|#[^\r\n]*[\r\n])+\d+){2}\s"
_SIGNATURES = re.compile(
    _NETPBM + rb"|\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP", re.DOTALL
)


def recognises(source: Source) -> bool:
    return bool(_SIGNATURES.match(source.content[:HEAD_LENGTH]))


def read(source: Source) -> Network:
    if source.resolution is None:
        settings = source.path.with_suffix(".yaml")
        instead = settings if settings.is_file() else "the map's YAML file"
        raise ScenarioError(
            f"an image has no scale; give {argument('resolution')} in metres a pixel, or import {instead}"
        )
    return occupancy.occupancy_network(
        source, source.path, source.content, Shading(), source.resolution, (0.0, 0.0, 0.0)
    )
