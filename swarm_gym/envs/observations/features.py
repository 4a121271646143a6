"""The `features` observation: where the robot is, where it is going, and what its edges are like."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.envs.observations.kinds import Encoder, Form, ObservationKind, Reveals, register_kind
from swarm_gym.rendering.layout import coordinates, edge_lengths

Features = NDArray[np.float32]

_OWN_COLUMNS = 5
_COLUMNS_PER_EDGE = 6


class FeatureEncoder(Encoder):
    """A row of `feature_table`. With a hard deadline, the share of the ticks that is left follows it."""

    table: Features

    def __init__(self, scenario: Scenario, dynamics: Dynamics, max_vertices: int | None) -> None:
        self._dynamics = dynamics
        self.table = feature_table(scenario, dynamics.model)
        self.space = spaces.Box(-1.0, 1.0, self.encode(0).shape, np.float32)

    def encode(self, states: Ints | int) -> Features:
        dynamics = self._dynamics
        if dynamics.clock is None:
            return self.table.take(states, axis=0)
        rows = self.table.take(dynamics.vertices(states), axis=0)
        return np.concatenate([rows, dynamics.share_left(states)[..., None]], axis=-1, dtype=np.float32)


def feature_table(scenario: Scenario, model: Model) -> Features:
    """One row for each vertex and a last one for "failed", with every value in [-1, 1].

    A row is x, y, the target's x and y, and a failed flag. Six values follow for each edge out, in the order
    of the actions: 1, the x and y of its far end, its length, and its risk at top and at lowest speed.
    """
    fastest = model.arc_offsets[:-1]
    slowest = model.arc_offsets[1:] - 1
    tails = model.tail[fastest]
    ways = np.arange(len(tails)) - np.searchsorted(tails, tails)  # Each arc's place among its vertex's.
    most_ways = int(ways.max()) + 1
    row_count = model.vertex_count + 1
    if row_count * most_ways * _COLUMNS_PER_EDGE > MAX_TABLE_CELLS:
        raise ScenarioError(
            f"observation: features for {row_count:,} vertices of up to {most_ways:,} edges are too many"
        )

    points = coordinates(scenario)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    points = _scaled_to_one(points - centre)
    lengths = _scaled_to_one(edge_lengths(scenario))

    own = np.zeros((row_count, _OWN_COLUMNS), dtype=np.float32)
    own[: model.failed, 0:2] = points
    own[:, 2:4] = points[model.target]
    own[model.failed, 4] = 1.0

    edges_out = np.zeros((row_count, most_ways, _COLUMNS_PER_EDGE), dtype=np.float32)
    edges_out[tails, ways] = np.column_stack(
        [
            np.ones(len(tails)),
            points[model.head[fastest]],
            lengths[model.edge[fastest]],
            model.failure[fastest],
            model.failure[slowest],
        ]
    )
    return np.hstack([own, edges_out.reshape(row_count, -1)])


def _scaled_to_one(values: Floats) -> Floats:
    largest = np.abs(values).max()
    return values / largest if largest > 0 else values


# Its width and its scale are those of one map.
register_kind(
    ObservationKind(
        "features",
        Form.VECTOR,
        Reveals.POSITION | Reveals.WAYS_OUT | Reveals.RISKS,
        suits_family=False,
        encoder=FeatureEncoder,
    )
)
