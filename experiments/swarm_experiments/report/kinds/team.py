"""The section of a team: how it splits among the targets."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from swarm_experiments.bench.kinds.team import TeamProblem, robots_by_target, stored_squads
from swarm_experiments.bench.scores import SquadScore
from swarm_experiments.report import plots
from swarm_experiments.report.layout import Cell, Row, Table, marked
from swarm_experiments.report.plots import RoutePanel
from swarm_experiments.report.section import (
    TYPICAL_SEED,
    Exhibit,
    Section,
    register_section,
)


@register_section(TeamProblem)
class TeamSection(Section[TeamProblem]):
    footnote = "A team succeeds if it reaches all targets. Time and violation are its slowest robot's."

    def mission(self) -> str:
        return f"a team of {self.problem.robots:,}, deadline {self.problem.deadline:g}"

    def introduction(self) -> str:
        scenario = self.problem.scenario
        mission = (
            f"A team of {self.problem.robots:,} starts at {scenario.start} and succeeds if it reaches all "
            "targets. Times and violations are those of its slowest robot, "
            f"with a deadline of {scenario.deadline:g}."
        )
        return f"{scenario.description} {mission}" if scenario.description else mission

    def terminal_tables(self) -> list[Table]:
        return [self._by_target()]

    def exhibits(self) -> list[Exhibit]:
        note = f"The robots sent, times each one's chance of arriving, in each algorithm's {TYPICAL_SEED}."
        return [Exhibit("By target", note, self._by_target()), self.curves()]

    def routes(self) -> Figure:
        """The routes of one robot from each squad, on top of each other."""
        problem = self.problem
        optimal = np.sum([part.scorer.optimum.occupation for part in problem.parts], axis=0)
        panels = [RoutePanel.scored("optimal", problem.optimum, problem.scenario, optimal)]
        for run in self.drawn_runs():
            occupation = np.sum([self.occupation(run, squad) for squad in run.parts], axis=0)
            panels.append(RoutePanel.scored(self.run_name(run), run.score, problem.scenario, occupation))
        return plots.one_map_figure(panels)

    def _by_target(self) -> Table:
        rows = [Row("optimal", self._cells(self.problem.scorer.best.squads), "optimal")]
        for summary in self.finished:
            run = summary.typical_run
            rows.append(Row(summary.name, self._cells(stored_squads(run), run.estimated)))
        title = "By target: robots x the success of one, in each policy's median seed"
        return Table(title, ["policy", *self.problem.scenario.targets], rows)

    def _cells(self, squads: Iterable[SquadScore], is_estimated: bool = False) -> list[Cell]:
        by_target = robots_by_target(squads)
        cells = []
        for target in self.problem.scenario.targets:
            sent = by_target[target]
            cells.append(Cell(f"{sent.robots:,} x {marked(f'{sent.success_probability:.4f}', is_estimated)}"))
        return cells
