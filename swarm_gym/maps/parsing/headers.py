"""The name and the unit in a column's header."""

import re
import unicodedata

_BRACKETED_UNIT = re.compile(r"[(\[](?:in )?([^()\[\]]*)[)\]]$", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?i:[ _](?:in[ _])?([a-z/]+))$|(?<=[a-z])(?:In)?([A-Z][a-z]*)$")
_UNIT_NAMES = {
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "cm": "cm",
    "mm": "mm",
    "mi": "mi mile miles",
    "ft": "ft foot feet",
    "s": "s sec secs seconds",
    "min": "mins minutes",
    "ms": "ms",
    "h": "h hours",
    "m/s": "m/s mps",
    "km/h": "km/h kmh kph kmph km/hr",
    "mph": "mph mi/h",
    "knots": "knots knot kn kt kts",
    "ft/s": "ft/s fps",
    **{unit: unit for unit in ("m/min", "ft/min", "cm/s", "mm/s")},
}
UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names.split()}


def plain(name: str) -> str:
    """A header without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def split_unit(header: str) -> tuple[str, str | None]:
    """A header such as Length (km), length_km or lengthKm, as its name and its unit."""
    header = unicodedata.normalize("NFKC", header)
    if found := _BRACKETED_UNIT.search(header):
        word = found[1].lower().strip(". ")
        return header[: found.start()], UNITS.get(word, word)
    if found := _LAST_WORD.search(header):
        stem, word = header[: found.start()], (found[1] or found[2]).lower()
        if word in UNITS or (word == "min" and plain(stem) not in ("t", "time")):
            return stem, UNITS.get(word, word)
    return header, None
