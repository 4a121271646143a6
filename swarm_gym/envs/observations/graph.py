"""The `graph` observation: the whole map as a dictionary of arrays, padded to a fixed size.

Its edges are the model's moves, so two neighbours are joined by one edge for each travel time. They are
sorted by the vertex that they leave, and action k at a vertex takes the k-th edge out of it.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from swarm_gym.core.arrays import Ints
from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.model import Model
from swarm_gym.envs.observations.moves import BOUND, Column, move_rows

Graph = dict[str, NDArray[Any]]

# Maps of about one size share a space, so that one network fits them all. These hold the families' two sizes.
_USUAL_PADDINGS = 64, 384


class NodeColumn(IntEnum):
    """The flags of a vertex. A robot that has failed is at none."""

    ROBOT = 0
    START = 1
    TARGET = 2


def padding_for(vertex_count: int, max_vertices: int | None = None) -> int:
    """The number of vertices to pad a map to, which is `max_vertices` if that is given."""
    if max_vertices is None:
        return next((size for size in _USUAL_PADDINGS if size >= vertex_count), vertex_count)
    check_count("max_vertices", max_vertices)
    if max_vertices < vertex_count:
        raise ScenarioError(f"max_vertices: {max_vertices} leaves no room for {vertex_count} vertices")
    return int(max_vertices)


def graph_space(max_vertices: int, action_count: int) -> spaces.Dict:
    max_edges = max_vertices * action_count
    return spaces.Dict(
        nodes=spaces.Box(0.0, 1.0, (max_vertices, len(NodeColumn)), np.float32),
        node_mask=spaces.Box(0, 1, (max_vertices,), np.bool_),
        edges=spaces.Box(-BOUND, BOUND, (max_edges, len(Column)), np.float32),
        edge_index=spaces.Box(0, max_vertices - 1, (2, max_edges), np.int64),
        edge_mask=spaces.Box(0, 1, (max_edges,), np.bool_),
    )


def padded_graph(model: Model, max_vertices: int | None) -> Graph:
    """The observation without the robot."""
    size = padding_for(model.vertex_count, max_vertices)
    max_edges, moves = size * model.action_count, model.move_count
    if max_edges * len(Column) > MAX_TABLE_CELLS:
        raise ScenarioError(f"observation: a graph of {size:,} vertices and {max_edges:,} edges is too large")
    nodes = np.zeros((size, len(NodeColumn)), np.float32)
    nodes[model.start, NodeColumn.START] = nodes[model.target, NodeColumn.TARGET] = 1.0
    edges, ends = np.zeros((max_edges, len(Column)), np.float32), np.zeros((2, max_edges), np.int64)
    edges[:moves], ends[:, :moves] = move_rows(model, risks=True), (model.tail, model.head)
    return {
        "nodes": nodes,
        "node_mask": np.arange(size) < model.vertex_count,
        "edges": edges,
        "edge_index": ends,
        "edge_mask": np.arange(max_edges) < moves,
    }


def with_robot(graphs: Graph, vertices: Ints | int) -> Graph:
    """Mark, in place, the robot's vertex in one graph or in each of a batch."""
    mask = graphs["node_mask"]
    graphs["nodes"][..., NodeColumn.ROBOT] = mask & (
        np.arange(mask.shape[-1]) == np.expand_dims(vertices, -1)
    )
    return graphs
