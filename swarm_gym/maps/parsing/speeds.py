"""Speed limits as tables and OpenStreetMap write them."""

import math
import re

from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.parsing.fields import Fields
from swarm_gym.maps.parsing.headers import UNITS, plain
from swarm_gym.maps.source import Source

METRES_PER_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "ft/s": 0.3048}
METRES_PER_SECOND |= {"m/min": 1 / 60, "ft/min": 0.3048 / 60, "cm/s": 0.01, "mm/s": 0.001}

_SPEED = re.compile(r"(\d+(?:[.,]\d+)?(?:e-?\d{1,3})?|\.\d+) ?([a-z/]*)", re.ASCII)
_NUMBERED_ZONE = re.compile(r"([a-z-]+):(?:zone:?)?(\d+)", re.ASCII)
_SEPARATORS = re.compile(r"[;|]|, |(?<=['\"]),")
_REMARKS = re.compile(r"@.*|\([^()]*\)$")  # A limit that holds only at times is taken to hold always.
# In km/h, the limits that OpenStreetMap gives as words. Walking pace has no legal figure.
_IMPLIED = {"none": math.inf, "unlimited": math.inf, "nan": math.inf, "": math.inf, "walk": 5.0}
_IMPLIED |= {f"{country}:urban": 50.0 for country in ("at", "ch", "cz", "de", "dk", "fi", "fr", "it", "nl")}
_IMPLIED |= {"at:rural": 100.0, "ch:rural": 80.0, "de:rural": 100.0, "fr:rural": 80.0, "it:rural": 90.0}
_IMPLIED |= {"nl:rural": 80.0, "de:living_street": 5.0, "de:walk": 5.0, "de:motorway": math.inf}


def speed_limits(edges: Fields, role: str, source: Source) -> list[float | None]:
    """Each edge's limit in m/s. A cell may have its own unit, or be a list whose least holds."""
    if role not in edges.headers:
        return [None] * len(edges.records)
    header, cells = edges.headers[role], edges.texts(role)
    unit = edges.unit(role) or UNITS.get(plain(header))
    if unit is None and plain(header) == "speed" and role not in source.columns:
        edges.disregard(role)  # It could be in any unit, and a measurement rather than a limit.
        return [None] * len(cells)
    if unit is None and plain(header) == "freespeed":
        warn(f"{source.path}: nothing gives the unit of {header!r}, so it is taken as km/h")
    unit = unit or (
        "km/h" if header.lower().startswith("maxspeed") or plain(header) == "freespeed" else "m/s"
    )
    if unit not in METRES_PER_SECOND:
        raise ScenarioError(f"{header}: the unit must be one of {', '.join(METRES_PER_SECOND)}")
    readings = {cell: [_speed(item, unit) for item in _SEPARATORS.split(cell.lower())] for cell in set(cells)}
    if unread := [index for index, cell in enumerate(cells) if None in readings[cell]]:
        examples = ", ".join(
            f"{cell!r:.40}" for cell in list(dict.fromkeys(cells[index] for index in unread))[:5]
        )
        warn(
            f"{source.path}: {edges.places[unread[0]]}: {header} cannot be read as a speed, and so sets no "
            f"limit, on {counted(len(unread), 'edge')}: {examples}"
        )
    least = {cell: min(filter(None, speeds), default=math.inf) for cell, speeds in readings.items()}
    return [None if math.isinf(least[cell]) else least[cell] for cell in cells]


def _speed(item: str, usual_unit: str) -> float | None:
    """In m/s, where 0 and infinity mean no limit; None if it cannot be read."""
    item = _REMARKS.sub("", item.strip("[]{}'\" ")).strip()
    if item in _IMPLIED:
        return _IMPLIED[item] / 3.6
    if zone := _NUMBERED_ZONE.fullmatch(item):
        return float(zone[2]) * METRES_PER_SECOND["mph" if zone[1] in ("gb", "uk", "us") else "km/h"]
    found = _SPEED.fullmatch(item)
    factor = METRES_PER_SECOND.get(UNITS.get(found[2], "") if found[2] else usual_unit) if found else None
    return float(found[1].replace(",", ".")) * factor if found and factor else None
