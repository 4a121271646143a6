"""Records of text, such as rows or attributes, whose keys have been matched to the roles they play."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from swarm_gym.core.argument_names import argument, spelled
from swarm_gym.core.errors import ScenarioError, check_number, suggestion
from swarm_gym.maps.parsing.headers import plain, split_unit
from swarm_gym.maps.source import METRES_PER_UNIT

# For each role, the names under which it is recognised, best first, as `plain` spells them.
Roles = Mapping[str, Sequence[str]]


def _end_names(words: str, others: str) -> list[str]:
    suffixes = ("nodeid", "", "node", "id", "vertex")
    return [word + suffix for suffix in suffixes for word in words.split()] + others.split()


# OSMnx's undirected tables have both from and u, and only the former keeps a one-way street's direction.
END_ROLES: Roles = {
    "u": _end_names("from u source src origin start", "node1 vertex1 id1 nodea anode fnode initnode tail"),
    "v": _end_names(
        "to v target dst destination dest end", "node2 vertex2 id2 nodeb bnode tnode termnode head"
    ),
}

_ID_ROLES = {"u", "v", "id", "edge"}
_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# Spreadsheets save true and false in their own language.
_TRUE = "1 1.0 true t yes y wahr vrai verdadero verdadeiro vero waar"
_FALSE = "0 0.0 false f no n falsch faux falso onwaar"
_TRUTHS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2}})*(?:[{mark}]\d{{3}})+") for mark in ".,"
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", " '\u2019")
_OTHER_MARK = {".": ",", ",": "."}


class StoredNumber(str):
    """The text of a cell that the file stores as a number, so that no decimal mark is in doubt."""


def number_from(name: str, value: Any, least: float = -math.inf) -> float:
    """A value of a YAML or JSON file, where a number may have been saved as text."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ScenarioError(f"{name} must be a number, not {value!r:.60}") from None
    check_number(name, number, least=least)
    return number


def match_roles(headers: Sequence[str], roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
    """The position in `headers` of each role that is there. `named` holds the user's own choices."""
    for role in named.keys() - roles.keys():
        hint = suggestion(role, roles) or f"; the roles are {', '.join(roles)}"
        raise ScenarioError(f"{spelled('columns', '--column')}: unknown role {role!r}{hint}")
    positions: dict[str, int] = {}
    for spellings in (headers, [split_unit(header)[0] for header in headers]):
        for position, header in enumerate(spellings):
            positions.setdefault(plain(header), position)
    found = {role: positions[plain(name)] for role, name in named.items() if plain(name) in positions}
    # Beside length_m, a column called length is in some other unit. In osm2pgrouting's tables, it is degrees.
    for position, (stem, unit) in reversed(list(enumerate(map(split_unit, headers)))):
        if unit in METRES_PER_UNIT and plain(stem) in roles.get("length", ()):
            positions[plain(stem)] = position
    for role, names in roles.items():
        free = [
            positions[name] for name in names if name in positions and positions[name] not in found.values()
        ]
        if free and role not in named:
            found[role] = free[0]
    return found


def unmatched(headers: Sequence[str], found: Mapping[str, int]) -> list[str]:
    return [header for position, header in enumerate(headers) if position not in found.values()]


@dataclass
class Fields:
    """Each accessor gives one value for each record, or raises an error that names the record's place."""

    places: list[str]
    records: list[dict[str, str]]
    headers: dict[str, str]  # What the file calls each role.
    decimal: str | None = "."
    usual_decimal: str = "."  # For when `decimal` is None and the numbers themselves do not tell.
    usual_units: Mapping[str, str] = field(default_factory=dict)  # For roles whose header states none.
    unread: list[str] = field(default_factory=list)  # The headers that play no role.

    def disregard(self, role: str) -> None:
        """Count the role's column, if there is one, as unread."""
        if role in self.headers:
            self.unread.append(self.headers.pop(role))

    def texts(self, role: str) -> list[str]:
        if role not in self.headers:
            return [""] * len(self.records)
        cells = (record.get(role, "") for record in self.records)
        return ["" if cell.lower() in _BLANKS else cell for cell in cells]

    def ids(self, role: str) -> list[str]:
        """Ids, without the ".0" that a data frame adds to a column of whole numbers."""
        cells = [unicodedata.normalize("NFC", record.get(role, "")) for record in self.records]
        if "" in cells:
            raise self.error(cells.index(""), role, "is empty")
        if all(re.fullmatch(r"-?\d+([.,]0+)?", cell) for cell in cells):
            return [re.split("[.,]", cell)[0] for cell in cells]
        return cells

    def truths(self, role: str, words: Mapping[str, bool] | None = None) -> list[bool | None]:
        known = {"": None, **_TRUTHS, **(words or {})}
        cells = [cell.lower() for cell in self.texts(role)]
        for index, cell in enumerate(cells):
            if cell not in known:
                raise self.error(index, role, f"must be true or false, or 1 or 0, not {cell!r:.60}")
        return [known[cell] for cell in cells]

    def numbers(
        self,
        role: str,
        *,
        least: float = -math.inf,
        factor: float = 1.0,
        words: Mapping[str, float] | None = None,
    ) -> list[float | None]:
        if role not in self.headers:
            return [None] * len(self.records)
        numbers: list[float | None] = []
        for index, cell in enumerate(self.texts(role)):
            try:
                if words and cell.lower() in words:
                    numbers.append(words[cell.lower()])
                else:
                    numbers.append(self._number(cell, least) * factor if cell else None)
            except ScenarioError as error:
                raise self.error(index, role, str(error).strip()) from None
        return numbers

    def unit(self, role: str) -> str | None:
        """The unit that the file states for the role."""
        return split_unit(self.headers.get(role, ""))[1] or self.usual_units.get(role)

    def seconds(self, role: str) -> list[float | None]:
        factor = {None: 1, "s": 1, "ms": 0.001, "min": 60, "h": 3600}.get(self.unit(role))
        if factor is None:
            raise ScenarioError(f"{self.headers[role]}: the unit must be s, ms, min or h")
        return self.numbers(role, least=0, factor=factor)

    def error(self, index: int, role: str, cause: str) -> ScenarioError:
        return ScenarioError(f"{self.places[index]}: {self.headers.get(role, role)} {cause}")

    def _number(self, cell: str, least: float) -> float:
        text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
        if ("," in text or "." in text) and not isinstance(cell, StoredNumber):
            mark = self.decimal or _evident_mark(text) or self._mark_of_table or self._usual_mark(text)
            whole, found, fraction = text.partition(mark)
            if _GROUPED[_OTHER_MARK[mark]].fullmatch(whole):
                whole = whole.replace(_OTHER_MARK[mark], "")
            text = "" if _OTHER_MARK[mark] in whole else f"{whole}{found and '.'}{fraction}"
        if not _NUMBER.fullmatch(text):
            raise ScenarioError(f"must be a number, not {cell!r:.60}")
        check_number("", float(text), least=least)
        return float(text)

    @cached_property
    def _mark_of_table(self) -> str | None:
        cells = (cell for record in self.records for role, cell in record.items() if role not in _ID_ROLES)
        typed = (cell for cell in cells if not isinstance(cell, StoredNumber))
        marks = {_evident_mark(cell) for cell in typed if re.fullmatch(r"[-+]?[\d.,]+", cell)} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _usual_mark(self, text: str) -> str:
        if self.usual_decimal not in text:
            raise ScenarioError(
                f"is ambiguous: {text!r} may hold thousands or decimals; "
                f"give {argument('decimal', '.')} or {argument('decimal', ',')}"
            )
        return self.usual_decimal


def _evident_mark(text: str) -> str | None:
    """The decimal mark that a number shows by itself. 1,5 and 1,234.5 do; 1,234 does not."""
    marks = [letter for letter in text if letter in ".,"]
    if not marks or not _GROUPED[marks[0]].fullmatch(text):
        return marks[-1] if marks else None
    return _OTHER_MARK[marks[0]] if len(marks) > 1 else None
