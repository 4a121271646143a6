"""Many independent copies of `SwarmGym/Deploy-v0`, stepped as arrays."""

from typing import Any

import numpy as np
from gymnasium import spaces

from swarm_gym.core.actions import checked_actions, mask_table
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.envs.base.robot_vector import RobotVectorEnv


class DeployVectorEnv(RobotVectorEnv):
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

    def action_masks(self) -> Bools:
        """For each copy, True for the actions that are distinct at its vertex."""
        return self._masks.take(self._mask_rows.take(self._vertex), axis=0).view(bool)

    def _set_up_actions(self) -> spaces.Space[Any]:
        self._masks, self._mask_rows = mask_table(self.model)
        self._real_actions = np.arange(self.model.action_count) % self._masks.sum(axis=1, keepdims=True)
        return spaces.Discrete(self.model.action_count)

    def _checked(self, actions: Any) -> Ints:
        return checked_actions(actions, self.num_envs, self.model.action_count)

    def _moves(self, actions: Ints) -> Ints:
        # `Model.move`, with the remainder looked up because 64-bit division is slow.
        vertices = self._vertex
        cells = self._mask_rows.take(vertices) * self.model.action_count + actions
        moves: Ints = self.model.offsets.take(vertices) + self._real_actions.take(cells)
        return moves

    def _info(self, cost: Floats, present: Bools) -> dict[str, Any]:
        info = super()._info(cost, present)
        info["action_mask"] = self._masks.take(self._mask_rows.take(self._vertex), axis=0)
        info["_action_mask"] = present
        return info
