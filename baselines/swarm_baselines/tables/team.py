"""A team's policy as tables, which the exact evaluator can score one robot at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swarm_baselines.agents.layers import is_sb3_model
from swarm_baselines.tables.functions import likeliest_actions, reset_of
from swarm_baselines.tables.single import (
    WHOLE_MAP,
    MapPolicy,
    is_function,
    objective_clock,
    policy_table,
    table_and_kind,
    unmarked,
)
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import check_count, located
from swarm_gym.core.team import check_team_size, even_split, in_target_order

MOST_ROBOTS = 1_000_000  # As in the swarm environments.


@dataclass(frozen=True)
class Squad:
    """Robots that share a target and a policy.

    Attributes:
        target: The target's id.
        robots: How many they are.
        policy: The table that each of them follows.
    """

    target: str
    robots: int
    policy: Policy


@dataclass(frozen=True)
class TeamPolicy:
    """What every robot of a team does. `TeamTask.policy_table` makes one.

    Attributes:
        squads: One for each target if the robots share their weights, and otherwise one for each robot.
        kinds_read: The kinds of observation that the policies were shown to make these tables.
    """

    squads: tuple[Squad, ...]
    kinds_read: frozenset[str] = field(default=frozenset(), repr=False, compare=False)


def robot_counts(scenario: Scenario, robots: int | Mapping[str, int]) -> dict[str, int]:
    """The robots for each target, from a team's size or a split, as the swarm environments read them."""
    if isinstance(robots, Mapping):
        for target, count in robots.items():
            check_count(f"robots[{target!r}]", count)
        counts = [int(count) for count in in_target_order("robots", robots, scenario)]
    else:
        check_team_size(robots, len(scenario.targets), MOST_ROBOTS)
        counts = even_split(robots, len(scenario.targets)).tolist()
    return dict(zip(scenario.targets, counts, strict=True))


def team_policy(
    policy: Any, scenario: Scenario, robots: int | Mapping[str, int], observation: str, objective: str
) -> TeamPolicy:
    """A team's policy as tables. `TeamTask.policy_table` explains the arguments."""
    policy, deterministic = unmarked(policy, deterministic=False)
    if deterministic:
        team = team_policy(policy, scenario, robots, observation, objective)
        squads = [replace(squad, policy=likeliest_actions(squad.policy)) for squad in team.squads]
        return replace(team, squads=tuple(squads))
    counts = robot_counts(scenario, robots)
    if isinstance(policy, TeamPolicy):
        _check_team(policy, scenario, sum(counts.values()))
        return policy
    clocks = {target: objective_clock(scenario.model(target), objective) for target in counts}

    squads = []
    kinds = set()
    if _is_by_agent(policy, scenario):
        for agent, target in _agent_targets(policy, counts).items():
            with located(f"the policy of {agent!r}"):
                table = _agent_table(policy[agent], scenario, target, clocks[target])
            squads.append(Squad(target, 1, table))
            if isinstance(policy[agent], MapPolicy):
                kinds.add(WHOLE_MAP)
    elif isinstance(policy, MapPolicy) or is_function(policy) or is_sb3_model(policy):
        for target, count in counts.items():
            with located(f"the policy of {target!r}"):
                table = _agent_table(policy, scenario, target, clocks[target])
            squads.append(Squad(target, count, table))
        if isinstance(policy, MapPolicy):
            kinds.add(WHOLE_MAP)
    else:
        for target, own in zip(counts, _one_for_each_target(policy, scenario), strict=True):
            with located(f"the policy of {target!r}"):
                table, kind = table_and_kind(own, scenario, target, observation, clocks[target], False)
            squads.append(Squad(target, counts[target], table))
            kinds.add(kind)
    return TeamPolicy(tuple(squads), frozenset(kinds))


def _check_team(policy: TeamPolicy, scenario: Scenario, size: int) -> None:
    counts: Counter[str] = Counter()
    for squad in policy.squads:
        check_count("a squad's robots", squad.robots)
        counts[squad.target] += squad.robots
    if sum(robot_counts(scenario, counts).values()) != size:
        raise ScenarioError(f"policy: it is for {counts.total()} robots, not {size}")


def _is_by_agent(policy: Any, scenario: Scenario) -> bool:
    """Should the targets have the agents' names, a dictionary is read as one by target."""
    return isinstance(policy, Mapping) and "robot_0" in policy and policy.keys() != set(scenario.targets)


def _agent_targets(policies: Mapping[str, Any], counts: Mapping[str, int]) -> dict[str, str]:
    """The target of each agent, all of which must have a policy."""
    targets = [target for target, count in counts.items() for _ in range(count)]
    agent_targets = {f"robot_{number}": target for number, target in enumerate(targets)}
    if policies.keys() != agent_targets.keys():
        raise ScenarioError(f"policy: expected one for each of robot_0 to robot_{len(targets) - 1}")
    return agent_targets


def _one_for_each_target(policy: Any, scenario: Scenario) -> list[Any]:
    target_count = len(scenario.targets)
    if isinstance(policy, Mapping):
        return list(in_target_order("policy", policy, scenario))
    is_sequence = isinstance(policy, list | tuple) or (isinstance(policy, np.ndarray) and policy.ndim > 0)
    if is_sequence and len(policy) == target_count:
        return list(policy)
    raise ScenarioError(
        f"policy: a team needs one for each of its {target_count} targets or each of its agents, "
        f"or a function of an agent's observation, not {policy!r:.60}"
    )


def _agent_table(policy: Any, scenario: Scenario, target: str, clock: Clock | None) -> Policy:
    """The table of an agent with this target. A function or a model is shown what the agent observes."""
    dynamics = Dynamics(scenario.model(target), clock)
    target_position = scenario.targets.index(target)
    if is_function(policy):
        observations = _agent_observations(dynamics, target_position)

        def of_state(state: int) -> Any:
            return policy(observations[state].copy())

        vars(of_state)["reset"] = reset_of(policy)
        return policy_table(of_state, scenario, target, clock=clock)
    if is_sb3_model(policy) and not isinstance(policy, MapPolicy):
        # They load torch.
        from swarm_baselines.tables.models import team_model_table
        from swarm_baselines.tables.wrappers import warn_of_team_wrappers

        table = team_model_table(policy, dynamics, _agent_observations(dynamics, target_position))
        warn_of_team_wrappers(policy)
        return policy_table(table, scenario, target)
    return policy_table(policy, scenario, target, clock=clock)


def _agent_observations(dynamics: Dynamics, target_position: int) -> Ints:
    """What an agent observes in each state: its target, its vertex and, on a clock, its ticks left."""
    states = np.arange(dynamics.state_count)
    columns = [np.full_like(states, target_position), dynamics.vertices(states)]
    if dynamics.clock is not None:
        columns.append(dynamics.ticks_left(states))
    return np.column_stack(columns)
