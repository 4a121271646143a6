"""Exact solvers, and an exact evaluator for any policy.

Each name is imported when it is first used, so that a program pays only for the solvers that it runs.
"""

import importlib
from typing import TYPE_CHECKING

from swarm_gym.core.old_paths import keep_old_paths
from swarm_solvers._moved import MOVED

if TYPE_CHECKING:
    from swarm_solvers.advice import EdgeGain, edges_to_measure
    from swarm_solvers.errors import InfeasibleError, LateArrivalWarning, NumericalError
    from swarm_solvers.evaluation.exact import Evaluation, evaluate
    from swarm_solvers.evaluation.values import Values
    from swarm_solvers.on_time.bounds import on_time_bounds
    from swarm_solvers.solution import Solution
    from swarm_solvers.solving import solve, solve_model
    from swarm_solvers.swarm import (
        Assignment,
        Conflict,
        ConvoyPlan,
        DrawnRoute,
        Export,
        Leg,
        Plan,
        Route,
        Simulation,
        Stretch,
        TeamPlan,
        assign,
        deploy,
        export_plan,
        load_plan,
        save_plan,
        simulate,
        smallest_team,
    )
    from swarm_solvers.tradeoff import Frontier, frontier

__all__ = [
    "Assignment",
    "Conflict",
    "ConvoyPlan",
    "DrawnRoute",
    "EdgeGain",
    "Evaluation",
    "Export",
    "Frontier",
    "InfeasibleError",
    "LateArrivalWarning",
    "Leg",
    "NumericalError",
    "Plan",
    "Route",
    "Simulation",
    "Solution",
    "Stretch",
    "TeamPlan",
    "Values",
    "assign",
    "deploy",
    "edges_to_measure",
    "evaluate",
    "export_plan",
    "frontier",
    "load_plan",
    "on_time_bounds",
    "save_plan",
    "simulate",
    "smallest_team",
    "solve",
    "solve_model",
]

# Where each name is defined. The rest of `__all__` is in `swarm`.
_MODULE_OF = dict.fromkeys(__all__, "swarm") | {
    "EdgeGain": "advice",
    "edges_to_measure": "advice",
    "InfeasibleError": "errors",
    "LateArrivalWarning": "errors",
    "NumericalError": "errors",
    "Evaluation": "evaluation.exact",
    "Values": "evaluation.values",
    "evaluate": "evaluation.exact",
    "on_time_bounds": "on_time.bounds",
    "Solution": "solution",
    "solve": "solving",
    "solve_model": "solving",
    "Frontier": "tradeoff",
    "frontier": "tradeoff",
}
_PUBLIC_SUBPACKAGES = ("cmdp", "evaluation", "swarm")

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC_SUBPACKAGES:
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
        globals()[name] = getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PUBLIC_SUBPACKAGES})


keep_old_paths(__name__, MOVED)
