"""Speed limits as tables and OpenStreetMap write them."""

import math
import re
from collections import Counter

from swarm_gym.core.errors import ScenarioError, warn
from swarm_gym.io.headers import METRES_PER_SECOND, UNITS, normalise
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import strictest
from swarm_gym.maps.source import Source

_NUMBER_AND_UNIT = re.compile(r"(\d+(?:[.,]\d+)?(?:e-?\d{1,3})?|\.\d+) ?([a-z/]*)", re.ASCII)
_NUMBERED_ZONE = re.compile(r"([a-z-]+):(?:zone:?)?(\d+)", re.ASCII)  # Such as de:zone30.
_COUNTRIES_WITH_MPH = ("gb", "uk", "us")
_LIST_SEPARATORS = re.compile(r"[;|]|, |(?<=['\"]),")
_REMARKS = re.compile(r"@.*|\([^()]*\)$")  # A limit that holds only at times is taken to hold always.
# In km/h, the limits that OpenStreetMap gives as words. Walking pace has no legal figure.
_LIMITS_IN_WORDS = {
    **dict.fromkeys(["", "nan", "none", "unlimited", "de:motorway"], math.inf),
    **dict.fromkeys(["walk", "de:walk", "de:living_street"], 5.0),
    **{f"{country}:urban": 50.0 for country in ("at", "ch", "cz", "de", "dk", "fi", "fr", "it", "nl")},
    **dict.fromkeys(["ch:rural", "fr:rural", "nl:rural"], 80.0),
    "it:rural": 90.0,
    **dict.fromkeys(["at:rural", "de:rural"], 100.0),
}
_MOST_EXAMPLES = 5


def speed_limits(edges: Records, role: str, source: Source) -> list[float | None]:
    """Each edge's limit in m/s, or None. A cell may have its own unit, or be a list whose least holds."""
    if role not in edges.headers:
        return [None] * len(edges)
    header = edges.headers[role]
    unit = _unit_of_column(edges, role, source)
    if unit is None:
        edges.disregard(role)
        return [None] * len(edges)
    if unit not in METRES_PER_SECOND:
        raise ScenarioError(f"{header}: the unit must be one of {', '.join(METRES_PER_SECOND)}")

    cells = edges.texts(role)
    edge_counts = Counter(cells)  # A large map has few different cells.
    limit_of = {}
    unreadable = []
    for cell in edge_counts:
        speeds = [_speed(item, unit) for item in _LIST_SEPARATORS.split(cell.lower())]
        limit_of[cell] = strictest(*speeds)
        if None in speeds:
            unreadable.append(cell)
    if unreadable:
        first_location = edges.locations[cells.index(unreadable[0])]
        count = sum(edge_counts[cell] for cell in unreadable)
        examples = ", ".join(f"{cell!r:.40}" for cell in unreadable[:_MOST_EXAMPLES])
        warn(
            f"{source.path}: {first_location}: {header} cannot be read as a speed, and so sets no "
            f"limit, on {counted(count, 'edge')}: {examples}"
        )
    return [limit_of[cell] for cell in cells]


def _unit_of_column(edges: Records, role: str, source: Source) -> str | None:
    """The unit of the cells that state none; None if the column cannot be trusted to hold limits."""
    header = edges.headers[role]
    name = normalise(header)
    stated = edges.unit(role)
    if stated:
        return stated
    if name in UNITS:
        return UNITS[name]
    if name == "speed" and role not in source.columns:
        return None  # It could be in any unit, and a measurement rather than a limit.
    if name == "freespeed":
        warn(f"{source.path}: nothing gives the unit of {header!r}, so it is taken as km/h")
        return "km/h"
    if header.lower().startswith("maxspeed"):  # OpenStreetMap's key.
        return "km/h"
    return "m/s"


def _speed(item: str, default_unit: str) -> float | None:
    """In m/s, where 0 and infinity mean no limit; None if it cannot be read."""
    item = _REMARKS.sub("", item.strip("[]{}'\" ")).strip()
    if item in _LIMITS_IN_WORDS:
        return _LIMITS_IN_WORDS[item] / 3.6
    zone = _NUMBERED_ZONE.fullmatch(item)
    if zone:
        country, number = zone.groups()
        return float(number) * METRES_PER_SECOND["mph" if country in _COUNTRIES_WITH_MPH else "km/h"]
    quantity = _NUMBER_AND_UNIT.fullmatch(item)
    if quantity is None:
        return None
    number, word = quantity.groups()
    unit = UNITS.get(word) if word else default_unit
    if unit not in METRES_PER_SECOND:
        return None
    return float(number.replace(",", ".")) * METRES_PER_SECOND[unit]
