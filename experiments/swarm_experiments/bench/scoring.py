"""The one function that scores any policy, on a scenario, on a family or as a team."""

from typing import Any

from swarm_baselines import policy_table
from swarm_baselines.tables.team import team_policy
from swarm_baselines.tasks.family import FAMILY_OBSERVATIONS, family_policy
from swarm_experiments.bench.family_scorer import FamilyScorer, scored_seeds
from swarm_experiments.bench.scorer import scorer_for
from swarm_experiments.bench.scores import Score
from swarm_experiments.bench.team_scorer import TeamScorer
from swarm_gym import ScenarioError, load_scenario
from swarm_gym.core.errors import check_choice
from swarm_gym.io.scenario_file import ScenarioLike
from swarm_gym.scenarios.families import FAMILIES

__all__ = ["Score", "score"]


def score(
    policy: Any,
    scenario: ScenarioLike,
    target: str | int | None = None,
    *,
    observation: str = "vertex",
    objective: str = "expected",
    split: str | None = None,
    maps: int | None = None,
    robots: int | None = None,
) -> Score:
    """Score a policy exactly. Calls with the same `Scenario` object or built-in name share their solves.

    Args:
        policy: A stable-baselines3 model, a table, or a function from an observation to probabilities
            or, for `SwarmGym/Continuous-v0`, to a pair (mean, std) or a `Gaussian`.
            `FamilyTask.policy_table` and `TeamTask.policy_table` say what a family and a team take.
        scenario: A `Scenario`, a built-in name, a path, or the name of a family such as "rooms".
        target: A vertex id; by default the scenario's first target.
        observation: The kind that a function expects: "vertex", "moves", "moves-with-risks" or "features".
            On a family it is "moves-with-risks", unless this says "moves" or "graph".
        objective: "expected" scores in `SwarmGym/Deploy-v0`, and "on-time" in `SwarmGym/OnTime-v0`.
        split: A family's maps: "train", "validation", "test" (the default) or "large".
        maps: Score only the first so many maps of the split. By default 100.
        robots: Score a team of this size, which must reach all the targets.

    Returns:
        The policy's figures, and its distance from that objective's optimum. For a family they are a
        `FamilyScore`, and for a team a `TeamScore`.

    Raises:
        ScenarioError: If the policy or an argument does not fit the scenario or the objective.
        InfeasibleError: If no policy can keep the expected time within the deadline.

    Example:
        >>> round(score(lambda observation: [0.5, 0.5], "two-routes").regret, 2)
        0.07
    """
    if is_family(scenario):
        check_family_arguments(target, objective, robots)
        policy = family_policy(policy, FAMILY_OBSERVATIONS[0] if observation == "vertex" else observation)
        return FamilyScorer(str(scenario), scored_seeds(split or "test", maps)).score(policy)
    refuse("a single scenario", split=split, maps=maps)
    scenario = load_scenario(scenario).without_bounds()  # The environments step the estimate.
    if robots is not None:
        refuse("a team", target=target)
        team = team_policy(policy, scenario, robots, observation, objective)
        return TeamScorer(scenario, sum(squad.robots for squad in team.squads), objective).score(team)
    scorer = scorer_for(scenario.model(target), objective)
    table = policy_table(policy, scenario, target, observation=observation, clock=scorer.clock)
    return scorer.score(scorer.evaluate(table))


def is_family(source: ScenarioLike) -> bool:
    """As with built-in scenarios, the name wins over a file of that name."""
    return isinstance(source, str) and source in FAMILIES


def check_family_arguments(target: object, objective: str, robots: int | None = None) -> None:
    refuse("a family", target=target, robots=robots)
    check_choice("for a family, objective", objective, ["expected"])


def refuse(subject: str, **arguments: object) -> None:
    """Raise if any of these was given, since ignoring it would give figures for another problem."""
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise ScenarioError(f"{name} does not apply to {subject}")
