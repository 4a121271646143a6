"""Learned and optimal routes, side by side."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.scoring import Performance
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.summary import Summary
from swarm_gym.rendering.drawing import add_speed_legend, draw_flow, draw_scenario, map_figure
from swarm_gym.rendering.text import printable
from swarm_solvers import Evaluation


def routes_figure(sweep: Sweep, problem: Problem, summaries: Sequence[Summary]) -> Figure:
    """The optimal policy, the rule, then each algorithm's typical run."""
    scenario = problem.scenario.replace(targets=[problem.target])
    panels: list[tuple[str, Evaluation | Performance]] = [
        ("optimal", problem.optimum),
        (RULE, problem.scorer.rule),
    ]
    for run in (summary.typical_run for summary in summaries if summary.runs and summary.algo != RULE):
        name = f"{printable(run.settings.algo)}, seed {run.settings.seed}"
        panels.append((name, problem.scorer.evaluate(sweep.policy(run))))

    columns = 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    width, height = map_figure(scenario, panels=columns)[0].get_size_inches()
    figure = Figure(figsize=(width, rows * min(height, 6)), layout="constrained")
    for place, (name, evaluation) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        figures = f"success {evaluation.success_probability:.4f}, worst time {evaluation.worst_case_time:.5g}"
        draw_scenario(axes, scenario, ids=len(scenario.vertices) <= 15, title=f"{name}\n{figures}")
        axes.title.set_fontsize(6 * columns)
        routes = draw_flow(axes, scenario, evaluation.occupation)
        axes.set_adjustable("box")  # Otherwise each pass of the layout widens the margins.
    add_speed_legend(figure, routes)
    return figure
