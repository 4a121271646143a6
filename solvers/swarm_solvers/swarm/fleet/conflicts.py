"""Where and when two robots would touch.

A robot is on the map from its departure, and stays at its target for ever. Between two changes of velocity
the square of two robots' distance is a quadratic in time, so nothing is sampled.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, ranges
from swarm_solvers.swarm.fleet.motion import Segments, Traffic, time_of_nearest, time_within

# A team that leaves at one instant has a conflict for every pair, which for 10,000 robots is 50 million.
MOST_CONFLICTS = 50_000
# In seconds and metres. What differs by less differs by rounding.
_ROUNDING = 1e-9
_SAME_VELOCITY = 1e-12


@dataclass(frozen=True, slots=True)
class Conflict:
    """An unbroken time in which two robots' centres are less than two radii apart.

    Attributes:
        robots: their names, in the order of their departures.
        start: when it begins, in seconds from the team's start.
        end: when it ends; infinite if both park there.
        x: where it begins, halfway between the two.
        y: likewise.
        distance: the least distance between their centres.
        closest_time: when they are first that close.
        parked: the name of the one that is parked at its target when it begins, or None if both drive.
    """

    robots: tuple[str, str]
    start: float
    end: float
    x: float
    y: float
    distance: float
    closest_time: float
    parked: str | None


def find_conflicts(traffic: Traffic, departures: Floats, names: Sequence[str]) -> tuple[list[Conflict], bool]:
    """The conflicts, earliest first, and whether these are all.

    Pairs that park together have a limit of their own, so that in a large team they hide no others.
    """
    conflicts = []
    is_complete = True
    for park_together in (False, True):
        found: list[Conflict] = []
        for robot, others in _pairs_that_may_meet(traffic, departures, park_together):
            if len(found) >= MOST_CONFLICTS:
                is_complete = False
                break
            own_segments = traffic.segments(np.array([robot]), departures, parked=True)
            other_segments = traffic.segments(others, departures, parked=True)
            found += _conflicts_between(own_segments, other_segments, traffic.clearance, names)
        conflicts += found
    conflicts.sort(key=lambda conflict: (conflict.start, conflict.robots))
    return conflicts, is_complete


def _pairs_that_may_meet(
    traffic: Traffic, departures: Floats, park_together: bool
) -> Iterator[tuple[int, Ints]]:
    """Each robot, with those that leave after it and either drive while it does or pass where it parks."""
    order = np.argsort(departures, kind="stable")
    for place, robot in enumerate(order.tolist()):
        later = order[place + 1 :]
        last_near = traffic.last_near[later, traffic.spot_of[robot]]
        arrival = departures[robot] + traffic.durations[robot]
        may_meet = (departures[later] <= arrival) | (last_near > -np.inf)
        others = later[may_meet & ((last_near == np.inf) == park_together)]
        if len(others) > 0:
            yield robot, others


def _conflicts_between(
    own: Segments, others: Segments, clearance: float, names: Sequence[str]
) -> list[Conflict]:
    """The conflicts of one robot with some that leave no sooner."""
    own, others = _simultaneous(own, others)
    begin = np.maximum(own.start, others.start)
    duration = np.minimum(own.end, others.end) - begin
    offset = others.at(begin) - own.at(begin)
    velocity = others.velocity - own.velocity
    # Robots side by side would otherwise be nearest at a time that rounding picks.
    velocity[np.abs(velocity) < _SAME_VELOCITY] = 0
    enter, leave = time_within(offset, velocity, duration, clearance)
    nearest = np.clip(time_of_nearest(offset, velocity), 0, duration)
    distance = np.abs(offset + velocity * nearest)

    touching = np.flatnonzero(distance < clearance - _ROUNDING)
    if len(touching) == 0:
        return []
    starts = (begin + enter)[touching]
    ends = (begin + leave)[touching]
    firsts, lasts = _unbroken_runs(others.robot[touching], starts, ends)
    closest = touching[_first_least(distance[touching], firsts)]

    opening = touching[firsts]
    own = own.take(opening)
    others = others.take(opening)
    places = (own.at(starts[firsts]) + others.at(starts[firsts])) / 2
    closest_times = begin + nearest
    conflicts = []
    for number, place in enumerate(places.tolist()):
        pair = (names[own.robot.item(number)], names[others.robot.item(number)])
        conflict = Conflict(
            pair,
            start=starts.item(firsts[number]),
            end=ends.item(lasts[number]),
            x=place.real,
            y=place.imag,
            distance=distance.item(closest[number]),
            closest_time=closest_times.item(closest[number]),
            parked=_parked_one(pair, own.end.item(number), others.end.item(number)),
        )
        conflicts.append(conflict)
    return conflicts


def _simultaneous(own: Segments, others: Segments) -> tuple[Segments, Segments]:
    """Every pair of one robot's segment and another's that share some time, in the order of `others`."""
    firsts = np.searchsorted(own.end, others.start, side="right")
    counts = np.searchsorted(own.start, others.end, side="left") - firsts
    return own.take(ranges(firsts, counts)), others.take(np.repeat(np.arange(len(counts)), counts))


def _unbroken_runs(robots: Ints, starts: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """The first and last place of each run of intervals that are one robot's and join up."""
    is_break = (robots[1:] != robots[:-1]) | (starts[1:] > ends[:-1] + _ROUNDING)
    breaks = np.flatnonzero(is_break)
    return np.append(0, breaks + 1), np.append(breaks, len(robots) - 1)


def _first_least(values: Floats, firsts: Ints) -> Ints:
    """In each run, which begins at one of `firsts`, the first place with the run's least value."""
    least = np.minimum.reduceat(values, firsts)
    lengths = np.diff(firsts, append=len(values))
    places = np.flatnonzero(values <= np.repeat(least, lengths) + _ROUNDING)
    return places[np.searchsorted(places, firsts)]


def _parked_one(pair: tuple[str, str], first_end: float, second_end: float) -> str | None:
    """Which of two robots is parked, given when their segments end."""
    if first_end == math.inf:
        return pair[0]
    if second_end == math.inf:
        return pair[1]
    return None
