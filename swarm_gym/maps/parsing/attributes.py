"""The meaning of node and edge attributes, which is the same in CSV, GraphML and GML."""

import re
from collections.abc import Mapping

from swarm_gym.core.argument_names import argument
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.safety import BuiltInSafety, Power, Sigmoid, Table, Weibull
from swarm_gym.maps.network import CoordinateUnit, Link, Network, Point
from swarm_gym.maps.parsing.fields import UNITS, Fields, Roles, plain
from swarm_gym.maps.parsing.lengths import fill_lengths, settle_coordinates, warn_of_wrong_unit
from swarm_gym.maps.source import METRES_PER_UNIT, Source

GLOBE_ROLES: Roles = {"x": ["longitude", "lon", "lng", "long"], "y": ["latitude", "lat"]}
NODE_ROLES: Roles = {
    "x": ["x", "xcoord", "xcoordinate", "posx", "easting", *GLOBE_ROLES["x"]],
    "y": ["y", "ycoord", "ycoordinate", "posy", "northing", *GLOBE_ROLES["y"]],
}
_WEIGHTS = ["weight", "cost"]
EDGE_ROLES: Roles = {
    "length": ["length", "distance", "dist", "len", "edgelength", "linklength", "miles", "km", *_WEIGHTS],
    "t_min": ["tmin", "mintime", "timemin"],
    "t_max": ["tmax", "maxtime", "timemax"],
    "speed_limit": ["speedlimit", "absspeedlimit", "maxspeed"],
    "kind": ["kind", "safetykind", "safety"],
    "midpoint": ["midpoint", "safetymidpoint"],
    "steepness": ["steepness", "safetysteepness"],
    "scale": ["scale", "safetyscale"],
    "shape": ["shape", "safetyshape"],
    "success": ["success", "successprobability", "psuccess"],
}
OPTIONS = {"columns", "directed", "unit", "coordinates", "default_length"}

_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) ?(mph|km/?h|kph|m/s)?")
_METRES_PER_SECOND = {"m/s": 1.0, "mph": 0.44704, "km/h": 1 / 3.6}


def named_among(roles: Roles, source: Source) -> Mapping[str, str]:
    """The user's `columns` for nodes if `roles` has a node's x, and otherwise all the rest."""
    of_nodes = {"id", *NODE_ROLES}
    return {role: name for role, name in source.columns.items() if (role in of_nodes) == ("x" in roles)}


def coordinates_of(nodes: Fields, source: Source) -> tuple[list[Point | None], CoordinateUnit | None]:
    """Each node's point, and what the headers say that the points measure."""
    header_unit = METRES_PER_UNIT.get(nodes.unit("y") or "")
    factor = header_unit if header_unit and not source.unit else 1.0
    pairs = zip(nodes.numbers("x", factor=factor), nodes.numbers("y", factor=factor), strict=True)
    points = [None if x is None or y is None else (x, y) for x, y in pairs]
    if plain(nodes.headers.get("y", "")).startswith("lat"):
        return points, "degrees"
    return points, "metres" if header_unit else None


def network_from(
    source: Source,
    places: dict[str, Point | None],
    ends: list[tuple[str, str]],
    one_way: list[bool],
    edges: Fields,
    stated_unit: CoordinateUnit | None,
) -> Network:
    """`ends`, `one_way` and `edges` have one entry for each edge."""
    unit = source.unit or _unit_of_lengths(edges)
    lengths = edges.numbers("length", least=0, factor=METRES_PER_UNIT[unit or "m"])
    columns = lengths, one_way, _speed_limits(edges), edges.seconds("t_min"), edges.seconds("t_max")
    links = [
        Link(u, v, length, way, speed_limit=limit, t_min=t_min, t_max=t_max, safety=safety)
        for (u, v), length, way, limit, t_min, t_max, safety in zip(
            ends, *columns, _safeties(edges), strict=True
        )
    ]
    for index, link in enumerate(links):
        if link.t_min is not None and link.t_max is not None and link.t_min > link.t_max:
            raise edges.error(index, "t_min", f"({link.t_min:g}) is above t_max ({link.t_max:g})")
    network = Network(places, links)
    settle_coordinates(network, source.coordinates or stated_unit)
    if _is_unweighted(network, edges) and "length" not in source.columns:
        for link in links:
            link.length = None
    if any(link.length is not None for link in links):
        assumed = "" if unit else " (the unit option says otherwise)"
        network.notes.append(f"Lengths: {edges.headers['length'].lower()!r}, in {unit or 'm'}{assumed}.")
    if unit is None:
        warn_of_wrong_unit(network, source)
    fill_lengths(network, edges.places, source)
    return network


def _unit_of_lengths(edges: Fields) -> str | None:
    header = edges.headers.get("length", "")
    unit = {"miles": "mi", "km": "km"}.get(plain(header), edges.unit("length"))
    if unit is not None and unit not in METRES_PER_UNIT:
        raise ScenarioError(f"{header}: unknown unit of length {unit!r}; give {argument('unit')}")
    return unit


def _is_unweighted(network: Network, edges: Fields) -> bool:
    """Whether real coordinates know better than the weight of 1 that Gephi gives every edge."""
    return (
        plain(edges.headers.get("length", "")) in _WEIGHTS
        and all(link.length == 1 for link in network.links)
        and network.unit != "map units"
        and all(network.places.values())
    )


def _speed_limits(edges: Fields) -> list[float | None]:
    """OpenStreetMap's maxspeed is in km/h. It may be "25 mph", a word, or a list whose least holds."""
    if "speed_limit" not in edges.headers:
        return [None] * len(edges.records)
    is_street = edges.headers["speed_limit"].lower() == "maxspeed"
    usual = edges.unit("speed_limit") or ("km/h" if is_street else "m/s")
    if usual not in _METRES_PER_SECOND:
        raise ScenarioError(f"{edges.headers['speed_limit']}: the unit must be m/s, km/h or mph")
    limits = []
    for cell in edges.texts("speed_limit"):
        found = _SPEED.findall(cell.lower().replace(", ", ";"))
        speeds = [
            float(value.replace(",", ".")) * _METRES_PER_SECOND[UNITS.get(unit, usual)]
            for value, unit in found
        ]
        limits.append(min(speeds, default=0.0) or None)
    return limits


def _safeties(edges: Fields) -> list[BuiltInSafety | None]:
    roles = ["midpoint", "steepness", "success"]
    if {"scale", "shape"} <= edges.headers.keys():  # Alone, these are more likely to be about drawing.
        roles += ["scale", "shape"]
    if edges.headers.keys().isdisjoint(roles):
        return [None] * len(edges.records)
    safeties = []
    for place, kind, *values in zip(
        edges.places, edges.texts("kind"), *map(edges.numbers, roles), strict=True
    ):
        with located(place):
            given = {role: value for role, value in zip(roles, values, strict=True) if value is not None}
            safeties.append(_safety(kind.lower(), given))
    return safeties


def _safety(kind: str, given: dict[str, float]) -> BuiltInSafety | None:
    if not given:
        return None
    if given.keys() == {"midpoint", "steepness"} and kind in ("", "sigmoid"):
        return Sigmoid(given["midpoint"], given["steepness"])
    if given.keys() == {"scale", "shape"} and kind in ("power", "weibull"):
        return (Power if kind == "power" else Weibull)(given["scale"], given["shape"])
    if given.keys() == {"success"}:
        return Table([0.0], [given["success"]])
    raise ScenarioError(
        "for safety give midpoint and steepness; or scale, shape and a kind of power or weibull; or success"
    )
