"""The shapes that OSMnx, GMNS and GIS tables give their edges, as well-known text (WKT)."""

import math
import re
from itertools import pairwise

from swarm_gym.core.errors import argument, warn
from swarm_gym.core.graph import drawn_from
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import LARGEST_COORDINATE, Network, Point
from swarm_gym.maps.source import Source

Bends = tuple[Point, ...]

_LINE = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?LINESTRING\s*(?:ZM?|M)?\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_BETWEEN_PARTS = re.compile(r"\)\s*,\s*\(")
# As shares of a line's length: an end this near its vertex is that vertex, and one this far has missed it.
_AT_VERTEX = 0.01
_ASTRAY = 0.25


def read_bends(network: Network, edges: Records, ends: list[tuple[str, str]], source: Source) -> list[Bends]:
    """Each edge's bends, from its first end to its second. Shapes that cannot be used are reported."""
    all_bends: list[Bends] = [()] * len(edges)
    unplaced = 0
    unusable = []
    for index, text in enumerate(edges.texts("geometry")):
        if not text:
            continue
        u, v = ends[index]
        start = network.places[u]
        end = network.places[v]
        if start is None or end is None:
            unplaced += 1
            continue
        bends = _bends_of(_parse_line(text), start, end)
        if bends is None:
            unusable.append(index)
        else:
            all_bends[index] = bends
    if unplaced:
        network.notes.append(
            f"Not used: the {edges.headers['geometry']!r} of {counted(unplaced, 'edge')} whose ends have no "
            f"coordinates; for a table, give {argument('nodes')}."
        )
    if unusable:
        warn(
            f"{source.path}: {edges.locations[unusable[0]]}: on {counted(len(unusable), 'edge')}, "
            f"{edges.headers['geometry']} is not one WKT line between the ends' x and y, "
            "so they are taken as straight"
        )
    return all_bends


def _parse_line(text: str) -> list[Point]:
    """The points of a line, or of parts that join up; none for any other text."""
    match = _LINE.fullmatch(text.strip())
    if match is None:
        return []
    line: list[Point] = []
    for part in _BETWEEN_PARTS.split(match[1]):
        try:
            points = [_parse_point(item) for item in part.strip("() \t\r\n").split(",")]
        except ValueError:
            return []
        if line and line[-1] != points[0]:
            return []
        line += points
    return line


def _parse_point(text: str) -> Point:
    """The x and y, without any height. It raises `ValueError` if they are not there."""
    x, y, *_ = map(float, text.split())
    if not abs(x) + abs(y) <= LARGEST_COORDINATE:  # This also holds for NaN.
        raise ValueError(text)
    return x, y


def _bends_of(line: list[Point], start: Point, end: Point) -> Bends | None:
    """The bends of a line that was drawn from either end; None if it does not lead from one to the other."""
    if len(line) < 2:
        return None
    line = drawn_from(start, end, line)
    length = sum(math.dist(first, second) for first, second in pairwise(line))
    first_gap = math.dist(start, line[0])
    last_gap = math.dist(end, line[-1])
    if max(first_gap, last_gap) > _ASTRAY * length:
        return None
    bends = line[1:-1]
    if first_gap > _AT_VERTEX * length:
        bends.insert(0, line[0])
    if last_gap > _AT_VERTEX * length:
        bends.append(line[-1])
    return tuple(bends)
