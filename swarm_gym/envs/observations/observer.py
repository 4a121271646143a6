"""The observations of one robot on one map, in any registered kind."""

import zlib
from typing import Any, Self

import numpy as np

from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.envs.observations.kinds import observation_kind
from swarm_gym.envs.observations.record import CHECKSUM_ATTRIBUTE, ObservationRecord


class Observer:
    """Turns states into observations of one kind. Environments and exact scoring share it.

    Args:
        scenario: The scenario, for its coordinates and lengths.
        model: Its dynamics towards one target.
        kind: One of `kind_names()`.
        clock: The clock of an on-time environment, whose observations also hold the time left.
        max_vertices: The size to pad the map to, for a kind whose space grows with it. A graph is padded to
            64, 384 or the map's own size by default.

    Raises:
        ScenarioError: If the kind is unknown, or cannot serve this map or clock.

    Attributes:
        kind: The kind's name.
        dynamics: The process whose states are observed.
        encoder: The kind's own `Encoder`.
        table: The observation at each vertex, without a clock. It is None for an index and for a graph.
        space: The observation space, which carries its `ObservationRecord`.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        kind: str,
        clock: Clock | None = None,
        *,
        max_vertices: int | None = None,
    ) -> None:
        self.kind = kind
        self.dynamics = Dynamics(model, clock)
        self.encoder = observation_kind(kind).encoder(scenario, self.dynamics, max_vertices)
        self.table = self.encoder.table
        record = ObservationRecord(kind, clock, self.encoder.max_vertices)
        self.space = record.attach_to(self.encoder.space)
        if self.table is not None:
            setattr(self.space, CHECKSUM_ATTRIBUTE, zlib.crc32(np.ascontiguousarray(self.table).data))

    @classmethod
    def from_record(cls, record: ObservationRecord, scenario: Scenario, model: Model) -> Self:
        """The observer that a record describes, on any map. It neither flattens nor adds the mask.

        Args:
            record: That of an environment's or a model's observation space.
            scenario: The map to observe.
            model: Its dynamics towards one target.

        Raises:
            ScenarioError: If the record is a team's, or its kind is unknown or cannot serve this map.
        """
        if record.robots is not None:
            raise ScenarioError("observation: it is that of a team, and not of one robot with one target")
        return cls(scenario, model, record.kind, record.clock, max_vertices=record.max_vertices)

    def __call__(self, states: Ints | int) -> Any:
        """The observation of one state, or those of an array of states. It shares no memory with them."""
        return self.encoder.encode(states)
