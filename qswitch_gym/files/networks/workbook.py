"""Rows of text from an Excel workbook.

Merged cells are fine. An error value such as ``#N/A``, and a formula whose value was never saved,
are errors.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...support import limits
from ...support.errors import InputError, show, unknown
from ...switch.names import tidy
from ..fields import Entry
from ..text import read_bytes
from .cells import UNSAVED, Row, number_text
from .columns import Reading
from .spreadsheet import bounded, entries_of_rows, without_comments

_WIDEST_MERGE = 4_200  # columns that are filled, which is more than a matrix has


def read_workbook(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges on a workbook's sheet."""
    rows = sheet_rows(path, reading.sheet, lambda title: reading.line(f"sheet: {title}"))
    return entries_of_rows(without_comments(rows, "", reading), reading)


def sheet_rows(path: Path, sheet: str | None, choosing: Callable[[str], str]) -> list[Row]:
    """Those of the one filled sheet, or of the named one. ``choosing`` says how to name one."""
    contents = read_bytes(path)
    try:
        sheets = _sheets(contents)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"not a valid .xlsx workbook: {error}") from None
    filled = [title for title, rows in sheets.items() if any(map(_has_values, rows))]
    if sheet is None and len(filled) > 1:
        raise InputError(f"it has the sheets {show(filled)}; choose one: {choosing(filled[0])}")
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    return sheets.get(sheet or next(iter([*filled, *sheets]), ""), [])


def _has_values(row: Row) -> bool:
    return bool(set(row.cells) - {"", UNSAVED})


def _sheets(contents: bytes) -> dict[str, list[Row]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(contents))
    size = sum(member.file_size for member in archive.infolist())
    limits.check_limit("bytes in the unpacked workbook", size, 4 * limits.FILE_BYTES)
    main = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    if b"purl.oclc.org/ooxml" in main:
        raise InputError("this is a Strict Open XML workbook; save it as an Excel Workbook (.xlsx)")
    # XlsxWriter stores 0 for every formula, and asks for them to be calculated on opening.
    uncalculated = b'fullCalcOnLoad="1"' in main
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(contents), read_only=True, data_only=only).worksheets
        for only in (True, False)
    )
    return {
        sheet.title: _with_merges(bounded(_sheet_rows(sheet, written, uncalculated)), sheet)
        for sheet, written in zip(values, formulas, strict=True)
    }


def _sheet_rows(sheet: Any, written: Any, uncalculated: bool) -> Iterator[Row]:
    def text(cell: Any, source: Any) -> str:
        missing = cell.value is None and cell.data_type != "str"
        if source.data_type == "f" and (missing or (uncalculated and cell.value == 0)):
            return UNSAVED
        return _cell_text(cell.value)

    sheet.reset_dimensions()  # some programs store wrong ones
    written.reset_dimensions()
    for line, pair in enumerate(zip(sheet.rows, written.rows, strict=True), 1):
        if any(cells := list(map(text, *pair))):
            yield Row(line, cells)


def _cell_text(value: Any) -> str:
    from openpyxl.utils.escape import unescape

    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else tidy(unescape(str(value)))


def _with_merges(rows: list[Row], sheet: Any) -> list[Row]:
    """A merged cell's value stands for all its cells. A title across a row stays one cell."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # openpyxl reads no merges in its read-only mode
        merges = re.findall(rb'<(?:\w+:)?mergeCell\s+ref="(\w+:\w+)"', source.read())
    by_line = dict(rows)
    for merge in merges:
        left, top, right, bottom = range_boundaries(merge.decode())
        first = by_line.get(top, [])
        if left > len(first) or (sum(map(bool, first)) == 1 and top == bottom):
            continue
        right = min(right, _WIDEST_MERGE)
        for line in range(top, min(bottom, rows[-1].line) + 1):
            if cells := by_line.get(line):
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = [first[left - 1]] * (right - left + 1)
    return rows
