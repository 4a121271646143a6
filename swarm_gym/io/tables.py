"""Tables in CSV files and Excel workbooks, however a person or a spreadsheet laid them out."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, repeat
from typing import Any

from swarm_gym.core.errors import ScenarioError, ScenarioWarning
from swarm_gym.core.limits import MAX_FILE_BYTES, MAX_MAP_EDGES
from swarm_gym.io.files import PathLike, decode, read_bytes
from swarm_gym.io.headers import Roles, headers_without_role, match_roles, normalise
from swarm_gym.io.records import Records, StoredNumber

Row = tuple[int, list[str]]  # A row's number, and its cells.

_DELIMITERS = "\t;|,"
_ROWS_SEARCHED = 100  # For the header.
_LONGEST_HEADER = 20_000
_LONGEST_CELL = 2**31 - 1  # Geometry columns outgrow the csv module's default.
_LINE_WITH_TEXT = re.compile(r"^#? *([^ \n].*)", re.MULTILINE)  # NumPy writes a # before its header.

_ZIP_SIGNATURE = b"PK\3\4"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Candidate:
    """A row that may be the header, and how the table reads from that row on."""

    header: list[str]
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    sheet: str | None = None


class _Sheet:
    """A sheet's rows that are not empty. They are parsed on demand, as other sheets may be far larger."""

    def __init__(self, results: Any, formulas: Any) -> None:
        self._results = results
        self._formulas = formulas

    @cached_property
    def opening_rows(self) -> list[Row]:
        """Those among which the header is looked for."""
        with _reading_workbook():
            return list(islice(_sheet_rows(self._results, self._formulas), _ROWS_SEARCHED))

    def rows_from(self, position: int) -> Iterator[Row]:
        rows = self.opening_rows
        if len(rows) == _ROWS_SEARCHED:
            with _reading_workbook():
                rows = list(_sheet_rows(self._results, self._formulas))
        return islice(rows, position, None)


Workbook = dict[str, _Sheet]  # The visible sheets by name.


def open_table(path: PathLike, encoding: str | None) -> str | Workbook:
    """A workbook's sheets, or the text of any other file."""
    content = read_bytes(path)
    if is_workbook(content):
        return read_workbook(content)
    return decode(content, path, encoding)


def read_table(
    table: str | Workbook,
    roles: Roles,
    columns: Mapping[str, str],
    is_enough: Callable[[set[str]], bool],
    *,
    wanted: str,
    decimal: str | None,
) -> Records:
    """Find a table's header, and read the rows under it.

    Args:
        table: What `open_table` returns.
        roles: The columns to look for.
        columns: The user's own header, or column number from 1, for some roles. If all are numbers, the
            file need not have a header at all.
        is_enough: Whether a row with these roles is the header. The first such row counts.
        wanted: Such a header in words, for the error.
        decimal: The decimal mark, or None to tell it from the table.

    Raises:
        ScenarioError: If there is no such header, or a row under it is malformed.
    """
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    by_name = {role: name for role, name in columns.items() if not name.strip().isdecimal()}
    by_number = {role: int(name) - 1 for role, name in columns.items() if role not in by_name}
    candidates = _candidates_in_text(table) if isinstance(table, str) else _candidates_in_workbook(table)
    widest: list[str] = []
    for candidate in candidates:
        header = candidate.header
        found = match_roles(header, roles, by_name)
        has_header = bool(found) or not by_number
        found |= {role: column for role, column in by_number.items() if 0 <= column < len(header)}
        if is_enough(set(found)) and columns.keys() <= found.keys():
            if has_header and not isinstance(table, str):
                _warn_of_similar_sheet(candidate, table)
            return _records(candidate, found, decimal, has_header=has_header)
        if len(header) > len(widest):
            widest = header

    present = {normalise(name) for name in widest}
    absent = [name for name in by_name.values() if normalise(name) not in present]
    cause = f"no column is called {absent[0]!r}" if absent else f"found no header with {wanted}"
    raise ScenarioError(f"{cause}; the first full row is {', '.join(widest)!r:.200}")


def _records(
    candidate: _Candidate, found: dict[str, int], decimal: str | None, *, has_header: bool
) -> Records:
    """The rows of data. `found` has the column of each role."""
    rows = candidate.rows()
    if has_header:
        header = candidate.header
        next(rows, None)
    else:
        header = [f"column {number}" for number in range(1, len(candidate.header) + 1)]
    row_name = "line" if candidate.sheet is None else f"sheet {candidate.sheet!r}, row"
    locations = []
    cells_by_role = []
    for number, cells in rows:
        # Files that were joined end to end repeat their header.
        repeats_header = cells == header[: max(len(cells), 2)]
        if not any(cells) or repeats_header or _is_comment(cells):
            continue
        # In a sheet, a note may stand beside the table.
        if candidate.sheet is None and any(cells[len(header) :]):
            raise ScenarioError(
                f"line {number}: {len(cells)} cells under {len(header)} columns; "
                f"put quotes round any cell that holds a {candidate.delimiter!r}"
            )
        locations.append(f"{row_name} {number}")
        cells_by_role.append({role: cells[column] for role, column in found.items() if column < len(cells)})
    return Records(
        locations,
        cells_by_role,
        headers={role: header[column] for role, column in found.items()},
        decimal=decimal,
        default_decimal="," if candidate.delimiter == ";" else ".",
        unread=headers_without_role(header, found),
    )


def _is_comment(cells: list[str]) -> bool:
    """An id such as #12 does not make a comment of its row."""
    if not cells[0].startswith("#"):
        return False
    return cells[0] == "#" or cells[0].startswith("# ") or not any(cells[1:])


# CSV


def _candidates_in_text(text: str) -> Iterator[_Candidate]:
    """Each opening row as each delimiter would split it."""
    lines = list(islice(_LINE_WITH_TEXT.finditer(text), _ROWS_SEARCHED))
    # Split at spaces, a title such as "Distances from dock to shelf" would pass for a header.
    has_delimiter = any(delimiter in line[1] for line in lines[-3:] for delimiter in _DELIMITERS)
    delimiters = _DELIMITERS if has_delimiter else " "
    for line in lines:
        start = line.start(1)
        opening = text[start : start + _LONGEST_HEADER]
        for delimiter in delimiters:
            reader = csv.reader(io.StringIO(opening), delimiter=delimiter, skipinitialspace=True)
            header = [cell.strip() for cell in next(reader)]
            yield _Candidate(header, partial(_csv_rows, text, start, delimiter), delimiter)


def _csv_rows(text: str, start: int, delimiter: str) -> Iterator[Row]:
    """The rows from the character `start` on, each with the line on which it begins."""
    body = text[start:]
    if delimiter != " ":
        # A space after a closing quote is harmless, but the strict reader would stop at it.
        body = re.sub(rf'" +(?=[{delimiter}\n])', '"', body)
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    first_line = text.count("\n", 0, start) + 1
    line = first_line
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ScenarioError(f"line {line}: the quotes do not pair up: {error}") from None


# Excel


def is_workbook(content: bytes) -> bool:
    """Whether this is a spreadsheet's own file, of a kind that we read or not."""
    if content.startswith(_ZIP_SIGNATURE):
        return b"xl/workbook" in content or _is_open_document(content)
    return content.startswith(_OLD_EXCEL_SIGNATURE)


def read_workbook(content: bytes) -> Workbook:
    """The sheets of an .xlsx file, or a `ScenarioError` that says how to save it so that it opens."""
    if content.startswith(_OLD_EXCEL_SIGNATURE):
        raise ScenarioError(
            "this is an old Excel file (.xls), or one with a password; save it as plain .xlsx or CSV"
        )
    if _is_open_document(content):
        raise ScenarioError("this is an OpenDocument file (.ods); save it as .xlsx or CSV")
    with _reading_workbook():
        return _visible_sheets(content)


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and charts that it skips.
            yield
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part happens to raise.
        raise ScenarioError(f"the workbook is damaged, or is no .xlsx file: {error!s:.200}") from None


def _is_open_document(content: bytes) -> bool:
    return b"application/vnd.oasis.opendocument" in content[:200]


def _visible_sheets(content: bytes) -> Workbook:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise ScenarioError(
                f"unpacked, the workbook is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB"
            )
        sheet_files = [name for name in archive.namelist() if "worksheets/" in name]
        has_formulas = any(b"</f>" in archive.read(name) for name in sheet_files)
    # openpyxl gives either the formulas or their results, so a workbook with formulas is opened twice.
    results = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    sheets = {}
    for sheet in results.worksheets:
        if sheet.sheet_state == "visible":
            its_formulas = None if formulas is None else formulas[sheet.title]
            sheets[sheet.title] = _Sheet(sheet, its_formulas)
    return sheets


def _sheet_rows(results: Any, formulas: Any) -> Iterator[Row]:
    """The rows that are not empty, from a sheet's results and, if it has any, its formulas."""
    results.reset_dimensions()  # Some programs state too few rows.
    if formulas is None:
        formula_rows = repeat(repeat(None))
    else:
        formulas.reset_dimensions()
        formula_rows = formulas.iter_rows(values_only=True)
    for number, (row, formula_row) in enumerate(zip(results.iter_rows(), formula_rows, strict=False), 1):
        if number > MAX_MAP_EDGES:
            raise ScenarioError(f"sheet {results.title!r} has more rows than the limit of {MAX_MAP_EDGES:,}")
        cells = [_cell_text(cell, formula) for cell, formula in zip(row, formula_row, strict=False)]
        if any(cells):
            yield number, cells


def _cell_text(cell: Any, formula: object) -> str:
    value = cell.value
    if value is None and cell.data_type == "n":
        # A formula that was never worked out shows as itself, so that it is refused and not taken as blank.
        value = formula
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return str(value).strip()


def _candidates_in_workbook(workbook: Workbook) -> Iterator[_Candidate]:
    for name, sheet in workbook.items():
        width = max((len(cells) for _, cells in sheet.opening_rows), default=0)
        for position, (_, cells) in enumerate(sheet.opening_rows):
            header = cells + [""] * (width - len(cells))
            yield _Candidate(header, partial(sheet.rows_from, position), sheet=name)


def _warn_of_similar_sheet(chosen: _Candidate, workbook: Workbook) -> None:
    names = set(chosen.header) - {""}
    for other in _candidates_in_workbook(workbook):
        if other.sheet != chosen.sheet and set(other.header) - {""} == names:
            warnings.warn(
                f"only sheet {chosen.sheet!r} is read, though sheet {other.sheet!r} has the same columns",
                ScenarioWarning,
                stacklevel=2,
            )
            return
