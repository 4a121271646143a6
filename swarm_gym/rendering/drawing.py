"""Pictures of a scenario and of the routes that a policy takes."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import KEEP_OUT_COLOUR, FloorPlan, speed_zone_colour
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.files import PathLike, write_atomically
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.layout import coordinates, edge_lines, has_coordinates
from swarm_gym.rendering.text import printable

SPEED_COLOURS = "plasma"
LOSS_COLOURS = LinearSegmentedColormap.from_list("losses", ["#fdd49e", "#ef6548", "#7f0000"])

_MOST_LABELS = 250
_MOST_VERTICES_WITH_ARROWS = 2000
_FAINTEST_FLOW = 0.005
_FAINTEST_LOSS = 0.01  # As a share of the largest.

# The sides of its vertex on which a label may sit, best first.
_LABEL_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
# These three are in points.
_DOT_RADIUS = 1.5
_MARKER_RADIUS = 5.0
_LABEL_PADDING = 0.5


def map_figure(scenario: Scenario, panels: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with panels in the map's proportions. It needs no display and leaves pyplot's state alone."""
    points = coordinates(scenario)
    if scenario.floor_plan is not None:
        points = np.vstack([points, scenario.floor_plan.corners()])
    width, height = np.ptp(points, axis=0) + 1e-9
    panel_width = 10 if panels == 1 else 6.5
    panel_height = float(np.clip(panel_width * height / width, 2.5, 11)) + 0.9
    figure = Figure(figsize=(panel_width * panels, panel_height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def draw_scenario(
    axes: Axes, scenario: Scenario, *, ids: bool | None = None, title: str | None = None
) -> None:
    """Draw the graph over its floor plan, with start and targets.

    Args:
        axes: Where to draw.
        scenario: The map.
        ids: Whether to label every vertex that has room, and not only start and targets. By default small
            maps are labelled.
        title: By default the scenario's name.
    """
    points = coordinates(scenario)
    if scenario.floor_plan is not None and has_coordinates(scenario):
        _draw_floor_plan(axes, scenario.floor_plan)

    thinning = min(1.0, 30 / np.sqrt(len(points)))
    lines = edge_lines(scenario, points)
    axes.add_collection(LineCollection(lines, colors="#8aa3bd", linewidths=1.1 * thinning, zorder=1))
    x, y = points.T
    axes.scatter(x, y, s=10 * thinning**2, color="#44617f", linewidths=0, zorder=3)
    start = scenario.index(scenario.start)
    targets = [scenario.index(target) for target in scenario.targets]
    axes.scatter(x[start], y[start], s=110, marker="^", color="#d6338f", edgecolors="white", zorder=5)
    axes.scatter(x[targets], y[targets], s=110, marker="X", color="#1a9850", edgecolors="white", zorder=5)
    if scenario.directed and len(points) <= _MOST_VERTICES_WITH_ARROWS:
        _draw_arrows(axes, scenario, points, thinning)

    marked = list(dict.fromkeys([start, *targets]))
    label_all = len(points) <= _MOST_LABELS if ids is None else ids
    labelled = list(dict.fromkeys([*marked, *range(len(points))])) if label_all else marked
    names = [scenario.vertices[vertex].id for vertex in labelled]
    _add_labels(axes, points[labelled], names, marked=len(marked))

    title = printable(scenario.name) if title is None else title
    axes.set_title(title, fontsize=11, **text_style(title))
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()


def edge_flows(scenario: Scenario, occupation: Floats) -> tuple[Ints, Floats, Floats]:
    """The edges that a policy uses more than faintly, how often, and how fast from 0 to 1."""
    model = scenario.model()
    edge_count = len(scenario.edges)
    moves = np.flatnonzero(occupation)
    uses = np.minimum(occupation[moves], 1e9)  # A loop without risk is used infinitely often.
    flow = sum_by(model.edge[moves], uses, edge_count)
    used = np.flatnonzero(flow > _FAINTEST_FLOW)
    mean_time = sum_by(model.edge[moves], uses * model.time[moves], edge_count)[used] / flow[used]
    edges = [scenario.edges[edge] for edge in used.tolist()]
    t_min = np.array([edge.t_min for edge in edges], dtype=float)
    t_max = np.array([edge.t_max for edge in edges], dtype=float)
    # An edge with one travel time is neither fast nor slow.
    speed = np.divide(t_max - mean_time, t_max - t_min, out=np.full(len(used), 0.5), where=t_max > t_min)
    return used, flow[used], speed


def draw_flow(axes: Axes, scenario: Scenario, occupation: Floats) -> LineCollection:
    """Overlay a policy's routes: width is how often an edge is used, colour its speed from 0 to 1.

    `occupation` is the expected number of uses of each move. The result can be given to `colorbar`.
    """
    used, flow, speed = edge_flows(scenario, occupation)
    routes = LineCollection(
        edge_lines(scenario, coordinates(scenario), used),
        array=speed,
        cmap=SPEED_COLOURS,
        norm=Normalize(0, 1),
        linewidths=0.6 + 5.5 * np.minimum(flow, 1),
        capstyle="round",
        zorder=2,
    )
    axes.add_collection(routes)
    return routes


def add_speed_legend(figure: Figure, routes: LineCollection) -> None:
    """Explain the colours of `draw_flow`, beside all panels."""
    legend = figure.colorbar(routes, ax=figure.axes, shrink=0.6, aspect=25, pad=0.01)
    legend.set_ticks([0, 1], labels=["slowest", "fastest"])


def edge_losses(scenario: Scenario, move_losses: Floats) -> tuple[Ints, Floats]:
    """The edges on which a policy loses more than faintly, with their losses, the largest last."""
    losses = sum_by(scenario.model().edge, move_losses, len(scenario.edges))
    edges = np.argsort(losses, kind="stable")
    edges = edges[losses[edges] > _FAINTEST_LOSS * losses.max()]
    return edges, losses[edges]


def draw_losses(axes: Axes, scenario: Scenario, move_losses: Floats, named: Sequence[str]) -> LineCollection:
    """Overlay where a policy loses success, and number the `named` vertices from 1.

    Width and colour are an edge's loss as a share of the largest.
    """
    points = coordinates(scenario)
    edges, losses = edge_losses(scenario, move_losses)
    shares = losses / losses.max(initial=0.0)
    lines = LineCollection(
        edge_lines(scenario, points, edges),
        array=shares,
        cmap=LOSS_COLOURS,
        norm=Normalize(0, 1),
        linewidths=1.5 + 5 * shares,
        capstyle="round",
        zorder=2,
    )
    axes.add_collection(lines)
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "#1c2733", "edgecolor": "white"}
    for rank, vertex in enumerate(named, 1):
        x, y = points[scenario.index(vertex)]
        axes.text(x, y, str(rank), color="white", fontsize=8, ha="center", va="center", bbox=disc, zorder=7)
    return lines


def add_loss_legend(figure: Figure, lines: LineCollection) -> None:
    """Explain the colours of `draw_losses`, beside all panels."""
    legend = figure.colorbar(lines, ax=figure.axes, shrink=min(0.6, 3 / figure.get_figheight()), pad=0.01)
    legend.set_ticks([0, 1], labels=["no loss", "the map's\nlargest"])


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that the path's ending names, PNG if it has none.

    Raises:
        ScenarioError: If the format is unknown, or the file cannot be written.
    """
    suffix = Path(path).suffix
    kind = suffix.removeprefix(".").lower() if suffix else "png"
    if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise ScenarioError(f"{path}: cannot draw a .{kind} file; use .png, .svg, .pdf or .jpg")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    write_atomically(path, buffer.getvalue())


def _draw_arrows(axes: Axes, scenario: Scenario, points: Floats, size: float) -> None:
    """An arrowhead on each edge that has no opposite."""
    arcs = {(tail, head) for tail, head in scenario.edge_ends.tolist()}
    ends = scenario.edge_ends.tolist()
    one_way = np.flatnonzero([(head, tail) not in arcs for tail, head in ends])
    lines = edge_lines(scenario, points, one_way)
    # An arrow sits on the middle stretch of its edge.
    tails = np.array([line[len(line) // 2 - 1] for line in lines]).reshape(-1, 2)
    heads = np.array([line[len(line) // 2] for line in lines]).reshape(-1, 2)
    has_heading = (tails != heads).any(axis=1)
    if not has_heading.any():
        return
    tails = tails[has_heading]
    heads = heads[has_heading]
    middles = (tails + heads) / 2
    headings = (heads - tails) / np.linalg.norm(heads - tails, axis=1, keepdims=True)
    axes.quiver(
        *middles.T,
        *headings.T,
        pivot="middle",
        headwidth=4,
        color="#5f7f9f",
        zorder=1,
        units="inches",
        scale_units="inches",
        scale=11 / size,
        width=0.018 * size,
    )


def _add_zone_legend(axes: Axes, colours: NDArray[np.uint8]) -> None:
    """A key for each kind of zone that the floor plan's pixels [row, column, RGB] show."""
    red = colours[..., 0]
    blue = colours[..., 2]
    keys = []
    if (colours == KEEP_OUT_COLOUR).all(axis=2).any():
        keys.append(_zone_key("keep out", KEEP_OUT_COLOUR))
    if ((red == 255) & (blue < 255)).any():
        keys.append(_zone_key("speed limit (deeper is slower)", speed_zone_colour(0.5)))
    if keys:
        axes.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9
        )


def _zone_key(label: str, rgb: Sequence[int]) -> Patch:
    return Patch(color=f"#{bytes(rgb).hex()}", label=label)


def _draw_floor_plan(axes: Axes, plan: FloorPlan) -> None:
    width, height = plan.size
    x, y, yaw = plan.origin
    placement = Affine2D().scale(plan.resolution).rotate(yaw).translate(x, y)
    limits = axes.dataLim.frozen()
    colours = plan.colours()
    _add_zone_legend(axes, colours)
    # Black walls turn grey, so that routes and ids stand out.
    is_grey = colours[..., 0] == colours[..., 2]
    faded = np.where(is_grey[..., None], colours // 2 + 128, colours)
    image = axes.imshow(faded, extent=(0, width, 0, height), zorder=0)
    image.set_transform(placement + axes.transData)
    axes.dataLim.set(limits)  # imshow counted the extent in pixels.
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    axes.update_datalim(plan.corners())
    axes.margins(0.01)
    axes.set_autoscale_on(True)


def _add_labels(axes: Axes, points: Floats, names: Sequence[str], *, marked: int) -> None:
    """Label points, of which the first `marked` have large markers. Later labels give way to earlier."""
    font_size = 8 if len(names) <= 100 else 6
    labels = []
    for name, point in zip(names, points, strict=True):
        text = printable(name)
        label = axes.annotate(
            text,
            point,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=font_size,
            zorder=6,
            in_layout=False,
            **text_style(text),
        )
        labels.append(label)
    axes.add_artist(_LabelPlacement(labels, points, marked))


class _LabelPlacement(Artist):
    """Moves or hides the labels just before they are drawn, since only then is the picture's scale known.

    It measures in points. A box is a row of its centre, half its width and half its height.
    """

    def __init__(self, labels: list[Annotation], points: Floats, marked: int) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._labels = labels
        self._points = points
        self._is_marked = np.arange(len(points)) < marked

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        pixels_per_point = float(np.asarray(renderer.points_to_pixels(1.0)))
        centres = self.axes.transData.transform(self._points) / pixels_per_point
        lower_left, upper_right = self.axes.figure.bbox.get_points() / pixels_per_point
        radii = np.where(self._is_marked, _MARKER_RADIUS, _DOT_RADIUS)
        dots = np.column_stack([centres, radii, radii])
        # A label may cover a dot if it must, but never a marker or another label.
        taken = dots[self._is_marked]
        for label, centre, radius in zip(self._labels, centres, radii, strict=True):
            label.set_visible(True)  # A hidden label has no size.
            size = np.array(label.get_window_extent(renderer).size) / pixels_per_point
            half = size / 2 + _LABEL_PADDING
            places = centre + _LABEL_SIDES * (half + radius + _LABEL_PADDING)
            is_inside = ((places - half >= lower_left) & (places + half <= upper_right)).all(axis=1)
            free_places = places[is_inside & (_overlaps(places, half, taken) == 0)]
            if len(free_places) == 0:
                label.set_visible(False)
                continue
            place = free_places[_overlaps(free_places, half, dots).argmin()]
            label.xyann = tuple(place - centre)
            taken = np.vstack([taken, [*place, *half]])


def _overlaps(places: Floats, half: Floats, boxes: Floats) -> Ints:
    """How many of the boxes a label would touch at each place."""
    distances = np.abs(places[:, None] - boxes[:, :2])
    touches = (distances < half + boxes[:, 2:]).all(axis=2)
    return np.asarray(touches.sum(axis=1))
