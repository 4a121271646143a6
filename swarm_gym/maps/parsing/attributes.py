"""The meaning of node and edge attributes, which is the same in tables, GraphML, GML and GeoJSON."""

from collections.abc import Mapping, Sequence

from swarm_gym.core.errors import ScenarioError, argument, located, warn
from swarm_gym.core.frame import METRES_PER_UNIT
from swarm_gym.core.safety import BuiltInSafety, Power, Sigmoid, Table, Weibull
from swarm_gym.io.headers import UNITS, Roles, headers_without_role, match_roles, normalise
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import CoordinateUnit, Link, Network, Point
from swarm_gym.maps.parsing.directions import (
    DIRECTION_ROLES,
    INFINITE_COSTS,
    Direction,
    cost_role,
    notes_on_changing_directions,
)
from swarm_gym.maps.parsing.lengths import (
    check_length_unit,
    decide_coordinate_unit,
    decide_plane,
    fill_lengths,
)
from swarm_gym.maps.parsing.roads import ROAD_ROLES, reasons_to_drop_edges, report_dropped
from swarm_gym.maps.parsing.shapes import Bends, read_bends
from swarm_gym.maps.parsing.speeds import speed_limits
from swarm_gym.maps.source import Source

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
    "geometry": ["geometry", "wkt", "geom", "thegeom", "geometrywkt", "wktgeom"],
    **ROAD_ROLES,
    # The safety function.
    "kind": ["kind", "safetykind", "safety"],
    "midpoint": ["midpoint", "safetymidpoint"],
    "steepness": ["steepness", "safetysteepness"],
    "scale": ["scale", "safetyscale"],
    "shape": ["shape", "safetyshape"],
    "success": ["success", "successprobability", "psuccess"],
}
# For formats in which one record may stand for both directions.
LANE_ROLES: Roles = {
    **DIRECTION_ROLES,
    "forward_speed": ["maxspeedforward"],
    "backward_speed": ["maxspeedbackward"],
}
ATTRIBUTE_OPTIONS = {"columns", "directed", "unit", "coordinates", "default_length"}

_ROLES_OF_NODES = {"id", *NODE_ROLES}


def node_columns(source: Source) -> dict[str, str]:
    """Those of the user's `columns` that are about nodes."""
    return {role: name for role, name in source.columns.items() if role in _ROLES_OF_NODES}


def edge_columns(source: Source) -> dict[str, str]:
    """Those of the user's `columns` that are about edges."""
    return {role: name for role, name in source.columns.items() if role not in _ROLES_OF_NODES}


def records_from_attributes(
    locations: list[str],
    attributes: list[dict[str, str]],
    roles: Roles,
    columns: Mapping[str, str],
    decimal: str | None,
) -> Records:
    """Records from nodes or edges that each have their own keys. `columns` are the user's keys for roles."""
    names = list(dict.fromkeys(name for of_one in attributes for name in of_one))
    found = match_roles(names, roles, columns)
    for role, name in columns.items():
        if role not in found:
            listing = ", ".join(names) if names else "none"
            raise ScenarioError(f"no attribute is called {name!r}; there are: {listing:.300}")
    headers = {role: names[position] for role, position in found.items()}
    rows = [{role: of_one.get(name, "") for role, name in headers.items()} for of_one in attributes]
    return Records(locations, rows, headers, decimal=decimal, unread=headers_without_role(names, found))


def coordinates_of(nodes: Records, source: Source) -> tuple[list[Point | None], CoordinateUnit]:
    """Each node's point, and what the headers say that the points measure."""
    header_unit = nodes.unit("y")
    factor = 1.0
    if header_unit in METRES_PER_UNIT and source.unit is None:
        factor = METRES_PER_UNIT[header_unit]
    xs = nodes.numbers("x", factor=factor)
    ys = nodes.numbers("y", factor=factor)
    points = [None if x is None or y is None else (x, y) for x, y in zip(xs, ys, strict=True)]
    if normalise(nodes.headers.get("y", "")).startswith("lat"):
        return points, "degrees"
    if header_unit in METRES_PER_UNIT:
        return points, "metres"
    return points, "map units"


def complete_network(
    network: Network,
    edges: Records,
    ends: list[tuple[str, str]],
    directions: Sequence[Direction | None],
    source: Source,
) -> None:
    """Add links to a network that has its places, and measure those that state no length.

    `edges`, `ends` and `directions` have one entry for each edge in the file.
    """
    lengths = stated_lengths(edges, source)
    unit = _unit_of_lengths(edges, source)
    must_measure = any(
        length is None and not t_min for length, t_min in zip(lengths, edges.texts("t_min"), strict=True)
    )
    decide_coordinate_unit(network, source, must_measure=must_measure)
    if _is_unweighted(network, edges, lengths) and "length" not in source.columns:
        edges.disregard("length")
        lengths = [None] * len(edges)
    if any(length is not None for length in lengths):
        in_unit = "m (the unit option changes that)" if unit is None else unit
        network.notes.append(f"Lengths: {edges.headers['length'].lower()!r}, in {in_unit}.")
    bends = read_bends(network, edges, ends, source)
    locations = add_links(network, edges, ends, directions, lengths, bends, source)
    if source.unit is None:
        check_length_unit(network, unit, source)
    with_stated_length = [link for link in network.links if link.length is not None]
    fill_lengths(network, locations, source)
    decide_plane(network, with_stated_length, unit, source)


def add_links(
    network: Network,
    edges: Records,
    ends: list[tuple[str, str]],
    directions: Sequence[Direction | None],
    lengths: Sequence[float | None],
    bends: Sequence[Bends],
    source: Source,
) -> list[str]:
    """One link for each open edge, or two if its directions differ. Returns where in the file each one is."""
    limits = speed_limits(edges, "speed_limit", source)
    forward_limits = _with_fallback(speed_limits(edges, "forward_speed", source), limits)
    backward_limits = _with_fallback(speed_limits(edges, "backward_speed", source), limits)
    backward_lengths = lengths
    if "reverse_cost" in edges.headers and cost_role(edges) == "length":
        backward_lengths = stated_lengths(edges, source, "reverse_cost")
    t_mins = edges.seconds("t_min")
    t_maxes = edges.seconds("t_max")
    safeties = _safety_functions(edges)
    reasons_to_drop = reasons_to_drop_edges(edges)

    locations = []
    for index, (u, v) in enumerate(ends):
        if reasons_to_drop[index] is not None:
            continue
        t_min = t_mins[index]
        t_max = t_maxes[index]
        if t_min is not None and t_max is not None and t_min > t_max:
            raise edges.error(index, "t_min", f"({t_min:g}) is above t_max ({t_max:g})")
        direction = directions[index]
        if direction is None or direction == Direction.BOTH:
            direction = Direction.FORWARDS if source.directed else Direction.BOTH
        link = Link(
            u,
            v,
            lengths[index],
            speed_limit=forward_limits[index],
            t_min=t_min,
            t_max=t_max,
            safety=safeties[index],
            bends=bends[index],
        )
        links = _directed_links(link, direction, backward_lengths[index], backward_limits[index])
        network.links += links
        locations += [edges.locations[index]] * len(links)

    network.notes += report_dropped(reasons_to_drop, "edge", source)
    network.notes += notes_on_changing_directions(edges)
    closed = directions.count(Direction.CLOSED)
    if closed:
        network.notes.append(f"Dropped {counted(closed, 'edge')} closed in both directions.")
    if set(directions) == {None} and source.directed is None:
        network.notes.append("Directions: the file states none, so every edge is two-way.")
    _warn_of_private_ways(edges, source)
    network.unread += edges.unread
    return locations


def _with_fallback(values: list[float | None], fallbacks: list[float | None]) -> list[float | None]:
    return [fallback if value is None else value for value, fallback in zip(values, fallbacks, strict=True)]


def _directed_links(
    link: Link, direction: Direction, backward_length: float | None, backward_limit: float | None
) -> list[Link]:
    """The link itself if it is alike both ways; otherwise a one-way link for each way that is open."""
    is_symmetric = backward_length == link.length and backward_limit == link.speed_limit
    if direction == Direction.BOTH and is_symmetric:
        return [link]
    link.one_way = True
    links = []
    if Direction.FORWARDS in direction:
        links.append(link)
    if Direction.BACKWARDS in direction:
        back = link.reversed()
        back.length = backward_length
        back.speed_limit = backward_limit
        links.append(back)
    return links


def stated_lengths(edges: Records, source: Source, role: str = "length") -> list[float | None]:
    """In metres. pgRouting's costs may be negative or infinite, for directions that are closed."""
    factor = METRES_PER_UNIT[_unit_of_lengths(edges, source) or "m"]
    if cost_role(edges) == "length":
        if "reverse_cost" in edges.headers:
            return edges.numbers(role, factor=factor, words=INFINITE_COSTS)
        if "u" in edges.headers:  # A table, since GraphML and GML have no such column.
            return edges.numbers(role, factor=factor)
    return edges.numbers(role, least=0, factor=factor)


def _unit_of_lengths(edges: Records, source: Source) -> str | None:
    """The unit that the user gave; else the one that the header is, as in "miles"; else the one it states."""
    if source.unit is not None:
        return source.unit
    header = edges.headers.get("length", "")
    unit = UNITS.get(normalise(header), edges.unit("length"))
    if unit is not None and unit not in METRES_PER_UNIT:
        raise ScenarioError(f"{header}: unknown unit of length {unit!r}; give {argument('unit')}")
    return unit


def _is_unweighted(network: Network, edges: Records, lengths: list[float | None]) -> bool:
    """Whether real coordinates know better than the weight of 1 that Gephi gives every edge."""
    return (
        normalise(edges.headers.get("length", "")) in _WEIGHTS
        and "reverse_cost" not in edges.headers
        and all(length == 1 for length in lengths)
        and network.unit != "map units"
        and None not in network.places.values()
    )


def _safety_functions(edges: Records) -> list[BuiltInSafety | None]:
    """The function that each edge states, if it does."""
    roles = ["midpoint", "steepness", "success"]
    if {"scale", "shape"} <= edges.headers.keys():  # Alone, these are more likely to be about drawing.
        roles += ["scale", "shape"]
    if edges.headers.keys().isdisjoint(roles):
        return [None] * len(edges)
    columns = {role: edges.numbers(role) for role in roles}
    functions = []
    for index, kind in enumerate(edges.texts("kind")):
        cells = {role: column[index] for role, column in columns.items()}
        parameters = {role: value for role, value in cells.items() if value is not None}
        with located(edges.locations[index]):
            functions.append(_safety_function(kind.lower(), parameters))
    return functions


def _safety_function(kind: str, parameters: dict[str, float]) -> BuiltInSafety | None:
    if not parameters:
        return None
    if parameters.keys() == {"midpoint", "steepness"} and kind in ("", "sigmoid"):
        return Sigmoid(parameters["midpoint"], parameters["steepness"])
    if parameters.keys() == {"scale", "shape"} and kind == "power":
        return Power(parameters["scale"], parameters["shape"])
    if parameters.keys() == {"scale", "shape"} and kind == "weibull":
        return Weibull(parameters["scale"], parameters["shape"])
    if parameters.keys() == {"success"}:
        return Table([0.0], [parameters["success"]])
    raise ScenarioError(
        "for safety give midpoint and steepness; or scale, shape and a kind of power or weibull; or success"
    )


def _warn_of_private_ways(edges: Records, source: Source) -> None:
    """Whom an access rule shuts out depends on whose robot it is, so that is left to the user."""
    private = [index for index, cell in enumerate(edges.texts("access")) if cell and _denies_access(cell)]
    if private:
        warn(
            f"{source.path}: {edges.locations[private[0]]}: {edges.headers['access']} is no or private on "
            f"{counted(len(private), 'edge')}, which plans may still use; remove any that the robot must not"
        )
    edges.disregard("access")


def _denies_access(cell: str) -> bool:
    return any(normalise(word) in ("no", "private") for word in cell.split(","))
