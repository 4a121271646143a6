"""The meaning of node and edge attributes, which is the same in tables, GraphML, GML and GeoJSON."""

import dataclasses
from collections.abc import Mapping, Sequence

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Link, Network, Point
from swarm_gym.maps.parsing.directions import DIRECTION_ROLES, INFINITE_COSTS, Way, cost_role
from swarm_gym.maps.parsing.fields import Fields, Roles, match_roles, unmatched
from swarm_gym.maps.parsing.headers import UNITS, plain
from swarm_gym.maps.parsing.lengths import check_unit, fill_lengths, settle_coordinates
from swarm_gym.maps.parsing.safety_columns import SAFETY_ROLES, safeties_of
from swarm_gym.maps.parsing.speeds import speed_limits
from swarm_gym.maps.source import METRES_PER_UNIT, Source

GLOBE_ROLES: Roles = {"x": ["longitude", "lon", "lng", "long"], "y": ["latitude", "lat"]}
NODE_ROLES: Roles = {
    "x": ["x", "xcoord", "xcoordinate", "posx", "easting", *GLOBE_ROLES["x"]],
    "y": ["y", "ycoord", "ycoordinate", "posy", "northing", *GLOBE_ROLES["y"]],
}
_WEIGHTS = ["weight", "cost"]
EDGE_ROLES: Roles = {
    "length": [
        "length",
        "distance",
        "dist",
        "len",
        "edgelength",
        "linklength",
        "miles",
        "km",
        "meters",
        "metres",
        *_WEIGHTS,
    ],
    "t_min": ["tmin", "mintime", "timemin"],
    "t_max": ["tmax", "maxtime", "timemax"],
    "speed_limit": ["speedlimit", "absspeedlimit", "maxspeed", "freespeed", "speed", "kmh", "kph", "mph"],
    "access": ["access"],
    **SAFETY_ROLES,
}
# For formats in which one record may stand for both directions.
LANE_ROLES: Roles = {
    **DIRECTION_ROLES,
    "forward_speed": ["maxspeedforward"],
    "backward_speed": ["maxspeedbackward"],
}
OPTIONS = {"columns", "directed", "unit", "coordinates", "default_length"}


def named_among(roles: Roles, source: Source) -> Mapping[str, str]:
    """The user's `columns` for nodes if `roles` has a node's x, and otherwise all the rest."""
    of_nodes = {"id", *NODE_ROLES}
    return {role: name for role, name in source.columns.items() if (role in of_nodes) == ("x" in roles)}


def fields_from(places: list[str], records: list[dict[str, str]], roles: Roles, source: Source) -> Fields:
    """The fields of records that each have their own keys."""
    names = list(dict.fromkeys(name for record in records for name in record))
    named = named_among(roles, source)
    found = match_roles(names, roles, named)
    for role in named.keys() - found.keys():
        raise ScenarioError(
            f"no attribute is called {named[role]!r}; there are: {', '.join(names) or 'none':.300}"
        )
    headers = {role: names[position] for role, position in found.items()}
    chosen = [{role: record.get(name, "") for role, name in headers.items()} for record in records]
    return Fields(places, chosen, headers, decimal=source.decimal, unread=unmatched(names, found))


def coordinates_of(nodes: Fields, source: Source) -> tuple[list[Point | None], CoordinateUnit | None]:
    """Each node's point, and what the headers say that the points measure."""
    header_unit = METRES_PER_UNIT.get(nodes.unit("y") or "")
    factor = header_unit if header_unit and not source.unit else 1.0
    pairs = zip(nodes.numbers("x", factor=factor), nodes.numbers("y", factor=factor), strict=True)
    points = [None if x is None or y is None else (x, y) for x, y in pairs]
    if plain(nodes.headers.get("y", "")).startswith("lat"):
        return points, "degrees"
    return points, "metres" if header_unit else None


def complete_network(
    source: Source, network: Network, ends: list[tuple[str, str]], ways: Sequence[Way | None], edges: Fields
) -> None:
    """Add links to a network that has its places. `ends`, `ways` and `edges` have one entry for each edge."""
    lengths, unit = stated_lengths(edges, source), _unit_of_lengths(edges, source)
    is_unmeasured = any(
        length is None and not time for length, time in zip(lengths, edges.texts("t_min"), strict=True)
    )
    settle_coordinates(network, source, must_measure=is_unmeasured)
    if _is_unweighted(network, edges, lengths) and "length" not in source.columns:
        edges.disregard("length")
        lengths = [None] * len(ends)
    if any(length is not None for length in lengths):
        assumed = "" if unit else " (the unit option says otherwise)"
        network.notes.append(f"Lengths: {edges.headers['length'].lower()!r}, in {unit or 'm'}{assumed}.")
    places = add_links(network, ends, ways, lengths, edges, source)
    if source.unit is None:
        check_unit(network, unit, source)
    fill_lengths(network, places, source)


def add_links(
    network: Network,
    ends: list[tuple[str, str]],
    ways: Sequence[Way | None],
    lengths: Sequence[float | None],
    edges: Fields,
    source: Source,
) -> list[str]:
    """One link for each open edge, or two if its directions differ. Returns where in the file each one is."""
    limits = speed_limits(edges, "speed_limit", source)
    forward_limits, backward_limits = (
        speed_limits(edges, role, source) for role in ("forward_speed", "backward_speed")
    )
    lengths_back = lengths
    if "reverse_cost" in edges.headers and cost_role(edges) == "length":
        lengths_back = stated_lengths(edges, source, "reverse_cost")
    rest = zip(edges.seconds("t_min"), edges.seconds("t_max"), safeties_of(edges), strict=True)
    places = []
    for index, ((u, v), way, (t_min, t_max, safety)) in enumerate(zip(ends, ways, rest, strict=True)):
        if t_min is not None and t_max is not None and t_min > t_max:
            raise edges.error(index, "t_min", f"({t_min:g}) is above t_max ({t_max:g})")
        if way is None or way == Way.BOTH:
            way = Way.FORWARDS if source.directed else Way.BOTH
        limit = forward_limits[index] or limits[index]
        there = Link(u, v, lengths[index], speed_limit=limit, t_min=t_min, t_max=t_max, safety=safety)
        length_back, limit_back = lengths_back[index], backward_limits[index] or limits[index]
        there.one_way = way != Way.BOTH or (length_back, limit_back) != (there.length, there.speed_limit)
        links = [there] if Way.FORWARDS in way else []
        if there.one_way and Way.BACKWARDS in way:
            links.append(dataclasses.replace(there, u=v, v=u, length=length_back, speed_limit=limit_back))
        network.links += links
        places += [edges.places[index]] * len(links)
    if closed := ways.count(Way.CLOSED):
        network.notes.append(f"Dropped {counted(closed, 'edge')} closed in both directions.")
    if set(ways) == {None} and source.directed is None:
        network.notes.append("Directions: the file states none, so every edge is two-way.")
    _warn_of_private_ways(edges, source)
    network.unread += edges.unread
    return places


def stated_lengths(edges: Fields, source: Source, role: str = "length") -> list[float | None]:
    """In metres. pgRouting's costs may be negative or infinite, for directions that are closed."""
    factor = METRES_PER_UNIT[_unit_of_lengths(edges, source) or "m"]
    if cost_role(edges) == "length" and edges.headers.keys() & {"u", "reverse_cost"}:
        return edges.numbers(
            role, factor=factor, words=INFINITE_COSTS if "reverse_cost" in edges.headers else None
        )
    return edges.numbers(role, least=0, factor=factor)


def _unit_of_lengths(edges: Fields, source: Source) -> str | None:
    header = edges.headers.get("length", "")
    unit = source.unit or UNITS.get(plain(header)) or edges.unit("length")
    if unit is not None and unit not in METRES_PER_UNIT:
        raise ScenarioError(f"{header}: unknown unit of length {unit!r}; give {argument('unit')}")
    return unit


def _is_unweighted(network: Network, edges: Fields, lengths: list[float | None]) -> bool:
    """Whether real coordinates know better than the weight of 1 that Gephi gives every edge."""
    return (
        plain(edges.headers.get("length", "")) in _WEIGHTS
        and "reverse_cost" not in edges.headers
        and all(length == 1 for length in lengths)
        and network.unit != "map units"
        and all(network.places.values())
    )


def _warn_of_private_ways(edges: Fields, source: Source) -> None:
    """Whom an access rule shuts out depends on whose robot it is, so that is left to the user."""
    cells = edges.texts("access")
    if shut := [
        index for index, cell in enumerate(cells) if {"no", "private"} & set(map(plain, cell.split(",")))
    ]:
        warn(
            f"{source.path}: {edges.places[shut[0]]}: {edges.headers['access']} is no or private on "
            f"{counted(len(shut), 'edge')}, which plans may still use; remove any that the robot must not"
        )
    edges.disregard("access")
