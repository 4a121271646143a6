"""A policy as rules in the map's own terms: at this vertex, take that edge in so much time."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from swarm_gym.core.clock import DEFAULT_CELLS, observation_count
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.graph import VertexId
from swarm_gym.core.journey import Journey
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.policy import Policy
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.sparse_policy import SparsePolicy
from swarm_solvers.swarm.choices import choices_from
from swarm_solvers.swarm.itineraries import speed

# Other software may write numbers back with fewer digits.
_TOLERANCE = 1e-6


class Option(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid")

    probability: Number = Field(ge=0)
    to: VertexId
    edge: Count
    time: Number
    speed: Number | None = None
    ticks: Count | None = None


class Rule(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid")

    target: VertexId
    at: VertexId
    ticks_left: Count | None = None
    moves: list[Option] = Field(min_length=1)


def rules_of(scenario: Scenario, target: str, policy: Policy) -> Iterator[Rule]:
    """A rule for every vertex with a way out; with a clock, only for the states that the robot can meet."""
    journey = Journey(scenario.model(target), policy.clock)
    model = journey.model
    starts = [journey.start]
    if policy.clock is None:
        starts = [vertex for vertex in np.unique(model.tail).tolist() if vertex != model.target]
    for state, choices in choices_from(journey, policy, starts).items():
        ticks_left, vertex = journey.ticks_left(state), journey.vertices(state)
        yield Rule(
            target=target,
            at=scenario.vertices[vertex].id,
            ticks_left=None if policy.clock is None else ticks_left,
            moves=[_option(scenario, journey, choice.move, choice.probability) for choice in choices],
        )


def policy_from_rules(scenario: Scenario, journey: Journey, rules: Mapping[int, Rule]) -> Policy:
    """The policy that follows one target's rules, which are keyed by their place in the file."""
    model = journey.model
    rows = observation_count(model, journey.clock)
    width = max((len(rule.moves) for rule in rules.values()), default=1)
    # A clock too fine for a table comes with a single route, on which the vertex alone decides.
    by_vertex = (
        journey.clock is not None
        and rows > DEFAULT_CELLS
        and len({rule.at for rule in rules.values()}) == len(rules)
    )
    rows = journey.stride if by_vertex else rows
    if rows * width > MAX_TABLE_CELLS:
        raise ScenarioError(f"rules: the policy is over the limit of {MAX_TABLE_CELLS:,} cells")
    actions, weights = np.zeros((rows, width), dtype=np.int32), np.zeros((rows, width))
    weights[:, 0] = 1.0
    positions: dict[int, int] = {}
    for position, rule in rules.items():
        place, used = f"rules[{position}]", slice(len(rule.moves))
        state = _state(scenario, journey, rule, place)
        if (first := positions.setdefault(state, position)) != position:
            raise ScenarioError(f"{place}: it is for the same state as rules[{first}]")
        total = sum(option.probability for option in rule.moves)
        if abs(total - 1) > _TOLERANCE:
            raise ScenarioError(f"{place}.moves: the probabilities sum to {total:g}, not 1")
        weights[state % rows, used] = [option.probability / total for option in rule.moves]
        actions[state % rows, used] = [
            action_of(scenario, journey, rule.at, option, f"{place}.moves[{number}]")
            for number, option in enumerate(rule.moves)
        ]
    policy = Policy.from_support(actions, weights, model.action_count, journey.clock)
    if by_vertex:
        entries = np.full(rows, width), actions.ravel(), weights.ravel()
        policy = SparsePolicy(*entries, model.action_count, journey.clock, every_tick=True)
    for state in choices_from(journey, policy, [journey.start]):
        if state not in positions:
            ticks_left, vertex = journey.ticks_left(state), journey.vertices(state)
            when = "" if journey.clock is None else f" with {ticks_left} ticks left"
            raise ScenarioError(
                f"rules: there is none for a robot at {scenario.vertices[vertex].id!r}{when} "
                f"on its way to {scenario.vertices[model.target].id!r}"
            )
    return policy.used_on(scenario, scenario.vertices[model.target].id)


def _option(scenario: Scenario, journey: Journey, move: int, probability: float) -> Option:
    model, clock = journey.model, journey.clock
    edge, time = model.edge.item(move), model.time.item(move)
    return Option(
        probability=probability,
        to=scenario.vertices[model.head[move]].id,
        edge=edge,
        time=time,
        speed=speed(scenario, edge, time),
        ticks=None if clock is None else clock.rounded_up(np.array([time])).item(),
    )


def _state(scenario: Scenario, journey: Journey, rule: Rule, place: str) -> int:
    if journey.clock is None:
        if rule.ticks_left is not None:
            raise ScenarioError(f"{place}.ticks_left: only an on-time plan has it")
    elif rule.ticks_left is None or not 0 <= rule.ticks_left <= journey.clock.ticks:
        raise ScenarioError(f"{place}.ticks_left: must be from 0 to {journey.clock.ticks}")
    try:
        return int(journey.states(scenario.index(rule.at), rule.ticks_left or 0))
    except ScenarioError:
        raise ScenarioError(f"{place}.at: unknown vertex {rule.at!r}") from None


def action_of(scenario: Scenario, journey: Journey, at: str, option: Option, place: str) -> int:
    """The action that an option describes. All its keys must agree, or a robot would run another plan."""
    model, vertex = journey.model, scenario.index(at)
    moves = np.arange(model.offsets[vertex], model.offsets[vertex + 1])
    moves = moves[model.edge[moves] == option.edge]
    if len(moves) == 0:
        raise ScenarioError(f"{place}.edge: edge {option.edge} does not leave {at!r}")
    move = int(moves[np.abs(model.time[moves] - option.time).argmin()])
    true = _option(scenario, journey, move, option.probability)
    for key in ("to", "time", "speed", "ticks"):
        given, expected = getattr(option, key), getattr(true, key)
        both_numbers = isinstance(given, float) and isinstance(expected, float)
        agrees = math.isclose(given, expected, rel_tol=_TOLERANCE) if both_numbers else given == expected
        if not agrees and (key, given) != ("speed", None):
            raise ScenarioError(
                f"{place}.{key}: the nearest move on edge {option.edge} has {expected!r}, not {given!r}"
            )
    return move - model.offsets.item(vertex)
