"""Robots cross a graph against a deadline, and speed makes them likelier to fail.

Importing this package registers its Gymnasium environments.
"""

from swarm_gym.envs.registration import register_environments
from swarm_gym.errors import ScenarioError, ScenarioWarning
from swarm_gym.graphs import from_networkx, to_networkx
from swarm_gym.parts import Edge, Uncertainty, Vertex
from swarm_gym.policy import Policy, load_policy
from swarm_gym.safety import Power, Sigmoid, Table, Weibull
from swarm_gym.scenario import Scenario
from swarm_gym.scenario_file import load_scenario, save_scenario
from swarm_gym.scenarios import scenario_names

__version__ = "0.2.0"

__all__ = [
    "Edge",
    "Policy",
    "Power",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Sigmoid",
    "Table",
    "Uncertainty",
    "Vertex",
    "Weibull",
    "from_networkx",
    "load_policy",
    "load_scenario",
    "save_scenario",
    "scenario_names",
    "to_networkx",
]

register_environments()
