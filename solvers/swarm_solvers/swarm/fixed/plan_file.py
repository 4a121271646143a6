"""A plan with fixed assignment as its file holds it: for each target, rules in the map's own terms."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from swarm_gym import Policy
from swarm_gym.core.clock import MAX_FINE_TICKS, Clock, usable_time
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.graph import VertexId
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import check_team_size, in_target_order
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.swarm.assignment import ASSIGNMENTS, MAX_ROBOTS
from swarm_solvers.swarm.fixed.plan import Plan
from swarm_solvers.swarm.itineraries import Choice, reachable_choices
from swarm_solvers.swarm.plan_schema import (
    FORMAT_1,
    REWRITE_TOLERANCE,
    PlanFile,
    Record,
    StoredMove,
    find_vertex,
    move_keys,
)


class _Target(Record):
    id: VertexId
    robots: Count = Field(ge=1)
    success_probability: Number
    tick: Number | None = Field(default=None, gt=0)
    ticks: Count | None = Field(default=None, ge=0, le=MAX_FINE_TICKS)


class _RuleMove(StoredMove):
    probability: Number = Field(ge=0)
    ticks: Count | None = None


class _Rule(Record):
    """A robot for `target` that is `at` this vertex draws one of the `moves`."""

    target: VertexId
    at: VertexId
    ticks_left: Count | None = None
    moves: list[_RuleMove] = Field(min_length=1)


class FixedPlanFile(PlanFile[Plan]):
    """The file of a `Plan`. It has no key `coordination`, which the first format lacks."""

    first_format: ClassVar[str] = FORMAT_1

    assignment: str
    targets: list[_Target]
    rules: list[_Rule]

    @classmethod
    def _settings(cls, plan: Plan) -> dict[str, Any]:
        return {"assignment": plan.assignment}

    @classmethod
    def _instructions(cls, plan: Plan) -> dict[str, Any]:
        targets = []
        rules: list[dict[str, Any]] = []
        for target, policy in plan.policies.items():
            entry = {
                "id": target,
                "robots": plan.robots[target],
                "success_probability": plan.evaluations[target].success_probability,
            }
            if policy.clock is not None:
                entry |= {"tick": policy.clock.tick, "ticks": policy.clock.ticks}
            targets.append(entry)
            rules.extend(_write_rules(plan.scenario, target, policy))
        return {"targets": targets, "rules": rules}

    def _read_instructions(self) -> Plan:
        check_choice("assignment", self.assignment, ASSIGNMENTS)
        entries = self._targets_in_order()
        robots = {entry.id: entry.robots for entry in entries}
        check_team_size(sum(robots.values()), len(robots), MAX_ROBOTS)

        rules_by_target: dict[str, dict[int, _Rule]] = {target: {} for target in robots}
        for position, rule in enumerate(self.rules):
            if rule.target not in rules_by_target:
                raise ScenarioError(f"rules[{position}].target: {rule.target!r} is not a target")
            rules_by_target[rule.target][position] = rule

        policies = {}
        evaluations = {}
        for entry in entries:
            model = self.scenario.model(entry.id)
            dynamics = Dynamics(model, self._clock(entry))
            policy = _read_rules(self.scenario, dynamics, rules_by_target[entry.id])
            policies[entry.id] = policy.used_on(self.scenario, entry.id)
            evaluations[entry.id] = evaluate_model(model, policies[entry.id])
        return Plan(self.scenario, self.assignment, robots, policies, evaluations)

    def broken_promises(self, plan: Plan) -> Iterator[str]:
        yield from super().broken_promises(plan)
        for target, evaluation in plan.evaluations.items():
            model = plan.scenario.model(target)
            # Under the on-time objective a late robot counts as failed, which the success shows.
            time = evaluation.worst_case_time
            if plan.objective == "expected" and time > model.deadline * (1 + POLICY_TOLERANCE):
                yield (
                    f"rules: those for {target!r} take {time:.6g} on average "
                    f"in the worst case, over the deadline {model.deadline:g}"
                )
            for cost, total in zip(model.further_costs, evaluation.further_costs, strict=True):
                if total > cost.limit * (1 + POLICY_TOLERANCE):
                    yield (
                        f"rules: those for {target!r} spend {total:.6g} of {cost.name!r} on average, "
                        f"over the limit {cost.limit:g}"
                    )

    def _targets_in_order(self) -> list[_Target]:
        """One entry for each of the scenario's targets, in its order."""
        for target, count in Counter(entry.id for entry in self.targets).items():
            if count > 1:
                raise ScenarioError(f"targets: {target!r} is listed twice")
        return in_target_order("targets", {entry.id: entry for entry in self.targets}, self.scenario)

    def _clock(self, entry: _Target) -> Clock | None:
        is_on_time = self.objective == "on-time"
        if not is_on_time and entry.tick is None and entry.ticks is None:
            return None
        place = f"targets[{self.targets.index(entry)}]"
        if not is_on_time or entry.tick is None or entry.ticks is None:
            raise ScenarioError(f"{place}: an on-time plan, and no other, has both tick and ticks")
        span = entry.tick * entry.ticks
        usable = usable_time(self.scenario.model(entry.id))
        if span > usable * (1 + POLICY_TOLERANCE):
            raise ScenarioError(f"{place}: the clock runs for {span:g}, but the deadline allows {usable:g}")
        return Clock(entry.tick, entry.ticks)


def _write_rules(scenario: Scenario, target: str, policy: Policy) -> Iterator[dict[str, Any]]:
    """A rule for every vertex with a way out; with a clock, only for the states that the robot can meet."""
    model = scenario.model(target)
    dynamics = Dynamics(model, policy.clock)
    if policy.clock is None:
        starts = [vertex for vertex in np.unique(model.tail).tolist() if vertex != model.target]
    else:
        starts = [dynamics.start]
    for state, choices in reachable_choices(dynamics, policy, starts).items():
        rule: dict[str, Any] = {"target": target, "at": scenario.vertices[dynamics.vertices(state)].id}
        if policy.clock is not None:
            rule["ticks_left"] = dynamics.ticks_left(state)
        rule["moves"] = [_write_choice(scenario, dynamics, choice) for choice in choices]
        yield rule


def _write_choice(scenario: Scenario, dynamics: Dynamics, choice: Choice) -> dict[str, Any]:
    keys = {"probability": choice.probability, **move_keys(scenario, dynamics.model, choice.move)}
    if dynamics.clock is not None:
        keys["ticks"] = _ticks_needed(dynamics, choice.move)
    return keys


def _ticks_needed(dynamics: Dynamics, move: int) -> int | None:
    if dynamics.clock is None:
        return None
    return int(dynamics.clock.rounded_up(dynamics.model.time[[move]]).item())


def _read_rules(scenario: Scenario, dynamics: Dynamics, rules: Mapping[int, _Rule]) -> Policy:
    """The policy that follows one target's rules, which are keyed by their position in the file."""
    # On a route the vertex alone decides, so there is no need for a row for each tick.
    by_vertex = dynamics.clock is not None and len({rule.at for rule in rules.values()}) == len(rules)
    row_count = dynamics.stride if by_vertex else dynamics.state_count
    width = max((len(rule.moves) for rule in rules.values()), default=1)
    if row_count * width > MAX_TABLE_CELLS:
        raise ScenarioError(f"rules: the policy is over the limit of {MAX_TABLE_CELLS:,} cells")

    # A state without a rule takes its first action.
    actions = np.zeros((row_count, width), dtype=np.int32)
    weights = np.zeros((row_count, width))
    weights[:, 0] = 1.0
    position_of_state: dict[int, int] = {}
    for position, rule in rules.items():
        place = f"rules[{position}]"
        state = _read_state(scenario, dynamics, rule, place)
        if state in position_of_state:
            raise ScenarioError(f"{place}: it is for the same state as rules[{position_of_state[state]}]")
        position_of_state[state] = position
        vertex = dynamics.vertices(state)
        row = vertex if by_vertex else state
        weights[row, : len(rule.moves)] = _read_probabilities(rule, place)
        actions[row, : len(rule.moves)] = _read_actions(scenario, dynamics, vertex, rule, place)

    policy = Policy.from_rows(
        np.broadcast_to(width, row_count),
        actions.ravel(),
        weights.ravel(),
        dynamics.model.action_count,
        dynamics.clock,
        every_tick=by_vertex,
    )
    _check_complete(scenario, dynamics, policy, position_of_state.keys())
    if by_vertex:
        policy.start = dynamics.model.start
    return policy


def _check_complete(scenario: Scenario, dynamics: Dynamics, policy: Policy, ruled: Set[int]) -> None:
    """Require a rule for every state that a robot can meet."""
    for state in reachable_choices(dynamics, policy, [dynamics.start], within=ruled):
        if state not in ruled:
            raise ScenarioError(f"rules: there is none for {_describe_state(scenario, dynamics, state)}")


def _read_state(scenario: Scenario, dynamics: Dynamics, rule: _Rule, place: str) -> int:
    clock = dynamics.clock
    if clock is None:
        if rule.ticks_left is not None:
            raise ScenarioError(f"{place}.ticks_left: only an on-time plan has it")
        ticks_left = 0
    elif rule.ticks_left is not None and 0 <= rule.ticks_left <= clock.ticks:
        ticks_left = rule.ticks_left
    else:
        raise ScenarioError(f"{place}.ticks_left: must be from 0 to {clock.ticks}")
    return dynamics.states(find_vertex(scenario, rule.at, f"{place}.at"), ticks_left)


def _read_probabilities(rule: _Rule, place: str) -> list[float]:
    total = sum(move.probability for move in rule.moves)
    if abs(total - 1) > REWRITE_TOLERANCE:
        raise ScenarioError(f"{place}.moves: the probabilities sum to {total:.9g}, not 1")
    return [move.probability / total for move in rule.moves]


def _read_actions(scenario: Scenario, dynamics: Dynamics, vertex: int, rule: _Rule, place: str) -> list[int]:
    actions = []
    for number, stored in enumerate(rule.moves):
        move_place = f"{place}.moves[{number}]"
        move = stored.find(scenario, dynamics.model, vertex, move_place)
        stored.check_key("ticks", _ticks_needed(dynamics, move), move_place)
        actions.append(move - dynamics.model.offsets.item(vertex))
    return actions


def _describe_state(scenario: Scenario, dynamics: Dynamics, state: int) -> str:
    at = scenario.vertices[dynamics.vertices(state)].id
    target = scenario.vertices[dynamics.model.target].id
    when = "" if dynamics.clock is None else f" with {dynamics.ticks_left(state)} ticks left"
    return f"a robot at {at!r}{when} on its way to {target!r}"
