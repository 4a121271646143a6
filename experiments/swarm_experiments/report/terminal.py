"""A sweep's results as tables for the terminal."""

from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.progress import RULE
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.statistics import Estimate
from swarm_experiments.report.summary import Summary, summarise, with_rule

COLUMNS = ["policy", "success", "time", "regret", "violation", "gap", "kept", "gain"]


def table(sweep: Sweep, problem: Problem) -> tuple[str, list[list[str]], list[str]]:
    """A problem's title, its rows under `COLUMNS`, and the remarks to print below them."""
    optimum, summaries = problem.optimum, with_rule(summarise(sweep, [problem]), [problem])
    title = f"{problem.name}: to {problem.target}, deadline {problem.scenario.deadline:g}"
    if problem.scorer.objective == "on-time":
        title += ", counting only arrivals on time"
    best = ["optimal", f"{optimum.success_probability:.4f}", f"{optimum.worst_case_time:.5g}"]
    remarks = [_remark(summary) for summary in summaries if summary.algo != RULE or summary.remarks]
    return title, [best, *map(_row, summaries)], remarks


def footnotes(sweep: Sweep) -> list[str]:
    notes = [
        "time: worst-case mean; gap: frontier gap; kept: seeds that arrive and are at most 2% late;",
        f"gain: share of the way from {RULE}, which learns nothing, to the optimum.",
    ]
    if len(sweep.jobs) > len(sweep.problems) * len(sweep.algos):
        notes.append("Figures are interquartile means over the seeds.")
    if sweep.failures:
        notes.append(
            f"{len(sweep.failures)} of {len(sweep.jobs)} runs failed. The same command tries them again."
        )
    return notes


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
    return [
        summary.algo,
        *means,
        f"{summary.nearly_kept} of {summary.attempted}",
        _mean(summary.gain, "z.0%"),
    ]


def _remark(summary: Summary) -> str:
    parts = summary.remarks
    if (steps := summary.training["steps_taken"]) is not None:
        seen = " and ".join(summary.observations_used)
        parts.append(f"{steps.mean:,.0f} steps" + (f" observing {seen}" if seen else ""))
    parts.append(f"near the optimum: {len(summary.steps_of_those_near)} of {summary.attempted}")
    return f"{summary.algo}: {'; '.join(parts)}"


def _mean(value: Estimate | None, style: str) -> str:
    return "-" if value is None else format(value.mean, style)
