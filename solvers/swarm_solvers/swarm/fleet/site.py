"""What an export must know beyond the plan: the edges' shapes in metres, and the robot's size and speed.

A scenario need not state these. What can be checked is checked, and what is assumed is said.
"""

import math
import re
from collections.abc import Collection

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, argument, check_choice, check_number, warn
from swarm_gym.core.frame import METRES_PER_UNIT, Frame
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import TIME_TOLERANCE

# A stated length may fall short of its line by this share through rounding alone.
LENGTH_ROUNDING = 0.01
# A map projection stretches a line by up to this share.
_PROJECTION_ERROR = 0.001
# Lengths on the globe are often measured on a sphere, which errs by up to this share.
_SPHERE_ERROR = 0.006
# No way is shorter than the line between its ends, and no bend makes it 50 times as long.
_PLAUSIBLE_RATIOS = (0.9, 50)
# Between 85 degrees of latitude and the equator.
_METRES_PER_DEGREE = (9_000, 115_000)
# That of the robot which `import` assumes.
_USUAL_RADIUS = 0.22
# Imports before the format swarm-gym/3 recorded their robot only as this line of the description.
_NUMBER = r"\d+(?:\.\d+)?(?:e[+-]\d+)?"
_DESCRIBED_ROBOT = re.compile(
    rf"^Robot: radius (?P<radius>{_NUMBER}) m, {_NUMBER} to (?P<speed>{_NUMBER}) m/s", re.MULTILINE
)


class Site:
    """A scenario as a fleet sees it.

    Attributes:
        scenario: the map and mission.
        radius: the robot's, in metres.
        notes: sentences for the user on how the scenario was read.
    """

    def __init__(self, scenario: Scenario, unit: str | None, radius: float | None) -> None:
        self.scenario = scenario
        self.notes: list[str] = []
        self._described_robot = _DESCRIBED_ROBOT.search(scenario.description or "")
        self._frame = self._choose_frame(unit)
        self.radius = self._choose_radius(radius)
        self._lines: dict[int, Floats] = {}

    def line(self, edge: int) -> Floats:
        """The edge's ends and bends in metres, from `u` to `v`, as [point, 2]. No bend repeats a point."""
        if edge not in self._lines:
            for end in self.scenario.edge_ends[edge]:
                self._position(end)
            points = self._frame.to_metres(self.scenario.edge_line(edge))
            distinct = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
            self._lines[edge] = distinct if len(distinct) > 1 else points[[0, -1]]
        return self._lines[edge]

    def drawn_length(self, edge: int) -> float:
        """The length of the edge's line."""
        return float(np.linalg.norm(np.diff(self.line(edge), axis=0), axis=1).sum())

    def length(self, edge: int) -> float:
        """The edge's stated length, or else that of its line."""
        stated = self.scenario.edges[edge].length
        return self.drawn_length(edge) if stated is None else stated

    def check_lengths(self, edges: Collection[int]) -> None:
        """Refuse coordinates in another unit than the lengths, and warn of edges whose shape is unknown."""
        numbers = np.array(sorted(edges))
        lengths = np.array([self.length(edge) for edge in numbers.tolist()])
        lines = np.array([self.drawn_length(edge) for edge in numbers.tolist()])
        self._check_unit(lengths, lines)

        # A way of a given length stays within an ellipse round its ends, and this is half its width.
        sideways = np.sqrt(np.maximum(lengths**2 - lines**2, 0)) / 2
        is_bent = sideways > self.radius
        if self.scenario.frame is not None:
            error = _SPHERE_ERROR if self._frame.unit == "degrees" else _PROJECTION_ERROR
            is_bent &= lengths > lines * (1 + error)
        if is_bent.any():
            worst = np.where(is_bent, sideways, 0).argmax()
            warn(
                f"{is_bent.sum()} of the {len(edges)} edges in use differ in length from their lines on the "
                f"map. The way {self.describe(numbers[worst])} may run up to {sideways[worst]:.3g} m beside "
                f"the exported line, and the robot's radius is {self.radius:g} m. Check that robots can "
                "drive these lines, or import the map again with its bends, and plan again"
            )

        is_short = lines > lengths * (1 + LENGTH_ROUNDING)
        if is_short.any():
            worst = (lines - lengths).argmax()
            warn(
                f"{is_short.sum()} of the {len(edges)} edges in use differ in length from their lines on the "
                f"map: that {self.describe(numbers[worst])} states {lengths[worst]:.6g} m, and its line has "
                f"{lines[worst]:.6g}. The robots keep the plan's speeds, so the export's times are longer"
            )

    def describe(self, edge: int) -> str:
        """An edge by its ends, for a message."""
        return f"from {self.scenario.edges[edge].u!r} to {self.scenario.edges[edge].v!r}"

    def stated_top_speed(self) -> float | None:
        """The robot's top speed, if the scenario records it."""
        if self.scenario.max_speed is not None:
            return float(self.scenario.max_speed)
        if self._described_robot is not None:
            return float(self._described_robot["speed"])
        return None

    def top_speed(self, given: float | None, needed: float) -> float:
        """The speed of which Nav2's limits are percentages. It must be at least the `needed` one."""
        if given is not None:
            check_number("max_speed", given, positive=True)
            if is_too_slow(given, needed):
                raise ScenarioError(f"max_speed: the routes need {needed:.6g}, which is more than {given:g}")
            return float(given)

        stated = self.stated_top_speed()
        if stated is None:
            highest = max(needed, self._highest_speed_on_map())
            warn(
                f"the scenario does not state the robot's top speed, so the limits are percentages of "
                f"{highest:.6g} m/s, the highest on the map. A faster robot would break every limit: give "
                f"its top speed as {argument('max_speed')}"
            )
            return highest
        if is_too_slow(stated, needed):
            raise ScenarioError(
                f"plan: the routes need {needed:.6g} m/s, but the scenario's robot does at most {stated:g}; "
                f"if yours is faster, give its top speed as {argument('max_speed')}"
            )
        return stated

    def _choose_frame(self, unit: str | None) -> Frame:
        frame = self.scenario.frame
        if unit is not None:
            check_choice("unit", unit, [*METRES_PER_UNIT, "degrees"])
            if frame is not None and frame.unit != unit:
                raise ScenarioError(f"unit: the scenario states that its coordinates are in {frame.unit}")

        if frame is None and unit is None:
            self.notes.append(
                f"The scenario states no unit, so x and y are taken as metres; "
                f"{argument('unit')} changes that."
            )
            return Frame("m")
        if frame is None:
            start = self._position(self.scenario.index(self.scenario.start))
            frame = Frame(unit, origin=start if unit == "degrees" else None)  # type: ignore[arg-type]
        if frame != Frame("m"):
            self.notes.append(_describe_frame(frame))
        return frame

    def _choose_radius(self, given: float | None) -> float:
        if given is not None:
            check_number("radius", given, positive=True)
            return float(given)
        stated = self.scenario.robot_radius
        if stated is None and self._described_robot is not None:
            stated = float(self._described_robot["radius"])
        if stated is not None and stated > 0:
            return float(stated)
        self.notes.append(
            f"The scenario gives the robot no size, so its radius is taken as {_USUAL_RADIUS} m; "
            f"{argument('radius')} changes that."
        )
        return _USUAL_RADIUS

    def _position(self, index: int) -> tuple[float, float]:
        vertex = self.scenario.vertices[index]
        if vertex.x is None or vertex.y is None:
            raise ScenarioError(
                f"plan: the vertex {vertex.id!r} has no coordinates, so no robot could be told where it is; "
                "give the scenario's vertices x and y, and plan again"
            )
        return vertex.x, vertex.y

    def _check_unit(self, lengths: Floats, lines: Floats) -> None:
        if not lengths.any() and not lines.any():
            return
        is_drawn = lines > 0
        ratio = float(np.median(lengths[is_drawn] / lines[is_drawn])) if is_drawn.any() else math.inf
        least, most = _PLAUSIBLE_RATIOS
        if least <= ratio <= most:
            return
        remedy = "correct the scenario's coordinates, lengths or frame, and plan again"
        unit = _unit_with(ratio)
        if unit is not None and self.scenario.frame is None and self._frame == Frame("m"):
            remedy = f"if they are in {unit}, give {argument('unit', unit)}; otherwise {remedy}"
        raise ScenarioError(
            f"plan: its edges are {lengths.sum():.6g} m long in all, but {lines.sum():.6g} by their "
            f"coordinates, so these are not metres in a map's frame; {remedy}"
        )

    def _highest_speed_on_map(self) -> float:
        highest = 0.0
        placed = {vertex.id for vertex in self.scenario.vertices if vertex.x is not None}
        for number, edge in enumerate(self.scenario.edges):
            if edge.t_min > 0 and edge.u in placed and edge.v in placed:
                highest = max(highest, self.length(number) / edge.t_min)
        return highest


def is_too_slow(top_speed: float, needed: float) -> bool:
    """Whether a robot cannot reach the needed speed, beyond rounding."""
    return top_speed * (1 + TIME_TOLERANCE) < needed


def _unit_with(ratio: float) -> str | None:
    """The unit that would explain lengths of `ratio` times their lines. Bends may have doubled that."""
    if _METRES_PER_DEGREE[0] <= ratio <= 2 * _METRES_PER_DEGREE[1]:
        return "degrees"
    fitting = [unit for unit, metres in METRES_PER_UNIT.items() if 0.95 * metres <= ratio <= 2 * metres]
    return max(fitting, key=METRES_PER_UNIT.__getitem__, default=None)


def _describe_frame(frame: Frame) -> str:
    if frame.origin is None:
        steps = frame.unit if frame.scale is None else f"steps of {frame.scale:.8g} {frame.unit}"
        return f"Positions are in metres, from the scenario's coordinates in {steps}."
    x, y = frame.origin
    if frame.unit == "degrees":
        return f"Positions are metres east (x) and north (y) of longitude {x:.10g}, latitude {y:.10g}."
    return f"Positions are metres from the point {x:.10g}, {y:.10g} of the scenario's coordinates."
