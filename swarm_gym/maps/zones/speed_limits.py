"""Nav2's speed filter, and cutting edges where its limit changes."""

import dataclasses
import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Link, Network, Point
from swarm_gym.maps.parsing.pixels import FREE, LETHAL, UNKNOWN
from swarm_gym.maps.source import Source
from swarm_gym.maps.zones.mask import Mask, points_along

# As in Nav2's own configuration: a cell that is 30% dark allows 70% of the top speed.
_USUAL_BASE, _USUAL_MULTIPLIER = 100.0, -1.0
# Metres. A shorter stretch takes a stricter neighbour's limit, so that a soft border makes few vertices.
_SHORTEST_STRETCH = 0.3
_DECIMALS = 4  # Of the coordinates of a cut.


class SpeedFilter:
    """A cell of value c limits the speed of the robot's centre to base + multiplier * c."""

    def __init__(self, mask: Mask, source: Source) -> None:
        self.mask, self.top_speed = mask, source.robot.max_speed
        is_percent = source.speed_unit != "m/s"
        if not is_percent and None in (source.speed_base, source.speed_multiplier):
            raise ScenarioError(
                f"limits in m/s need {argument('speed_base')} and {argument('speed_multiplier')}"
            )
        base = _USUAL_BASE if source.speed_base is None else source.speed_base
        multiplier = _USUAL_MULTIPLIER if source.speed_multiplier is None else source.speed_multiplier
        self._formula = f"{base:g} {'-' if multiplier < 0 else '+'} {abs(multiplier):g} x value, in "
        self._formula += "percent of top speed" if is_percent else "m/s"
        values = np.append(np.arange(LETHAL + 1), UNKNOWN)  # So that the index -1 is for unknown.
        speeds = (base + multiplier * values) * (self.top_speed / 100 if is_percent else 1)
        # To Nav2, a limit of zero or less means no limit.
        self._is_void = (values == UNKNOWN) | ((values != FREE) & (speeds <= 0))
        self._speeds = np.where(self._is_void | (values == FREE) | (speeds >= self.top_speed), np.inf, speeds)

    def speeds(self, values: NDArray[np.int8]) -> Floats:
        """In m/s; infinite where there is no limit."""
        return self._speeds[values]

    def apply(self, network: Network) -> None:
        """Give each link its limit, cutting those that cross a zone's border."""
        links, limits, void = [], [], 0
        cuts: dict[tuple[frozenset[str], Point], str] = {}
        for link in network.links:
            # Both directions of a lane are measured the same way round, and so share their cuts.
            is_flipped = link.u > link.v
            line = line_of(link, network)[:: -1 if is_flipped else 1]
            values = self.mask.along(line, link.length or 0)
            void += bool(self._is_void[values].any())
            borders, speeds = _stretches(self.speeds(values), link.length or 0)
            points = [(x, y) for x, y in points_along(line, borders[1:-1]).round(_DECIMALS).tolist()]
            names = [_cut_at(point, link, network, cuts) for point in points]
            shares = np.diff(borders).tolist()
            if is_flipped:
                names, shares, speeds = names[::-1], shares[::-1], speeds[::-1]
            for ends, share, speed in zip(pairwise([link.u, *names, link.v]), shares, speeds, strict=True):
                links.append(_piece(link, ends, share, speed, network))
            limits += [speed for speed in speeds if math.isfinite(speed)]
        network.links = links
        if void:
            warn(
                f"{self.mask.path}: on {counted(void, 'edge')}, cells are unknown or give a speed "
                f"of 0 or less ({self._formula}); as in Nav2, those set no limit"
            )
        if not limits:
            warn(f"{self.mask.path}: the mask slows no edge; check its origin, and that its mode is scale")
            return
        network.notes.append(
            f"Speed mask ({self._formula}): {counted(len(limits), 'edge')} limited to between "
            f"{min(limits):.3g} and {max(limits):.3g} m/s; "
            f"{counted(len(cuts), 'vertex')} added at the zones' borders."
        )


def line_of(link: Link, network: Network) -> list[Point]:
    return [point for point in (network.places[link.u], *link.bends, network.places[link.v]) if point]


def _stretches(speeds: Floats, length: float) -> tuple[Floats, list[float]]:
    """The borders, from 0 to 1, of the stretches that have one limit each; and those limits."""
    padded = np.pad(speeds, 1, mode="edge")  # The true border lies between two samples: take the safe side.
    speeds = np.minimum(speeds, np.minimum(padded[:-2], padded[2:]))
    starts = np.append(0, np.flatnonzero(speeds[1:] != speeds[:-1]) + 1)
    borders, limits = [*(starts / len(speeds)).tolist(), 1.0], speeds[starts].tolist()
    stretch = 0
    while stretch < len(limits):
        is_short = (borders[stretch + 1] - borders[stretch]) * length < _SHORTEST_STRETCH
        beside = [other for other in (stretch - 1, stretch + 1) if 0 <= other < len(limits)]
        joinable = [
            other
            for other in beside
            if limits[other] == limits[stretch] or (is_short and limits[other] < limits[stretch])
        ]
        if joinable:
            other = max(joinable, key=limits.__getitem__)
            del limits[stretch], borders[max(stretch, other)]
            stretch = min(stretch, other)
        else:
            stretch += 1
    return np.array(borders), limits


def _cut_at(point: Point, link: Link, network: Network, cuts: dict[tuple[frozenset[str], Point], str]) -> str:
    """The id of the vertex at a cut. Two lanes that cross just there must not be joined by it."""
    key = frozenset((link.u, link.v)), point
    if key not in cuts:
        name = f"z{len(cuts) + 1}"
        while name in network.places:
            name += "'"
        cuts[key], network.places[name] = name, point
        network.poor_ends.add(name)
    return cuts[key]


def _piece(link: Link, ends: tuple[str, str], share: float, speed: float, network: Network) -> Link:
    limit = min(speed, link.speed_limit or math.inf)
    piece = dataclasses.replace(link, u=ends[0], v=ends[1], speed_limit=None if math.isinf(limit) else limit)
    if share < 1:
        piece.length, piece.bends = share * (link.length or 0), ()
        if network.narrowness_between is not None:
            piece.narrowness = network.narrowness_between(*line_of(piece, network))
    return piece
