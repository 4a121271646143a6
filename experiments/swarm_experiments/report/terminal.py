"""A sweep's results as tables for the terminal."""

from typing import NamedTuple

from swarm_experiments.bench.problems import Problem, ScenarioProblem, TeamProblem
from swarm_experiments.bench.progress import NEVER_ARRIVES, RULE, almost_never_arrives
from swarm_experiments.bench.results import Run
from swarm_experiments.bench.scores import FamilyScore, Score, TeamScore
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.statistics import Estimate
from swarm_experiments.report.summary import SPLIT_NAMES, Summary, robots_by_target, summarise

_COLUMNS = ["policy", "success", "time", "regret", "violation", "gap", "kept", "gain"]


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def news_of(run: Run) -> str:
    """What to say when a run ends."""
    score = run.score
    news = f"regret {score.regret:.4f}, violation {score.violation:.1%}"
    if isinstance(score, FamilyScore):
        news += f", {score.kept:.0%} of the test maps kept"
    if almost_never_arrives(score):
        news += f", {NEVER_ARRIVES}"
    if run.overspent:
        news += f", overspent ({run.steps_taken:,} steps of {run.settings.steps:,})"
    return news


def tables(sweep: Sweep, problem: Problem) -> tuple[list[Table], list[str]]:
    """A problem's tables, and the remarks to print below them."""
    optimum, summaries = problem.optimum, summarise(sweep, [problem])
    best = ["optimal", f"{optimum.success_probability:.4f}", f"{optimum.worst_case_time:.5g}"]
    found = [Table(_title(problem), _COLUMNS, [best, *map(_row, summaries)])]
    finished = [summary for summary in summaries if summary.runs]
    if problem.kind == "family":
        title = "By split: mean regret (share of maps kept), and the regret on the worst tenth of test maps"
        found.append(Table(title, ["policy", *SPLIT_NAMES, "worst tenth"], [*map(_split_row, finished)]))
    if isinstance(problem, TeamProblem):
        teams = [("optimal", optimum), *((summary.algo, summary.typical_run.score) for summary in finished)]
        title = "By target: robots x the success of one, in each policy's median seed"
        found.append(
            Table(title, ["policy", *problem.scenario.targets], [_team_row(*each) for each in teams])
        )
    return found, [_remark(summary) for summary in summaries if summary.algo != RULE or summary.remarks]


def footnotes(sweep: Sweep) -> list[str]:
    kinds = {problem.kind for problem in sweep.problems}
    notes = [
        "time: worst-case mean; gap: frontier gap; kept: seeds that arrive and are at most 2% late;",
        f"gain: share of the way from {RULE}, which learns nothing, to the optimum.",
    ]
    if "family" in kinds:
        notes.append("On a family, time is in deadlines, and kept is the share of maps at most 2% late.")
    if "team" in kinds:
        notes.append("A team succeeds if it reaches all targets. Time and violation are its slowest robot's.")
    if len(sweep.jobs) > len(sweep.problems) * len(sweep.algos):
        notes.append("Figures are interquartile means over the seeds.")
    if sweep.failures:
        notes.append(
            f"{len(sweep.failures)} of {len(sweep.jobs)} runs failed. The same command tries them again."
        )
    return notes


def _title(problem: Problem) -> str:
    if isinstance(problem, ScenarioProblem):
        mission = f"to {problem.target}, deadline {problem.deadline:g}"
    elif isinstance(problem, TeamProblem):
        mission = f"a team of {problem.robots:,}, deadline {problem.deadline:g}"
    else:
        mission = "means over the test maps"
    on_time = ", counting only arrivals on time" if problem.objective == "on-time" else ""
    return f"{problem.name}: {mission}{on_time}"


def _row(summary: Summary) -> list[str]:
    if not summary.runs:
        return [summary.algo, "failed"]
    styles = {
        "success_probability": ".4f",
        "worst_case_time": ".5g",
        "regret": "z.4f",
        "violation": ".2%",
        "frontier_gap": ".4f",
    }
    means = [_mean(summary.last[name], style) for name, style in styles.items()]
    return [summary.algo, *means, summary.out_of_all(summary.nearly_kept), _mean(summary.gain, "z.0%")]


def _split_row(summary: Summary) -> list[str]:
    cells = [
        f"{_mean(regret, 'z.4f')} ({_mean(summary.by_split[f'{split}_kept'], '.0%')})"
        if (regret := summary.by_split.get(f"{split}_regret"))
        else "-"
        for split in SPLIT_NAMES
    ]
    return [summary.algo, *cells, _mean(summary.by_split["test_worst_tenth_regret"], "z.4f")]


def _team_row(name: str, score: Score) -> list[str]:
    assert isinstance(score, TeamScore)
    return [name, *(f"{robots:,} x {success:.4f}" for robots, success in robots_by_target(score).values())]


def _remark(summary: Summary) -> str:
    parts = summary.remarks
    if (steps := summary.training["steps_taken"]) is not None:
        seen = " and ".join(summary.observations_used)
        parts.append(f"{steps.mean:,.0f} steps" + (f" observing {seen}" if seen else ""))
    parts.append(f"near the optimum: {len(summary.steps_of_those_near)} of {summary.attempted}")
    return f"{summary.algo}: {'; '.join(parts)}"


def _mean(value: Estimate | None, style: str) -> str:
    return "-" if value is None else format(value.mean, style)
