"""A policy read as routes and speeds."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np

from swarm_gym.core.actions import step_limit
from swarm_gym.core.errors import check_count
from swarm_gym.core.journey import Journey
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.scenario import Scenario
from swarm_solvers.swarm.choices import STOP, choices_from


@dataclass(frozen=True)
class Leg:
    """One edge of a route.

    Attributes:
        to: the id of the vertex at its end.
        edge: its position in `scenario.edges`.
        time: the intended time; the mean, if robots on this route differ in speed.
        speed: its length over that time, or None if it has no length or takes no time.
    """

    to: str
    edge: int
    time: float
    speed: float | None


@dataclass(frozen=True)
class Route:
    """One way from the start that a policy may take.

    Attributes:
        share: the chance that a robot takes these legs, unless it fails on the way.
        legs: the edges, in order.
        arrives: false if the last leg is sure to fail, or under a hard deadline to be late.
    """

    share: float
    legs: tuple[Leg, ...]
    arrives: bool


def likeliest_routes(scenario: Scenario, journey: Journey, policy: Policy, limit: int) -> list[Route]:
    """The likeliest routes without loops. Robots that differ only in speed are on the same route."""
    check_count("limit", limit)
    model = journey.model
    by_leg = defaultdict(list)
    for state, options in choices_from(journey, policy, [journey.start]).items():
        for choice in options:
            by_leg[state, model.edge.item(choice.move), choice.state].append(choice)

    # Each leg is a node of its own, which keeps parallel edges apart.
    graph: nx.DiGraph[object] = nx.DiGraph()
    graph.add_node(STOP)
    for (state, edge, after), options in by_leg.items():
        share = sum(choice.probability for choice in options)
        time = sum(choice.probability / share * model.time.item(choice.move) for choice in options)
        leg = Leg(scenario.vertices[model.head[options[0].move]].id, edge, time, speed(scenario, edge, time))
        arrives = any(choice.arrives for choice in options)
        graph.add_node((state, edge, after), leg=leg, share=share, arrives=arrives)
        graph.add_edge(state, (state, edge, after), weight=max(-math.log(share), 0))
        graph.add_edge((state, edge, after), after, weight=0)
    if not nx.has_path(graph, journey.start, STOP):
        return []

    routes = []
    for path in islice(nx.shortest_simple_paths(graph, journey.start, STOP, "weight"), limit):
        nodes = [graph.nodes[node] for node in path[1::2]]
        share = math.prod(node["share"] for node in nodes)
        routes.append(Route(share, tuple(node["leg"] for node in nodes), nodes[-1]["arrives"]))
    return routes


def draw_moves(model: Model, policy: Policy, rng: np.random.Generator) -> tuple[list[int], bool]:
    """The moves of one robot that fails only where it is sure to, and whether they lead to the target."""
    journey, moves = Journey(model, policy.clock), list[int]()
    states = np.array([journey.start])
    while len(moves) < step_limit(model, None):
        move, _, states = journey.attempt(states, policy.sample(states, rng))
        moves.append(move.item())
        if model.success[moves[-1]] == 0:
            break
        if not journey.is_moving(states).item():
            return moves, journey.vertices(states).item() == model.target
    return moves, False


def leg_of(scenario: Scenario, move: int) -> Leg:
    model = scenario.model()
    edge, time = model.edge.item(move), model.time.item(move)
    return Leg(scenario.vertices[model.head[move]].id, edge, time, speed(scenario, edge, time))


def speed(scenario: Scenario, edge: int, time: float) -> float | None:
    length = scenario.edges[edge].length
    return None if length is None or time == 0 else length / time
