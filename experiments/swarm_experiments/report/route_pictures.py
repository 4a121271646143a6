"""Learned and optimal routes, side by side."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from swarm_experiments.bench.family_scorer import solved_map
from swarm_experiments.bench.problems import Problem, ScenarioProblem, TeamProblem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.results import Run, map_file, squad_file
from swarm_experiments.bench.scores import Score, worst_maps
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.summary import Summary
from swarm_gym import Scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.drawing import add_speed_legend, draw_flow, draw_scenario, map_figure
from swarm_gym.rendering.text import printable

_MOST_LABELLED_VERTICES = 15
_TALLEST_PANEL = 6  # Inches.
_FAMILY_PANEL = 3.6


class _Panel(NamedTuple):
    title: str
    scenario: Scenario
    occupation: Floats


def routes_figure(sweep: Sweep, problem: Problem, summaries: Sequence[Summary]) -> Figure:
    """The optimum, the rule, then each algorithm's typical run. For a family, each run's worst maps."""
    runs = [summary.typical_run for summary in summaries if summary.runs and summary.algo != RULE]
    if isinstance(problem, ScenarioProblem | TeamProblem):
        runs.insert(0, sweep.rule(problem))
        if isinstance(problem, TeamProblem):
            panels = list(_of_team(sweep, problem, runs))
        else:
            panels = list(_of_scenario(sweep, problem, runs))
        columns = 2 if len(panels) in (2, 4) else 3
        width, height = map_figure(problem.scenario, panels=columns)[0].get_size_inches()
        font_size = 6 * columns
    else:
        panels = list(_of_family(sweep, problem.name, [*runs, sweep.rule(problem)]))
        columns, font_size = len(panels) // (len(runs) + 1), 10
        width, height = columns * _FAMILY_PANEL, _FAMILY_PANEL
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(width, rows * min(height, _TALLEST_PANEL)), layout="constrained")
    for place, (title, scenario, occupation) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        draw_scenario(axes, scenario, ids=len(scenario.vertices) <= _MOST_LABELLED_VERTICES, title=title)
        axes.title.set_fontsize(font_size)
        routes = draw_flow(axes, scenario, occupation)
        axes.set_adjustable("box")  # Otherwise each pass of the layout widens the margins.
    add_speed_legend(figure, routes)
    return figure


def _of_scenario(sweep: Sweep, problem: ScenarioProblem, runs: Sequence[Run]) -> Iterator[_Panel]:
    scenario, scorer = problem.scenario.replace(targets=[problem.target]), problem.scorer
    yield _Panel(_title("optimal", problem.optimum), scenario, scorer.optimum.occupation)
    for run in runs:
        yield _Panel(_title(_name(run), run.score), scenario, scorer.evaluate(sweep.policy(run)).occupation)


def _of_team(sweep: Sweep, problem: TeamProblem, runs: Sequence[Run]) -> Iterator[_Panel]:
    """The routes of one robot from each squad, on top of each other."""
    scorers = problem.scorer.scorers
    uses = [scorer.optimum.occupation for scorer in scorers.values()]
    yield _Panel(_title("optimal", problem.optimum), problem.scenario, np.sum(uses, axis=0))
    for run in runs:
        uses = [
            scorers[squad.target].evaluate(sweep.policy(run, squad_file(place))).occupation
            for place, squad in enumerate(run.squads)
        ]
        yield _Panel(_title(_name(run), run.score), problem.scenario, np.sum(uses, axis=0))


def _of_family(sweep: Sweep, family: str, runs: Sequence[Run]) -> Iterator[_Panel]:
    for run in runs:
        tested = run.splits["test"]
        for seed in worst_maps(tested):
            (scenario, scorer), own = solved_map(family, seed), tested.maps[seed]
            figures = f"success {own.success_probability:.4f}, {own.violation:.1%} late"
            uses = scorer.evaluate(sweep.policy(run, map_file(seed))).occupation
            yield _Panel(f"{_name(run)}\n{figures}", scenario, uses)
            best = f"optimal on {scenario.name}\nsuccess {scorer.best.success_probability:.4f}"
            yield _Panel(best, scenario, scorer.optimum.occupation)


def _name(run: Run) -> str:
    settings = run.settings
    return RULE if settings.algo == RULE else f"{printable(settings.algo)}, seed {settings.seed}"


def _title(name: str, score: Score) -> str:
    return f"{name}\nsuccess {score.success_probability:.4f}, worst time {score.worst_case_time:.5g}"
