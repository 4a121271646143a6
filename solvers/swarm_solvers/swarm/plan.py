"""A swarm's plan: how many robots go to each target, and the policy that they follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_gym.core.graph import vertex_id
from swarm_gym.core.journey import Journey
from swarm_gym.core.policy import Policy
from swarm_gym.core.scenario import Scenario
from swarm_solvers.evaluation.exact import Evaluation
from swarm_solvers.swarm.assignment import Assignment, scored
from swarm_solvers.swarm.itineraries import Route, likeliest_routes


def failure_chances(evaluations: Mapping[str, Evaluation]) -> Floats:
    """One robot's chance of failure for each target.

    A sum of many risks can round to just under 1, which a vast team would turn into a chance of success. So
    the smaller of the two chances decides.
    """
    return np.array(
        [
            each.failure_probability if each.failure_probability < 0.5 else 1 - each.success_probability
            for each in evaluations.values()
        ]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `deploy` and `load_plan` return. The mappings go by target id, in the scenario's order.

    Attributes:
        scenario: the map and mission.
        assignment: how robots get their targets; under "random" each draws its own.
        robots: the robots for each target; under "random", the rounded means.
        policies: the policy that a target's robots follow.
        evaluations: the exact figures of one such robot.
    """

    scenario: Scenario
    assignment: str
    robots: Mapping[str, int]
    policies: Mapping[str, Policy]
    evaluations: Mapping[str, Evaluation]

    def __repr__(self) -> str:
        team = f"a team of {self.team_size:,}"
        return f"<Plan for {self.scenario.name!r}: {team}, success {self.success_probability:.6g}>"

    @property
    def team_size(self) -> int:
        """The number of robots."""
        return sum(self.robots.values())

    @property
    def objective(self) -> str:
        """Whether the deadline limits the "expected" time, or robots must be "on-time"."""
        return "expected" if self._clocks is None else "on-time"

    @property
    def success_probability(self) -> float:
        """The chance that every target is reached by a robot assigned to it."""
        return self._chances.success_probability

    @property
    def failure_probability(self) -> float:
        """One minus `success_probability`, with its own digits when it is tiny."""
        return self._chances.failure_probability

    @property
    def estimated_success_probability(self) -> float:
        """The chance under the estimated safety. With bounds on that, the other figures are guarantees."""
        return self._scored(
            {target: each.estimate or each for target, each in self.evaluations.items()}
        ).success_probability

    @property
    def worst_case_delays(self) -> dict[str, Floats]:
        """The adversary's delays against each target's policy, in the form that `delays` arguments take."""
        return {target: evaluation.worst_case_delays for target, evaluation in self.evaluations.items()}

    def routes(self, target: str | int, limit: int = 5) -> list[Route]:
        """The routes that this target's robots pick most often.

        Args:
            target: the target's id.
            limit: the most routes to return.

        Returns:
            Routes without loops, likeliest first.

        Raises:
            ScenarioError: if `target` is not one of the scenario's.
        """
        goal = vertex_id(target)
        check_choice("target", goal, self.policies)
        return likeliest_routes(self.scenario, self._journeys[goal], self.policies[goal], limit)

    def env_arguments(self) -> dict[str, Any]:
        """The keyword arguments with which either swarm environment runs this plan."""
        return {
            "scenario": self.scenario,
            "robots": dict(self.robots),
            "random_targets": self.assignment == "random",
            "objective": self.objective,
            "clocks": self._clocks,
        }

    def act(self, observation: ArrayLike, rng: np.random.Generator) -> Ints:
        """Draw each robot's action.

        Args:
            observation: one of `SwarmGym/Swarm-v0`, or a list of those of the PettingZoo agents.
            rng: the source of the draws.

        Returns:
            An action for each robot.

        Raises:
            ScenarioError: if the observation is no state of this plan.
        """
        on_time, rows = self._clocks is not None, self._checked_rows(observation)
        actions = np.zeros(len(rows), dtype=np.int64)
        for position in np.unique(rows[:, 0]):
            target, robots = self.scenario.targets[position], rows[:, 0] == position
            states = self._journeys[target].states(rows[robots, 1], rows[robots, 2] if on_time else 0)
            actions[robots] = self.policies[target].sample(states, rng)
        return actions

    def _checked_rows(self, observation: ArrayLike) -> Ints:
        """A row for each robot: its target, its vertex and, with a hard deadline, its ticks left."""
        given, width = np.asarray(observation), 2 if self._clocks is None else 3
        if given.size % width or (given.ndim > 1 and given.shape[-1] != width):
            raise ScenarioError(f"observation: expected {width} numbers a robot, not the shape {given.shape}")
        rows = given.reshape(-1, width)
        valid = np.isin(rows[:, 0], range(len(self.policies)))
        for position, policy in enumerate(self.policies.values()):
            robots = rows[:, 0] == position
            highest = [len(self.scenario.vertices), *([policy.clock.ticks] if policy.clock else [])]
            state = rows[robots, 1:]
            valid[robots] = ((state >= 0) & (state <= highest) & (state % 1 == 0)).all(axis=1)
        if not valid.all():
            raise ScenarioError(
                f"observation: {rows[valid.argmin()].tolist()} is no state of this plan; "
                "make the environment with plan.env_arguments()"
            )
        return rows.astype(np.int64)

    @cached_property
    def _chances(self) -> Assignment:
        return self._scored(self.evaluations)

    def _scored(self, evaluations: Mapping[str, Evaluation]) -> Assignment:
        return scored(failure_chances(evaluations), np.array(list(self.robots.values())), self.assignment)

    @cached_property
    def _clocks(self) -> dict[str, Clock] | None:
        return {target: policy.clock for target, policy in self.policies.items() if policy.clock} or None

    @cached_property
    def _journeys(self) -> dict[str, Journey]:
        return {
            target: Journey(self.scenario.model(target), policy.clock)
            for target, policy in self.policies.items()
        }
