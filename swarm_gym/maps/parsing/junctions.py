"""Finding where drawn lines meet, and cutting them there."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Floats

# In metres. An end this near another line was snapped to it, and differs only by rounding.
_TOUCHING = 0.02
# An end this near was probably meant to meet it.
NEAR_MISS = 0.5

Polyline = tuple[int, ...]  # A line, as the numbers of its points.


class _Approach(NamedTuple):
    """A loose end that comes near the segment from `first` to `second` of a line. The nearest sort first."""

    gap: float
    share: float  # How far along the segment the nearest point is, from 0 to 1.
    end: int
    line: int
    first: int
    second: int


def join_loose_ends(lines: list[Polyline], points: Floats) -> tuple[list[Polyline], list[int]]:
    """Make each loose end a point of the line that it touches.

    Args:
        lines: The lines as they were drawn.
        points: The coordinates [point, 2], in metres.

    Returns:
        The mended lines, and the ends that just miss another line.
    """
    lines_at: dict[int, set[int]] = defaultdict(set)
    for number, line in enumerate(lines):
        for point in line:
            lines_at[point].add(number)
    loose_ends = {point for point, others in _neighbours(lines).items() if len(others) == 1}

    merged_into: dict[int, int] = {}
    # For each segment in each direction, the ends that become points of it, with their shares of the way.
    inserted: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)
    joined = set()
    near_misses = set()
    for gap, share, end, number, first, second in sorted(_approaches(sorted(loose_ends), lines, points)):
        if end in joined or end in (first, second):
            continue
        if gap > _TOUCHING:
            # A short stub is near the line that it leaves, which is no miss.
            is_stub = any(number in lines_at[point] for own in lines_at[end] for point in lines[own])
            if not is_stub:
                near_misses.add(end)
            continue
        corner = first if share < 0.5 else second
        if np.linalg.norm(points[corner] - points[end]) > _TOUCHING:
            inserted[first, second].append((share, end))
            inserted[second, first].append((1 - share, end))
            joined.add(end)
        elif number not in lines_at[end] or corner in loose_ends:
            merged_into[end] = merged_into.get(corner, corner)
            joined.update((end, corner))
    mended = [_mended(line, inserted, merged_into) for line in lines]
    return mended, sorted(near_misses - joined)


def cut_at_junctions(lines: list[Polyline], wanted: set[int]) -> Iterator[tuple[int, Polyline]]:
    """Each line's number with each of its pieces, cut at ends, forks, U-turns and `wanted` points."""
    cuts = wanted | {point for point, others in _neighbours(lines).items() if len(others) != 2}
    for line in lines:
        cuts.update((line[0], line[-1]))
        for position in range(1, len(line) - 1):
            if line[position - 1] == line[position + 1]:
                cuts.add(line[position])
    for number, line in enumerate(lines):
        positions = [position for position, point in enumerate(line) if point in cuts]
        for first, last in pairwise(positions):
            yield number, line[first : last + 1]


def _neighbours(lines: list[Polyline]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = defaultdict(set)
    for line in lines:
        for first, second in pairwise(line):
            neighbours[first].add(second)
            neighbours[second].add(first)
    return neighbours


def _approaches(ends: list[int], lines: list[Polyline], points: Floats) -> list[_Approach]:
    """Every pair of an end and a segment that are within `NEAR_MISS` of one another."""
    if not ends:
        return []
    segments = np.array([(number, *pair) for number, line in enumerate(lines) for pair in pairwise(line)])
    starts = points[segments[:, 1]]
    spans = points[segments[:, 2]] - starts
    lengths = np.linalg.norm(spans, axis=1)

    # Only the ends within a circle round a segment can be near it.
    circled = KDTree(points[ends]).query_ball_point(starts + spans / 2, lengths / 2 + NEAR_MISS)
    pair_segments = np.arange(len(segments)).repeat([len(found) for found in circled])
    pair_ends = np.array(ends)[list(chain.from_iterable(circled))]

    offsets = points[pair_ends] - starts[pair_segments]
    projections = (offsets * spans[pair_segments]).sum(axis=1)
    shares = np.clip(projections / np.maximum(lengths[pair_segments], 1e-12) ** 2, 0, 1)
    gaps = np.linalg.norm(offsets - shares[:, None] * spans[pair_segments], axis=1)
    near = gaps <= NEAR_MISS
    rows = zip(
        gaps[near].tolist(),
        shares[near].tolist(),
        pair_ends[near].tolist(),
        segments[pair_segments[near]].tolist(),
        strict=True,
    )
    return [_Approach(gap, share, end, *segment) for gap, share, end, segment in rows]


def _mended(
    line: Polyline, inserted: dict[tuple[int, int], list[tuple[float, int]]], merged_into: dict[int, int]
) -> Polyline:
    points = [line[0]]
    for first, second in pairwise(line):
        if (first, second) in inserted:
            points += [end for _, end in sorted(inserted[first, second])]
        points.append(second)
    merged = [merged_into.get(point, point) for point in points]
    return tuple(point for point, _ in groupby(merged))  # Merging may have put a point twice in a row.
