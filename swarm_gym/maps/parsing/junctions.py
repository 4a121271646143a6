"""Finding where drawn lines meet, and cutting them there."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, groupby, pairwise

import numpy as np
from scipy.spatial import KDTree

from swarm_gym.core.arrays import Floats, Ints

# In metres. An end this near another line was snapped to it, and differs only by rounding.
TOUCHING = 0.02
# An end this near was probably meant to meet it.
NEAR_MISS = 0.5

Course = tuple[int, ...]  # A line, as the numbers of its points.


def join_loose_ends(lines: list[Course], metres: Floats) -> tuple[list[Course], list[int]]:
    """The lines with each loose end made a point of the line that it touches; and the ends that just miss."""
    lines_at: dict[int, set[int]] = defaultdict(set)
    for number, line in enumerate(lines):
        for point in line:
            lines_at[point].add(number)
    loose = [point for point, others in _neighbours(lines).items() if len(others) == 1]
    segments = np.array([(number, *ends) for number, line in enumerate(lines) for ends in pairwise(line)])
    same_as: dict[int, int] = {}
    inserted: dict[tuple[int, ...], list[tuple[float, int]]] = defaultdict(list)
    near, joined = set(), set()
    for gap, share, end, (number, first, second) in sorted(_approaches(loose, segments, metres)):
        if end in joined or end in (first, second):
            continue
        if gap <= TOUCHING:
            corner = first if share < 0.5 else second
            if np.linalg.norm(metres[corner] - metres[end]) > TOUCHING:
                inserted[first, second].append((share, end))
                inserted[second, first].append((1 - share, end))
            elif number not in lines_at[end] or corner in loose:
                same_as[end] = same_as.get(corner, corner)
                joined.add(corner)
            else:
                continue
            joined.add(end)
        elif not any(number in lines_at[point] for own in lines_at[end] for point in lines[own]):
            near.add(end)  # A short stub is near the line that it leaves, which is no miss.

    def mended(line: Course) -> Course:
        steps = ([*(end for _, end in sorted(inserted.get(ends, ()))), ends[1]] for ends in pairwise(line))
        return tuple(
            point for point, _ in groupby(same_as.get(each, each) for each in chain(line[:1], *steps))
        )

    return list(map(mended, lines)), sorted(near - joined)


def cut_at_junctions(lines: list[Course], wanted: set[int]) -> Iterator[tuple[int, Course]]:
    """Each line's number with each of its pieces, cut at ends, forks, U-turns and `wanted` points."""
    stops = wanted | {point for point, others in _neighbours(lines).items() if len(others) != 2}
    stops |= {end for line in lines for end in (line[0], line[-1])}
    stops |= {line[at] for line in lines for at in range(1, len(line) - 1) if line[at - 1] == line[at + 1]}
    for number, line in enumerate(lines):
        for first, last in pairwise(place for place, point in enumerate(line) if point in stops):
            yield number, line[first : last + 1]


def _neighbours(lines: list[Course]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = defaultdict(set)
    for first, second in chain.from_iterable(map(pairwise, lines)):
        neighbours[first].add(second)
        neighbours[second].add(first)
    return neighbours


def _approaches(
    ends: list[int], segments: Ints, metres: Floats
) -> Iterator[tuple[float, float, int, list[int]]]:
    """For each end and segment that come near: their gap, and the share of the segment at which they do."""
    if not ends:
        return
    starts, spans = metres[segments[:, 1]], metres[segments[:, 2]] - metres[segments[:, 1]]
    lengths = np.linalg.norm(spans, axis=1)
    around = KDTree(metres[ends]).query_ball_point(starts + spans / 2, lengths / 2 + NEAR_MISS)
    which = np.arange(len(segments)).repeat(list(map(len, around)))
    points = np.array(ends)[list(chain.from_iterable(around))]
    offsets = metres[points] - starts[which]
    shares = np.clip((offsets * spans[which]).sum(axis=1) / np.maximum(lengths[which], 1e-12) ** 2, 0, 1)
    gaps = np.linalg.norm(offsets - shares[:, None] * spans[which], axis=1)
    columns = gaps, shares, points, segments[which]
    yield from zip(*(column[gaps <= NEAR_MISS].tolist() for column in columns), strict=True)
