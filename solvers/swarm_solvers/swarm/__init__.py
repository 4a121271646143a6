"""Swarms: assigning robots to targets, planning their deployment, and simulating the plan."""

from swarm_solvers.swarm.assignment import Assignment, assign, smallest_team
from swarm_solvers.swarm.convoy.plan import ConvoyPlan, Stretch
from swarm_solvers.swarm.deployment import deploy
from swarm_solvers.swarm.fixed.plan import Plan
from swarm_solvers.swarm.fleet.conflicts import Conflict
from swarm_solvers.swarm.fleet.drawing import DrawnRoute
from swarm_solvers.swarm.fleet.exporting import Export, export_plan
from swarm_solvers.swarm.itineraries import Leg, Route
from swarm_solvers.swarm.outcomes import Simulation
from swarm_solvers.swarm.plan_file import load_plan, save_plan
from swarm_solvers.swarm.simulation import simulate
from swarm_solvers.swarm.team_plan import TeamPlan

__all__ = [
    "Assignment",
    "Conflict",
    "ConvoyPlan",
    "DrawnRoute",
    "Export",
    "Leg",
    "Plan",
    "Route",
    "Simulation",
    "Stretch",
    "TeamPlan",
    "assign",
    "deploy",
    "export_plan",
    "load_plan",
    "save_plan",
    "simulate",
    "smallest_team",
]
