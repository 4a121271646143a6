"""A figure for each study."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from swarm_experiments.paper.setting import Row
from swarm_experiments.paper.teams import METHODS, WANTED_SUCCESS
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.text import printable


def convergence(rows: list[Row], subject: str) -> Figure:
    figure, panels = _figure(f"Monte Carlo convergence: {subject}", 2)
    trials, failure = _column(rows, "trials"), _column(rows, "exact_failure")
    with np.errstate(divide="ignore"):
        # The means under the normal approximation, which holds once many trials fail and many succeed.
        theory = {"error": np.sqrt(2 * (1 - failure) / (np.pi * failure * trials)), "kl": 1 / (2 * trials)}
    labels = {"error": "relative error of the failure rate", "kl": "KL divergence"}
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        axes.plot(trials, _column(rows, f"mean_{key}"), "o-", label="mean of repeated runs")
        axes.plot(trials, _column(rows, key), "x", label="one run")
        axes.plot(trials, theory[key], ":", color="grey", label="normal approximation")
        scale = "log" if (_column(rows, f"mean_{key}") > 0).all() else "linear"
        axes.set(xscale="log", yscale=scale, xlabel="trials", ylabel=label)
    panels[0].legend()
    return figure


def fulfilment(rows: list[Row], subject: str) -> Figure:
    figure, (success, time) = _figure(f"Deadline fulfilment: {subject}", 2)
    deadlines = _column(rows, "deadline")
    _exact_and_sampled(success, deadlines, rows)
    success.set(xlabel="deadline")
    time.plot(deadlines, deadlines, ":", color="grey", label="deadline")
    time.plot(deadlines, _column(rows, "exact_worst_case_time"), "k^", label="worst-case mean")
    for key, label in (("time", "all runs"), ("success_time", "successful runs")):
        mean, spread = _column(rows, f"{key}_mean"), _column(rows, f"{key}_std")
        time.errorbar(deadlines, mean, spread, fmt="o-", capsize=4, label=f"{label}, mean ± sd")
    time.set(xlabel="deadline", ylabel="duration")
    time.legend()
    return figure


def sensitivity(rows: list[Row], subject: str) -> Figure:
    figure, (axes,) = _figure(f"Sensitivity to uncertainty: {subject}", 1)
    factors = _column(rows, "factor")
    axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(factors[factors > 0].min())), linscale=0.5)
    _exact_and_sampled(axes, factors, rows)
    axes.set(xlabel="factor of uncertainty")
    return figure


def team_success(rows: list[Row], subject: str) -> Figure:
    figure, panels = _figure(f"Success against team size and deadline: {subject}", len(METHODS))
    rows = [row for row in rows if row["optimal"] is not None]
    deadlines, robots = _column(rows, "deadline"), _column(rows, "robots")
    levels = np.unique(deadlines)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(levels)))
    for axes, method in zip(panels, METHODS, strict=True):
        for level, colour in zip(levels, colours, strict=True):
            chosen = deadlines == level
            axes.plot(robots[chosen], _column(rows, method)[chosen], color=colour, label=f"{level:.4g}")
        axes.axhline(WANTED_SUCCESS, color="grey", linestyle=":")
        axes.set(xscale="log", xlabel="robots", ylim=(-0.02, 1.02), title=f"{method} assignment")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    panels[0].set(ylabel="chance that all targets are covered")
    if rows:
        panels[-1].legend(title="deadline", reverse=True, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def team_sizes(rows: list[Row], subject: str) -> Figure:
    figure, (axes,) = _figure(f"Team needed for {WANTED_SUCCESS:.0%}: {subject}", 1)
    labels = {method: method for method in METHODS} | {"on_time": "on time", "convoy": "on time, in convoys"}
    for (method, label), style in zip(labels.items(), ("o-", "s-", "x--", "^:", "v:"), strict=True):
        axes.plot(_column(rows, "deadline"), _column(rows, f"{method}_robots"), style, label=label)
    sizes = [size for row in rows for method in labels if (size := row.get(f"{method}_robots"))]
    if sizes and max(sizes) > 30 * min(sizes):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlabel="deadline", ylabel="robots")
    axes.legend(title="assignment")
    return figure


def _figure(title: str, panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(2.5 + 4 * panels, 4.2), layout="constrained")
    figure.suptitle(printable(title), **text_style(title))
    all_axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in all_axes:
        axes.grid(alpha=0.25)
    return figure, all_axes


def _exact_and_sampled(axes: Axes, x: Floats, rows: list[Row]) -> None:
    axes.plot(x, _column(rows, "exact_success"), "o-", label="exact")
    axes.plot(x, _column(rows, "sampled_success"), "x", label="sampled")
    axes.set(ylabel="success probability")
    axes.legend()


def _column(rows: list[Row], key: str) -> Floats:
    """A missing value is NaN, which is not drawn."""
    return np.array([row.get(key) for row in rows], dtype=np.float64)
