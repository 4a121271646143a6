"""A plan with fixed assignment: how many robots go to each target, and the policy that they follow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_gym.core.graph import vertex_id
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.team import TeamDelays, dynamics_by_target
from swarm_solvers.evaluation.exact import Evaluation
from swarm_solvers.swarm.assignment import Assignment, evaluate_assignment
from swarm_solvers.swarm.fixed.simulation import FixedSimulator, sample_run
from swarm_solvers.swarm.itineraries import Route, draw_moves, likeliest_routes
from swarm_solvers.swarm.outcomes import Itinerary, RobotRun, Simulator
from swarm_solvers.swarm.team_plan import describe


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
    """The `TeamPlan` in which each robot gets its target at the start, and travels on its own.

    The mappings go by target id, in the scenario's order.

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
        return describe(self)

    @property
    def coordination(self) -> str:
        """The kind of plan, which is "fixed"."""
        return "fixed"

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
        return self._chances_from(self._estimates).success_probability

    @property
    def occupation(self) -> Floats:
        """The expected number of times that the team's robots make each move, under the estimated safety."""
        occupations = []
        for target, estimate in self._estimates.items():
            mean_robots = self.team_size / len(self.robots) if self._random_targets else self.robots[target]
            occupations.append(mean_robots * estimate.occupation)
        return np.asarray(np.sum(occupations, axis=0))

    @property
    def worst_case_delays(self) -> dict[str, Floats]:
        """The adversary's delays against each target's policy, in the form that `delays` arguments take."""
        return {target: each.worst_case_delays.copy() for target, each in self.evaluations.items()}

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
        target_id = vertex_id(target)
        check_choice("target", target_id, self.policies)
        return likeliest_routes(self.scenario, self._dynamics[target_id], self.policies[target_id], limit)

    def env_arguments(self) -> dict[str, Any]:
        """The keyword arguments with which either swarm environment runs this plan."""
        return {
            "scenario": self.scenario,
            "robots": dict(self.robots),
            "random_targets": self._random_targets,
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
        rows = self._checked_rows(observation)
        actions = np.zeros(len(rows), dtype=np.int64)
        for place in np.unique(rows[:, 0]):
            target = self.scenario.targets[place]
            robots = rows[:, 0] == place
            ticks_left = 0 if self._clocks is None else rows[robots, 2]
            states = self._dynamics[target].states(rows[robots, 1], ticks_left)
            actions[robots] = self.policies[target].sample(states, rng)
        return actions

    def simulator(self, delays: TeamDelays) -> Simulator:
        """Prepare many trials, as `TeamPlan.simulator` describes.

        Args:
            delays: as in `simulate`.
        """
        return FixedSimulator(
            dynamics=dynamics_by_target(self.scenario, self._clocks, delays),
            policies=list(self.policies.values()),
            robots=list(self.robots.values()),
            random_targets=self._random_targets,
        )

    def sample_runs(self, seeds: Sequence[int]) -> Iterator[RobotRun]:
        """Play one trial, as `TeamPlan.sample_runs` describes.

        Args:
            seeds: one for each robot. Under random assignment it also picks the robot's target.
        """
        if self._random_targets:
            targets = [self.scenario.targets[seed % len(self.robots)] for seed in seeds]
        else:
            targets = self._assigned_targets()
        for target, seed in zip(targets, seeds, strict=True):
            yield sample_run(self._dynamics[target], self.policies[target], seed)

    def draw_itineraries(self, rng: np.random.Generator) -> list[Itinerary]:
        """Draw each robot's target and moves, as `TeamPlan.draw_itineraries` describes.

        Args:
            rng: the source of the draws.
        """
        if self._random_targets:
            places = rng.integers(len(self.robots), size=self.team_size)
            targets = [self.scenario.targets[place] for place in places]
        else:
            targets = self._assigned_targets()
        itineraries = []
        for target in targets:
            moves, arrives = draw_moves(self.scenario.model(target), self.policies[target], rng)
            itineraries.append(Itinerary(target, moves, arrives))
        return itineraries

    def _assigned_targets(self) -> list[str]:
        """The target of each robot."""
        return [target for target, count in self.robots.items() for _ in range(count)]

    def _checked_rows(self, observation: ArrayLike) -> Ints:
        """A row for each robot: its target, its vertex and, with a hard deadline, its ticks left."""
        given = np.asarray(observation)
        width = 2 if self._clocks is None else 3
        if given.size % width or (given.ndim > 1 and given.shape[-1] != width):
            raise ScenarioError(f"observation: expected {width} numbers a robot, not the shape {given.shape}")
        rows = given.reshape(-1, width)

        is_valid = np.zeros(len(rows), dtype=bool)
        for place, policy in enumerate(self.policies.values()):
            highest = [len(self.scenario.vertices)]
            if policy.clock is not None:
                highest.append(policy.clock.ticks)
            robots = rows[:, 0] == place
            states = rows[robots, 1:]
            is_valid[robots] = ((states >= 0) & (states <= highest) & (states % 1 == 0)).all(axis=1)
        if not is_valid.all():
            raise ScenarioError(
                f"observation: {rows[is_valid.argmin()].tolist()} is no state of this plan; "
                "make the environment with plan.env_arguments()"
            )
        return rows.astype(np.int64)

    @property
    def _random_targets(self) -> bool:
        return self.assignment == "random"

    @property
    def _estimates(self) -> dict[str, Evaluation]:
        """The evaluations under the estimated safety."""
        return {
            target: evaluation if evaluation.estimate is None else evaluation.estimate
            for target, evaluation in self.evaluations.items()
        }

    @cached_property
    def _chances(self) -> Assignment:
        return self._chances_from(self.evaluations)

    def _chances_from(self, evaluations: Mapping[str, Evaluation]) -> Assignment:
        counts = np.array(list(self.robots.values()))
        return evaluate_assignment(failure_chances(evaluations), counts, self.assignment)

    @cached_property
    def _clocks(self) -> dict[str, Clock] | None:
        """None under the expected objective, as the environments take it."""
        clocks = {target: policy.clock for target, policy in self.policies.items() if policy.clock}
        return clocks if clocks else None

    @cached_property
    def _dynamics(self) -> dict[str, Dynamics]:
        return {
            target: Dynamics(self.scenario.model(target), policy.clock)
            for target, policy in self.policies.items()
        }
