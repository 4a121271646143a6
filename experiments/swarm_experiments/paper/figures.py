"""A figure for each study, from its rows and the subject that its title names."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from swarm_experiments.paper.studies import METHODS, WANTED_SUCCESS, Row
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.text import printable

# For each column of teams: its label, and its line's style.
_TEAM_LINES = {
    "random_robots": ("random", "o-"),
    "relaxed_robots": ("relaxed", "s-"),
    "optimal_robots": ("optimal", "x--"),
    "on_time_robots": ("on time", "^:"),
    "convoy_robots": ("on time, in convoys", "v:"),
}
# Teams that differ by more than this factor are drawn on a logarithmic axis.
_WIDEST_LINEAR_RANGE = 30


def convergence(rows: list[Row], subject: str) -> Figure:
    figure, (error_axes, kl_axes) = _figure(f"Monte Carlo convergence: {subject}", 2)
    trials = _column(rows, "trials")
    failure = _column(rows, "exact_failure")
    # The means under the normal approximation, which holds once many trials fail and many succeed.
    with np.errstate(divide="ignore"):
        normal_error = np.sqrt(2 * (1 - failure) / (np.pi * failure * trials))
    normal_kl = 1 / (2 * trials)
    _plot_convergence(error_axes, rows, "error", normal_error, "relative error of the failure rate")
    _plot_convergence(kl_axes, rows, "kl", normal_kl, "KL divergence")
    error_axes.legend()
    return figure


def fulfilment(rows: list[Row], subject: str) -> Figure:
    figure, (success_axes, time_axes) = _figure(f"Deadline fulfilment: {subject}", 2)
    deadlines = _column(rows, "deadline")
    _plot_success(success_axes, deadlines, rows)
    success_axes.set(xlabel="deadline")

    time_axes.plot(deadlines, deadlines, ":", color="grey", label="deadline")
    time_axes.plot(deadlines, _column(rows, "exact_worst_case_time"), "k^", label="worst-case mean")
    for key, label in (("time", "all runs"), ("success_time", "successful runs")):
        mean = _column(rows, f"{key}_mean")
        spread = _column(rows, f"{key}_std")
        time_axes.errorbar(deadlines, mean, spread, fmt="o-", capsize=4, label=f"{label}, mean ± sd")
    time_axes.set(xlabel="deadline", ylabel="duration")
    time_axes.legend()
    return figure


def sensitivity(rows: list[Row], subject: str) -> Figure:
    figure, (axes,) = _figure(f"Sensitivity to uncertainty: {subject}", 1)
    factors = _column(rows, "factor")
    # The axis is logarithmic, but for a linear stretch that takes in the factor 0.
    lowest_decade = 10 ** np.floor(np.log10(factors[factors > 0].min()))
    axes.set_xscale("symlog", linthresh=lowest_decade, linscale=0.5)
    _plot_success(axes, factors, rows)
    axes.set(xlabel="factor of uncertainty")
    return figure


def team_success(rows: list[Row], subject: str) -> Figure:
    figure, panels = _figure(f"Success against team size and deadline: {subject}", len(METHODS))
    feasible = [row for row in rows if row["optimal"] is not None]
    robots = _column(feasible, "robots")
    row_deadlines = _column(feasible, "deadline")
    deadlines = np.unique(row_deadlines)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(deadlines)))
    for axes, method in zip(panels, METHODS, strict=True):
        success = _column(feasible, method)
        for deadline, colour in zip(deadlines, colours, strict=True):
            on_curve = row_deadlines == deadline
            axes.plot(robots[on_curve], success[on_curve], color=colour, label=f"{deadline:.4g}")
        axes.axhline(WANTED_SUCCESS, color="grey", linestyle=":")
        axes.set(xscale="log", xlabel="robots", ylim=(-0.02, 1.02), title=f"{method} assignment")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    panels[0].set(ylabel="chance that all targets are covered")
    if feasible:
        panels[-1].legend(title="deadline", reverse=True, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def team_sizes(rows: list[Row], subject: str) -> Figure:
    figure, (axes,) = _figure(f"Team needed for {WANTED_SUCCESS:.0%}: {subject}", 1)
    for key, (label, style) in _TEAM_LINES.items():
        axes.plot(_column(rows, "deadline"), _column(rows, key), style, label=label)
    sizes = np.concatenate([_column(rows, key) for key in _TEAM_LINES])
    sizes = sizes[~np.isnan(sizes)]
    if len(sizes) > 0 and sizes.max() > _WIDEST_LINEAR_RANGE * sizes.min():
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


def _plot_convergence(axes: Axes, rows: list[Row], key: str, approximation: Floats, label: str) -> None:
    trials = _column(rows, "trials")
    means = _column(rows, f"mean_{key}")
    axes.plot(trials, means, "o-", label="mean of repeated runs")
    axes.plot(trials, _column(rows, key), "x", label="one run")
    axes.plot(trials, approximation, ":", color="grey", label="normal approximation")
    scale = "log" if (means > 0).all() else "linear"
    axes.set(xscale="log", yscale=scale, xlabel="trials", ylabel=label)


def _plot_success(axes: Axes, x: Floats, rows: list[Row]) -> None:
    axes.plot(x, _column(rows, "exact_success"), "o-", label="exact")
    axes.plot(x, _column(rows, "sampled_success"), "x", label="sampled")
    axes.set(ylabel="success probability")
    axes.legend()


def _column(rows: list[Row], key: str) -> Floats:
    """A missing value is NaN, which is not drawn."""
    return np.array([row.get(key) for row in rows], dtype=np.float64)
