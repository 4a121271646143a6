"""The built-in learners by name. Their modules load on demand, since most need torch."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from swarm_baselines.tasks.single import Learner
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.errors import suggestion
from swarm_gym.core.model import Model
from swarm_gym.core.shortest_paths import quickest_route


class Plan(Protocol):
    @property
    def policy(self) -> Policy: ...
    @property
    def time_price(self) -> float | None: ...


class Planner(Protocol):
    """Solves a model exactly, as `swarm_solvers.solve_model` does."""

    def __call__(self, model: Model, /, *, objective: str = ..., ticks: int | None = ...) -> Plan: ...


@dataclass(frozen=True)
class Algorithm:
    """An entry of `ALGORITHMS`.

    Attributes:
        summary: What it does, in a line.
        steps: The default length of a run, which `steps_on` may lengthen.
        location: Its learner, as "module:function" within this package.
        needs_planner: Whether `load_learner` must be given a planner.
        tasks: What it can train on: "scenario", "family" or "team".
    """

    summary: str
    steps: int
    location: str
    needs_planner: bool = False
    tasks: tuple[str, ...] = ("scenario",)

    def steps_on(self, model: Model) -> int:
        """The default length of a run: longer for a deep learner if the route is long.

        Args:
            model: The map and its target.
        """
        if not self.location.startswith("deep."):
            return self.steps
        crossings = _LEAST_CROSSINGS * len(quickest_route(model))
        return max(self.steps, min(crossings, _MOST_DEEP_STEPS))


_DEEP_STEPS = 2_000_000
# Only failures teach about risk, and their number follows that of the episodes rather than the steps.
_LEAST_CROSSINGS = 50_000
_MOST_DEEP_STEPS = 8_000_000  # About a minute on one core.
_TABULAR_STEPS = 2_000_000

ALGORITHMS: Mapping[str, Algorithm] = {
    "shortest-route": Algorithm(
        "The quickest route at one pace: a rule that learns nothing",
        1,
        "shortest_route:shortest_route",
        tasks=("scenario", "family", "team"),
    ),
    "ppo": Algorithm("PPO that ignores the deadline: the control", _DEEP_STEPS, "deep.learners:ppo"),
    "ppo-lag": Algorithm("PPO with a Lagrange multiplier", _DEEP_STEPS, "deep.learners:ppo_lag"),
    "pid-lag": Algorithm(
        "PPO with a PID-controlled multiplier",
        _DEEP_STEPS,
        "deep.learners:pid_lag",
        tasks=("scenario", "family"),
    ),
    "crpo": Algorithm("Raises reward or lowers cost, by turns", _DEEP_STEPS, "deep.learners:crpo"),
    "focops": Algorithm("Projects onto the best nearby policy", _DEEP_STEPS, "deep.learners:focops"),
    "p3o": Algorithm("PPO with an exact penalty", _DEEP_STEPS, "deep.learners:p3o"),
    "cpo": Algorithm("The best safe step in a trust region", _DEEP_STEPS, "deep.learners:cpo"),
    "sac-lag": Algorithm(
        "Off-policy soft actor-critic with a multiplier", _DEEP_STEPS, "deep.learners:sac_lag"
    ),
    "robust-lag": Algorithm(
        "A Lagrangian against an adversary estimated from visits", _DEEP_STEPS, "deep.learners:robust_lag"
    ),
    "graph-lag": Algorithm(
        "Message passing over the whole map, with a multiplier for each map",
        30_000_000,
        "deep.graph.learner:graph_lag",
        tasks=("scenario", "family"),
    ),
    "mappo-lag": Algorithm(
        "Multi-agent PPO with a central critic and a multiplier for each target",
        3_000_000,
        "deep.team.learner:mappo_lag",
        tasks=("team",),
    ),
    "primal-dual": Algorithm(
        "Tabular regularised primal-dual policy gradient", _TABULAR_STEPS, "tabular.primal_dual:primal_dual"
    ),
    "model-based": Algorithm(
        "Estimates the model and plans on the estimate",
        _TABULAR_STEPS,
        "tabular.model_based:model_based",
        needs_planner=True,
    ),
}


def load_learner(name: str, planner: Planner | None = None) -> Learner:
    """A built-in learner.

    Args:
        name: A key of `ALGORITHMS`.
        planner: A solver such as `swarm_solvers.solve_model`. Only "model-based" uses it, on its estimate.

    Returns:
        A function that trains on a `Task` and returns its policy. Its keyword arguments are its settings.

    Raises:
        ScenarioError: If the name is unknown, or the learner needs a planner and has none.

    Example:
        >>> from swarm_baselines import Task
        >>> load_learner("shortest-route")(Task("two-routes", steps=1))
        <Policy: 4 observations, 2 actions>
    """
    if name not in ALGORITHMS:
        advice = suggestion(name, ALGORITHMS) or f"; the built-in ones are {', '.join(ALGORITHMS)}"
        raise ScenarioError(f"unknown algorithm {name!r}{advice}")
    algorithm = ALGORITHMS[name]
    if algorithm.needs_planner and planner is None:
        raise ScenarioError(f"{name} needs a planner, such as swarm_solvers.solve_model")
    learner: Learner = pkgutil.resolve_name(f"{__package__}.{algorithm.location}")
    return partial(learner, planner=planner) if algorithm.needs_planner else learner  # type: ignore[call-arg]
