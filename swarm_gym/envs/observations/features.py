"""The `features` observation: where the robot is, where it is going, and what its edges are like."""

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.rendering.layout import coordinates, edge_lengths

Features = NDArray[np.float32]

_OWN_COLUMNS = 5
_COLUMNS_PER_EDGE = 6


def feature_table(scenario: Scenario, model: Model) -> Features:
    """One row for each vertex and a last one for "failed", with every value in [-1, 1].

    A row is x, y, the target's x and y, and a failed flag. Six values follow for each edge out, in the order
    of the actions: 1, the x and y of its far end, its length, and its risk at top and at lowest speed.
    """
    first, last = model.arc_offsets[:-1], model.arc_offsets[1:] - 1
    tail = model.tail[first]
    slot = np.arange(len(first)) - np.searchsorted(tail, tail)
    rows, slots = model.vertex_count + 1, int(slot.max()) + 1
    if rows * slots * _COLUMNS_PER_EDGE > MAX_TABLE_CELLS:
        raise ScenarioError(
            f"observation: features for {rows:,} vertices of up to {slots:,} edges are too many"
        )

    points = coordinates(scenario)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    points /= np.abs(points).max() or 1.0
    lengths = edge_lengths(scenario)
    lengths /= lengths.max() or 1.0

    own = np.zeros((rows, _OWN_COLUMNS), dtype=np.float32)
    own[:-1, :2], own[:, 2:4], own[-1, 4] = points, points[model.target], 1.0
    local = np.zeros((rows, slots, _COLUMNS_PER_EDGE), dtype=np.float32)
    risks = model.failure[first], model.failure[last]
    local[tail, slot] = np.column_stack(
        [np.ones(len(first)), points[model.head[first]], lengths[model.edge[first]], *risks]
    )
    return np.hstack([own, local.reshape(rows, -1)])
