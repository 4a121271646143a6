"""A team's policy as tables, which the exact evaluator can score one robot at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from swarm_baselines.tables.single import MapPolicy, is_sb3_model, policy_table
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import check_count, located
from swarm_gym.core.journey import in_target_order
from swarm_gym.core.team import check_team_size, even_split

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
    """

    squads: tuple[Squad, ...]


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
    """`TeamTask.policy_table` says what `policy` may be."""
    counts = robot_counts(scenario, robots)
    if isinstance(policy, TeamPolicy):
        _check_team(policy, scenario, sum(counts.values()))
        return policy
    clocks = {
        target: Clock.for_model(scenario.model(target)) if objective == "on-time" else None
        for target in scenario.targets
    }

    def squad(target: str, size: int, own: Any, key: object, *, sees_target: bool) -> Squad:
        with located(f"the policy of {key!r}"):
            if sees_target:
                own = _given_target(own, scenario, target, clocks[target])
            table = policy_table(
                own,
                scenario,
                target,
                observation="vertex" if sees_target else observation,
                clock=clocks[target],
            )
        return Squad(target, size, table)

    if _is_by_agent(policy, scenario):
        targets = [target for target, count in counts.items() for _ in range(count)]
        agents = {f"robot_{number}": target for number, target in enumerate(targets)}
        if policy.keys() != agents.keys():
            raise ScenarioError(f"policy: expected one for each of robot_0 to robot_{len(agents) - 1}")
        squads = [
            squad(target, 1, policy[agent], agent, sees_target=True) for agent, target in agents.items()
        ]
    elif isinstance(policy, Mapping):
        each = zip(counts.items(), in_target_order("policy", policy, scenario), strict=True)
        squads = [squad(target, count, own, target, sees_target=False) for (target, count), own in each]
    elif isinstance(policy, MapPolicy) or callable(policy) or is_sb3_model(policy):
        squads = [squad(target, count, policy, target, sees_target=True) for target, count in counts.items()]
    elif isinstance(policy, list | tuple | np.ndarray) and len(policy) == len(counts):
        return team_policy(dict(zip(counts, policy, strict=True)), scenario, counts, observation, objective)
    else:
        raise ScenarioError(
            f"policy: a team needs one for each of its {len(counts)} targets or each of its agents, "
            f"or a function of an agent's observation, not {policy!r:.60}"
        )
    return TeamPolicy(tuple(squads))


def _is_by_agent(policy: Any, scenario: Scenario) -> bool:
    return isinstance(policy, Mapping) and "robot_0" in policy and policy.keys() != set(scenario.targets)


def _check_team(policy: TeamPolicy, scenario: Scenario, size: int) -> None:
    counts: Counter[str] = Counter()
    for squad in policy.squads:
        check_count("a squad's robots", squad.robots)
        counts[squad.target] += squad.robots
    if sum(robot_counts(scenario, counts).values()) != size:
        raise ScenarioError(f"policy: it is for {counts.total()} robots, not {size}")


def _given_target(policy: Any, scenario: Scenario, target: str, clock: Clock | None) -> Any:
    """A policy of an agent's observation (target, vertex, ticks left) as one of the state alone."""
    is_model = is_sb3_model(policy)
    if isinstance(policy, MapPolicy) or not (is_model or callable(policy)):
        return policy
    model = scenario.model(target)
    dynamics = Dynamics(model, clock)
    states = np.arange(dynamics.state_count)
    columns = [np.full_like(states, scenario.targets.index(target)), dynamics.vertices(states)]
    seen = np.column_stack(columns if clock is None else [*columns, dynamics.ticks_left(states)])
    if not is_model:
        return lambda state: policy(seen[state].copy())
    if policy.action_space != spaces.Discrete(model.action_count):
        raise ScenarioError(
            f"the model acts in {policy.action_space}, but one robot in Discrete({model.action_count}). "
            "Only robots that act on their own observations can be scored exactly"
        )
    if policy.observation_space.shape != seen.shape[1:]:
        raise ScenarioError(f"the model observes {policy.observation_space}, not one agent's observation")
    from swarm_baselines.deep.model_tables import action_chances

    masks = np.arange(model.action_count) < model.action_counts[seen[:, 1], None]
    return Policy(action_chances(policy, seen, masks), clock=clock)
