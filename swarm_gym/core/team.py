"""A swarm of robots with several targets: its size, its dynamics, and its state in an episode."""

from collections.abc import Mapping
from types import EllipsisType
from typing import Any, Protocol, TypeVar

import numpy as np

from swarm_gym.core.actions import DiscreteActions, Masks, step_limit
from swarm_gym.core.arrays import Bools, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays
from swarm_gym.core.dynamics import DelayedDynamics
from swarm_gym.core.errors import ScenarioError, check_choice, check_count, suggestion
from swarm_gym.core.graph import vertex_id
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import refuse_further_costs
from swarm_gym.core.scenario import Scenario

TeamDelays = Delays | Mapping[str, Delays]

_DEFAULT_ROBOTS_PER_TARGET = 2
_MOST_ROBOTS = 1_000_000

_Value = TypeVar("_Value")


def check_team_size(robots: int, target_count: int, most: int) -> None:
    """Require a robot for each target, and no more than `most` in all."""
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


def in_target_order(name: str, by_target: Mapping[str, _Value], scenario: Scenario) -> list[_Value]:
    """The values of the argument `name`, a mapping that must have exactly the scenario's targets as keys."""
    given = {vertex_id(target): value for target, value in by_target.items()}
    for target in given:
        if target not in scenario.targets:
            raise ScenarioError(f"{name}: {target!r} is not a target{suggestion(target, scenario.targets)}")
    for target in scenario.targets:
        if target not in given:
            raise ScenarioError(f"{name}: the target {target!r} is missing")
    return [given[target] for target in scenario.targets]


def dynamics_by_target(
    scenario: Scenario, clocks: Mapping[str, Clock] | None, delays: TeamDelays
) -> list[DelayedDynamics]:
    """The dynamics towards each of the scenario's targets. `delays` applies to all, or gives each its own."""
    models = [scenario.model(target) for target in scenario.targets]
    each_clock: list[Clock] | list[None] = [None] * len(models)
    if clocks is not None:
        each_clock = in_target_order("clocks", clocks, scenario)
    if isinstance(delays, Mapping):
        each_delay = in_target_order("delays", delays, scenario)
    else:
        each_delay = [delays] * len(models)
    return [DelayedDynamics(*parts) for parts in zip(models, each_clock, each_delay, strict=True)]


class Team:
    """The state of a swarm, behind all swarm environments. `SwarmEnv` documents the arguments.

    Its arrays are [robot], or [copy, robot] if `copies` asks for many independent teams.

    Attributes:
        size: The number of robots in one team.
        clocks: With a hard deadline, the clock of each target.
        observation_sizes: The number of values in each column of `observations`.
        masks: The different action masks, which `mask_rows` indexes.
        targets: Each robot's target, as a position in `scenario.targets`.
        random_targets: Whether the targets are drawn anew in each episode.
        states: Each robot's state in its target's dynamics. A step changes this array in place.
        vertices: Where each robot is.
        last_moves: The move that each robot made last, or -1.
        costs: The time that each robot's move took in the last step.
        elapsed: Each robot's time so far.
        arrived: Whether each robot is at its target.
        moving: Whether each robot has neither arrived nor failed.
        covered: For each target, whether a robot assigned to it has reached it.
    """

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
        self.model = scenario.model()
        refuse_further_costs(self.model, "a team's environment")
        self.max_steps = step_limit(self.model, max_steps)
        self.random_targets = random_targets
        self._actions = DiscreteActions(self.model)
        self.masks = self._actions.masks

        clocks = _clocks_for(objective, clocks, scenario)
        self._dynamics = dynamics_by_target(scenario, clocks, delays)
        self._goals = np.array([dynamics.model.target for dynamics in self._dynamics])
        self._starts = np.array([dynamics.start for dynamics in self._dynamics], dtype=np.int64)
        self.observation_sizes = [len(scenario.targets), self.model.vertex_count + 1]
        self.clocks: tuple[Clock, ...] | None = None
        if clocks is not None:
            self.clocks = tuple(in_target_order("clocks", clocks, scenario))
            self.observation_sizes.append(max(clock.ticks for clock in self.clocks) + 1)

        team_count = 1 if copies is None else copies
        most_robots = min(_MOST_ROBOTS, MAX_TABLE_CELLS // self.model.action_count // team_count)
        counts = _robots_per_target(robots, scenario, most_robots)
        targets = np.repeat(np.arange(len(counts)), counts)
        self.size = len(targets)
        self.targets = targets if copies is None else np.tile(targets, (copies, 1))
        self.states = self._starts[self.targets]
        self.last_moves = np.full(self.targets.shape, -1)
        self.costs = np.zeros(self.targets.shape)
        self.elapsed = np.zeros(self.targets.shape)
        self._update_progress()

    def reset(self, rng: np.random.Generator, copies: Ints | EllipsisType = ...) -> None:
        """Put the robots of some copies, by default of all, back at the start."""
        if self.random_targets:
            self.targets[copies] = rng.integers(len(self._goals), size=self.targets[copies].shape)
        self.states[copies] = self._starts[self.targets[copies]]
        self.last_moves[copies] = -1
        self.costs[copies] = 0.0
        self.elapsed[copies] = 0.0
        self._update_progress()

    def step(self, actions: Ints, rng: np.random.Generator) -> Bools:
        """Move every robot that has not stopped. Returns whether that covered each team's last target."""
        was_complete = self.covered.all(axis=-1)
        self.costs = np.zeros(self.targets.shape)
        # Robots go by their place in the flattened arrays, whichever copy they are in.
        states = self.states.ravel()
        moving = np.flatnonzero(self.moving)
        targets = self.targets.take(moving)
        for target in np.flatnonzero(np.bincount(targets)):
            dynamics = self._dynamics[target]
            robots = moving[targets == target]
            moves = dynamics.model.move(self.vertices.take(robots), actions.take(robots))
            states[robots] = dynamics.sample(states[robots], moves, rng)
            self.costs.put(robots, dynamics.travel_times.many(moves, rng))
            self.last_moves.put(robots, moves)
        self.elapsed += self.costs
        self._update_progress()
        return np.asarray(self.covered.all(axis=-1) & ~was_complete)

    @property
    def goals(self) -> Ints:
        """The vertex that each robot heads for."""
        return self._goals.take(self.targets)

    def observations(self) -> Ints:
        """A row for each robot: its target, its vertex and, with a hard deadline, its ticks left."""
        columns = [self.targets, self.vertices]
        if self.clocks is not None:
            columns.append(self._dynamics[0].ticks_left(self.states))
        return np.stack(columns, axis=-1, dtype=np.int64)

    def mask_rows(self) -> Ints:
        """Each robot's row in `masks`. One that has stopped has a single action."""
        return self._actions.mask_rows.take(np.where(self.moving, self.vertices, self.model.failed))

    def action_masks(self) -> Masks:
        """A row for each robot."""
        return self.masks.take(self.mask_rows(), axis=0)

    def _update_progress(self) -> None:
        # States are numbered alike for all targets.
        self.vertices: Ints = self._dynamics[0].vertices(self.states.copy())
        self.arrived: Bools = self.vertices == self.goals
        self.moving: Bools = ~self.arrived & (self.vertices != self.model.failed)
        target_count = len(self._goals)
        self.covered: Bools = np.zeros((*self.targets.shape[:-1], target_count), dtype=bool)
        robots = np.flatnonzero(self.arrived)
        copies = robots // self.size
        self.covered.put(copies * target_count + self.targets.take(robots), True)


def dynamics_of(team: Team) -> list[DelayedDynamics]:
    """A team's dynamics towards each target. They are no attribute, since they tell every risk."""
    return team._dynamics


class TeamRecorder(Protocol):
    """Follows the episodes of one team, beneath all wrappers, while it is scored."""

    def begin(self, team: Team) -> None:
        """Hear that the team is at the start."""

    def record(self, team: Team) -> None:
        """Hear that the team has taken a step."""


class TeamView:
    """One copy in a `Team` of many. It reads like a single team and follows it, but cannot step alone."""

    __slots__ = ("_index", "_teams")

    _SHARED = (
        "scenario",
        "model",
        "max_steps",
        "size",
        "clocks",
        "observation_sizes",
        "masks",
        "random_targets",
    )
    _ARRAYS = (
        "states",
        "targets",
        "goals",
        "vertices",
        "last_moves",
        "costs",
        "elapsed",
        "arrived",
        "moving",
        "covered",
    )

    def __init__(self, teams: Team, index: int) -> None:
        self._teams = teams
        self._index = index

    def __getattr__(self, name: str) -> Any:
        if name in self._SHARED:
            return getattr(self._teams, name)
        if name in self._ARRAYS:
            return getattr(self._teams, name)[self._index]
        raise AttributeError(f"one copy of a vector of teams has no {name!r}")

    def observations(self) -> Ints:
        return np.asarray(self._teams.observations()[self._index])

    def mask_rows(self) -> Ints:
        return np.asarray(self._teams.mask_rows()[self._index])

    def action_masks(self) -> Masks:
        return np.asarray(self._teams.action_masks()[self._index])


def _clocks_for(
    objective: str, clocks: Mapping[str, Clock] | None, scenario: Scenario
) -> Mapping[str, Clock] | None:
    """The given clocks or the default ones, or None if the objective needs none."""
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


def _robots_per_target(robots: int | Mapping[str, int] | None, scenario: Scenario, most: int) -> Ints:
    target_count = len(scenario.targets)
    if isinstance(robots, Mapping):
        for target, count in robots.items():
            check_count(f"robots[{target!r}]", count)
        counts = [int(count) for count in in_target_order("robots", robots, scenario)]
        check_team_size(sum(counts), target_count, most)
        return np.array(counts)
    size = _DEFAULT_ROBOTS_PER_TARGET * target_count if robots is None else robots
    check_team_size(size, target_count, most)
    return even_split(size, target_count)
