"""Swarms: assigning robots to targets, planning their deployment, and simulating the plan."""

from swarm_solvers.swarm.assignment import Assignment, assign, smallest_team
from swarm_solvers.swarm.deployment import deploy
from swarm_solvers.swarm.itineraries import Leg, Route
from swarm_solvers.swarm.plan import Plan
from swarm_solvers.swarm.plan_file import load_plan, save_plan
from swarm_solvers.swarm.simulation import Simulation, simulate

__all__ = [
    "Assignment",
    "Leg",
    "Plan",
    "Route",
    "Simulation",
    "assign",
    "deploy",
    "load_plan",
    "save_plan",
    "simulate",
    "smallest_team",
]
