"""Many independent copies of `SwarmGym/Deploy-v0`, stepped as arrays."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from swarm_gym.core.actions import checked_actions, mask_table, step_limit
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays, TravelTimes
from swarm_gym.core.errors import ScenarioError, check_choice, check_count
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_gym.rendering.renderer import RENDER_METADATA, Renderer


class DeployVectorEnv(VectorEnv[Any, Any, Any]):
    """What `gymnasium.make_vec("SwarmGym/Deploy-v0", num_envs)` returns.

    `autoreset_mode` works as in Gymnasium's `SyncVectorEnv`, and an episode's last cost appears once:
    - "NextStep" (default): in `info["cost"]`. The next step ignores its action, resets, and costs 0.
    - "SameStep": in `info["final_info"]["cost"]`, while `info` itself describes the new episode.
    - "Disabled": in `info["cost"]`. Reset finished copies with `options={"reset_mask": ...}`.

    Args:
        num_envs: The number of copies. They share one random generator.
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: As for `DeployEnv`.
        delays: As for `DeployEnv`.
        max_steps: As for `DeployEnv`.
        max_episode_steps: Gymnasium's name for `max_steps`, used if that is not given.
        autoreset_mode: One of the three above.
        render_mode: "ansi" or "rgb_array".

    Raises:
        ScenarioError: If the scenario cannot be read, or an argument does not fit it.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("SwarmGym/Deploy-v0", 2, scenario="two-routes")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([0, 1])
        >>> info["cost"]
        array([4., 6.])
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
        check_count("num_envs", num_envs)
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.num_envs = num_envs = int(num_envs)
        self.render_mode = render_mode
        self.scenario = load_scenario(scenario)
        self.model = self.scenario.model(target)
        self.max_steps = step_limit(self.model, max_episode_steps if max_steps is None else max_steps)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        self.single_action_space = spaces.Discrete(self.model.action_count)
        self.observer = Observer(self.scenario, self.model, observation, self._make_clock())
        self._dynamics, self.single_observation_space = self.observer.dynamics, self.observer.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._travel_times = TravelTimes(self.model, delays)
        self._masks, self._mask_rows = mask_table(self.model)
        self._real_actions = np.arange(self.model.action_count) % self._masks.sum(axis=1, keepdims=True)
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
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = np.array((options or {}).get("reset_mask", self._all_copies))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ScenarioError(f"reset_mask: expected {self.num_envs} booleans, not {chosen!r}")
        super().reset(seed=seed)
        self._restart(np.flatnonzero(chosen))
        self._finished = self._finished[~chosen[self._finished]]
        self._started = True
        return self.observer(self._states), self._info(np.zeros(self.num_envs), chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started or (self._mode is AutoresetMode.DISABLED and len(self._finished)):
            raise ResetNeeded("call reset() before the first step, and for finished copies without autoreset")
        cost = self._advance(checked_actions(actions, self.num_envs, self.model.action_count))
        arrived = self._vertex == self.model.target
        terminated = arrived | (self._vertex == self.model.failed)
        truncated = (self._steps >= self.max_steps) & ~terminated
        ended = terminated | truncated
        finished = ended.nonzero()[0]

        final: dict[str, Any] = {}
        if self._mode is not AutoresetMode.SAME_STEP:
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

    def action_masks(self) -> Bools:
        """For each copy, True for the actions that are distinct at its vertex."""
        return self._masks.take(self._mask_rows.take(self._vertex), axis=0).view(bool)

    def _advance(self, actions: Ints) -> Floats:
        """Move every copy, or reset it if it has finished, and return the costs."""
        model, rng, resetting = self.model, self.np_random, self._finished
        # Copies that are about to reset make a move from the start, which is then undone.
        self._states[resetting] = self._dynamics.start
        # `Model.move`, with the remainder looked up because 64-bit division is slow.
        cells = self._mask_rows.take(self._vertex) * model.action_count + actions
        moves = self._last_moves = model.offsets.take(self._vertex) + self._real_actions.take(cells)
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
            "action_mask": self._masks.take(self._mask_rows.take(self._vertex), axis=0),
            "is_success": self._vertex == self.model.target,
            "_cost": present,
            "_elapsed": present,
            "_action_mask": present,
            "_is_success": present,
        }
