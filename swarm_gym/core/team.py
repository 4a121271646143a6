"""The state of a swarm, or of many copies of one, behind all swarm environments."""

from collections.abc import Mapping
from types import EllipsisType

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.actions import mask_table, step_limit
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
    """Arrays [robot], or with `copies` [copy, robot]. `SwarmEnv` documents the other arguments."""

    def __init__(
        self,
        scenario: Scenario,
        robots: int | Mapping[str, int] | None,
        random_targets: bool,
        objective: str,
        clocks: Mapping[str, Clock] | None,
        delays: TeamDelays,
        max_steps: int | None,
        copies: int | None = None,
    ) -> None:
        self.scenario = scenario
        clocks = _clocks_for(objective, clocks, self.scenario)
        self.model = self.scenario.model()
        self.max_steps = step_limit(self.model, max_steps)
        self._journeys = journeys(self.scenario, clocks, delays)
        self.clocks = None if clocks is None else tuple(in_target_order("clocks", clocks, scenario))
        self._goals = np.array([journey.model.target for journey in self._journeys])
        self._starts = np.array([journey.start for journey in self._journeys], dtype=np.int64)
        self.masks, self._mask_rows = mask_table(self.model)
        self._random_targets = random_targets
        self.observation_sizes = [len(self._journeys), self.model.vertex_count + 1]
        if clocks is not None:
            self.observation_sizes.append(max(clock.ticks for clock in clocks.values()) + 1)
        targets = np.repeat(np.arange(len(self._journeys)), self._counts(robots, copies or 1))
        self.size = len(targets)
        self.targets = targets if copies is None else np.tile(targets, (copies, 1))
        shape = self.targets.shape
        self._states, self.last_moves = self._starts[self.targets], np.full(shape, -1)
        self.costs, self.elapsed = np.zeros(shape), np.zeros(shape)
        self._take_stock()

    def reset(self, rng: np.random.Generator, copies: Ints | EllipsisType = ...) -> None:
        """Put the robots of some copies, by default of all, back at the start."""
        if self._random_targets:
            self.targets[copies] = rng.integers(len(self._journeys), size=self.targets[copies].shape)
        self._states[copies], self.last_moves[copies] = self._starts[self.targets[copies]], -1
        self.costs[copies], self.elapsed[copies] = 0.0, 0.0
        self._take_stock()

    def step(self, actions: Ints, rng: np.random.Generator) -> Bools:
        """Move every robot that has not stopped. Returns whether that covered each team's last target."""
        was_complete = self.covered.all(axis=-1)
        self.costs = np.zeros(self.targets.shape)
        states, moving = self._states.ravel(), np.flatnonzero(self.moving)
        targets = self.targets.take(moving)
        for target in np.flatnonzero(np.bincount(targets)):
            journey, robots = self._journeys[target], moving[targets == target]
            moves = journey.model.move(self.vertices.take(robots), actions.take(robots))
            states[robots] = journey.sample(states[robots], moves, rng)
            self.costs.put(robots, journey.travel_times.many(moves, rng))
            self.last_moves.put(robots, moves)
        self.elapsed += self.costs
        self._take_stock()
        return np.asarray(self.covered.all(axis=-1) & ~was_complete)

    @property
    def goals(self) -> Ints:
        """The vertex that each robot heads for; `targets` is its position in `scenario.targets`."""
        return self._goals.take(self.targets)

    def observations(self) -> Ints:
        """A row for each robot: its target, its vertex and, with a hard deadline, its ticks left."""
        columns = [self.targets, self.vertices]
        if len(self.observation_sizes) > len(columns):
            columns.append(self._journeys[0].ticks_left(self._states))
        return np.stack(columns, axis=-1, dtype=np.int64)

    def mask_rows(self) -> Ints:
        """Each robot's row in `masks`. One that has stopped has a single action."""
        return self._mask_rows.take(np.where(self.moving, self.vertices, self.model.failed))

    def action_masks(self) -> NDArray[np.int8]:
        """A row for each robot."""
        return self.masks.take(self.mask_rows(), axis=0)

    def _take_stock(self) -> None:
        self.vertices: Ints = self._journeys[0].vertices(self._states.copy())
        self.arrived: Bools = self.vertices == self.goals
        self.moving: Bools = ~self.arrived & (self.vertices != self.model.failed)
        # For each target, whether a robot assigned to it has reached it.
        self.covered: Bools = np.zeros((*self.targets.shape[:-1], len(self._goals)), dtype=bool)
        robots = np.flatnonzero(self.arrived)
        self.covered.put(robots // self.size * len(self._goals) + self.targets.take(robots), True)

    def _counts(self, robots: int | Mapping[str, int] | None, copies: int) -> Ints:
        target_count = len(self._journeys)
        most = min(_MOST_ROBOTS, MAX_TABLE_CELLS // self.model.action_count // copies)
        if isinstance(robots, Mapping):
            for target, count in robots.items():
                check_count(f"robots[{target!r}]", count)
            counts = [int(count) for count in in_target_order("robots", robots, self.scenario)]
            check_team_size(sum(counts), target_count, most)
            return np.array(counts)
        size = _DEFAULT_ROBOTS_PER_TARGET * target_count if robots is None else robots
        check_team_size(size, target_count, most)
        return even_split(size, target_count)
