"""Rows of text from a CSV file, a plain list of edges or a workbook."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ...support import limits
from ...support.errors import InputError, show, unknown, warn
from ...switch.names import tidy
from ..fields import Entry
from ..text import read_bytes, read_text
from .columns import Reading
from .tables import Row, find_header, headless_entries, table_entries

_DELIMITERS = ",;\t|"
_MOST_ROWS = limits.EDGES + 1_000


def read_delimited(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The first row that names an edge's nodes is the header; it also settles the delimiter."""
    text = read_text(path, reading.encoding)
    readers = [*(partial(_rows, text, mark) for mark in _DELIMITERS), partial(_words, text)]
    headers = [
        (found.line, place)
        for place, rows in enumerate(readers)
        if (found := _header(rows(), reading))
    ]
    if headers:
        rows = _bounded(readers[min(headers)[1]]())
        return table_entries(_without_comments(rows, text, reading), reading)
    body = "\n".join(line for line in text.split("\n")[:50] if not line.lstrip().startswith("#"))
    # Semicolons and tabs come first, since decimal commas may stand between them.
    marks = [mark for mark in ";\t|," if mark in re.sub(r"\{.*\}", "", body)]
    if marks == [","] and re.search(r"^\S+[^\s,] +[^\s,]+ +\d*,\d+\s*$", body, re.MULTILINE):
        marks = []
    rows = _bounded(_rows(text, marks[0]) if marks else _words(text))
    return headless_entries(_without_comments(rows, text, reading), reading)


def _header(rows: Iterator[Row], reading: Reading) -> Row | None:
    try:
        return find_header(rows, reading)
    except InputError:  # quotes that only make sense with another delimiter
        return None


def _bounded(rows: Iterator[Row]) -> list[Row]:
    taken = list(itertools.islice(rows, _MOST_ROWS + 1))
    limits.check_limit("rows of edges", len(taken), _MOST_ROWS)
    return taken


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    # A quote inside a comment must not swallow the lines after it.
    text = re.sub(r'(?m)^[ \t]*#.*"[^\n]*', lambda line: line[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row == ["\0"]:
                return
            for cell in (cell for cell in row if "\n" in cell):
                later = cell.split("\n")[1:]
                if "\0" in cell or any(
                    part.count(delimiter) >= max(len(row) - 1, 1) for part in later
                ):
                    raise csv.Error("a quote is not closed, and would swallow the rows after it")
            if any(cells := [tidy(cell) for cell in row]):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _words(text: str) -> Iterator[Row]:
    """Rows split at spaces. networkx ends each with a dict of data."""
    for line, written in enumerate(text.split("\n"), 1):
        if cells := re.findall(r"\{.*\}|\S+", written):
            yield Row(line, [tidy(written)] if cells[0].startswith("#") else list(map(tidy, cells)))


def _without_comments(rows: list[Row], text: str, reading: Reading) -> list[Row]:
    """A row that starts with # is a comment, unless that is quoted or a name in another column."""
    lines = text.split("\n")
    plain = [row for row in rows if not row.cells[0].startswith("#")]
    names = {cell for row in plain for cell in row.cells[1:]}
    kept, header = [], find_header(iter(rows), reading)
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        alone = len(filled) == 1 and filled[0].startswith("#")
        quoted = row.line <= len(lines) and lines[row.line - 1].lstrip().startswith('"')
        marked = row.cells[0].startswith("#") and not (quoted or row.cells[0] in names)
        if row == header or not (alone or marked):
            kept.append(row)
        elif not alone and re.fullmatch(r"#\d+", row.cells[0]):
            warn(f"{reading.file}: line {row.line} is skipped as a comment; quote a node's name")
    return kept


def read_workbook(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    import openpyxl

    contents = io.BytesIO(read_bytes(path))
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(contents).infolist())
        limits.check_limit("bytes in the unpacked workbook", size, 4 * limits.FILE_BYTES)
        book = openpyxl.load_workbook(contents, read_only=True, data_only=True)
        sheets = {sheet.title: _bounded(_sheet_rows(sheet)) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"not a valid .xlsx workbook: {error}") from None
    filled = [title for title, rows in sheets.items() if rows]
    if reading.sheet is None and len(filled) > 1:
        raise InputError(
            f"it has the sheets {show(filled)}; choose one: {reading.line(f'sheet: {filled[0]}')}"
        )
    if reading.sheet is not None and reading.sheet not in sheets:
        raise unknown("sheet", reading.sheet, sheets)
    rows = _without_comments(sheets.get(reading.sheet or "".join(filled), []), "", reading)
    return (table_entries if find_header(iter(rows), reading) else headless_entries)(rows, reading)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs store wrong ones
    for line, values in enumerate(sheet.values, 1):
        if any(cells := list(map(_cell_text, values))):
            yield Row(line, cells)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):  # with an exponent, no point looks like a thousands separator
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else tidy(str(value))
