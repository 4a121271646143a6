"""The plan file: rules that a robot can follow without this package, and the scenario they are for."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Literal, cast

from pydantic import BaseModel, ConfigDict, Field

from swarm_gym.core.clock import MAX_TICKS, Clock, usable_time
from swarm_gym.core.errors import ScenarioError, ScenarioWarning, check_choice, located
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.graph import VertexId
from swarm_gym.core.journey import Journey, in_target_order
from swarm_gym.core.team import check_team_size
from swarm_gym.core.tolerances import POLICY_TOLERANCE
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike, read_bytes
from swarm_gym.io.scenario_file import FORMATS as SCENARIO_FORMATS
from swarm_gym.io.scenario_file import EmbeddedScenario, embedded_scenario, scenario_format
from swarm_solvers.evaluation.exact import evaluate_model
from swarm_solvers.swarm.assignment import ASSIGNMENTS, MAX_ROBOTS
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.convoy.plan_file import StoredConvoys, convoy_content, to_convoy_plan
from swarm_solvers.swarm.plan import Plan
from swarm_solvers.swarm.rules import Rule, policy_from_rules, rules_of

# The second adds convoys, and scenarios with bounds on safety. A plan is saved in the oldest that can hold
# it.
FORMATS = ("swarm-gym-plan/1", "swarm-gym-plan/2")
# Without its zero bytes, UTF-16 matches too.
_NAMES_A_PLAN = re.compile(rb'"format"\s*:\s*"swarm-gym-plan')


class _StoredTarget(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid")

    id: VertexId
    robots: Count = Field(ge=1)
    success_probability: Number
    tick: Number | None = Field(default=None, gt=0)
    ticks: Count | None = Field(default=None, ge=0, le=MAX_TICKS)


class _StoredPlan(BaseModel):
    model_config: ClassVar = ConfigDict(extra="forbid")

    objective: Literal["expected", "on-time"]
    coordination: Literal["fixed"] = "fixed"
    assignment: str
    success_probability: Number
    start: VertexId
    targets: list[_StoredTarget]
    rules: list[Rule]
    scenario: EmbeddedScenario


def save_plan(plan: Plan | ConvoyPlan, path: PathLike) -> None:
    """Write a plan as versioned JSON, which `load_plan` reads and a robot's own software can follow.

    Args:
        plan: what `deploy` returned.
        path: the file, which is replaced whole or not at all.

    Raises:
        ScenarioError: if the file cannot be written.
    """
    content = convoy_content(plan) if isinstance(plan, ConvoyPlan) else _content(plan)
    is_old = isinstance(plan, Plan) and scenario_format(plan.scenario) == SCENARIO_FORMATS[0]
    write_document(
        path, FORMATS[0 if is_old else 1], content | {"scenario": embedded_scenario(plan.scenario)}
    )


def _content(plan: Plan) -> dict[str, Any]:
    targets: list[dict[str, Any]] = []
    rules: list[dict[str, Any]] = []
    for target, policy in plan.policies.items():
        clock = {} if policy.clock is None else {"tick": policy.clock.tick, "ticks": policy.clock.ticks}
        success = plan.evaluations[target].success_probability
        targets.append({"id": target, "robots": plan.robots[target], "success_probability": success, **clock})
        rules += (rule.model_dump(exclude_none=True) for rule in rules_of(plan.scenario, target, policy))
    return {
        "objective": plan.objective,
        "assignment": plan.assignment,
        "success_probability": plan.success_probability,
        "start": plan.scenario.start,
        "targets": targets,
        "rules": rules,
    }


def load_plan(path: PathLike, *, encoding: str | None = None) -> Plan | ConvoyPlan:
    """Read a plan file. Its figures are computed anew, so they are true after an edit.

    Args:
        path: a file written by `save_plan`.
        encoding: its code page, if an editor has saved it as something other than Unicode.

    Returns:
        The plan. A `ScenarioWarning` says if it no longer does what the file promises.

    Raises:
        ScenarioError: if the file cannot be read, or a move in it is not one of the scenario's.
    """
    document = read_document(path, FORMATS[1], encoding, older={FORMATS[0]: dict})
    schema = StoredConvoys if document.get("coordination") == "convoy" else _StoredPlan
    stored = cast(StoredConvoys | _StoredPlan, validate(schema, document, path))
    with located(path):
        if stored.start != stored.scenario.start:
            raise ScenarioError(
                f"start: {stored.start!r} is not the scenario's start, {stored.scenario.start!r}"
            )
        plan = to_convoy_plan(stored) if isinstance(stored, StoredConvoys) else _to_plan(stored)
    for promise in _broken_promises(plan, stored.success_probability):
        warnings.warn(f"{path}: {promise}", ScenarioWarning, stacklevel=2)
    return plan


def is_plan_file(path: PathLike) -> bool:
    """Whether a file says that it is a plan, for commands that also take a scenario."""
    with suppress(OSError):  # Reading it as a scenario will name the fault.
        return Path(path).is_file() and bool(_NAMES_A_PLAN.search(read_bytes(path).replace(b"\0", b"")))
    return False


def _broken_promises(plan: Plan | ConvoyPlan, promised: float) -> Iterator[str]:
    if not math.isclose(plan.success_probability, promised, abs_tol=POLICY_TOLERANCE):
        yield (
            f"success_probability: the file says {promised:.6g}, "
            f"but its robots and rules give {plan.success_probability:.6g}"
        )
    if isinstance(plan, ConvoyPlan):
        return
    for target, evaluation in plan.evaluations.items():
        if plan.objective == "expected" and evaluation.worst_case_time > plan.scenario.deadline * (
            1 + POLICY_TOLERANCE
        ):
            yield (
                f"rules: those for {target!r} take {evaluation.worst_case_time:.6g} on average "
                f"in the worst case, over the deadline {plan.scenario.deadline:g}"
            )


def _to_plan(stored: _StoredPlan) -> Plan:
    scenario = stored.scenario
    check_choice("assignment", stored.assignment, ASSIGNMENTS)
    by_id = {entry.id: entry for entry in stored.targets}
    if len(by_id) < len(stored.targets):
        ids = [entry.id for entry in stored.targets]
        raise ScenarioError(f"targets: {max(ids, key=ids.count)!r} is listed twice")
    entries = in_target_order("targets", by_id, scenario)
    check_team_size(sum(entry.robots for entry in entries), len(entries), MAX_ROBOTS)

    rules: dict[str, dict[int, Rule]] = defaultdict(dict)
    for position, rule in enumerate(stored.rules):
        if rule.target not in by_id:
            raise ScenarioError(f"rules[{position}].target: {rule.target!r} is not a target")
        rules[rule.target][position] = rule

    policies, evaluations = {}, {}
    for entry in entries:
        journey = Journey(scenario.model(entry.id), _clock(entry, stored))
        policies[entry.id] = policy_from_rules(scenario, journey, rules[entry.id])
        evaluations[entry.id] = evaluate_model(journey.model, policies[entry.id])
    return Plan(
        scenario, stored.assignment, {entry.id: entry.robots for entry in entries}, policies, evaluations
    )


def _clock(entry: _StoredTarget, stored: _StoredPlan) -> Clock | None:
    place = f"targets[{stored.targets.index(entry)}]"
    if stored.objective == "expected" and entry.tick is None and entry.ticks is None:
        return None
    if stored.objective == "expected" or entry.tick is None or entry.ticks is None:
        raise ScenarioError(f"{place}: an on-time plan, and no other, has both tick and ticks")
    span, usable = entry.tick * entry.ticks, usable_time(stored.scenario.model(entry.id))
    if span > usable * (1 + POLICY_TOLERANCE):
        raise ScenarioError(f"{place}: the clock runs for {span:g}, but the deadline allows {usable:g}")
    return Clock(entry.tick, entry.ticks)
