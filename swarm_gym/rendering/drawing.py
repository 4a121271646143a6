"""Pictures of a scenario and of the routes that a policy takes."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import KEEP_OUT_COLOUR, FloorPlan, speed_zone_colour
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.files import PathLike, write_atomically
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.labels import add_labels
from swarm_gym.rendering.layout import coordinates, has_coordinates
from swarm_gym.rendering.text import printable

SPEED_COLOURS = "plasma"

_MOST_LABELS = 250
_MOST_VERTICES_WITH_ARROWS = 2000
_FAINTEST_FLOW = 0.005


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
    """The graph over its floor plan, with start and targets. Ids are shown where they can fit."""
    points = coordinates(scenario)
    if scenario.floor_plan is not None and has_coordinates(scenario):
        _draw_floor_plan(axes, scenario.floor_plan)
    x, y = points.T
    thinning = min(1.0, 30 / np.sqrt(len(points)))
    lines = list(points[scenario.edge_ends])
    axes.add_collection(LineCollection(lines, colors="#8aa3bd", linewidths=1.1 * thinning, zorder=1))
    axes.scatter(x, y, s=10 * thinning**2, color="#44617f", linewidths=0, zorder=3)
    start, targets = scenario.index(scenario.start), [scenario.index(target) for target in scenario.targets]
    axes.scatter(x[start], y[start], s=110, marker="^", color="#d6338f", edgecolors="white", zorder=5)
    axes.scatter(x[targets], y[targets], s=110, marker="X", color="#1a9850", edgecolors="white", zorder=5)
    if scenario.directed and len(points) <= _MOST_VERTICES_WITH_ARROWS:
        _draw_arrows(axes, scenario, points, thinning)
    show_all = len(points) <= _MOST_LABELS if ids is None else ids
    ends = list(dict.fromkeys([start, *targets]))
    labelled = list(dict.fromkeys([*ends, *range(len(points))])) if show_all else ends
    names = [scenario.vertices[vertex].id for vertex in labelled]
    add_labels(axes, points[labelled], names, marked=len(ends), size=8 if len(labelled) <= 100 else 6)
    title = printable(scenario.name) if title is None else title
    axes.set_title(title, fontsize=11, **text_style(title))
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()


def edge_flows(scenario: Scenario, occupation: Floats) -> tuple[Ints, Floats, Floats]:
    """The edges that a policy uses more than faintly, how often, and how fast from 0 to 1."""
    model, edge_count = scenario.model(), len(scenario.edges)
    moves = np.flatnonzero(occupation)
    uses = np.minimum(occupation[moves], 1e9)  # A loop without risk is used infinitely often.
    flow = sum_by(model.edge[moves], uses, edge_count)
    used = np.flatnonzero(flow > _FAINTEST_FLOW)
    mean_time = sum_by(model.edge[moves], uses * model.time[moves], edge_count)[used] / flow[used]
    edges = [scenario.edges[edge] for edge in used.tolist()]
    t_min, t_max = np.array([(edge.t_min, edge.t_max) for edge in edges]).reshape(-1, 2).T
    speed = np.divide(t_max - mean_time, t_max - t_min, out=np.full(len(used), 0.5), where=t_max > t_min)
    return used, flow[used], speed


def draw_flow(axes: Axes, scenario: Scenario, occupation: Floats) -> LineCollection:
    """Overlay a policy's routes: width is how often an edge is used, colour its speed from 0 to 1.

    `occupation` is the expected number of uses of each move. The result can be given to `colorbar`.
    """
    used, flow, speed = edge_flows(scenario, occupation)
    routes = LineCollection(
        list(coordinates(scenario)[scenario.edge_ends[used]]),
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


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that the path's ending names, PNG if it has none."""
    kind = Path(path).suffix.lstrip(".").lower() or "png"
    if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise ScenarioError(f"{path}: cannot draw a .{kind} file; use .png, .svg, .pdf or .jpg")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    write_atomically(path, buffer.getvalue())


def _draw_arrows(axes: Axes, scenario: Scenario, points: Floats, size: float) -> None:
    """An arrowhead on each edge that has no opposite."""
    arcs = set(map(tuple, scenario.edge_ends.tolist()))
    one_way = np.array([(u, v) for u, v in sorted(arcs) if (v, u) not in arcs], dtype=int).reshape(-1, 2)
    tails, heads = points[one_way[(points[one_way[:, 0]] != points[one_way[:, 1]]).any(axis=1)].T]
    if len(tails):
        headings = (heads - tails) / np.linalg.norm(heads - tails, axis=1, keepdims=True)
        inches: dict[str, Any] = {
            "units": "inches",
            "scale_units": "inches",
            "scale": 11 / size,
            "width": 0.018 * size,
        }
        axes.quiver(
            *((tails + heads) / 2).T,
            *headings.T,
            pivot="middle",
            headwidth=4,
            color="#5f7f9f",
            zorder=1,
            **inches,
        )


def _add_zone_legend(axes: Axes, colours: NDArray[np.uint8]) -> None:
    red, _, blue = colours.transpose(2, 0, 1)
    kinds = [
        ("keep out", KEEP_OUT_COLOUR, (colours == KEEP_OUT_COLOUR).all(axis=2)),
        ("speed limit (deeper is slower)", speed_zone_colour(0.5), (red == 255) & (blue < 255)),
    ]
    if keys := [Patch(color=f"#{bytes(rgb).hex()}", label=name) for name, rgb, where in kinds if where.any()]:
        axes.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=9
        )


def _draw_floor_plan(axes: Axes, plan: FloorPlan) -> None:
    width, height = plan.size
    x, y, yaw = plan.origin
    placement = Affine2D().scale(plan.resolution).rotate(yaw).translate(x, y)
    limits = axes.dataLim.frozen()
    colours = plan.colours()
    _add_zone_legend(axes, colours)
    # Black walls turn grey, so that routes and ids stand out.
    faded = np.where(colours[..., :1] == colours[..., 2:], colours // 2 + 128, colours)
    image = axes.imshow(faded, extent=(0, width, 0, height), zorder=0)
    image.set_transform(placement + axes.transData)
    axes.dataLim.set(limits)  # imshow counted the extent in pixels.
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    axes.update_datalim(plan.corners())
    axes.margins(0.01)
    axes.set_autoscale_on(True)
