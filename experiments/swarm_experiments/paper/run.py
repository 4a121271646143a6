"""Running all studies, and writing their tables and figures."""

import csv
import io
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from swarm_experiments.paper import figures, single_robot, teams
from swarm_experiments.paper.setting import Row
from swarm_gym import Scenario, ScenarioError
from swarm_gym.io.files import write_atomically
from swarm_gym.rendering.drawing import save_figure

_LONGEST_DEADLINE = 1e300


@dataclass(frozen=True)
class Study:
    """A table in which every row has the same keys, and its figure."""

    name: str
    rows: list[Row]
    figure: Figure

    def save(self, folder: Path) -> None:
        """Write NAME.csv, in which a missing value is an empty cell, and NAME.png."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.rows[0])
        writer.writerows(row.values() for row in self.rows)
        write_atomically(folder / f"{self.name}.csv", text.getvalue())
        save_figure(self.figure, folder / f"{self.name}.png")


def run_studies(scenario: Scenario, target: str | None = None, seed: int = 0) -> Iterator[Study]:
    """Each study as it finishes. Those of one robot go to `target`, by default the first."""
    if scenario.deadline > _LONGEST_DEADLINE:
        raise ScenarioError(
            f"deadline: {scenario.deadline:g} is too long to plot; the most is {_LONGEST_DEADLINE:g}"
        )
    if scenario.has_bounds:  # The studies compare exact figures with trials, which follow the estimate.
        edges = [replace(edge, safety_lower=None, safety_upper=None) for edge in scenario.edges]
        scenario = scenario.replace(edges=edges)
    rng = np.random.default_rng(seed)
    goal = scenario.vertices[scenario.model(target).target].id
    alone, trip = scenario.replace(targets=[goal]), f"{scenario.name}, to {goal}"
    yield _study("convergence", single_robot.convergence(alone, rng), figures.convergence, trip)
    yield _study("fulfilment", single_robot.fulfilment(alone, rng), figures.fulfilment, trip)
    yield _study("sensitivity", single_robot.sensitivity(alone, rng), figures.sensitivity, trip)
    cases = teams.solve_cases(scenario)
    yield _study("team_success", teams.team_success(cases), figures.team_success, scenario.name)
    yield _study("team_sizes", teams.team_sizes(cases, rng), figures.team_sizes, scenario.name)


def _study(name: str, rows: list[Row], draw: Callable[[list[Row], str], Figure], subject: str) -> Study:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    table = [{key: _defined(row.get(key)) for key in keys} for row in rows]
    return Study(name, table, draw(table, subject))


def _defined(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else value
