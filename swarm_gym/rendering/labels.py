"""Vertex labels that never overlap."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation

from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.text import printable

# The sides of its vertex on which a label may sit, best first.
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
# In points: half the width of a vertex's dot and of a target's marker, and the space round a label.
_DOT, _MARKER, _PADDING = 1.5, 5.0, 0.5


def add_labels(axes: Axes, points: Floats, names: Sequence[str], *, marked: int, size: float) -> None:
    """Label points, of which the first `marked` have large markers. Later labels give way to earlier."""
    labels = [
        axes.annotate(
            text, point, (0, 0), textcoords="offset points", ha="center", va="center",
            fontsize=size, zorder=6, in_layout=False, **text_style(text),
        )
        for text, point in zip(map(printable, names), points, strict=True)
    ]  # fmt: skip
    axes.add_artist(_Placement(labels, points, np.where(np.arange(len(points)) < marked, _MARKER, _DOT)))


class _Placement(Artist):
    """Moves or hides the labels just before they are drawn, since only then is the picture's scale known."""

    def __init__(self, labels: list[Annotation], points: Floats, radii: Floats) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._labels, self._points, self._radii = labels, points, radii

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        scale = float(np.asarray(renderer.points_to_pixels(1.0)))
        centres = self.axes.transData.transform(self._points) / scale
        low, high = self.axes.figure.bbox.get_points() / scale
        dots = np.hstack([centres, np.column_stack([self._radii, self._radii])])
        taken = dots[self._radii == _MARKER]  # Each box is its centre, half its width and half its height.
        for label, centre, radius in zip(self._labels, centres, self._radii, strict=True):
            label.set_visible(True)
            half = np.array(label.get_window_extent(renderer).size) / scale / 2 + _PADDING
            places = centre + _SIDES * (half + radius + _PADDING)
            is_inside = ((places - half >= low) & (places + half <= high)).all(axis=1)
            free = np.flatnonzero(is_inside & (_overlaps(places, half, taken) == 0))
            label.set_visible(bool(len(free)))
            if len(free):
                place = places[free[_overlaps(places[free], half, dots).argmin()]]
                label.xyann = tuple(place - centre)
                taken = np.vstack([taken, [*place, *half]])


def _overlaps(places: Floats, half: Floats, boxes: Floats) -> Floats:
    """How many of the boxes a label would touch at each place."""
    return np.asarray((np.abs(places[:, None] - boxes[:, :2]) < half + boxes[:, 2:]).all(axis=2).sum(axis=1))
