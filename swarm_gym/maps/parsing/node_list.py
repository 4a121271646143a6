"""The coordinates of an edge list's vertices, from a table of nodes or from the edges' own columns."""

import re

from swarm_gym.core.argument_names import columns_for
from swarm_gym.core.errors import located
from swarm_gym.io.files import PathLike
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Network
from swarm_gym.maps.parsing.attributes import NODE_ROLES, coordinates_of, named_among
from swarm_gym.maps.parsing.csv_table import read_table
from swarm_gym.maps.parsing.fields import Fields, Roles
from swarm_gym.maps.parsing.workbook import open_table
from swarm_gym.maps.source import Source

END_POINT_ROLES: Roles = {role: [role] for role in ("x1", "y1", "x2", "y2")}  # As pgRouting has them.

_ROLES: Roles = {
    # pandas and R save a table's index under no name.
    "id": ["nodeid", "id", "osmid", "node", "vertexid", "vertex", "name", "label", "", "unnamed0"],
    **NODE_ROLES,
}


def read_node_list(path: PathLike | None, ends: list[tuple[str, str]], source: Source) -> Network:
    """A network that has the listed nodes and all these ends, but no links yet."""
    network = Network({}, [], "map units") if path is None else _listed(path, source)
    named = dict.fromkeys(end for pair in ends for end in pair)
    if path is not None and (unlisted := [name for name in named if not network.places.get(name)]):
        advice = (
            f"; if another column has the ids, give {columns_for('id')}"
            if len(unlisted) == len(named)
            else ""
        )
        warn(
            f"{path}: no coordinates for {counted(len(unlisted), 'vertex')}, such as {unlisted[0]!r}{advice}"
        )
    network.places |= {name: None for name in named if name not in network.places}
    return network


def place_ends(network: Network, ends: list[tuple[str, str]], edges: Fields) -> None:
    """Give the vertices that have no coordinates those of the edges' own columns, if there are any."""
    if END_POINT_ROLES.keys() <= edges.headers.keys():
        for (u, v), x1, y1, x2, y2 in zip(ends, *map(edges.numbers, END_POINT_ROLES), strict=True):
            for name, x, y in ((u, x1, y1), (v, x2, y2)):
                if network.places[name] is None and x is not None and y is not None:
                    network.places[name] = x, y


def _listed(path: PathLike, source: Source) -> Network:
    with located(path):
        table = open_table(path, source.encoding)
        nodes = read_table(
            re.sub(r"[ \t];[ \t]*$", "", table, flags=re.M) if isinstance(table, str) else table,  # TNTP's.
            _ROLES,
            named_among(_ROLES, source),
            {"id", "x", "y"}.issubset,
            wanted=f"id, x and y (give {columns_for('id', 'x', 'y')})",
            decimal=source.decimal,
        )
        points, unit = coordinates_of(nodes, source)
        network = Network({}, [], unit or "map units", unread=nodes.unread)
        for index, (name, point) in enumerate(zip(nodes.ids("id"), points, strict=True)):
            if network.places.setdefault(name, point) != point:
                raise nodes.error(index, "id", f"{name!r} was listed before, with other coordinates")
    return network
