"""Records of text, such as a table's rows or a graph's attributes, read as ids, numbers and booleans."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

from swarm_gym.core.errors import ScenarioError, argument, check_number
from swarm_gym.io.headers import SECONDS_PER_UNIT, split_unit

_ID_ROLES = {"u", "v", "id", "edge"}
_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# Spreadsheets save true and false in their own language.
_TRUE = "1 1.0 true t yes y wahr vrai verdadero verdadeiro vero waar"
_FALSE = "0 0.0 false f no n falsch faux falso onwaar"
BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)

_WHOLE_NUMBER = re.compile(r"(?P<whole>-?\d+)(?:[.,](?P<zeros>0+))?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]+")
# For each mark, a whole number whose thousands it separates. Groups of two are India's.
_GROUPED_BY = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2}})*(?:[{mark}]\d{{3}})+") for mark in ".,"
}
_OTHER_MARK = {".": ",", ",": "."}
# A typeset minus or dash becomes a hyphen, and the spaces or apostrophes between thousands go.
_PLAIN_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", " '\u2019")

# As 0:01:05.5; with the days that Python and pandas put before it; or as 01:05.5, which cannot be h:m.
_CLOCK_TIME = re.compile(
    r"(?:(?P<days>\d{1,6}) days?,? )?(?:(?P<hours>\d{1,6}):|(?=.*[.,]))"
    r"(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]?\d(?:[.,]\d+)?)",
    re.ASCII,
)
_YEAR_FIRST = re.compile(r"^(\d{4})[-/](\d\d)[-/](\d\d)[T ](?=\d\d:\d\d:\d\d)")
_SECONDS_A_DAY = 86_400
_TIME_OF_DAY = "a time of day"
# A terminal's colour codes, the NULs that pad a fixed-width export, soft hyphens, and marks without width.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\xad\u200b-\u200f\u2060\ufeff]")


class StoredNumber(str):
    """The text of a cell that the file stores as a number, so that no decimal mark is in doubt."""


class _Timestamp(NamedTuple):
    """Seconds since some origin, which is the same for all timestamps of one form."""

    seconds: float
    form: str


def number_from(name: str, value: Any, least: float = -math.inf) -> float:
    """A value of a YAML or JSON file, where a number may have been saved as text."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ScenarioError(f"{name} must be a number, not {value!r:.60}") from None
    check_number(name, number, least=least)
    return number


def lookalikes(names: Iterable[str]) -> tuple[str, str] | None:
    """The first two names that differ only in case, a final full stop or characters that do not show."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        visible = _INVISIBLE.sub("", name)
        folded = unicodedata.normalize("NFKC", visible).casefold().rstrip(".")
        first = spellings.setdefault(folded, name)
        if first != name:
            return first, name
    return None


@dataclass
class Records:
    """Each accessor gives one value for each record, or raises an error that names the record's location.

    Attributes:
        locations: Where each record is in the file, such as "line 7".
        rows: Each record's text, by role.
        headers: What the file calls each role that it has.
        decimal: The decimal mark, or None if it must be told from the numbers.
        default_decimal: The mark to assume where the numbers do not tell.
        default_units: The units of roles whose header states none.
        unread: The headers that play no role.
    """

    locations: list[str]
    rows: list[dict[str, str]]
    headers: dict[str, str]
    decimal: str | None = "."
    default_decimal: str = "."
    default_units: Mapping[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def disregard(self, role: str) -> None:
        """Count the role's column, if there is one, as unread."""
        if role in self.headers:
            self.unread.append(self.headers.pop(role))

    def texts(self, role: str) -> list[str]:
        """The cells, with "" for a missing column and for any way of writing a blank."""
        if role not in self.headers:
            return [""] * len(self)
        cells = (row.get(role, "") for row in self.rows)
        return ["" if cell.lower() in _BLANKS else cell for cell in cells]

    def ids(self, role: str) -> list[str]:
        """Ids, without the ".0" that a data frame adds to a column of whole numbers."""
        return _without_point_zero(self._ids_as_written(role))

    def ends(self) -> list[tuple[str, str]]:
        """The `ids` of each edge's two ends, from the roles u and v."""
        written_u = self._ids_as_written("u")
        written_v = self._ids_as_written("v")
        u = _without_point_zero(written_u)
        v = _without_point_zero(written_v)
        # Where one column has rooms 2.0 and 2.1, the other's 2.0 is that room and no data frame's 2.
        shortened = set(written_u).difference(u) | set(written_v).difference(v)
        if shortened and not shortened.isdisjoint([*u, *v]):
            return list(zip(written_u, written_v, strict=True))
        return list(zip(u, v, strict=True))

    def booleans(self, role: str, words: Mapping[str, bool] | None = None) -> list[bool | None]:
        """True, false or None for a blank. `words` are further spellings, in lower case."""
        known = {"": None, **BOOLEANS, **(words or {})}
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
        """Finite numbers times `factor`, or None for a blank. `words` gives the values of other cells."""
        if role not in self.headers:
            return [None] * len(self)
        numbers: list[float | None] = []
        for index, cell in enumerate(self.texts(role)):
            if not cell:
                numbers.append(None)
            elif words and cell.lower() in words:
                numbers.append(words[cell.lower()])
            else:
                try:
                    numbers.append(self._number(cell, least) * factor)
                except ScenarioError as error:
                    raise self.error(index, role, str(error).strip()) from None
        return numbers

    def unit(self, role: str) -> str | None:
        """The unit that the file states for the role."""
        _, unit = split_unit(self.headers.get(role, ""))
        return unit if unit else self.default_units.get(role)

    def seconds(self, role: str) -> list[float | None]:
        """Durations in seconds, from h:m:s or from numbers in whichever unit the header states."""
        clock_times = {}
        for index, cell in enumerate(self.texts(role)):
            if ":" in cell:
                clock_times[cell.lower()] = self._clock_time(index, role, cell)
        return self.numbers(role, least=0, factor=self._seconds_per_unit(role), words=clock_times)

    def seconds_between(self, start_role: str, end_role: str) -> list[float | None]:
        """The seconds from one timestamp to another, or None if either is blank.

        Both are ISO 8601 dates with times, both times of day, or both numbers such as Unix times.
        """
        starts = self._timestamps(start_role)
        ends = self._timestamps(end_role)
        durations: list[float | None] = []
        for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
            if start is None or end is None:
                durations.append(None)
                continue
            if start.form != end.form:
                raise self.error(index, end_role, f"is {end.form}, but the start is {start.form}")
            duration = end.seconds - start.seconds
            passed_midnight = end.form == _TIME_OF_DAY and duration < -_SECONDS_A_DAY / 2
            if passed_midnight:
                duration += _SECONDS_A_DAY
            durations.append(round(duration, 6))  # A Unix time has no more digits than this.
        return durations

    def error(self, index: int, role: str, cause: str) -> ScenarioError:
        """An error about one cell, whose `cause` continues a sentence that begins with the header."""
        return ScenarioError(f"{self.locations[index]}: {self.headers.get(role, role)} {cause}")

    def _timestamps(self, role: str) -> list[_Timestamp | None]:
        factor = self._seconds_per_unit(role)
        stamps: list[_Timestamp | None] = []
        for index, cell in enumerate(self.texts(role)):
            try:
                stamps.append(self._timestamp(cell, factor) if cell else None)
            except ValueError:
                forms = "a time such as 2026-03-02T08:01:30, 08:01:30 or a number of seconds"
                raise self.error(index, role, f"must be {forms}, not {cell!r:.60}") from None
        return stamps

    def _timestamp(self, cell: str, factor: float) -> _Timestamp:
        if ":" not in cell:
            return _Timestamp(self._number(cell, least=0) * factor, "a number")
        time_of_day = _clock_seconds(cell)
        if time_of_day is not None:
            return _Timestamp(time_of_day, _TIME_OF_DAY)
        if not _YEAR_FIRST.match(cell):  # Then the day cannot be told from the month, or seconds are missing.
            raise ValueError(cell)
        moment = datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-\3T", cell).replace(" UTC", "Z"))
        if moment.tzinfo is None:
            return _Timestamp(moment.replace(tzinfo=UTC).timestamp(), "a date without a time zone")
        return _Timestamp(moment.timestamp(), "a date with a time zone")

    def _clock_time(self, index: int, role: str, cell: str) -> float:
        seconds = _clock_seconds(cell)
        if seconds is None:
            raise self.error(index, role, f"must be a duration, as a number or as h:m:s, not {cell!r:.60}")
        return seconds

    def _seconds_per_unit(self, role: str) -> float:
        unit = self.unit(role) or "s"
        if ":" in unit or unit in ("utc", "iso"):  # Such as hh:mm:ss, which the cells show themselves.
            return 1.0
        if unit not in SECONDS_PER_UNIT:
            raise ScenarioError(f"{self.headers[role]}: the unit must be s, ms, ns, min or h")
        return SECONDS_PER_UNIT[unit]

    def _ids_as_written(self, role: str) -> list[str]:
        cells = [unicodedata.normalize("NFC", row.get(role, "")) for row in self.rows]
        if "" in cells:
            raise self.error(cells.index(""), role, "is empty")
        return cells

    def _number(self, cell: str, least: float) -> float:
        text = unicodedata.normalize("NFKC", cell).translate(_PLAIN_TYPOGRAPHY)
        if ("," in text or "." in text) and not isinstance(cell, StoredNumber):
            text = _with_decimal_point(text, self._decimal_mark(text))
        if not _NUMBER.fullmatch(text):
            raise ScenarioError(f"must be a number, not {cell!r:.60}")
        number = float(text)
        check_number("", number, least=least)
        return number

    def _decimal_mark(self, text: str) -> str:
        """The mark that the user gave; else the one that this number shows; else that of the others."""
        if self.decimal:
            return self.decimal
        own_mark = _evident_mark(text)
        if own_mark:
            return own_mark
        if self._mark_of_table:
            return self._mark_of_table
        if self.default_decimal in text:
            return self.default_decimal
        raise ScenarioError(
            f"is ambiguous: {text!r} may hold thousands or decimals; "
            f"give {argument('decimal', '.')} or {argument('decimal', ',')}"
        )

    @cached_property
    def _mark_of_table(self) -> str | None:
        """The decimal mark of all the numbers that show one, if they agree."""
        marks = set()
        for row in self.rows:
            for role, cell in row.items():
                is_typed_value = role not in _ID_ROLES and not isinstance(cell, StoredNumber)
                if is_typed_value and _DIGITS_AND_MARKS.fullmatch(cell):
                    marks.add(_evident_mark(cell))
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None


def _clock_seconds(cell: str) -> float | None:
    """The seconds in a time written as h:m:s, or None for any other text."""
    match = _CLOCK_TIME.fullmatch(cell)
    if match is None:
        return None
    parts = {name: float(text.replace(",", ".")) for name, text in match.groupdict("0").items()}
    return parts["days"] * _SECONDS_A_DAY + parts["hours"] * 3600 + parts["minutes"] * 60 + parts["seconds"]


def _without_point_zero(ids: list[str]) -> list[str]:
    """The ids without their decimals, if all are whole numbers; otherwise as they are."""
    whole_numbers = []
    decimals = set()
    for name in ids:
        match = _WHOLE_NUMBER.fullmatch(name)
        if match is None:
            return ids
        whole_numbers.append(match["whole"])
        decimals.add(match["zeros"])
    if {None, "000"} <= decimals:  # Beside 999, the id 1,000 is a thousand.
        return ids
    return whole_numbers


def _evident_mark(text: str) -> str | None:
    """The decimal mark that a number shows by itself. 1,5 and 1,234.5 do; 1,234 does not."""
    marks = [letter for letter in text if letter in ".,"]
    if not marks:
        return None
    if not _GROUPED_BY[marks[0]].fullmatch(text):
        return marks[-1]
    if len(marks) > 1:  # A mark that is repeated separates thousands.
        return _OTHER_MARK[marks[0]]
    return None


def _with_decimal_point(text: str, decimal_mark: str) -> str:
    """A number as Python writes it; or "", if the other mark stands where no thousands end."""
    separator = _OTHER_MARK[decimal_mark]
    whole, mark, fraction = text.partition(decimal_mark)
    if separator in whole:
        if not _GROUPED_BY[separator].fullmatch(whole):
            return ""
        whole = whole.replace(separator, "")
    return f"{whole}.{fraction}" if mark else whole
