"""The one function that scores any policy on any kind of problem."""

from typing import Any

from swarm_experiments.bench.problem import given, pose_problem
from swarm_experiments.bench.scores import Score
from swarm_gym.io.scenario_file import ScenarioLike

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
    arguments = given(
        {"target": target, "objective": objective, "split": split, "maps": maps, "robots": robots}
    )
    return pose_problem(scenario, arguments).score(policy, observation, arguments)
