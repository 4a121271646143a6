"""One robot, one target, and a limit on the expected time."""

import operator
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import InvalidAction, ResetNeeded

from swarm_gym.core.actions import mask_table, step_limit
from swarm_gym.core.arrays import Bools
from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays, TravelTimes
from swarm_gym.envs.observations import Observer
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario
from swarm_gym.rendering.renderer import RENDER_METADATA, Renderer


class DeployEnv(gymnasium.Env[Any, Any]):
    """`SwarmGym/Deploy-v0`: reach the target unharmed, keeping the expected time within the deadline.

    ## Action space
    `Discrete`: an edge and a travel time together, ordered by the edge's place in the file and then from
    fast to slow. Every action is legal everywhere, because spare indices repeat the vertex's real actions.
    `action_masks()` marks the distinct ones.

    ## Observation space
    `Discrete`: the vertex's position in the file, and one more value for "failed".
    The other kinds of `observation` give a `Box`:
    - "features": where the robot and the target are, and the lengths and risks of the edges out.
    - "moves": a row for each action with its pace, time and detour, the time to go and the deadline, in
      units that do not depend on the map. "moves-with-risks" adds the move's log failure rate.

    ## Reward and cost
    The reward is 1 on arrival, else 0. `info["cost"]` is the time the move took, whether it succeeded or
    not. The constraint is that an episode's expected total cost is at most `scenario.deadline`. Nothing is
    discounted.

    ## Episode end
    Terminated on arrival or failure. Arriving at a vertex with no way out is a failure. Passing the deadline
    ends nothing. Truncated, and not terminated, after `max_steps` steps.

    ## Info
    `cost`, `elapsed` (the episode's cost so far), `action_mask` and `is_success`, at reset too.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        observation: "vertex", "features", "moves" or "moves-with-risks".
        delays: None, "random", or one delay for each move, such as `solution.worst_case_delays`.
        max_steps: The step at which an episode is truncated; by default ten times the number of vertices,
            and at least 1,000.
        render_mode: "ansi" (text), "rgb_array" (the robot on its map) or "human" (that picture in a window).

    Raises:
        ScenarioError: If the scenario cannot be read, or an argument does not fit it.

    Example:
        >>> env = gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> float(info["cost"]), terminated
        (4.0, True)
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
        self.scenario = load_scenario(scenario)
        self.model = self.scenario.model(target)
        self.max_steps = step_limit(self.model, max_steps)
        self.render_mode = render_mode
        self.action_space = spaces.Discrete(self.model.action_count)
        self.observer = Observer(self.scenario, self.model, observation, self._make_clock())
        self._dynamics, self.observation_space = self.observer.dynamics, self.observer.space
        self._travel_times = TravelTimes(self.model, delays)
        self._masks, self._mask_rows = mask_table(self.model)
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

    def action_masks(self) -> Bools:
        """True for the actions that are distinct at the current vertex."""
        return np.asarray(self._masks[self._mask_rows[self._vertex]] == 1)

    def _move(self, action: Any) -> int:
        if self._steps_left == 0:
            raise ResetNeeded("call reset() before the first step and after an episode has ended")
        try:
            model, index = self.model, operator.index(action)
        except TypeError:
            raise InvalidAction(f"expected one integer in {self.action_space}, not {action!r}") from None
        if not 0 <= index < model.action_count:
            raise InvalidAction(f"action {index} is not in {self.action_space}")
        # `Model.move` on Python integers, which is several times faster for one robot.
        return model.offsets.item(self._vertex) + index % model.action_counts.item(self._vertex)

    def _make_clock(self) -> Clock | None:
        return None

    def _info(self, cost: float) -> dict[str, Any]:
        return {
            "cost": cost,
            "elapsed": self._elapsed,
            "action_mask": self._masks[self._mask_rows.item(self._vertex)].copy(),
            "is_success": self._vertex == self.model.target,
        }
