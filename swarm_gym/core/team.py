"""The state of a swarm in one episode, behind both swarm environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from swarm_gym.core.actions import checked_actions, mask_table, step_limit
from swarm_gym.core.arrays import Bools, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError, check_choice, check_count
from swarm_gym.core.journey import TeamDelays, in_target_order, journeys
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.scenario import Scenario

_DEFAULT_ROBOTS_PER_TARGET = 2
_MOST_ROBOTS = 1_000_000


def check_team_size(robots: int, target_count: int, most: int) -> None:
    check_count("robots", robots)
    if robots < target_count:
        raise ScenarioError(
            f"robots: {robots} cannot cover {target_count} targets; give at least one robot for each target"
        )
    if robots > most:
        raise ScenarioError(f"robots: {robots:,} is over the limit of {most:,}")


def even_split(robots: int, target_count: int) -> Ints:
    """Counts that differ by at most one, the larger first."""
    each, rest = divmod(int(robots), target_count)
    return np.asarray(each + (np.arange(target_count) < rest), dtype=np.int64)


def _clocks_for(
    objective: str, clocks: Mapping[str, Clock] | None, scenario: Scenario
) -> Mapping[str, Clock] | None:
    check_choice("objective", objective, ["expected", "on-time"])
    if objective == "expected":
        if clocks is not None:
            raise ScenarioError("clocks: they need objective='on-time'")
        return None
    if clocks is None:
        return {target: Clock.for_model(scenario.model(target)) for target in scenario.targets}
    if not isinstance(clocks, Mapping) or not all(isinstance(clock, Clock) for clock in clocks.values()):
        raise ScenarioError(f"clocks: expected a Clock for each target id, not {clocks!r:.60}")
    return clocks


class Team:
    """Arrays with one entry for each robot. `SwarmEnv` documents the arguments."""

    def __init__(
        self,
        scenario: Scenario,
        robots: int | Mapping[str, int] | None,
        random_targets: bool,
        objective: str,
        clocks: Mapping[str, Clock] | None,
        delays: TeamDelays,
        max_steps: int | None,
    ) -> None:
        self.scenario = scenario
        clocks = _clocks_for(objective, clocks, self.scenario)
        self.model = self.scenario.model()
        self.max_steps = step_limit(self.model, max_steps)
        self._journeys = journeys(self.scenario, clocks, delays)
        self._goals = np.array([journey.model.target for journey in self._journeys])
        self._masks, self._mask_rows = mask_table(self.model)
        self._random_targets = random_targets
        self.observation_sizes = [len(self._journeys), self.model.vertex_count + 1]
        if clocks is not None:
            self.observation_sizes.append(max(clock.ticks for clock in clocks.values()) + 1)
        self.targets = np.repeat(np.arange(len(self._journeys)), self._counts(robots))
        self.size = len(self.targets)
        self._line_up()
        self._steps_left = 0

    def reset(self, rng: np.random.Generator) -> None:
        if self._random_targets:
            self.targets = rng.integers(len(self._journeys), size=self.size)
        self._line_up()
        self._steps_left = self.max_steps

    def step(self, actions: Any, rng: np.random.Generator) -> tuple[float, bool, bool]:
        """Move every robot that has not stopped. Returns the team's reward, terminated and truncated."""
        if self._steps_left == 0:
            raise ResetNeeded("call reset() before the first step and after an episode has ended")
        chosen = checked_actions(actions, self.size, self.model.action_count)
        moving, was_complete = self.moving, self.covered.all()
        self.costs = np.zeros(self.size)
        for target in np.unique(self.targets[moving]):
            journey, robots = self._journeys[target], np.flatnonzero(moving & (self.targets == target))
            moves = journey.model.move(journey.vertices(self._states[robots]), chosen[robots])
            self._states[robots] = journey.sample(self._states[robots], moves, rng)
            self.costs[robots] = journey.travel_times.many(moves, rng)
            self.last_moves[robots] = moves
        self.elapsed += self.costs
        terminated = not self.moving.any()
        self._steps_left = 0 if terminated else self._steps_left - 1
        reward = float(self.covered.all() and not was_complete)
        return reward, terminated, not terminated and self._steps_left == 0

    @property
    def goals(self) -> Ints:
        """The vertex that each robot heads for; `targets` is its position in `scenario.targets`."""
        return self._goals[self.targets]

    @property
    def vertices(self) -> Ints:
        return self._journeys[0].vertices(self._states)

    @property
    def arrived(self) -> Bools:
        return np.asarray(self.vertices == self.goals)

    @property
    def moving(self) -> Bools:
        return np.asarray(~self.arrived & (self.vertices != self.model.failed))

    @property
    def covered(self) -> Bools:
        """For each target, whether a robot assigned to it has reached it."""
        return np.bincount(self.targets[self.arrived], minlength=len(self._goals)) > 0

    def observations(self) -> Ints:
        """A row for each robot: its target, its vertex and, with a hard deadline, its ticks left."""
        columns = [self.targets, self.vertices, self._journeys[0].ticks_left(self._states)]
        return np.column_stack(columns[: len(self.observation_sizes)]).astype(np.int64)

    def action_masks(self) -> NDArray[np.int8]:
        """A row for each robot. One that has stopped has a single action."""
        return self._masks[self._mask_rows[np.where(self.moving, self.vertices, self.model.failed)]]

    def _line_up(self) -> None:
        self._states = np.array([journey.start for journey in self._journeys], dtype=np.int64)[self.targets]
        self.costs = np.zeros(self.size)
        self.elapsed = np.zeros(self.size)
        self.last_moves = np.full(self.size, -1)

    def _counts(self, robots: int | Mapping[str, int] | None) -> Ints:
        target_count = len(self._journeys)
        most = min(_MOST_ROBOTS, MAX_TABLE_CELLS // self.model.action_count)
        if isinstance(robots, Mapping):
            for target, count in robots.items():
                check_count(f"robots[{target!r}]", count)
            counts = [int(count) for count in in_target_order("robots", robots, self.scenario)]
            check_team_size(sum(counts), target_count, most)
            return np.array(counts)
        size = _DEFAULT_ROBOTS_PER_TARGET * target_count if robots is None else robots
        check_team_size(size, target_count, most)
        return even_split(size, target_count)
