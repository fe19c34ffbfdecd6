"""Rows of text from a CSV file or a plain list of edges.

A file may have semicolons or tabs, decimal commas, empty rows and rows that start with ``#``. It
may be what ``numpy.savetxt`` writes.
"""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ...support import limits
from ...support.errors import InputError, TooLargeError
from ...switch.names import tidy
from ..fields import Entry
from ..text import read_text
from .cells import Row, is_error, is_number
from .columns import Reading
from .headless import headless_entries, matrix_entries
from .matrices import find_pivot
from .tables import find_header, is_header_in_full, table_entries

_DELIMITERS = ",;\t|"
_MOST_ROWS = limits.EDGES + 1_000
_WIDEST_TABLE = 400  # a wider row is of a matrix
_SOME_VALUE = re.compile(r"[^eE]*[1-9]")


def read_delimited(path: Path, reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The first row that names an edge's nodes is the header; it also settles the delimiter."""
    text = read_text(path, reading.encoding)
    if found := rows_by_header(text, partial(find_header, reading=reading)):
        rows = bounded(found)
        return entries_of_rows(without_comments(rows, text, reading), reading)
    body = "\n".join(line for line in text.split("\n")[:50] if not line.lstrip().startswith("#"))
    # Semicolons and tabs come first, since decimal commas may stand between them.
    marks = [mark for mark in ";\t|," if mark in re.sub(r"\{.*\}", "", body)]
    if marks == [","] and re.search(r"^\S+[^\s,] +[^\s,]+ +\d*,\d+\s*$", body, re.MULTILINE):
        marks = []
    rows = bounded(_rows(text, marks[0]) if marks else _words(text))
    rows = _with_commented_header(rows, reading)
    return entries_of_rows(without_comments(rows, text, reading), reading)


def entries_of_rows(rows: list[Row], reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """The nodes and the edges in a table, a matrix, a plain list or a pivot table."""
    read = table_entries if find_header(iter(rows), reading) else headless_entries
    try:
        return read(rows, reading)
    except TooLargeError:
        raise
    except InputError:
        # A pivot table can look like much else, so it is the last reading that is tried.
        if pivot := find_pivot(rows, reading):
            return matrix_entries(*pivot, reading)
        raise


def _with_commented_header(rows: list[Row], reading: Reading) -> list[Row]:
    """``numpy.savetxt`` writes its header as a comment."""
    for place, (row, below) in enumerate(itertools.pairwise(rows)):
        if not row.cells[0].startswith("#"):
            break
        header = Row(row.line, row.cells[0].lstrip("#").split())
        fits = len(header.cells) == len(below.cells) and not below.cells[-1].startswith("{")
        if fits and "value" not in reading.columns and is_header_in_full(header, reading):
            return [header, *rows[place + 1 :]]
    return rows


def rows_by_header(
    text: str, header_in: Callable[[Iterator[Row]], Row | None]
) -> Iterator[Row] | None:
    """The rows under the delimiter that gives a header soonest; None if none gives one."""
    readers = [*(partial(_rows, text, mark) for mark in _DELIMITERS), partial(_words, text)]
    headers = []
    for place, rows in enumerate(readers):
        # Quotes may make sense only with another delimiter.
        with contextlib.suppress(InputError):
            if found := header_in(rows()):
                headers.append((found.line, place))
    return readers[min(headers)[1]]() if headers else None


def bounded(rows: Iterator[Row]) -> list[Row]:
    """The rows as a list, unless they hold more than any switch has edges."""
    taken = []
    filled = 0
    for row in rows:
        taken.append(row)
        limits.check_limit("rows of edges", len(taken), _MOST_ROWS)
        if len(row.cells) > _WIDEST_TABLE:
            filled += sum(map(bool, map(_SOME_VALUE.match, row.cells)))
            # A symmetric matrix has each edge twice, beside two sides of names and two of totals.
            least = (filled - 4 * len(row.cells)) // 2
            limits.check_limit("edges in a matrix, so far", least, limits.EDGES)
    return taken


def _lines(text: str) -> Iterator[str]:
    """One at a time, since a log can be long."""
    return (line[1] + "\n" for line in re.finditer(r"(.*)(?:\n|\Z)", text))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    # A quote inside a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line.lstrip(" \t")[:1] == "#" else line for line in _lines(text)
    )
    reader = csv.reader(itertools.chain(lines, "\0"), delimiter=delimiter, skipinitialspace=True)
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
    for line, written in enumerate(_lines(text), 1):
        if cells := re.findall(r"\{.*\}|\S+", written):
            comment = cells[0].startswith("#") and not is_error(cells[0])
            yield Row(line, [tidy(written)] if comment else list(map(tidy, cells)))


def without_comments(rows: list[Row], text: str, reading: Reading) -> list[Row]:
    """A row that starts with # is a comment, unless that is quoted or a name in another column."""
    lines = text.split("\n")
    plain = [row for row in rows if not row.cells[0].startswith("#")]
    names = {cell for row in plain for cell in row.cells[1:]}
    header = find_header(iter(rows), reading)
    kept = []
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        alone = len(filled) == 1 and filled[0].startswith("#")
        quoted = row.line <= len(lines) and lines[row.line - 1].lstrip().startswith('"')
        marked = row.cells[0].startswith("#") and not (quoted or row.cells[0] in names)
        if row == header or is_error(row.cells[0]) or not (alone or marked):
            kept.append(row)
        elif _may_be_an_edge(filled[0].split() if alone else filled, plain):
            raise InputError(
                f"line {row.line} starts with #, and may be a comment or a node's name; write "
                "'# ' with a space before a comment, and quote a name"
            )
    return kept


def _may_be_an_edge(cells: list[str], others: list[Row]) -> bool:
    """Whether a row that starts with # looks like the others, and was not just put aside."""
    first = cells[0].removeprefix("#")
    if len(cells) < 2 or not first[:1].isalnum() or any(first in row.cells[:2] for row in others):
        return False
    if not any(len(cells) == len(list(filter(None, row.cells))) for row in others):
        return False
    has_a_node = any(cells[1] in row.cells[:2] for row in others[1:] or others)
    return first.isdigit() or has_a_node or is_number(cells[-1])
