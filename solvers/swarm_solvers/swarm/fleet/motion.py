"""Robots that move in straight lines at steady speeds, and when they are near a point.

A point or a velocity in the plane is a complex number, x + iy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints, ranges

Points = NDArray[np.complex128]


class Motion(NamedTuple):
    """Where a robot is at each of some rising times, from 0 at its departure. It parks at the last point."""

    times: tuple[float, ...]
    points: tuple[complex, ...]


class Segments(NamedTuple):
    """Stretches of time in which a robot keeps its velocity. A parked robot's has no end."""

    robot: Ints
    start: Floats
    end: Floats
    origin: Points
    velocity: Points

    def take(self, places: Ints) -> "Segments":
        """The segments at these places."""
        return Segments._make(column[places] for column in self)

    def at(self, time: Floats) -> Points:
        """Where each segment's robot is at the time given for it."""
        return self.origin + self.velocity * (time - self.start)


class Traffic:
    """The motions of a team, for robots that must keep a distance between their centres.

    Attributes:
        clearance: that distance.
        durations: [robot], the time from departure to arrival.
        mean_speeds: [robot], over that time.
        spots: [spot], the distinct points at which robots park.
        spot_of: [robot], where it parks.
        last_near: [robot, spot], how long after its departure it is last within the clearance of the spot.
            This is infinite if it parks that near, and minus infinity if it never comes that near.
    """

    def __init__(self, motions: Sequence[Motion], clearance: float) -> None:
        self.clearance = clearance
        self.durations = np.array([motion.times[-1] for motion in motions])
        lengths = np.array([np.abs(np.diff(motion.points)).sum() for motion in motions])
        self.mean_speeds = np.divide(lengths, self.durations, out=np.zeros(len(motions)), where=lengths > 0)
        ends = np.array([motion.points[-1] for motion in motions], dtype=complex)
        self.spots, self.spot_of = np.unique(ends, return_inverse=True)

        each = [_segments_of(robot, motion) for robot, motion in enumerate(motions)]
        self._segments = Segments._make(np.concatenate(column) for column in zip(*each, strict=True))
        self._counts = np.array([len(motion.times) for motion in motions])
        self._firsts = np.cumsum(self._counts) - self._counts
        self.last_near = np.column_stack([self._last_near(spot) for spot in self.spots])

    def segments(self, robots: Ints, departures: Floats, *, parked: bool) -> Segments:
        """The segments of some robots, in order, on the team's clock. `departures` is for the whole team."""
        counts = self._counts[robots] if parked else self._counts[robots] - 1
        segments = self._segments.take(ranges(self._firsts[robots], counts))
        wait = departures[segments.robot]
        return segments._replace(start=segments.start + wait, end=segments.end + wait)

    def _last_near(self, spot: complex) -> Floats:
        segments = self._segments
        durations = segments.end - segments.start
        enter, leave = time_within(segments.origin - spot, segments.velocity, durations, self.clearance)
        last = np.where(enter <= leave, segments.start + leave, -np.inf)
        return np.maximum.reduceat(last, self._firsts)


def time_within(offset: Points, velocity: Points, duration: Floats, distance: float) -> tuple[Floats, Floats]:
    """The first and last t from 0 to `duration` at which |offset + velocity * t| is below `distance`.

    If there is none, the first is above the last.
    """
    nearest = time_of_nearest(offset, velocity)
    miss = np.abs(offset + velocity * nearest)
    with np.errstate(divide="ignore", invalid="ignore"):
        half = np.sqrt(distance**2 - miss**2) / np.abs(velocity)
    half = np.where(miss < distance, half, -np.inf)
    return np.maximum(nearest - half, 0.0), np.minimum(nearest + half, duration)


def time_of_nearest(offset: Points, velocity: Points) -> Floats:
    """The t, of either sign, at which |offset + velocity * t| is least; 0 if it never changes."""
    squared_speed = np.abs(velocity) ** 2
    approach = -(offset * velocity.conj()).real
    times = np.zeros(len(offset))
    np.divide(approach, squared_speed, out=times, where=squared_speed > 0)
    return times


def _segments_of(robot: int, motion: Motion) -> Segments:
    times = np.array(motion.times, dtype=float)
    points = np.array(motion.points, dtype=complex)
    velocities = np.diff(points) / np.diff(times)
    return Segments(
        robot=np.full(len(times), robot),
        start=times,
        end=np.append(times[1:], np.inf),
        origin=points,
        velocity=np.append(velocities, 0),
    )
