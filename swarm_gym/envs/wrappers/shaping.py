"""Potential-based reward shaping (Ng, Harada and Russell, 1999): hints that leave the optimum unchanged."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import ArrayLike, NDArray

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.model import Model
from swarm_gym.core.shortest_paths import shortest_paths
from swarm_gym.envs.base.native_vector import NativeVectorEnv
from swarm_gym.envs.base.robot import RobotEnv, ScenarioVectorEnv
from swarm_gym.envs.observations import Form, Observer, observation_kind

# Observations are float32, so two vertices that look the same may differ by this much in potential.
_SINGLE_PRECISION = 1e-6
_ONE_MAP = "env: only SwarmGym/Deploy-v0, OnTime-v0 and Continuous-v0 can be shaped: one robot on one map"
_CHANGED_OBSERVATIONS = "env: shape the reward before any wrapper that changes the observations"


class ShapeReward(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Add `gamma * potential[next vertex] - potential[vertex]` to each reward. Costs are untouched.

    The potential counts as zero once an episode has terminated, so the additions of every episode sum to
    `-potential[start]` whatever the policy does.

    Args:
        env: An environment for one robot, before any wrapper that changes its observations.
        potential: One value for each vertex. By default it is the share of the least travel time from the
            start to the target that lies behind the robot.
        gamma: The learner's discount.

    Raises:
        ScenarioError: If `env` cannot be shaped, or `potential` or `gamma` is out of range.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], potential: ArrayLike | None = None, gamma: float = 1.0
    ) -> None:
        RecordConstructorArgs.__init__(self, potential=potential, gamma=gamma)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, RobotEnv):
            raise ScenarioError(_ONE_MAP)
        self._potential = _Potential(env.get_wrapper_attr("observer"), env.observation_space, potential)
        check_number("gamma", gamma, least=0, most=1)
        self._gamma = gamma
        self._here = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._here = self._potential([observation]).item()
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        before = self._here
        self._here = 0.0 if terminated else self._potential([observation]).item()
        shaped = float(reward) + self._gamma * self._here - before
        return observation, shaped, terminated, truncated, info


class ShapeVectorReward(VectorWrapper):
    """`ShapeReward` for the native vector environment, in any of its autoreset modes.

    Args:
        env: What `gymnasium.make_vec` returns, before any wrapper that changes its observations.
        potential: As for `ShapeReward`.
        gamma: The learner's discount.

    Raises:
        ScenarioError: If `env` is not native, or `potential` or `gamma` is out of range.
    """

    def __init__(
        self, env: VectorEnv[Any, Any, Any], potential: ArrayLike | None = None, gamma: float = 1.0
    ) -> None:
        super().__init__(env)
        native = env.unwrapped
        if not isinstance(native, NativeVectorEnv):
            raise ScenarioError(
                "env: not the native vector environment; wrap each copy in ShapeReward instead"
            )
        if not isinstance(native, ScenarioVectorEnv):
            raise ScenarioError(_ONE_MAP)
        self._potential = _Potential(native.observer, env.single_observation_space, potential)
        check_number("gamma", gamma, least=0, most=1)
        self._gamma = gamma
        self._mode = env.metadata["autoreset_mode"]
        self._here = np.zeros(env.num_envs)
        self._resetting = np.zeros(env.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = True if options is None else options.get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._resetting &= np.logical_not(chosen)
        self._here = self._potential(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        before = self._here
        self._here = self._potential(observations)
        reached = self._potential(info["final_obs"]) if "final_obs" in info else self._here
        hints = self._gamma * reached * ~terminated - before
        hints[self._resetting] = 0.0
        if self._mode is AutoresetMode.NEXT_STEP:
            self._resetting = terminated | truncated
        return observations, rewards + hints, terminated, truncated, info


def progress(model: Model) -> Floats:
    """For each vertex, how much nearer the target it is than the start: 0 at the start, 1 at the target.

    Distance is the least travel time. No value is below -1, which is also that of a vertex cut off.
    """
    distance, _ = shortest_paths(model, model.arc_offsets[:-1])
    whole_way = distance[model.start]
    unit = whole_way if whole_way > 0 else 1.0
    return np.asarray(np.maximum((whole_way - distance) / unit, -1.0))


class _Potential:
    """The potential of each of a batch of observations."""

    def __init__(self, observer: Observer, space: gymnasium.Space[Any], potential: ArrayLike | None) -> None:
        form = observation_kind(observer.kind).form
        if form is not Form.INDEX and observer.table is None:
            raise ScenarioError(f"env: the observation {observer.kind!r} cannot be shaped; choose another")
        if space != observer.space:
            raise ScenarioError(_CHANGED_OBSERVATIONS)
        self._dynamics = observer.dynamics
        self._table = observer.table
        model = observer.dynamics.model
        values = progress(model) if potential is None else _checked_potential(potential, model.vertex_count)
        self._values = np.append(values, 0.0)  # The last is that of "failed".
        self._by_observation = {} if self._table is None else self._values_by_row(self._table)

    def __call__(self, observations: Any) -> Floats:
        if self._table is None:
            vertices = self._dynamics.vertices(np.asarray(observations))
            return np.asarray(self._values.take(vertices))
        columns = self._table.shape[-1]  # A hard deadline adds one more, which the potential ignores.
        try:
            return np.array([self._by_observation[row[..., :columns].tobytes()] for row in observations])
        except KeyError:
            raise ScenarioError(_CHANGED_OBSERVATIONS) from None

    def _values_by_row(self, table: NDArray[np.float32]) -> dict[bytes, float]:
        """The potential of each different observation in the table, which goes by its bytes."""
        # An episode ends where no move is left, so the potential of such a place is never used.
        used = self._dynamics.is_moving(np.arange(len(table)))
        used[:-1] &= np.diff(self._dynamics.model.offsets) > 0
        by_row: dict[bytes, float] = {}
        for row, value, is_used in zip(table, self._values, used, strict=True):
            known = by_row.setdefault(row.tobytes(), value)
            if is_used and not np.isclose(known, value, atol=_SINGLE_PRECISION):
                raise ScenarioError("potential: it differs between two vertices that look the same")
        return by_row


def _checked_potential(potential: ArrayLike, vertex_count: int) -> Floats:
    message = f"potential: expected a finite number for each of {vertex_count} vertices"
    try:
        values = np.asarray(potential, dtype=float)
    except (TypeError, ValueError):
        raise ScenarioError(message) from None
    if values.shape != (vertex_count,) or not np.isfinite(values).all():
        raise ScenarioError(message)
    return values
