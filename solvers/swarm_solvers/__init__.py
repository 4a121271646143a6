"""Exact solvers, and an exact evaluator for any policy."""

from swarm_gym.core.old_paths import keep_old_paths
from swarm_solvers.bounded.advice import EdgeGain, edges_to_measure
from swarm_solvers.errors import InfeasibleError, LateArrivalWarning, NumericalError
from swarm_solvers.evaluation.exact import Evaluation, evaluate
from swarm_solvers.expected.frontier import Frontier, frontier
from swarm_solvers.on_time.bounds import on_time_bounds
from swarm_solvers.solution import Solution
from swarm_solvers.solving import solve, solve_model
from swarm_solvers.swarm import (
    Assignment,
    ConvoyPlan,
    DrawnRoute,
    Export,
    Leg,
    Plan,
    Route,
    Simulation,
    Stretch,
    assign,
    deploy,
    export_plan,
    load_plan,
    save_plan,
    simulate,
    smallest_team,
)

__all__ = [
    "Assignment",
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

keep_old_paths(
    __name__,
    {"punctuality": "on_time.bounds", "swarm.routes": "swarm.itineraries", "tradeoff": "expected.frontier"},
)
