"""The cells of an Excel workbook (.xlsx), which is read wherever a CSV file is."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.limits import MAX_FILE_BYTES, MAX_MAP_EDGES
from swarm_gym.io.files import PathLike, decode, read_bytes
from swarm_gym.maps.parsing.fields import StoredNumber

Row = tuple[int, list[str]]  # A row's number, and its cells.
Workbook = dict[str, list[Row]]  # The visible sheets by name, without their empty rows.

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument"


def open_table(path: PathLike, encoding: str | None) -> str | Workbook:
    """A workbook's sheets, or the text of any other file."""
    content = read_bytes(path)
    return read_workbook(content) if is_workbook(content) else decode(content, path, encoding)


def is_workbook(content: bytes) -> bool:
    """Whether this is a spreadsheet's own file, of a kind that we read or not."""
    is_zipped = content.startswith(b"PK\3\4") and (
        b"xl/workbook" in content or _OPEN_DOCUMENT in content[:200]
    )
    return is_zipped or content.startswith(_OLD_EXCEL)


def read_workbook(content: bytes) -> Workbook:
    if content.startswith(_OLD_EXCEL):
        raise ScenarioError(
            "this is an old Excel file (.xls), or one with a password; save it as plain .xlsx or CSV"
        )
    if _OPEN_DOCUMENT in content[:200]:
        raise ScenarioError("this is an OpenDocument file (.ods); save it as .xlsx or CSV")
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and charts that it skips.
            return dict(_sheets(content))
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part happens to raise.
        raise ScenarioError(f"the workbook is damaged, or is no .xlsx file: {error!s:.200}") from None


def _sheets(content: bytes) -> Iterator[tuple[str, list[Row]]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise ScenarioError(
                f"unpacked, the workbook is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB"
            )
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(b"</f>" in part for part in parts)
    results = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    for sheet in results.worksheets:
        if sheet.sheet_state == "visible":
            yield sheet.title, list(_rows(sheet, None if formulas is None else formulas[sheet.title]))


def _rows(results: Any, formulas: Any) -> Iterator[Row]:
    for sheet in filter(None, (results, formulas)):
        sheet.reset_dimensions()  # Some programs state too few rows.
    written = repeat(repeat(None)) if formulas is None else formulas.iter_rows(values_only=True)
    for number, (row, formula_row) in enumerate(zip(results.iter_rows(), written, strict=False), 1):
        if number > MAX_MAP_EDGES:
            raise ScenarioError(f"sheet {results.title!r} has more rows than the limit of {MAX_MAP_EDGES:,}")
        # A formula that was never worked out shows as itself, so that it is refused and not taken as blank.
        values = (
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(row, formula_row, strict=False)
        )
        if any(cells := list(map(_text, values))):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
