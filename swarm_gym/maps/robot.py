"""A robot's profile, which turns lengths into travel times and risks."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.safety import Power
from swarm_gym.maps.network import Link

# The expected number of failures on an open route across the whole map, at cruising speed.
_FAILURES_ACROSS_MAP = 0.13
_LEAST_SPEED = 1e-9


@dataclass(frozen=True, kw_only=True)
class Robot:
    """A round robot, in metres and seconds.

    At speed v and distance c from the nearest obstacle, it fails at a rate per metre of
    `failure_rate * v**2 * (1 + 3 * (radius / c)**2)`.

    Attributes:
        radius: In metres. A floor plan's free space shrinks by this.
        min_speed: In m/s; it gives each edge's `t_max`. By default, a third of `max_speed`.
        max_speed: In m/s; it gives each edge's `t_min`, with any speed limit.
        failure_rate: Failures a metre at 1 m/s in open space. By default, chosen to suit the map's size.

    Raises:
        ScenarioError: A number is out of range, or `min_speed` is above `max_speed`.
    """

    radius: float = 0.22
    min_speed: float | None = None
    max_speed: float = 1.5
    failure_rate: float | None = None

    def __post_init__(self) -> None:
        check_number("radius", self.radius, least=0)
        check_number("max_speed", self.max_speed, least=_LEAST_SPEED)
        if self.min_speed is not None:
            check_number("min_speed", self.min_speed, least=_LEAST_SPEED)
            if self.min_speed > self.max_speed:
                raise ScenarioError(f"min_speed ({self.min_speed:g}) is above max_speed ({self.max_speed:g})")
        if self.failure_rate is not None:
            check_number("failure_rate", self.failure_rate, least=0)


def slowest_speed(robot: Robot) -> float:
    """The robot's `min_speed`, or its default."""
    return robot.max_speed / 3 if robot.min_speed is None else robot.min_speed


def narrowness(robot: Robot, clearance: Floats) -> Floats:
    """The factor on the failure rate: 1 in open space, and 4 where the robot only just fits."""
    return np.asarray(1 + 3 * np.minimum(robot.radius / clearance, 1) ** 2)


def driven_length(robot: Robot, link: Link) -> float:
    """A link's length; if it has only times, how far the robot gets in them."""
    if link.length is not None:
        return link.length
    if link.t_min:
        return link.t_min * robot.max_speed
    if link.t_max:
        return link.t_max * slowest_speed(robot)
    return 0.0


def time_range(robot: Robot, link: Link) -> tuple[float, float]:
    """A link's `t_min` and `t_max`. Times that the map states win over the robot's."""
    length = driven_length(robot, link)
    t_min = link.t_min
    if t_min is None:
        top_speed = min(robot.max_speed, link.speed_limit) if link.speed_limit else robot.max_speed
        t_min = length / top_speed
    if link.t_max is not None:
        return min(t_min, link.t_max), link.t_max
    return t_min, max(t_min, length / slowest_speed(robot))


@lru_cache(maxsize=4096)  # A grid has a few kinds of edge, each by the thousand.
def power_safety(length: float, failure_rate: float) -> Power:
    """S(t) = exp(-failure_rate * length * (length / t)**2), so cutting a link in two changes nothing."""
    return Power(length * math.sqrt(failure_rate * length), 2.0)


def failure_rate_for(robot: Robot, map_length: float) -> float:
    """A round rate at which crossing a map of this length is neither safe nor hopeless."""
    cruising_speed_squared = slowest_speed(robot) * robot.max_speed
    rate = _FAILURES_ACROSS_MAP / map_length / cruising_speed_squared
    return float(f"{rate:.1g}")
