"""Pictures of robots on their map."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.scenario import Scenario
from swarm_gym.rendering.drawing import draw_scenario, map_figure
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.layout import coordinates, edge_lines
from swarm_gym.rendering.snapshot import Snapshot

_DPI = 80
_BLOCK = 16  # Video codecs want sides that are multiples of this.
_HEADER_PIXELS = 44
_MOVING = "#1f6feb"
_ARRIVED = "#1a9850"
_FAILED = "#d73027"
# These two are shares of the picture's width.
_MARGIN = 0.02
_INNER_WIDTH = 0.96


class Painter:
    """Draws the map once, and the robots over a copy of it for each frame."""

    def __init__(self, scenario: Scenario) -> None:
        figure, (axes,) = map_figure(scenario)
        width, height = np.ceil(figure.get_size_inches() * _DPI / _BLOCK) * _BLOCK
        figure.set_dpi(_DPI)
        figure.set_size_inches((width + 0.01) / _DPI, (height + 0.01) / _DPI)  # Matplotlib rounds down.
        figure.set_layout_engine("none")
        header = _HEADER_PIXELS / height
        axes.set_position((_MARGIN, _MARGIN, _INNER_WIDTH, 0.97 - header))
        draw_scenario(axes, scenario, title="")
        bar_corner = (_MARGIN, 1 - header)
        bar_height = 7 / height
        figure.add_artist(Rectangle(bar_corner, _INNER_WIDTH, bar_height, color="#e3e8ee"))
        self._canvas = FigureCanvasAgg(figure)
        self._canvas.draw()  # type: ignore[no-untyped-call]
        self._map = self._canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
        axes.set_autoscale_on(False)  # The robots must keep to the scale of that picture.

        self._points = coordinates(scenario)
        self._lines = edge_lines(scenario, self._points)
        self._trails = LineCollection([], linewidths=3.5, capstyle="round", alpha=0.7)
        axes.add_collection(self._trails, autolim=False)
        self._goals = axes.scatter([], [], s=420, facecolors="none", edgecolors=_ARRIVED, linewidths=2)
        self._wrecks = axes.scatter([], [], marker="x", color=_FAILED, linewidths=3)
        self._robots = axes.scatter([], [], edgecolors="white", linewidths=1.5)
        self._clock = Rectangle(bar_corner, _INNER_WIDTH, bar_height)
        figure.add_artist(self._clock)
        self._headline = figure.text(_MARGIN, 1 - 26 / height, "", fontsize=13)

    def paint(self, snapshot: Snapshot) -> NDArray[np.uint8]:
        """An array [row, column, RGB]. Robots in one place share a marker, which grows with their number."""
        self._place_robots(snapshot)
        time = snapshot.elapsed.max()
        deadline = snapshot.scenario.deadline
        share_used = time / max(time, deadline) if time > 0 else 0.0
        self._clock.set_width(_INNER_WIDTH * share_used)
        self._clock.set_color(_FAILED if time > deadline else _MOVING)
        headline = snapshot.headline()
        self._headline.set(text=headline, **text_style(headline))
        self._canvas.restore_region(self._map)  # type: ignore[no-untyped-call]
        for artist in (self._trails, self._goals, self._wrecks, self._robots, self._clock, self._headline):
            self._canvas.figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def _place_robots(self, snapshot: Snapshot) -> None:
        points = self._points
        failed = snapshot.failed
        self._goals.set_offsets(points[np.unique(snapshot.targets)])

        moves = np.unique(snapshot.moves[~failed & (snapshot.moves >= 0)])
        fatal, wreck_counts = np.unique(snapshot.moves[failed], return_counts=True)
        trails = self._ways(snapshot.scenario, moves)
        broken_trails = [_first_half(way) for way in self._ways(snapshot.scenario, fatal)]
        midway = np.array([trail[-1] for trail in broken_trails]).reshape(-1, 2)
        self._trails.set_segments([*trails, *broken_trails])
        self._trails.set_color([_MOVING] * len(moves) + [_FAILED] * len(fatal))
        self._wrecks.set_offsets(midway)
        self._wrecks.set_sizes(_marker_areas(wreck_counts))

        places = np.column_stack([snapshot.vertices, snapshot.arrived])[~failed]
        groups, sizes = np.unique(places, axis=0, return_counts=True)
        vertices, have_arrived = groups.T
        self._robots.set_offsets(points[vertices])
        self._robots.set_sizes(_marker_areas(sizes))
        self._robots.set_facecolor([_ARRIVED if arrived else _MOVING for arrived in have_arrived])

    def _ways(self, scenario: Scenario, moves: Ints) -> list[Floats]:
        """The line of each move, from its tail."""
        model = scenario.model()
        ways = []
        for edge, tail in zip(model.edge[moves], model.tail[moves], strict=True):
            is_forwards = scenario.edge_ends[edge, 0] == tail
            ways.append(self._lines[edge] if is_forwards else np.flipud(self._lines[edge]))
        return ways


def _first_half(line: Floats) -> Floats:
    """A line [point, 2] up to half its length."""
    stretches = np.linalg.norm(np.diff(line, axis=0), axis=1)
    distances = np.append(0.0, np.cumsum(stretches))
    half = distances[-1] / 2
    middle = [np.interp(half, distances, values) for values in line.T]
    return np.vstack([line[distances <= half], middle])


def _marker_areas(counts: NDArray[np.intp]) -> Floats:
    return np.asarray(150 * (1 + np.log2(counts) / 2))
