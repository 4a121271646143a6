"""What is played: the optimal plan, and beside it the same team with the user's policies."""

import dataclasses
from collections.abc import Mapping, Sequence

from swarm_experiments.bench.attribution import Explanation, explain
from swarm_experiments.play.policies import open_policy
from swarm_gym import Policy, Scenario, ScenarioError
from swarm_solvers import evaluate
from swarm_solvers.swarm import Plan, TeamPlan, deploy


def followed_plan(plans: Mapping[str, Plan]) -> Plan:
    """The one that moves when the user lets the policy move."""
    return plans.get("policy", plans["optimal"])


def explained(plan: TeamPlan, policy: Policy, target: str) -> Explanation | str:
    """Why a policy falls short on one of a plan's targets, or else the reason why that cannot be said."""
    try:
        return explain(policy, plan.scenario, target, plan.objective)
    except ScenarioError as error:
        return str(error)


def convoys_to_play(scenario: Scenario, robots: int) -> dict[str, TeamPlan]:
    """The best convoys, and beside them the same team with fixed assignment."""
    plan = deploy(scenario, robots, objective="on-time", coordination="convoy")
    assert plan.fixed is not None, "only a plan that was read from a file lacks it"
    return {"convoys": plan, "fixed assignment": plan.fixed}


def plans_to_play(
    scenario: Scenario, robots: int, sources: Sequence[str], objective: str | None
) -> dict[str, Plan]:
    """The "optimal" plan, then as "policy" the same team with one of `sources` for each target.

    The objective is by default the one that the policies were made for, and without any it is "expected".
    """
    if sources and len(sources) != len(scenario.targets):
        raise ScenarioError(
            f"--policy: give one for each target played ({', '.join(scenario.targets)}), in that order, "
            f"not {len(sources)}; --target plays only one"
        )
    policies: dict[str, Policy] = {}
    for source, target in zip(sources, scenario.targets, strict=False):
        policies[target] = open_policy(source, scenario, target)
        made_for = "expected" if policies[target].clock is None else "on-time"
        if objective is None:
            objective = made_for
        elif made_for != objective:
            raise ScenarioError(
                f"{source}: the policy was made for the {made_for} objective, not {objective}"
            )

    optimal = deploy(scenario, robots, objective="expected" if objective is None else objective)
    if not policies:
        return {"optimal": optimal}
    evaluations = {target: evaluate(scenario, policy, target) for target, policy in policies.items()}
    followed = dataclasses.replace(optimal, policies=policies, evaluations=evaluations)
    return {"optimal": optimal, "policy": followed}
