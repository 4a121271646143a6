"""Finding the header and rows of a table, however a person or a spreadsheet laid it out."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import warn
from swarm_gym.maps.parsing.fields import Fields, Roles, match_roles, unmatched
from swarm_gym.maps.parsing.headers import plain
from swarm_gym.maps.parsing.workbook import Row, Workbook

_DELIMITERS = "\t;|,"
_LINES_SEARCHED = 100
_LONGEST_HEADER = 20_000
_LONGEST_CELL = 2**31 - 1  # Geometry columns outgrow the csv module's default.


@dataclass(frozen=True)
class _Reading:
    """A row that may be the header, and how the table reads from there on."""

    header: list[str]
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    sheet: str | None = None


def read_table(
    table: str | Workbook,
    roles: Roles,
    named: Mapping[str, str],
    is_enough: Callable[[set[str]], bool],
    *,
    wanted: str,
    decimal: str | None,
) -> Fields:
    """The rows under the first header whose roles `is_enough` accepts. `wanted` describes such a header.

    `named` gives the user's own header for a role. If all its headers are column numbers, the file need
    not have a header at all.
    """
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    by_name = {role: name for role, name in named.items() if not name.strip().isdecimal()}
    by_number = {role: int(name) - 1 for role, name in named.items() if role not in by_name}
    widest: list[str] = []
    for reading in _text_readings(table) if isinstance(table, str) else _sheet_readings(table):
        header = reading.header
        found = match_roles(header, roles, by_name)
        has_header = bool(found) or not by_number
        found |= {role: column for role, column in by_number.items() if 0 <= column < len(header)}
        if is_enough(set(found)) and named.keys() <= found.keys():
            rows = islice(reading.rows(), int(has_header), None)
            names = header if has_header else [f"column {number + 1}" for number in range(len(header))]
            if not isinstance(table, str) and has_header:
                _warn_of_sheets_like(reading, table)
            return _fields(rows, names, found, reading, decimal)
        widest = max(widest, header, key=len)
    absent = [name for name in by_name.values() if plain(name) not in map(plain, widest)]
    cause = f"no column is called {absent[0]!r}" if absent else f"found no header with {wanted}"
    raise ScenarioError(f"{cause}; the first full row is {', '.join(widest)!r:.200}")


def _sheet_readings(workbook: Workbook) -> Iterator[_Reading]:
    for name, rows in workbook.items():
        width = max((len(cells) for _, cells in rows), default=0)  # A note may stand beside the table.
        for position, (_, cells) in enumerate(rows[:_LINES_SEARCHED]):
            yield _Reading(
                cells + [""] * (width - len(cells)), partial(islice, rows, position, None), sheet=name
            )


def _warn_of_sheets_like(reading: _Reading, workbook: Workbook) -> None:
    for other in _sheet_readings(workbook):
        if other.sheet != reading.sheet and set(other.header) - {""} == set(reading.header) - {""}:
            warn(f"only sheet {reading.sheet!r} is read, though sheet {other.sheet!r} has the same columns")
            return


def _text_readings(text: str) -> Iterator[_Reading]:
    """Each opening row as each delimiter would split it."""
    lines = list(islice(re.finditer(r"^#? *([^ \n].*)", text, re.MULTILINE), _LINES_SEARCHED))
    # Split at spaces, a title such as "Distances from dock to shelf" would pass for a header.
    has_delimiter = any(mark in line[1] for line in lines[-3:] for mark in _DELIMITERS)
    for line in lines:
        opening = text[line.start(1) : line.start(1) + _LONGEST_HEADER]
        for delimiter in _DELIMITERS if has_delimiter else " ":
            cells = next(csv.reader(io.StringIO(opening), delimiter=delimiter, skipinitialspace=True))
            yield _Reading(
                [cell.strip() for cell in cells], partial(_rows, text, line.start(1), delimiter), delimiter
            )


def _rows(text: str, start: int, delimiter: str) -> Iterator[Row]:
    line = first_line = text.count("\n", 0, start) + 1
    # A space after a closing quote is harmless, but the strict reader would stop at it.
    body = re.sub(rf'" +(?=[{delimiter}\n])', '"', text[start:]) if delimiter != " " else text[start:]
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ScenarioError(f"line {line}: the quotes do not pair up: {error}") from None


def _fields(
    rows: Iterator[Row], header: list[str], found: dict[str, int], reading: _Reading, decimal: str | None
) -> Fields:
    places, records, delimiter = [], [], reading.delimiter
    row_name = "line" if reading.sheet is None else f"sheet {reading.sheet!r}, row"
    for line, cells in rows:
        if not any(cells) or cells == header[: max(len(cells), 2)] or _is_comment(cells):
            continue
        if any(cells[len(header) :]):
            raise ScenarioError(
                f"line {line}: {len(cells)} cells under {len(header)} columns; "
                f"put quotes round any cell that holds a {delimiter!r}"
            )
        places.append(f"{row_name} {line}")
        records.append({role: cells[column] for role, column in found.items() if column < len(cells)})
    headers = {role: header[column] for role, column in found.items()}
    return Fields(
        places,
        records,
        headers,
        decimal=decimal,
        usual_decimal="," if delimiter == ";" else ".",
        unread=unmatched(header, found),
    )


def _is_comment(cells: list[str]) -> bool:
    """An id such as #12 does not make a comment of its row."""
    return cells[0] == "#" or cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
