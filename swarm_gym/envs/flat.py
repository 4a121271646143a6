"""`SwarmGym/Procedural-v0` with each observation as one row, for tools that take only an id."""

from typing import Any

from gymnasium import spaces

from swarm_gym.core.errors import ScenarioError
from swarm_gym.envs.observations.record import carry_record
from swarm_gym.envs.procedural import ProceduralEnv
from swarm_gym.envs.procedural_vector import ProceduralVectorEnv


def _flattened(space: spaces.Space[Any]) -> spaces.Space[Any]:
    if not isinstance(space, spaces.Box):
        raise ScenarioError("observation: this id takes only the kinds of moves; use SwarmGym/Procedural-v0")
    return carry_record(space, spaces.flatten_space(space), flattened=True)


class FlatProceduralEnv(ProceduralEnv):
    """What `gymnasium.make("SwarmGym/Rooms-v0")` returns. It takes the keywords of `ProceduralEnv`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.observation_space = _flattened(self.observation_space)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        return observation.ravel(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = super().step(action)
        return observation.ravel(), reward, terminated, truncated, info


class FlatProceduralVectorEnv(ProceduralVectorEnv):
    """What `gymnasium.make_vec` returns for that id. It takes the keywords of `ProceduralVectorEnv`."""

    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, **options)
        self._set_spaces(_flattened(self.single_observation_space), self.single_action_space)

    def _observe(self) -> Any:
        return super()._observe().reshape(self.num_envs, -1)
