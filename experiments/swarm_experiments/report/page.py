"""The report: one HTML file that needs no network and no script."""

import base64
import io
import json
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from swarm_experiments.bench.problems import Problem, ScenarioProblem
from swarm_experiments.bench.results import Run, file_name
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report import plots
from swarm_experiments.report.csv_files import write_tables
from swarm_experiments.report.route_pictures import routes_figure
from swarm_experiments.report.summary import SPLIT_NAMES, Summary, robots_by_target, summarise
from swarm_gym.io.files import write_atomically
from swarm_gym.rendering.drawing import save_figure
from swarm_gym.rendering.text import printable


@dataclass(frozen=True)
class _Section:
    problem: Problem
    summaries: Sequence[Summary]
    images: dict[str, str]


def write_report(sweep: Sweep) -> list[Path]:
    """Write report.html, a picture of each scenario's routes and the CSV tables, and return their paths."""
    summaries = {problem.name: summarise(sweep, [problem]) for problem in sweep.problems}
    tables = write_tables(sweep, summaries)
    pictures = _picture_paths(sweep)
    overall = summarise(sweep, sweep.problems) if len(sweep.problems) > 1 else []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables still show such a name in full.
        sections = [
            _Section(problem, own, _images(sweep, problem, own, picture))
            for problem, own, picture in zip(sweep.problems, summaries.values(), pictures, strict=True)
        ]
        overall_image = _svg(plots.intervals_figure(overall)) if overall else None
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("swarm_experiments.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "printable": printable,
        "figure": format,
        "colour": plots.colour,
        "json": json.dumps,
        "by_target": robots_by_target,
    }
    page = templates.get_template("report.html").render(
        sweep=sweep,
        sections=sections,
        splits=SPLIT_NAMES,
        overall=overall,
        overall_image=overall_image,
        versions=_versions(sweep.runs),
    )
    write_atomically(sweep.folder / "report.html", page)
    return [sweep.folder / "report.html", *pictures, *tables]


def _images(sweep: Sweep, problem: Problem, summaries: Sequence[Summary], picture: Path) -> dict[str, str]:
    save_figure(routes_figure(sweep, problem, summaries), picture)
    images = {
        "routes": _data_address("image/png", picture.read_bytes()),
        "intervals": _svg(plots.intervals_figure(summaries)),
        "curves": _svg(plots.curves_figure(problem, summaries)),
    }
    if problem.kind == "family":
        images["maps"] = _svg(plots.maps_figure(summaries))
    if isinstance(problem, ScenarioProblem) and problem.objective == "expected":
        images["frontier"] = _svg(plots.frontier_figure(problem, summaries))
    return images


def _picture_paths(sweep: Sweep) -> list[Path]:
    names = [file_name(problem.name) for problem in sweep.problems]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{place}-{name}" for place, name in enumerate(names, 1)]
    return [sweep.folder / f"routes-{name}.png" for name in names]


def _versions(runs: Sequence[Run]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for run in runs:
        for library, version in run.versions.items():
            found[library].add(version)
    return {library: sorted(versions) for library, versions in found.items()}


def _svg(figure: Figure) -> str:
    buffer = io.BytesIO()
    # Without a fixed salt and date, the same results would give a different file each time.
    with matplotlib.rc_context({"svg.hashsalt": "swarm-gym"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return _data_address("image/svg+xml", buffer.getvalue())


def _data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
