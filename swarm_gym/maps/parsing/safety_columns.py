"""Safety functions that a table states for its edges."""

from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.safety import BuiltInSafety, Power, Sigmoid, Table, Weibull
from swarm_gym.maps.parsing.fields import Fields, Roles

SAFETY_ROLES: Roles = {
    "kind": ["kind", "safetykind", "safety"],
    "midpoint": ["midpoint", "safetymidpoint"],
    "steepness": ["steepness", "safetysteepness"],
    "scale": ["scale", "safetyscale"],
    "shape": ["shape", "safetyshape"],
    "success": ["success", "successprobability", "psuccess"],
}


def safeties_of(edges: Fields) -> list[BuiltInSafety | None]:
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
