"""A policy read as a graph of choices, and from that as routes and speeds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Set
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import NamedTuple

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.actions import step_limit
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import check_count
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario

# The state after a move that arrives or cannot succeed.
_STOP = -1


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


class Choice(NamedTuple):
    """A move that a policy may make in some state."""

    move: int
    probability: float
    next_state: int
    arrives: bool  # Unless it fails by chance.


def leg_of(scenario: Scenario, model: Model, move: int, time: float | None = None) -> Leg:
    """A move in the map's own terms. It takes `time`, by default its own."""
    if time is None:
        time = model.time.item(move)
    edge = model.edge.item(move)
    length = scenario.edges[edge].length
    speed = None if length is None or time == 0 else length / time
    return Leg(scenario.vertices[model.head.item(move)].id, edge, time, speed)


def reachable_choices(
    dynamics: Dynamics, policy: Policy, starts: Iterable[int], within: Set[int] | None = None
) -> dict[int, list[Choice]]:
    """The policy's choices in the states `starts` and in all to which they can lead, breadth first.

    The search ends early once it has met a state that is not `within` the given ones.
    """
    choices: dict[int, list[Choice]] = {}
    frontier = set(starts)
    while frontier:
        distinct_states = np.array(sorted(frontier))
        places, actions, probabilities = policy.choices(distinct_states)
        states = distinct_states[places]
        moves, risks, next_states = dynamics.attempt(states, actions)

        is_doomed = risks == 1
        is_last = ~dynamics.is_moving(next_states)
        arrives = is_last & ~is_doomed
        next_states[is_doomed | is_last] = _STOP

        found = map(Choice, moves.tolist(), probabilities.tolist(), next_states.tolist(), arrives.tolist())
        for state, choice in zip(states.tolist(), found, strict=True):
            choices.setdefault(state, []).append(choice)
        if within is not None and not frontier <= within:
            break
        frontier = {state for state in next_states.tolist() if state != _STOP and state not in choices}
    return choices


def history_count(dynamics: Dynamics, policy: Policy) -> float:
    """How many different sequences of moves the policy can make; infinite if it can go round a loop."""
    successors = {
        state: [choice.next_state for choice in choices]
        for state, choices in reachable_choices(dynamics, policy, [dynamics.start]).items()
    }
    try:
        last_to_first = list(TopologicalSorter(successors).static_order())
    except CycleError:
        return math.inf
    counts = {_STOP: 1.0}
    for state in last_to_first:
        if state != _STOP:
            counts[state] = sum(counts[successor] for successor in successors[state])
    return counts[dynamics.start]


def likeliest_routes(scenario: Scenario, dynamics: Dynamics, policy: Policy, limit: int) -> list[Route]:
    """The likeliest routes without loops. Robots that differ only in speed are on the same route."""
    import networkx as nx

    check_count("limit", limit)
    model = dynamics.model
    choices_by_leg = defaultdict(list)
    for state, choices in reachable_choices(dynamics, policy, [dynamics.start]).items():
        for choice in choices:
            choices_by_leg[state, model.edge.item(choice.move), choice.next_state].append(choice)

    # Each leg is a node of its own, which keeps parallel edges apart. The likeliest route is then the
    # shortest, if a leg's length is minus the logarithm of its chance.
    graph: nx.DiGraph[object] = nx.DiGraph()
    graph.add_node(_STOP)
    for node, choices in choices_by_leg.items():
        state, _, next_state = node
        share = sum(choice.probability for choice in choices)
        mean_time = sum(choice.probability / share * model.time.item(choice.move) for choice in choices)
        leg = leg_of(scenario, model, choices[0].move, mean_time)
        graph.add_node(node, leg=leg, share=share, arrives=any(choice.arrives for choice in choices))
        graph.add_edge(state, node, weight=max(-math.log(share), 0))
        graph.add_edge(node, next_state, weight=0)
    if not nx.has_path(graph, dynamics.start, _STOP):
        return []

    routes = []
    for path in islice(nx.shortest_simple_paths(graph, dynamics.start, _STOP, "weight"), limit):
        steps = [graph.nodes[node] for node in path if node in choices_by_leg]
        share = math.prod(step["share"] for step in steps)
        legs = tuple(step["leg"] for step in steps)
        routes.append(Route(share, legs, arrives=steps[-1]["arrives"]))
    return routes


def draw_moves(model: Model, policy: Policy, rng: np.random.Generator) -> tuple[list[int], bool]:
    """The moves of one robot that fails only where it is sure to, and whether they lead to the target."""
    dynamics = Dynamics(model, policy.clock)
    state = np.array([dynamics.start])
    moves: list[int] = []
    for _ in range(step_limit(model, None)):
        action = policy.sample(state, rng, check_clock=False)
        move, _risk, state = dynamics.attempt(state, action)
        moves.append(move.item())
        if model.success[move.item()] == 0:
            break
        if not dynamics.is_moving(state).item():
            return moves, dynamics.vertices(state).item() == model.target
    return moves, False
