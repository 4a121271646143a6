"""The episode of one robot, whatever form its actions take."""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from swarm_gym.core.actions import step_limit
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays, TravelTimes
from swarm_gym.envs.base.torchrl_check import warn_if_torchrl_loses_cost
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_gym.rendering.renderer import RENDER_METADATA, Renderer


class RobotEnv(gymnasium.Env[Any, Any]):
    """The base of `DeployEnv`, which explains the arguments, and of `ContinuousEnv`.

    A subclass gives the action space, and the move that an action means.
    """

    metadata: ClassVar[dict[str, Any]] = dict(RENDER_METADATA)  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        observation: str = "vertex",
        delays: Delays = None,
        max_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        warn_if_torchrl_loses_cost()
        self.scenario = load_scenario(scenario)
        self.model = self.scenario.model(target)
        self.max_steps = step_limit(self.model, max_steps)
        self.render_mode = render_mode
        self.action_space = self._set_up_actions()
        self.observer = Observer(self.scenario, self.model, observation, self._make_clock())
        self._dynamics, self.observation_space = self.observer.dynamics, self.observer.space
        self._travel_times = TravelTimes(self.model, delays)
        self._renderer = Renderer(self.scenario, render_mode)
        self._state, self._vertex = self._dynamics.start, self.model.start
        self._last_move = -1
        self._elapsed = 0.0
        self._steps_left = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._vertex = self._dynamics.start, self.model.start
        self._last_move, self._elapsed, self._steps_left = -1, 0.0, self.max_steps
        if self.render_mode == "human":
            self.render()
        return self.observer(self._state), self._info(0.0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._check_under_way()
        model, rng = self.model, self.np_random
        move = self._last_move = self._move(action)
        cost = self._travel_times.one(move, rng)
        self._elapsed += cost
        self._state = self._dynamics.sample_one(self._state, move, rng)
        self._vertex = self._dynamics.vertices(self._state)
        arrived = self._vertex == model.target
        terminated = arrived or self._vertex == model.failed
        self._steps_left = 0 if terminated else self._steps_left - 1
        truncated = not terminated and self._steps_left == 0
        if self.render_mode == "human":
            self.render()
        return self.observer(self._state), float(arrived), terminated, truncated, self._info(cost)

    def render(self) -> Any:
        return self._renderer.render(self.model.target, self._vertex, self._last_move, self._elapsed)

    def close(self) -> None:
        self._renderer.close()

    @abstractmethod
    def _set_up_actions(self) -> gymnasium.Space[Any]:
        """Prepare what `_move` needs, and return the action space."""

    @abstractmethod
    def _move(self, action: Any) -> int:
        """The move that an action means at the current vertex, or else `InvalidAction`."""

    def _make_clock(self) -> Clock | None:
        return None

    def _check_under_way(self) -> None:
        if self._steps_left == 0:
            raise ResetNeeded("call reset() before the first step and after an episode has ended")

    def _info(self, cost: float) -> dict[str, Any]:
        # TorchRL reads only values that have a dtype.
        return {
            "cost": np.float64(cost),
            "elapsed": np.float64(self._elapsed),
            "is_success": np.True_ if self._vertex == self.model.target else np.False_,
        }
