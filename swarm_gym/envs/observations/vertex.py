"""The `vertex` observation: the state's own number, which is the vertex unless there is a hard deadline."""

from collections.abc import Sequence
from typing import Self

from gymnasium import spaces

from swarm_gym.core.arrays import Ints
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.scenario import Scenario
from swarm_gym.envs.observations.kinds import (
    Encoder,
    Form,
    ObservationKind,
    OwnVertices,
    PoolEncoder,
    Reveals,
    padding_for,
    register_kind,
)


class VertexEncoder(Encoder):
    def __init__(self, scenario: Scenario, dynamics: Dynamics, max_vertices: int | None) -> None:
        size = dynamics.state_count
        if max_vertices is not None and dynamics.clock is None:
            self.max_vertices = padding_for(dynamics.model.vertex_count, max_vertices)
            size = self.max_vertices + 1
        self.space = spaces.Discrete(size)

    def encode(self, states: Ints | int) -> Ints | int:
        return states if isinstance(states, int) else states.copy()

    @classmethod
    def for_pool(cls, encoders: Sequence[Self], own_vertices: OwnVertices) -> PoolEncoder:
        return own_vertices


# A vertex's number means nothing on another map.
VERTEX = ObservationKind("vertex", Form.INDEX, Reveals.POSITION, suits_family=False, encoder=VertexEncoder)
register_kind(VERTEX)
