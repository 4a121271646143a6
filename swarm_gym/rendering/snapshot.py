"""One moment of an episode, and its description in words."""

from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.scenario import Scenario
from swarm_gym.rendering.text import printable

_MOST_ROBOTS_LISTED = 12


@dataclass(frozen=True)
class Snapshot:
    """Where all robots are. Each array has one entry for each robot."""

    scenario: Scenario
    targets: Ints
    vertices: Ints  # `Model.failed` for a robot that has failed.
    moves: Ints  # The last move, or -1 before the first.
    elapsed: Floats

    @property
    def arrived(self) -> Bools:
        return np.asarray(self.vertices == self.targets)

    @property
    def failed(self) -> Bools:
        return np.asarray(self.vertices == len(self.scenario.vertices))

    def headline(self) -> str:
        """The time against the deadline, and how far the mission has got."""
        clock = f"time {self.elapsed.max():.4g} of {self.scenario.deadline:.4g}"
        if len(self.targets) == 1:
            return f"{clock}: {self._whereabouts(0)}"
        reached = len(np.unique(self.targets[self.arrived]))
        wanted = len(self.scenario.targets)
        return f"{clock}: {reached} of {wanted} targets reached; {self._tally(slice(None))}"

    def text(self) -> str:
        """The headline, then for a team a line for each robot, or for each target if robots are many."""
        lines = [f"{printable(self.scenario.name)}, {self.headline()}"]
        if len(self.targets) > _MOST_ROBOTS_LISTED:
            for target in np.unique(self.targets):
                lines.append(f"  for {self._name(target)}: {self._tally(self.targets == target)}")
        elif len(self.targets) > 1:
            for robot, elapsed in enumerate(self.elapsed):
                lines.append(f"  robot {robot}, time {elapsed:.4g}: {self._whereabouts(robot)}")
        return "\n".join(lines) + "\n"

    def _whereabouts(self, robot: int) -> str:
        target = self._name(self.targets[robot])
        if self.arrived[robot]:
            return f"arrived at {target}"
        if not self.failed[robot]:
            return f"at {self._name(self.vertices[robot])}, bound for {target}"
        model = self.scenario.model()
        move = self.moves[robot]
        return f"failed between {self._name(model.tail[move])} and {self._name(model.head[move])}"

    def _tally(self, robots: slice | Bools) -> str:
        arrived = self.arrived[robots]
        failed = self.failed[robots]
        return f"{arrived.sum()} arrived, {(~arrived & ~failed).sum()} under way, {failed.sum()} failed"

    def _name(self, vertex: int) -> str:
        return printable(self.scenario.vertices[vertex].id)
