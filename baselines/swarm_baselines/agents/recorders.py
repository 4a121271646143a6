"""What really happens beneath an environment's wrappers, whatever rewards and costs they pass on.

A failure ends a robot's episode, so nothing that it does depends on the draws that it survives. Its episode
is therefore run with failures switched off, and each move is weighted by the chance of having got that far.
A team's failures are real, since a controller may react to them.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.team import Team

# Russian roulette: at this weight failures are drawn again, so that an agent that circles comes to an end.
LEAST_WEIGHT = 0.05


class Draws(NamedTuple):
    """How often an agent was expected to draw each action at one vertex, and how often it did, by weight."""

    expected: Floats
    drawn: Floats


@dataclass
class Trajectory:
    """One robot's way from the start.

    Attributes:
        dynamics: Its map, target and clock.
        state: Where it is.
        weight: The chance that a robot with these moves is still unharmed, or an unbiased estimate of that.
        lost: One minus `weight`, with its own digits when it is tiny.
        moves, weights: Each move so far, and the weight with which it was begun.
        draws: For each vertex, those of the agent, if its chances are known.
    """

    dynamics: Dynamics
    state: int
    weight: float = 1.0
    lost: float = 0.0
    moves: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    draws: dict[int, Draws] = field(default_factory=dict)

    def note_draw(self, chances: Floats, action: int) -> None:
        """Hear that the agent has drawn an action with these chances, which the wrappers may yet change."""
        if len(chances) != self.dynamics.model.action_count:  # The wrappers offer other actions.
            return
        if self.vertex not in self.draws:
            self.draws[self.vertex] = Draws(np.zeros_like(chances), np.zeros_like(chances))
        expected, drawn = self.draws[self.vertex]
        expected += self.weight * chances
        drawn[action] += self.weight

    @property
    def vertex(self) -> int:
        return self.dynamics.vertices(self.state)

    @property
    def arrived(self) -> bool:
        return self.vertex == self.dynamics.model.target

    @property
    def stopped(self) -> bool:
        return self.arrived or self.vertex == self.dynamics.failed


class RobotRecorder:
    """A `Recorder` that switches failures off.

    Attributes:
        episode: The trajectory that began last, if any has.
        spares: If False, every move fails.
        destination: If given, the state in which every move ends, wherever it leads.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.map_seed = 0
        self.episode: Trajectory | None = None
        self.spares = True
        self.destination: int | None = None
        self._rng = rng

    def begin(self, dynamics: Dynamics) -> None:
        self.episode = Trajectory(dynamics, dynamics.start)

    def decide(self, move: int) -> int:
        trajectory = self.episode
        assert trajectory is not None
        after, failure = trajectory.dynamics.transition_one(trajectory.state, move)
        if not self.spares:
            failure = 1.0
        trajectory.moves.append(move)
        trajectory.weights.append(trajectory.weight)
        if self.destination is not None:
            trajectory.state = self.destination
            return self.destination
        trajectory.lost += trajectory.weight * failure
        trajectory.weight *= 1 - failure

        if trajectory.weight < LEAST_WEIGHT:
            survives = self._rng.random() * LEAST_WEIGHT < trajectory.weight
            trajectory.weight = LEAST_WEIGHT if survives else 0.0
            trajectory.lost = 1 - trajectory.weight
            if not survives:
                after = trajectory.dynamics.failing(after)
        trajectory.state = after
        return after


@dataclass
class TeamTrajectory:
    """A team's way from the start.

    Attributes:
        states: The robots' states at the start, and after each step.
        moves: Each robot's last move after each step. That of a robot that had stopped means nothing.
        stopped: Whether all robots have.
    """

    states: list[Ints]
    moves: list[Ints] = field(default_factory=list)
    stopped: bool = False


class TeamLog:
    """A `TeamRecorder` that only takes notes.

    Attributes:
        episode: The trajectory that began last, if any has.
    """

    def __init__(self) -> None:
        self.episode: TeamTrajectory | None = None

    def begin(self, team: Team) -> None:
        self.episode = TeamTrajectory([team.states.copy()])

    def record(self, team: Team) -> None:
        assert self.episode is not None
        self.episode.states.append(team.states.copy())
        self.episode.moves.append(team.last_moves.copy())
        self.episode.stopped = not team.moving.any()
