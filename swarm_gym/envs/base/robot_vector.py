"""Many independent episodes of one robot, stepped as arrays, whatever form their actions take."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from swarm_gym.core.actions import step_limit
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays, TravelTimes
from swarm_gym.core.errors import ScenarioError
from swarm_gym.envs.base.native_vector import NativeVectorEnv, Seeds
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_gym.rendering.renderer import RENDER_METADATA, Renderer


class RobotVectorEnv(NativeVectorEnv):
    """The base of `DeployVectorEnv`, which explains the arguments, and of `ContinuousVectorEnv`.

    A subclass gives the action space, and the moves that actions mean.
    """

    metadata: dict[str, Any] = RENDER_METADATA | {
        "render_modes": ["ansi", "rgb_array"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        observation: str = "vertex",
        delays: Delays = None,
        max_steps: int | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self.scenario = load_scenario(scenario)
        self.model = self.scenario.model(target)
        self.max_steps = step_limit(self.model, max_episode_steps if max_steps is None else max_steps)
        self.single_action_space = self._set_up_actions()
        self.observer = Observer(self.scenario, self.model, observation, self._make_clock())
        self._dynamics, self.single_observation_space = self.observer.dynamics, self.observer.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._travel_times = TravelTimes(self.model, delays)
        self._renderer = Renderer(self.scenario, render_mode)
        self._states: Ints = np.full(num_envs, self._dynamics.start, dtype=np.int64)
        self._last_moves: Ints = np.zeros(num_envs, dtype=np.int64)
        self._elapsed = np.zeros(num_envs)
        self._steps = np.zeros(num_envs, dtype=np.int64)
        # The copies that await a reset, as indices: few copies end in a step, and a mask would visit all.
        self._finished: Ints = np.arange(0)
        self._all_copies = np.ones(num_envs, dtype=bool)
        self._started = False

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = np.array((options or {}).get("reset_mask", self._all_copies))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ScenarioError(f"reset_mask: expected {self.num_envs} booleans, not {chosen!r}")
        self._reseed(seed)
        self._restart(np.flatnonzero(chosen))
        self._finished = self._finished[~chosen[self._finished]]
        self._started = True
        return self.observer(self._states), self._info(np.zeros(self.num_envs), chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started or (self.autoreset_mode is AutoresetMode.DISABLED and len(self._finished)):
            raise ResetNeeded("call reset() before the first step, and for finished copies without autoreset")
        cost = self._advance(self._checked(actions))
        arrived = self._vertex == self.model.target
        terminated = arrived | (self._vertex == self.model.failed)
        truncated = (self._steps >= self.max_steps) & ~terminated
        ended = terminated | truncated
        finished = ended.nonzero()[0]

        final: dict[str, Any] = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._finished = finished
        elif len(finished):
            final = {"final_obs": self.observer(self._states), "final_info": self._info(cost * ended, ended)}
            final |= {"_final_obs": ended, "_final_info": ended}
            cost[finished] = 0.0
            self._restart(finished)
        info = self._info(cost, self._all_copies.copy()) | final
        return self.observer(self._states), arrived.astype(np.float64), terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """A text or picture for each copy."""
        moves = np.where(self._steps > 0, self._last_moves, -1)
        robots = zip(self._vertex, moves, self._elapsed, strict=True)
        frames = tuple(self._renderer.render(self.model.target, *robot) for robot in robots)
        return None if self.render_mode is None else frames

    @abstractmethod
    def _set_up_actions(self) -> spaces.Space[Any]:
        """Prepare what `_moves` needs, and return the action space of one copy."""

    @abstractmethod
    def _checked(self, actions: Any) -> Any:
        """An action for each copy as an array, or else `InvalidAction`."""

    @abstractmethod
    def _moves(self, actions: Any) -> Ints:
        """The move that each copy's action means at its vertex."""

    def _advance(self, actions: Any) -> Floats:
        """Move every copy, or reset it if it has finished, and return the costs."""
        rng, resetting = self.np_random, self._finished
        # Copies that are about to reset make a move from the start, which is then undone.
        self._states[resetting] = self._dynamics.start
        moves = self._last_moves = self._moves(actions)
        cost = self._travel_times.many(moves, rng)
        self._states = self._dynamics.sample(self._states, moves, rng)
        self._elapsed += cost
        self._steps += 1
        cost[resetting] = 0.0
        self._restart(resetting)
        return cost

    def _restart(self, copies: Ints) -> None:
        self._states[copies], self._elapsed[copies], self._steps[copies] = self._dynamics.start, 0.0, 0

    def _make_clock(self) -> Clock | None:
        return None

    @property
    def _vertex(self) -> Ints:
        return self._dynamics.vertices(self._states)

    def _info(self, cost: Floats, present: Bools) -> dict[str, Any]:
        return {
            "cost": cost,
            "elapsed": self._elapsed.copy(),
            "is_success": self._vertex == self.model.target,
            "_cost": present,
            "_elapsed": present,
            "_is_success": present,
        }
