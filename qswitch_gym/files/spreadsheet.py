"""Edges from a CSV file, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from .. import limits
from ..errors import InputError, show, unknown
from .fields import EDGE_KEYS, Entry, label, located
from .text import plain_key, read_text, tidy

_ENDS = ("source", "target")
_IGNORED = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_COLUMNS = (*_ENDS, *EDGE_KEYS, *_IGNORED)
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 20

_Rows = Iterator[tuple[int, list[str]]]


def read_edges(path: Path, encoding: str | None) -> list[Entry]:
    with located(path.name):
        rows, line, header = _find_header(read_text(path, encoding))
        with located(f"line {line}"):
            columns = _columns(header)
        entries = []
        for line, cells in rows:
            with located(f"line {line}"):
                labels, values = _edge(columns, cells)
            entries.append(Entry(f"{path.name}: line {line}", labels, values))
            limits.check_limit("edges", len(entries), limits.EDGES)
    return entries


def _rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [tidy(cell) for cell in row]
            filled = [cell for cell in cells if cell]
            if filled and not (len(filled) == 1 and filled[0].startswith("#")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _find_header(text: str) -> tuple[_Rows, int, list[str]]:
    """The first row that names an end of the edge; it also settles the delimiter."""
    found = []
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for _, (line, cells) in zip(range(_TITLE_ROWS), rows, strict=False):
            if sum(map(bool, cells)) > 1 and set(map(plain_key, cells)) & set(_ENDS):
                found.append((rows, line, cells))
                break
    if not found:
        raise InputError("found no header row; the table needs one like source,target,request_rate")
    return min(found, key=lambda candidate: candidate[1])


def _columns(header: list[str]) -> list[str]:
    columns = [plain_key(cell) for cell in header]
    for cell, column in zip(header, columns, strict=True):
        if column and column not in _COLUMNS:
            raise unknown("column", cell, _COLUMNS)
        if column and columns.count(column) > 1:
            raise InputError(f"column {show(cell)} is repeated; keep one")
    for end in _ENDS:
        if end not in columns:
            raise InputError(f"the column {end!r} is missing")
    return columns


def _edge(columns: list[str], cells: list[str]) -> tuple[tuple[str, ...], dict[str, str]]:
    row = dict.fromkeys(columns, "")
    for position, cell in enumerate(cells):
        column = columns[position] if position < len(columns) else ""
        is_row_number = position == 0 and cell.isdigit()  # as pandas writes them
        if cell and not column and not is_row_number:
            raise InputError(
                f"{show(cell)} stands under no header; "
                "a decimal comma needs quotes, or semicolons between the columns"
            )
        row[column] = cell
    for end in _ENDS:
        if not row[end]:
            raise InputError(f"{end} is empty; each row needs the names of two nodes")
    values = {key: _decimal(key, row[key]) for key in EDGE_KEYS if row.get(key)}
    if not values and row.keys() & set(EDGE_KEYS):
        raise InputError("the request rate is empty; write 0 for an edge with no demand")
    return tuple(label(row[end]) for end in _ENDS), values


def _decimal(key: str, cell: str) -> str:
    # Only a rate in Hz can be large enough for a thousands separator.
    if key == "request_rate_hz" and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(
            f"{key} is {show(cell)}, which may mean thousands or decimals; "
            f"write {re.sub('[.,]', '', cell)} or {cell}0"
        )
    return cell.replace(",", ".") if re.fullmatch(r"\d*,\d+([eE][+-]?\d+)?", cell) else cell
