"""What a robot can be shown of its state: its vertex, features of the place, its moves or the whole map."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from swarm_gym.core.arrays import Ints
from swarm_gym.core.clock import Clock
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError, check_choice
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.envs.observations.features import feature_table
from swarm_gym.envs.observations.graph import graph_space, padded_graph, with_robot
from swarm_gym.envs.observations.moves import BOUND, move_table, with_time_left

KINDS = ("vertex", "features", "moves", "moves-with-risks", "graph")


class Observer:
    """Turns states into observations of one kind. Environments and exact scoring share it.

    Args:
        scenario: The scenario, for its coordinates and lengths.
        model: Its dynamics towards one target.
        kind: One of `KINDS`.
        clock: The clock of an on-time environment, whose observations also hold the time left.
        max_vertices: The size to which "graph" is padded; by default 64, 384 or the map's own.

    Raises:
        ScenarioError: If the kind is unknown, or its table would be too large.

    Attributes:
        table: the observation at each vertex, without a clock. It is None for "vertex" and "graph".
        graph: for the kind "graph", the observation without the robot.
        space: the observation space.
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
        check_choice("observation", kind, KINDS)
        self.kind, self.dynamics = kind, Dynamics(model, clock)
        self.table: NDArray[np.float32] | None = None
        self.graph: dict[str, NDArray[Any]] = {}
        self.space: spaces.Space[Any] = spaces.Discrete(self.dynamics.state_count)
        if kind == "features":
            self.table = feature_table(scenario, model)
            self.space = spaces.Box(-1.0, 1.0, self(0).shape, np.float32)
        elif kind == "graph":
            if clock is not None:
                raise ScenarioError("observation: 'graph' has no clock, so it cannot serve a hard deadline")
            self.graph = padded_graph(model, max_vertices)
            self.space = graph_space(len(self.graph["nodes"]), model.action_count)
        elif kind != "vertex":
            self.table = move_table(model, risks=kind == "moves-with-risks")
            self.space = spaces.Box(-BOUND, BOUND, self(0).shape, np.float32)

    def __call__(self, states: Ints | int) -> Any:
        """The observation of one state, or those of an array of states. It shares no memory with them."""
        if self.graph:
            copies = {
                key: np.tile(part, np.shape(states) + (1,) * part.ndim) for key, part in self.graph.items()
            }
            return with_robot(copies, states)
        if self.table is None:
            return states if isinstance(states, int) else states.copy()
        dynamics = self.dynamics
        if dynamics.clock is None:
            return self.table.take(states, axis=0)
        rows = self.table.take(dynamics.vertices(states), axis=0)
        share_left = np.asarray(dynamics.ticks_left(states) / max(dynamics.clock.ticks, 1))
        if self.kind == "features":
            return np.concatenate([rows, share_left[..., None]], axis=-1, dtype=np.float32)
        return with_time_left(rows, share_left)
