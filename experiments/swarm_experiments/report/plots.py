"""Plots of one scenario's runs against what is optimal. The page carries the legend of their colours."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from swarm_experiments.bench.problems import Problem, ScenarioProblem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Checkpoint, Run
from swarm_experiments.bench.scores import NEARLY
from swarm_experiments.report.statistics import interquartile_mean
from swarm_experiments.report.summary import Summary
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.fonts import text_style
from swarm_gym.rendering.text import printable
from swarm_solvers import frontier

_COLOURS = "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #6a3d9a #8c510a #9aa000 #003f5c".split()  # noqa: SIM905
_RULE_COLOUR = "#777777"
_WIDTH = 11.5
_MOST_FAINT_LINES = 20
# Early policies can take a hundred times the deadline, which would flatten all that matters.
_LONGEST_SHOWN = 2.0
_EXACT_GAP = 1e-5
_LEAST_SPAN = 1e-3


def colour(position: int, algo: str) -> str:
    """The colour of the algorithm at this place in the sweep. The rule is always grey."""
    return _RULE_COLOUR if algo == RULE else _COLOURS[position % len(_COLOURS)]


def curves_figure(problem: Problem, summaries: Sequence[Summary]) -> Figure:
    figure = Figure(figsize=(_WIDTH, 6.2), layout="constrained")
    (success, time), (gap, price) = figure.subplots(2, 2, sharex=True)
    deadline, time_price = problem.deadline, problem.time_price

    _draw_curves(success, "Success probability", summaries, lambda point: point.last.success_probability)
    _mark_level(success, problem.scorer.best.success_probability, "optimum")

    _draw_curves(time, "Worst-case expected time", summaries, lambda point: point.last.worst_case_time)
    _mark_level(time, deadline, "deadline")
    _cap(time, _LONGEST_SHOWN * deadline)

    _draw_curves(gap, "Frontier gap", summaries, lambda point: max(point.last.frontier_gap, _EXACT_GAP))
    gap.set_yscale("log")

    if problem.kind == "family":  # Each map has a price of its own.
        _draw_curves(price, "Maps at most 2% late", summaries, lambda point: point.kept)
        price.yaxis.set_major_formatter(PercentFormatter(1))
        price.set_ylim(-0.03, 1.03)
    else:
        _draw_curves(
            price, "Multiplier (success per unit of time)", summaries, lambda point: point.multiplier
        )
    if not price.lines:
        price.text(0.5, 0.25, "No learner reported one.", ha="center", transform=price.transAxes)
    if time_price is not None:
        _mark_level(price, time_price, "dual price")
        _cap(price, 4 * time_price)

    for axes in (gap, price):
        axes.set_xlabel("environment steps")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def frontier_figure(problem: ScenarioProblem, summaries: Sequence[Summary]) -> Figure:
    """Final policies against the best success for each deadline: the whole curve, and near the optimum."""
    exact = frontier(
        problem.scenario, problem.target, tolerance=max(problem.optimum.failure_probability / 200, 1e-7)
    )
    deadline, optimum = problem.scenario.deadline, problem.optimum.success_probability
    # The optimum lies on the frontier, and a robust frontier's chords would pass just below it.
    order = np.argsort(times := np.append(exact.deadlines, deadline))
    times, best = times[order], np.append(exact.success_probabilities, optimum)[order]
    longest = max(3 * deadline, 1e-9)
    figure = Figure(figsize=(_WIDTH, 3.8), layout="constrained")
    whole, near = figure.subplots(1, 2)
    for axes, title in ((whole, "Final policies and the exact frontier"), (near, "Near the optimum")):
        axes.plot([*times, max(times[-1], longest)], [*best, best[-1]], color="black", linewidth=1.2)
        axes.axvline(deadline, color="black", linestyle="--", linewidth=0.8)
        axes.scatter(deadline, optimum, marker="*", s=260, color="gold", edgecolors="black", zorder=2)
        for position, summary in enumerate(summaries):
            for run in summary.runs:
                for score, fill in (
                    (run.final.average, "none"),
                    (run.final.last, colour(position, summary.algo)),
                ):
                    marker = "o" if score.worst_case_time <= longest else ">"
                    point = min(score.worst_case_time, longest), score.success_probability
                    axes.plot(
                        *point,
                        marker,
                        color=colour(position, summary.algo),
                        markerfacecolor=fill,
                        markersize=5.5,
                    )
        _style(axes, title)
        axes.set_xlabel("worst-case expected time")
    whole.set_ylabel("success probability")
    whole.set_xlim(0, 1.03 * longest)
    if deadline > 0:
        reach = max(np.ptp(np.interp([0.85 * deadline, 1.15 * deadline], times, best)), (1 - optimum) / 4)
        reach = max(reach, 1e-6)
        near.set_xlim(0.85 * deadline, 1.15 * deadline)
        near.set_ylim(optimum - reach, optimum + 0.6 * reach)
    return figure


def maps_figure(summaries: Sequence[Summary]) -> Figure:
    """Each map's regret against its violation, for the typical run of each algorithm on a family."""
    figure = Figure(figsize=(_WIDTH, 4.2), layout="constrained")
    panels = dict(zip(("test", "large"), figure.subplots(1, 2), strict=True))
    for split, axes in panels.items():
        axes.axhline(0, color="black", linewidth=0.8)
        axes.axvline(NEARLY, color="black", linestyle="--", linewidth=0.8)
        for position, summary in enumerate(summaries):
            scored = summary.typical_run.splits.get(split) if summary.runs else None
            if scored is None:
                continue
            late, regret = np.array([(each.violation, each.regret) for each in scored.maps.values()]).T
            style = {"color": colour(position, summary.algo), "alpha": 0.6, "markersize": 4.5, "mew": 0}
            beyond = late > _LONGEST_SHOWN - 1
            axes.plot(late[~beyond], regret[~beyond], "o", zorder=2 if summary.algo == RULE else 3, **style)
            axes.plot(np.full(beyond.sum(), _LONGEST_SHOWN - 1), regret[beyond], ">", **style)
        _style(axes, f"{split.capitalize()} maps")
        widest = max(axes.get_xlim()[1], 2 * NEARLY)
        axes.set(xlabel="violation", ylabel="regret", xlim=(-widest / 30, widest))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def intervals_figure(summaries: Sequence[Summary]) -> Figure:
    """Interquartile means with their intervals, and the share of seeds that keep the deadline."""
    figure = Figure(figsize=(_WIDTH, 1.0 + 0.3 * len(summaries)), layout="constrained")
    *panels, shares = figure.subplots(1, 4, sharey=True)
    for axes, name in zip(panels, ("regret", "violation", "frontier_gap"), strict=True):
        axes.axvline(0, color="black", linewidth=0.8)
        for position, summary in enumerate(summaries):
            if value := summary.last.get(name):
                axes.plot(value.mean, position, "o", color=colour(position, summary.algo))
                if value.low is not None:
                    span = [value.low, value.high]
                    axes.plot(
                        span,
                        [position] * 2,
                        color=colour(position, summary.algo),
                        linewidth=6,
                        alpha=0.4,
                        solid_capstyle="butt",
                    )
        _style(axes, name.replace("_", " ").capitalize())
        # Without a least width, the axis would magnify rounding errors.
        axes.set_xlim(min(axes.get_xlim()[0], -_LEAST_SPAN / 20), max(axes.get_xlim()[1], _LEAST_SPAN))
        axes.xaxis.set_major_locator(MaxNLocator(3))
    for position, summary in enumerate(summaries):
        shares.barh(
            position,
            summary.nearly_kept / summary.attempted,
            0.6,
            color=colour(position, summary.algo),
            alpha=0.3,
        )
        shares.barh(position, summary.kept / summary.attempted, 0.6, color=colour(position, summary.algo))
    _style(shares, "Keep deadline (pale: within 2%)")
    shares.set(xlim=(0, 1), ylim=(len(summaries) - 0.5, -0.5))
    for axes in (panels[1], shares):
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    names = [printable(summary.algo) for summary in summaries]
    panels[0].set_yticks(range(len(summaries)), names, **text_style("".join(names)))
    return figure


def _draw_curves(
    axes: Axes, title: str, summaries: Sequence[Summary], figure_of: Callable[[Checkpoint], float | None]
) -> None:
    for position, summary in enumerate(summaries):
        curves = [curve for run in summary.runs if (curve := _curve(run, figure_of)).size]
        if curves and summary.algo == RULE:
            axes.axhline(curves[0][1, -1], color=_RULE_COLOUR, linestyle=":", linewidth=1.6)
            continue
        if len(curves) > 1:
            for curve in curves[:_MOST_FAINT_LINES]:
                axes.plot(*curve, color=colour(position, summary.algo), linewidth=0.6, alpha=0.3)
        if curves:
            # Seeds may report at different steps.
            steps = max(curves, key=np.size)[0]
            mean = interquartile_mean(np.transpose([np.interp(steps, *curve) for curve in curves]))
            axes.plot(
                steps,
                mean,
                color=colour(position, summary.algo),
                linewidth=1.8,
                marker="o",
                markevery=[-1],
                ms=4,
            )
    _style(axes, title)


def _curve(run: Run, figure_of: Callable[[Checkpoint], float | None]) -> Floats:
    points = [(point.step, value) for point in run.checkpoints if (value := figure_of(point)) is not None]
    return np.array(points, dtype=float).T


def _mark_level(axes: Axes, level: float, label: str) -> None:
    axes.axhline(level, color="black", linestyle="--", linewidth=0.9, label=f"{label} {level:.4g}")
    axes.legend(frameon=False, fontsize=9, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _cap(axes: Axes, highest: float) -> None:
    """Cut off the top of the plot, unless that would hide every curve's end."""
    ends = [np.asarray(line.get_ydata())[-1] for line in axes.lines if line.get_linestyle() == "-"]
    if 0 < highest < axes.get_ylim()[1] and min(ends, default=0) < highest:
        axes.set_ylim(0, highest)


def _style(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
