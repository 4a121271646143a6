"""Nav2's speed filter, and cutting edges where its limit changes."""

import dataclasses
import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, argument, warn
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import Link, Network, Point, strictest
from swarm_gym.maps.parsing.occupancy_grid import FREE, LETHAL, UNKNOWN
from swarm_gym.maps.source import Source
from swarm_gym.maps.zones.mask import Mask, distances_along, points_along

# As in Nav2's own configuration: a cell that is 30% dark allows 70% of the top speed.
_DEFAULT_BASE = 100.0
_DEFAULT_MULTIPLIER = -1.0
# Metres. A shorter stretch takes a stricter neighbour's limit, so that a soft border makes few vertices.
_SHORTEST_STRETCH = 0.3
_DECIMALS = 4  # Of the coordinates of a cut.

# The ids of the vertices added at cuts, by the ends of the lane and the point. Two lanes that cross just
# there must not be joined by one.
_Cuts = dict[tuple[frozenset[str], Point], str]


class SpeedFilter:
    """A cell of value c limits the speed of the robot's centre to base + multiplier * c."""

    def __init__(self, mask: Mask, source: Source) -> None:
        self.mask = mask
        self.top_speed = source.robot.max_speed
        is_percent = source.speed_unit != "m/s"
        if not is_percent and None in (source.speed_base, source.speed_multiplier):
            raise ScenarioError(
                f"limits in m/s need {argument('speed_base')} and {argument('speed_multiplier')}"
            )
        base = _DEFAULT_BASE if source.speed_base is None else source.speed_base
        multiplier = _DEFAULT_MULTIPLIER if source.speed_multiplier is None else source.speed_multiplier
        sign = "-" if multiplier < 0 else "+"
        unit = "percent of top speed" if is_percent else "m/s"
        self._formula = f"{base:g} {sign} {abs(multiplier):g} x value, in {unit}"

        # Tables for each value of a cell. Unknown comes last, so that its value of -1 is its index too.
        values = np.append(np.arange(LETHAL + 1), UNKNOWN)
        metres_per_second = self.top_speed / 100 if is_percent else 1
        speeds = (base + multiplier * values) * metres_per_second
        # To Nav2, a limit of zero or less means no limit.
        self._is_invalid = (values == UNKNOWN) | ((values != FREE) & (speeds <= 0))
        sets_no_limit = self._is_invalid | (values == FREE) | (speeds >= self.top_speed)
        self._speeds = np.where(sets_no_limit, np.inf, speeds)

    def speeds(self, values: NDArray[np.int8]) -> Floats:
        """In m/s; infinite where there is no limit."""
        return self._speeds[values]

    def apply(self, network: Network) -> None:
        """Give each link its limit, cutting those that cross a zone's border."""
        pieces = []
        limits = []
        invalid_count = 0
        cuts: _Cuts = {}
        for link in network.links:
            # Both directions of a lane are measured the same way round, and so share their cuts.
            is_reversed = link.u > link.v
            line = network.line_of(link)
            if is_reversed:
                line.reverse()
            length = link.length or 0
            values = self.mask.along(line, length)
            if self._is_invalid[values].any():
                invalid_count += 1
            borders, speeds = _stretches(self.speeds(values), length)
            cut_points = points_along(line, borders[1:-1]).round(_DECIMALS).tolist()
            cut_ids = [_vertex_at((x, y), link, network, cuts) for x, y in cut_points]
            shares = np.diff(borders).tolist()
            bends = _bends_of_stretches(line, borders)
            if is_reversed:
                cut_ids.reverse()
                shares.reverse()
                speeds.reverse()
                bends = [of_stretch[::-1] for of_stretch in reversed(bends)]
            for stretch, (u, v) in enumerate(pairwise([link.u, *cut_ids, link.v])):
                piece = dataclasses.replace(link, u=u, v=v, bends=bends[stretch])
                _shorten_and_limit(piece, shares[stretch], speeds[stretch], network)
                pieces.append(piece)
            limits += [speed for speed in speeds if math.isfinite(speed)]
        network.links = pieces

        if invalid_count:
            warn(
                f"{self.mask.path}: on {counted(invalid_count, 'edge')}, cells are unknown or give a speed "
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


def _stretches(speeds: Floats, length: float) -> tuple[Floats, list[float]]:
    """The borders, from 0 to 1, of the stretches that have one limit each; and those limits.

    `speeds` are the limits at even steps along a link of this length.
    """
    # The true border lies between two samples, so each takes the stricter of its neighbours' limits too.
    padded = np.pad(speeds, 1, mode="edge")
    speeds = np.minimum(speeds, np.minimum(padded[:-2], padded[2:]))
    changes = np.flatnonzero(speeds[1:] != speeds[:-1]) + 1
    starts = np.append(0, changes)
    borders = [*(starts / len(speeds)).tolist(), 1.0]
    limits = speeds[starts].tolist()

    stretch = 0
    while stretch < len(limits):
        is_short = (borders[stretch + 1] - borders[stretch]) * length < _SHORTEST_STRETCH
        neighbour = _neighbour_to_join(limits, stretch, is_short=is_short)
        if neighbour is None:
            stretch += 1
        else:
            del limits[stretch]
            del borders[max(stretch, neighbour)]
            stretch = min(stretch, neighbour)
    return np.array(borders), limits


def _bends_of_stretches(line: list[Point], borders: Floats) -> list[tuple[Point, ...]]:
    """The line's bends within each stretch. One that lies at a cut is that cut's vertex."""
    to_corners = distances_along(line)
    to_cuts = borders[1:-1] * to_corners[-1]
    stretches: list[list[Point]] = [[] for _ in borders[1:]]
    for bend, distance in zip(line[1:-1], to_corners[1:-1], strict=True):
        if not (np.abs(to_cuts - distance) < 10**-_DECIMALS).any():
            stretches[np.searchsorted(to_cuts, distance)].append(bend)
    return [tuple(bends) for bends in stretches]


def _neighbour_to_join(limits: list[float], stretch: int, *, is_short: bool) -> int | None:
    """A neighbour with the same limit; or, for a short stretch, the mildest of the stricter ones."""
    joinable = []
    for other in (stretch - 1, stretch + 1):
        if not 0 <= other < len(limits):
            continue
        if limits[other] == limits[stretch] or (is_short and limits[other] < limits[stretch]):
            joinable.append(other)
    return max(joinable, key=lambda other: limits[other], default=None)


def _vertex_at(point: Point, link: Link, network: Network, cuts: _Cuts) -> str:
    """The id of the vertex at a cut, which is added unless the lane's other direction has done so."""
    key = (frozenset((link.u, link.v)), point)
    if key not in cuts:
        name = f"z{len(cuts) + 1}"
        while name in network.places:
            name += "'"
        cuts[key] = name
        network.places[name] = point
        network.poor_endpoints.add(name)
    return cuts[key]


def _shorten_and_limit(piece: Link, share: float, speed: float, network: Network) -> None:
    """Give a piece, which so far has its whole link's figures, its share of the length and its own limit."""
    piece.speed_limit = strictest(speed, piece.speed_limit)
    if share < 1:
        piece.length = share * (piece.length or 0)
        if network.narrowness_between is not None:
            piece.narrowness = network.narrowness_between(*network.line_of(piece))
