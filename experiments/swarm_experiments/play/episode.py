"""One robot's episode in the real environment, move by move."""

import numpy as np

from swarm_gym import Policy, Scenario
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.envs.deploy import DeployEnv
from swarm_gym.envs.on_time import OnTimeEnv


class Episode:
    """Plays `SwarmGym/Deploy-v0`, or `SwarmGym/OnTime-v0` if there is a clock.

    The seed fixes the luck of the first move, the second and so on. So undoing a move rolls no new dice, and
    two policies that play the same seed differ by their choices alone.
    """

    def __init__(self, scenario: Scenario, target: str, clock: Clock | None, seed: int = 0) -> None:
        self.scenario, self.model, self.clock = scenario, scenario.model(target), clock
        self._dynamics = Dynamics(self.model, clock)
        self._env = (
            DeployEnv(scenario, target)
            if clock is None
            else OnTimeEnv(scenario, target, ticks=clock.ticks or None)
        )
        self.restart(seed)

    def restart(self, seed: int) -> None:
        self.seed = seed
        self._choices = np.random.default_rng([seed, 1])
        self._rewind()

    def _rewind(self) -> None:
        self._observation: int = self._env.reset(seed=self.seed)[0]
        self.moves: list[int] = []
        self.elapsed: float = 0.0
        self.ended: bool = False

    def step(self, action: int) -> None:
        self.moves.append(int(self.model.move(self.vertex, action)))
        self._observation, _, terminated, truncated, info = self._env.step(action)
        self.elapsed = info["elapsed"]
        self.ended = terminated or truncated

    def follow(self, policy: Policy) -> None:
        """Let the policy make one move."""
        self.step(policy.sample(self.observation(policy), self._choices))

    def undo(self) -> None:
        kept = self.moves[:-1]
        self._rewind()
        for move in kept:
            self.step(move - self.model.offsets[self.vertex])

    def observation(self, policy: Policy) -> int:
        """The row of the policy's table that applies now, which goes by the policy's own clock."""
        if policy.clock is None or policy.clock == self.clock:
            return self._observation
        return Dynamics(self.model, policy.clock).states(self.vertex, max(self.ticks_left(policy.clock), 0))

    def ticks_left(self, clock: Clock) -> int:
        """Negative if the moves so far need more ticks than there are."""
        return clock.ticks - int(clock.rounded_up(self.model.time[self.moves]).sum())

    @property
    def vertex(self) -> int:
        return self._dynamics.vertices(self._observation)

    @property
    def outcome(self) -> str:
        """One of "arrived", "failed", "late" (out of ticks), "stopped" (out of steps) and "under way"."""
        if self.vertex == self.model.target:
            return "arrived"
        if self.vertex == self.model.failed:
            return "late" if self.clock is not None and self.ticks_left(self.clock) < 0 else "failed"
        return "stopped" if self.ended else "under way"
