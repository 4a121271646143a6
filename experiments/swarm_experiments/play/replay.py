"""One offline web page that replays sampled episodes of one or more plans side by side."""

import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from swarm_experiments.play.geometry import page_map
from swarm_experiments.play.runs import sample_episodes
from swarm_gym import ScenarioError
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_gym.rendering.drawing import SPEED_COLOURS, edge_flows
from swarm_gym.rendering.text import printable
from swarm_solvers.swarm import ConvoyPlan, Plan

# A browser slows down past this.
_MOST_RUNS = 20_000
_RUNS_BY_DEFAULT = 2_000
_EPISODES_BY_DEFAULT = 20


def episode_count(robots: int, wanted: int | None) -> int:
    """By default twenty, and fewer for a large team."""
    count = wanted or min(max(_RUNS_BY_DEFAULT // robots, 1), _EPISODES_BY_DEFAULT)
    if robots * count > _MOST_RUNS:
        raise ScenarioError(
            f"--robots times --episodes is {robots * count:,}, but a page holds at most {_MOST_RUNS:,} runs"
        )
    return count


def replay_page(plans: Mapping[str, Plan | ConvoyPlan], episodes: int, seed: int) -> str:
    """The page's HTML. The plans share a scenario and a team, and their robots meet the same luck."""
    first = next(iter(plans.values()))
    scenario = first.scenario
    seeds = np.random.default_rng(seed).integers(2**63, size=(episodes, first.team_size)).tolist()
    panels: list[dict[str, Any]] = [
        {
            "title": title,
            "figures": _figures(plan),
            "flow": _flow(plan),
            "episodes": sample_episodes(plan, seeds),
        }
        for title, plan in plans.items()
    ]
    used = {move for panel in panels for team in panel["episodes"] for run in team for move in run["moves"]}
    model = scenario.model()
    columns = model.edge, model.tail, model.head, model.time
    data = {
        "deadline": float(scenario.deadline),
        "map": page_map(scenario),
        "moves": {move: [column.item(move) for column in columns] for move in used},
        "panels": panels,
    }
    folder = files(__package__) / "page"
    page, style, *scripts = (
        (folder / name).read_text(encoding="utf-8")
        for name in ("replay.html", "replay.css", "timeline.js", "map.js", "replay.js")
    )
    template: jinja2.Template = jinja2.Template(page, autoescape=True, trim_blocks=True)
    return template.render(
        name=printable(scenario.name),
        summary=_summary(first),
        speed_colours=", ".join(map(_colour, np.linspace(0, 1, 7))),
        style=style,
        scripts=scripts,
        data=data,
    )


def _flow(plan: Plan | ConvoyPlan) -> list[tuple[int, float, str]]:
    """Each edge in use, its uses by the average robot, and the colour of their speed."""
    if isinstance(plan, ConvoyPlan):
        uses = [plan.occupation]
    else:
        uses = [count * plan.evaluations[target].occupation for target, count in plan.robots.items()]
    # However large the team, the route of a single robot shows.
    edges, flows, speeds = edge_flows(plan.scenario, np.sum(uses, axis=0))
    shares = (flows / plan.team_size).tolist()
    return list(zip(edges.tolist(), shares, map(_colour, speeds), strict=True))


def _figures(plan: Plan | ConvoyPlan) -> list[tuple[str, str, bool]]:
    """Exact figures: a label, a value, and whether that breaks the deadline."""
    figures = [("success", f"{plan.estimated_success_probability:.4f}", False)]
    if plan.scenario.has_bounds:  # The episodes follow the estimate.
        figures.append(("guaranteed", f"{plan.success_probability:.4f}", False))
    elif 0 < plan.failure_probability < 0.001:
        figures.append(("failure", f"{plan.failure_probability:.3g}", False))
    if isinstance(plan, ConvoyPlan):
        return figures
    each = plan.evaluations.values()
    times = {"expected time": max(evaluation.expected_time for evaluation in each)}
    if plan.scenario.model().budget > 0:
        times["worst case"] = max(evaluation.worst_case_time for evaluation in each)
    if plan.team_size == 1:
        times["mean arrival"] = next(iter(each)).success_time_mean
    for label, time in times.items():
        value = "-" if math.isnan(time) else f"{time:.4g}"
        breaks = time > plan.scenario.deadline * (1 + POLICY_TOLERANCE)
        figures.append((label if len(each) == 1 else f"{label}, slowest target", value, breaks))
    return figures


def _summary(plan: Plan | ConvoyPlan) -> str:
    team = "One robot" if plan.team_size == 1 else f"{plan.team_size:,} robots"
    goal = next(iter(plan.robots)) if len(plan.robots) == 1 else f"{len(plan.robots)} targets"
    rule = "on average" if plan.objective == "expected" else "at the latest"
    return printable(f"{team} from {plan.scenario.start} to {goal}, in {plan.scenario.deadline:g} {rule}")


def _colour(speed: float) -> str:
    return to_hex(colormaps[SPEED_COLOURS](float(speed)))
