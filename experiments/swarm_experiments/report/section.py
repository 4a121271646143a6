"""A problem's section of the report.

`Section` can show any problem, part by part. A kind that has more to say subclasses it in `kinds/`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from matplotlib.figure import Figure

from swarm_experiments.bench.problem import Problem
from swarm_experiments.bench.results import PartScore, Run
from swarm_experiments.plugins import import_plugins
from swarm_experiments.report import plots
from swarm_experiments.report.plots import RoutePanel
from swarm_experiments.report.statistics import Estimate, estimate
from swarm_experiments.report.summary import Results, Summary
from swarm_gym.core.arrays import Floats
from swarm_gym.rendering.text import printable

CsvRow = dict[str, object]
ROUTES_LEGEND = "Width is how often an edge is used, and colour its speed."
TYPICAL_SEED = "seed with the median frontier gap"
_MOST_PICTURED_PARTS = 2

_Problem = TypeVar("_Problem", bound=Problem)


class Cell(NamedTuple):
    """The text of a table's cell, and an interval that the page shows below it."""

    text: str
    interval: str = ""

    @classmethod
    def of(cls, value: Estimate | None, style: str) -> "Cell":
        if value is None:
            return cls("-")
        if value.low is None:
            return cls(format(value.mean, style))
        return cls(format(value.mean, style), f"{value.low:{style}} to {value.high:{style}}")


class Row(NamedTuple):
    """A row of a table. `style` is its class on the page: "optimal", "headline" or none."""

    name: str
    cells: Sequence[Cell]
    style: str = ""


class Table(NamedTuple):
    """A table for the terminal or the page. The first column is that of the rows' names."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Exhibit:
    """A table or a plot under a heading of the page.

    Attributes:
        draw: Makes the plot.
        description: The plot in words, for a reader who cannot see it.
        warnings: Lines that are shown below it.
    """

    title: str
    note: str
    table: Table | None = None
    draw: Callable[[], Figure] | None = None
    description: str = ""
    warnings: Sequence[str] = field(default_factory=list)


class Section(Generic[_Problem]):
    """What the terminal, the page and the CSV files show of one problem, besides the common tables."""

    footnote = "Over several parts, time is in deadlines, and kept is the share of parts at most 2% late."
    curves_title = "Learning curves"
    kept_title = "Parts at most 2% late"
    shows_routes = True  # A problem without a map has none.
    routes_title = "Routes"
    routes_note = f"Each algorithm's {TYPICAL_SEED}. {ROUTES_LEGEND}"

    def __init__(self, results: Results, problem: _Problem) -> None:
        self.results = results
        self.problem = problem
        self.summaries = results.summarise([problem])

    @property
    def finished(self) -> list[Summary]:
        """The summaries that have a run."""
        return [summary for summary in self.summaries if summary.runs]

    def mission(self) -> str:
        """A few words after the problem's name in the terminal."""
        return f"means over {self.problem.subject}"

    def introduction(self) -> str:
        """The paragraph that opens the section of the page."""
        return f"Figures are means over {self.problem.subject}. Each part's times are in its own deadlines."

    def terminal_tables(self) -> list[Table]:
        return [self._regret_by_part()]

    def exhibits(self) -> list[Exhibit]:
        """What the page shows between the common tables and the routes."""
        return [Exhibit("By part", "The regret on each part.", self._regret_by_part()), self.curves()]

    def csv_rows(self) -> dict[str, list[CsvRow]]:
        """Rows for further CSV files, by the files' names."""
        return {}

    def curves(self) -> Exhibit:
        note = (
            "Bold lines are interquartile means, faint ones single seeds, and the dotted one the rule. "
            "Gaps under 0.00001 are drawn at that level."
        )
        return Exhibit(
            self.curves_title,
            note,
            draw=lambda: plots.curves_figure(self.problem, self.summaries, self.kept_title),
            description="Success, time, frontier gap and multiplier during training",
        )

    def routes(self) -> Figure:
        """A row for each algorithm's typical run: its routes on some parts, each beside the optimal ones."""
        runs = [*self.typical_runs(), self.results.heuristic(self.problem)]
        rows = [list(self._beside_the_optimum(run)) for run in runs]
        return plots.route_rows_figure(rows)

    def pictured_parts(self, run: Run) -> list[PartScore]:
        """Of the parts whose tables are stored, those with the largest frontier gaps."""
        stored = [part for part in run.parts if part.table is not None]
        stored.sort(key=lambda part: part.score.frontier_gap, reverse=True)
        return stored[:_MOST_PICTURED_PARTS]

    def typical_runs(self) -> list[Run]:
        """One for each algorithm that learns."""
        return [summary.typical_run for summary in self.finished if not summary.is_heuristic]

    def occupation(self, run: Run, scored: PartScore) -> Floats:
        """How often a run's stored table uses each move of a part."""
        assert scored.table is not None
        table = self.results.table(run, scored.table)
        return self.problem.part_for(scored).scorer.evaluate(table).occupation

    def run_name(self, run: Run) -> str:
        """What a picture calls a run."""
        if run.settings.algo == self.problem.heuristic:
            return run.settings.algo
        return f"{printable(run.settings.algo)}, seed {run.settings.seed}"

    def part_name(self, scored: PartScore) -> str:
        return scored.label

    def _beside_the_optimum(self, run: Run) -> Iterator[RoutePanel]:
        for scored in self.pictured_parts(run):
            part = self.problem.part_for(scored)
            figures = f"success {scored.score.success_probability:.4f}, {scored.score.violation:.1%} late"
            yield RoutePanel(f"{self.run_name(run)}\n{figures}", part.scenario, self.occupation(run, scored))
            optimum = part.scorer.optimum
            title = (
                f"optimal on {printable(self.part_name(scored))}\nsuccess {optimum.success_probability:.4f}"
            )
            yield RoutePanel(title, part.scenario, optimum.occupation)

    def _regret_by_part(self) -> Table:
        labels = [part.label for part in self.results.heuristic(self.problem).parts]
        rows = []
        for summary in self.finished:
            cells = []
            for label in labels:
                parts = [part for run in summary.runs for part in run.parts if part.label == label]
                regret = estimate([[part.score.regret for part in parts]]) if parts else None
                cells.append(Cell.of(regret, "z.4f"))
            rows.append(Row(summary.algo, cells))
        return Table("By part: regret", ["policy", *labels], rows)


_Section = TypeVar("_Section", bound=type[Section[Any]])
_SECTIONS: dict[str, type[Section[Any]]] = {}


def register_section(kind: type[Problem]) -> Callable[[_Section], _Section]:
    """A class decorator that makes the report show a kind of problem with a subclass of `Section`."""

    def register(section: _Section) -> _Section:
        _SECTIONS[kind.kind] = section
        return section

    return register


def make_sections(results: Results) -> list[Section[Any]]:
    """A section for each problem."""
    import_plugins(f"{__package__}.kinds")
    sections = []
    for problem in results.problems.values():
        section_class = _SECTIONS.get(problem.kind, Section)
        sections.append(section_class(results, problem))
    return sections
