"""Many independent copies of `SwarmGym/Swarm-v0`, stepped as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import InvalidAction, ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from swarm_gym.core.actions import checked_actions
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.journey import TeamDelays
from swarm_gym.core.team import Team
from swarm_gym.envs.base.native_vector import NativeVectorEnv, Seeds
from swarm_gym.envs.swarm import team_observation_space
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_gym.rendering.renderer import RENDER_METADATA, Renderer


class SwarmVectorEnv(NativeVectorEnv):
    """What `gymnasium.make_vec("SwarmGym/Swarm-v0", num_envs)` returns.

    `info` is that of `SwarmEnv` with a first axis for the copies, as a `SyncVectorEnv` would give it. It also
    says for each robot whether it has `arrived` and whether it has `stopped`.

    Args:
        num_envs: The number of teams. They share one random generator.
        scenario: As for `SwarmEnv`.
        robots: As for `SwarmEnv`.
        random_targets: As for `SwarmEnv`.
        objective: As for `SwarmEnv`.
        clocks: As for `SwarmEnv`.
        delays: As for `SwarmEnv`.
        max_steps: As for `SwarmEnv`.
        max_episode_steps: Gymnasium's name for `max_steps`, used if that is not given.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as for `DeployVectorEnv`.
        render_mode: As for `SwarmEnv`.

    Raises:
        ScenarioError: If the scenario cannot be read, or an argument does not fit it.

    Example:
        >>> envs = SwarmVectorEnv(3, "office", robots=5)
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[4]["costs"].shape
        (3, 5)
    """

    metadata: dict[str, Any] = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "office",
        robots: int | Mapping[str, int] | None = None,
        *,
        random_targets: bool = False,
        objective: str = "expected",
        clocks: Mapping[str, Clock] | None = None,
        delays: TeamDelays = None,
        max_steps: int | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self.scenario = load_scenario(scenario)
        limit = max_episode_steps if max_steps is None else max_steps
        self.team = team = Team(
            self.scenario, robots, random_targets, objective, clocks, delays, limit, self.num_envs
        )
        self.single_action_space = spaces.MultiDiscrete(np.full(team.size, team.model.action_count))
        self.single_observation_space = team_observation_space(team, team.size)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._renderer = Renderer(self.scenario, render_mode)
        # Every `info` refers to these few rows, which is far quicker than copying one for each robot.
        team.masks.flags.writeable = False
        self._mask_objects = np.fromiter(team.masks, object)
        self._steps = np.zeros(self.num_envs, dtype=np.int64)
        self._awaiting_reset: Bools | None = None

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Ints, dict[str, Any]]:
        chosen = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ScenarioError(f"reset_mask: expected {self.num_envs} booleans, not {chosen!r}")
        self._reseed(seed)
        self._restart(chosen)
        self._awaiting_reset = ~chosen & (self._awaiting_reset is not None and self._awaiting_reset)
        return self._observations(), self._info(chosen)

    def step(self, actions: Any) -> tuple[Ints, Floats, Bools, Bools, dict[str, Any]]:
        team, resetting, mode = self.team, self._awaiting_reset, self.autoreset_mode
        if resetting is None or (mode is AutoresetMode.DISABLED and resetting.any()):
            raise ResetNeeded("call reset() before the first step, and for finished copies without autoreset")
        # A truncated copy that is about to reset makes one more move, which is then undone.
        rewards = team.step(self._checked(actions), self.np_random) & ~resetting
        self._steps += 1
        self._restart(resetting)
        terminated = np.asarray(~team.moving.any(axis=1))
        truncated = (self._steps >= team.max_steps) & ~terminated
        ended, final = terminated | truncated, {}
        if mode is not AutoresetMode.SAME_STEP:
            self._awaiting_reset = ended
        elif ended.any():
            last = self._info(ended)
            last["cost"][~ended], last["costs"][~ended] = 0.0, 0.0
            final = {"final_obs": self._observations(), "final_info": last}
            final |= {"_final_obs": ended, "_final_info": ended}
            self._restart(ended)
        if self.render_mode == "human":
            self.render()
        info = self._info(np.ones(self.num_envs, dtype=bool)) | final
        return self._observations(), rewards.astype(np.float64), terminated, truncated, info

    def action_masks(self) -> Bools:
        """For each copy, the masks of all its robots, joined as in `SwarmEnv`."""
        return self.team.action_masks().reshape(self.num_envs, -1).view(bool)

    def render(self) -> tuple[Any, ...] | None:
        """A text or picture for each copy."""
        team = self.team
        copies = zip(team.goals, team.vertices, team.last_moves, team.elapsed, strict=True)
        frames = tuple(self._renderer.render(*robots) for robots in copies)
        return None if self.render_mode is None else frames

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def _checked(self, actions: Any) -> Ints:
        shape = self.team.targets.shape
        try:
            given = np.asarray(actions)
        except ValueError:  # The rows differ in length.
            given = np.zeros(0)
        if given.shape != shape:
            raise InvalidAction(f"expected {shape[0]} rows of {shape[1]} actions, not {actions!r:.200}")
        return checked_actions(given.ravel(), given.size, self.team.model.action_count)

    def _restart(self, chosen: Bools) -> None:
        if chosen.any():
            self.team.reset(self.np_random, np.flatnonzero(chosen))
            self._steps[chosen] = 0

    def _observations(self) -> Ints:
        return self.team.observations().reshape(self.num_envs, -1)

    def _info(self, present: Bools) -> dict[str, Any]:
        team = self.team
        masks = self._mask_objects.take(team.mask_rows()).tolist()
        info = {
            "cost": team.costs.mean(axis=1),
            "costs": team.costs.copy(),
            "elapsed": team.elapsed.copy(),
            "duration": team.elapsed.max(axis=1),
            "covered": team.covered.copy(),
            "action_mask": np.fromiter(map(tuple, masks), object, self.num_envs),
            "is_success": team.covered.all(axis=1),
            "arrived": team.arrived.copy(),
            "stopped": ~team.moving,
        }
        return info | {f"_{key}": present for key in info}
