"""How a run compares with the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swarm_experiments.console import print_table, say
from swarm_experiments.play.episode import Episode
from swarm_gym import Scenario
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import sum_by
from swarm_gym.core.tolerances import TIME_TOLERANCE
from swarm_gym.rendering.text import printable
from swarm_solvers import Evaluation
from swarm_solvers.swarm import Plan

_MOST_STOPS_SHOWN = 30
# Two chances that differ by this share are the same but for rounding.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Figures:
    """What one way of driving achieves over many runs."""

    success_probability: float
    expected_time: float
    worst_case_time: float

    @classmethod
    def of(cls, evaluation: Evaluation) -> "Figures":
        evaluation = evaluation.estimate or evaluation  # With bounds on safety, episodes follow the estimate.
        return cls(evaluation.success_probability, evaluation.expected_time, evaluation.worst_case_time)


def route_figures(episode: Episode) -> Figures | None:
    """The figures of a robot that always makes this run's moves; None unless they lead to the target.

    One run is mostly luck, and these are not.
    """
    model, moves = episode.model, np.array(episode.moves, dtype=np.int64)
    if len(moves) == 0 or model.head[moves[-1]] != model.target:
        return None
    alive = np.cumprod(np.append(1.0, model.success[moves]))
    distinct, which = np.unique(moves, return_inverse=True)
    uses, times = sum_by(which, alive[:-1], len(distinct)), model.time[distinct]
    return Figures(
        success_probability=0.0 if episode.outcome == "late" else float(alive[-1]),
        expected_time=float(uses @ times),
        worst_case_time=worst_time(model, distinct, uses),
    )


def compared_figures(episode: Episode, plans: Mapping[str, Plan]) -> dict[str, Figures]:
    """Those of the run's route, if it is whole, and of each plan's one robot."""
    route = route_figures(episode)
    figures = {title: Figures.of(*plan.evaluations.values()) for title, plan in plans.items()}
    return figures if route is None else {"route": route, **figures}


def stops(episode: Episode) -> list[str]:
    """The ids along the route, the last of which a failed robot never reached."""
    vertices = [episode.model.start, *episode.model.head[episode.moves]]
    return [episode.scenario.vertices[vertex].id for vertex in vertices]


def vertex_name(scenario: Scenario, vertex: int) -> str:
    return printable(scenario.vertices[vertex].id)


def print_verdict(episode: Episode, plans: Mapping[str, Plan]) -> None:
    route, figures = stops(episode), compared_figures(episode, plans)
    ending = {
        "arrived": "Arrived at",
        "failed": "Failed on the way to",
        "late": "Ran out of time on the way to",
        "stopped": "Met the step limit at",
        "under way": "Left off at",
    }[episode.outcome]
    say(f"{ending} {route[-1]}, time {episode.elapsed:.4g} of {episode.model.deadline:g}.")
    if episode.moves:
        half = _MOST_STOPS_SHOWN // 2
        shown = route if len(route) <= _MOST_STOPS_SHOWN else [*route[:half], "...", *route[-half:]]
        say(f"Route: {' -> '.join(shown)}")
    say("")
    columns = ["", "success", "expected time"]
    if episode.model.budget:
        columns.append("worst case")
    rows = [[title, *vars(each).values()][: len(columns)] for title, each in figures.items()]
    print_table("Over many runs", columns, rows)
    if "route" in figures:
        _judge(episode, figures["route"], figures["optimal"])
    elif episode.moves:
        chance = episode.model.success[episode.moves].prod()
        say(f"The route stops short. A robot survives all its moves with chance {chance:.4g}.")


def _judge(episode: Episode, route: Figures, optimal: Figures) -> None:
    regret = optimal.success_probability - route.success_probability
    if abs(regret) <= _NEGLIGIBLE * optimal.success_probability:
        say("This route's chance of success equals the optimum.")
    else:
        side = "below" if regret > 0 else "above"
        say(f"This route's chance of success is {abs(regret):.3g} {side} the optimum.")
    if episode.clock is None:
        excess = route.worst_case_time - episode.model.deadline
        time = "worst-case expected time" if episode.model.budget else "expected time"
        if excess > TIME_TOLERANCE * episode.model.deadline:
            say(f"Its {time} breaks the deadline by {excess:.3g}.")
        else:
            say(f"Its {time} keeps the deadline.")
