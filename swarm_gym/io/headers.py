"""The headers of a table's columns: the role that each one plays, and the unit that it states.

A role is what a column means to its reader, such as "length". Files spell each role in many ways.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from swarm_gym.core.errors import ScenarioError, spelled, suggestion
from swarm_gym.core.frame import METRES_PER_UNIT as METRES_PER_UNIT

Roles = Mapping[str, Sequence[str]]
"""For each role, the headers under which it is recognised, best first, as `normalise` spells them."""

SECONDS_PER_UNIT = {"s": 1.0, "ms": 0.001, "ns": 1e-9, "min": 60.0, "h": 3600.0}
METRES_PER_SECOND = {
    "m/s": 1.0,
    "km/h": 1 / 3.6,
    "mph": 0.44704,
    "knots": 1852 / 3600,
    "ft/s": 0.3048,
    "m/min": 1 / 60,
    "ft/min": 0.3048 / 60,
    "cm/s": 0.01,
    "mm/s": 0.001,
}
_SPELLINGS_OF_UNITS = {
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "cm": "cm",
    "mm": "mm",
    "mi": "mi mile miles",
    "ft": "ft foot feet",
    "s": "s sec secs seconds",
    "min": "mins minutes",  # "min" itself may mean minimum: see `split_unit`.
    "ms": "ms",
    "ns": "ns",
    "h": "h hours",
    "m/s": "m/s mps",
    "km/h": "km/h kmh kph kmph km/hr",
    "mph": "mph mi/h",
    "knots": "knots knot kn kt kts",
    "ft/s": "ft/s fps",
    "m/min": "m/min",
    "ft/min": "ft/min",
    "cm/s": "cm/s",
    "mm/s": "mm/s",
}
UNITS = {word: unit for unit, words in _SPELLINGS_OF_UNITS.items() for word in words.split()}
"""The unit that each word stands for."""

_BRACKETED_UNIT = re.compile(r"[(\[](?:in )?([^()\[\]]*)[)\]]$", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?i:[ _](?:in[ _])?([a-z/]+))$|(?<=[a-z])(?:In)?([A-Z][a-z]*)$")


def _headers_of_an_end(stems: str, others: str) -> list[str]:
    suffixes = ("nodeid", "", "node", "id", "vertex")
    return [stem + suffix for suffix in suffixes for stem in stems.split()] + others.split()


# OSMnx's undirected tables have both from and u, and only the former keeps a one-way street's direction.
END_ROLES: Roles = {
    "u": _headers_of_an_end(
        stems="from u source src origin start", others="node1 vertex1 id1 nodea anode fnode initnode tail"
    ),
    "v": _headers_of_an_end(
        stems="to v target dst destination dest end",
        others="node2 vertex2 id2 nodeb bnode tnode termnode head",
    ),
}


def normalise(header: str) -> str:
    """A header without case, spaces or punctuation."""
    folded = unicodedata.normalize("NFKC", header).casefold()
    return "".join(filter(str.isalnum, folded))


def split_unit(header: str) -> tuple[str, str | None]:
    """A header such as Length (km), length_km or lengthKm, as its name and its unit.

    Whatever stands in brackets counts as a unit, known or not. A last word must be a known one.
    """
    header = unicodedata.normalize("NFKC", header)
    bracketed = _BRACKETED_UNIT.search(header)
    if bracketed:
        word = bracketed[1].lower().strip(". ")
        return header[: bracketed.start()], UNITS.get(word, word)
    last_word = _LAST_WORD.search(header)
    if last_word:
        name = header[: last_word.start()]
        word = (last_word[1] or last_word[2]).lower()
        if word in UNITS:
            return name, UNITS[word]
        if word == "min" and normalise(name) not in ("t", "time"):
            return name, "min"
    return header, None


def as_headers(columns: Mapping[str, str | int] | None) -> dict[str, str]:
    """A caller's `columns`, with a column's number as text, which is how the command line gives it."""
    if columns is None:
        return {}
    return {role: str(column) for role, column in columns.items()}


def match_roles(headers: Sequence[str], roles: Roles, chosen: Mapping[str, str]) -> dict[str, int]:
    """The position in `headers` of each role that is there.

    Args:
        headers: The file's headers.
        roles: The roles to look for. Where two would take one column, the earlier gets it.
        chosen: The user's own header for some roles. Those are looked for under no other.

    Raises:
        ScenarioError: If `chosen` has a role that `roles` lacks.
    """
    for role in chosen:
        if role not in roles:
            hint = suggestion(role, roles)
            if not hint:
                hint = f"; the roles are {', '.join(roles)}"
            raise ScenarioError(f"{spelled('columns', '--column')}: unknown role {role!r}{hint}")

    names_and_units = [split_unit(header) for header in headers]
    positions: dict[str, int] = {}
    for position, header in enumerate(headers):
        positions.setdefault(normalise(header), position)
    for position, (name, _) in enumerate(names_and_units):
        positions.setdefault(normalise(name), position)
    found = {
        role: positions[normalise(name)] for role, name in chosen.items() if normalise(name) in positions
    }

    # Beside length_m, a column called length is in some other unit. In osm2pgrouting's tables, it is degrees.
    lengths_with_units: dict[str, int] = {}
    for position, (name, unit) in enumerate(names_and_units):
        if unit in METRES_PER_UNIT and normalise(name) in roles.get("length", ()):
            lengths_with_units.setdefault(normalise(name), position)
    positions |= lengths_with_units

    for role, names in roles.items():
        if role in chosen:
            continue
        for name in names:
            if name in positions and positions[name] not in found.values():
                found[role] = positions[name]
                break
    return found


def headers_without_role(headers: Sequence[str], found: Mapping[str, int]) -> list[str]:
    """The headers that `match_roles` left over."""
    return [header for position, header in enumerate(headers) if position not in found.values()]
