"""Edges from rows of text: a table with a header, a square matrix, or a plain list."""

import ast
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...support.errors import InputError, show
from ...switch.names import label, numeric
from ..fields import EDGE_KEYS, NODE_KEYS, Entry, located
from .attributes import MAPPED_ONLY
from .columns import IGNORE, MEMBERS, SOURCE, TARGET, Reading, column_key, refuse_near_miss
from .matrices import TITLE_ROWS, Rows, find_matrix

_RATES = {"request_rate", "request_rate_hz"}
_KNOWN = (SOURCE, TARGET, MEMBERS, *EDGE_KEYS)
GUESSED = "rate without a unit"  # in an entry's attributes: the file does not say per what


class Row(NamedTuple):
    line: int
    cells: list[str]


def _keys(row: Row, reading: Reading) -> list[str]:
    return [column_key(cell.lstrip("# "), reading) for cell in row.cells]


def find_header(rows: Iterator[Row], reading: Reading) -> Row | None:
    for count, row in enumerate(itertools.islice(rows, TITLE_ROWS)):
        keys, written = _keys(row, reading), {cell.lower() for cell in row.cells}
        numbers = any(isinstance(numeric(cell), float) for cell in row.cells)
        ends = {SOURCE, TARGET} <= set(keys) or (
            written & {SOURCE, TARGET} and len(written - {""}) > 1
        )
        group = MEMBERS in keys and (len(keys) > 1 or count == 0)
        if (ends or group) and not numbers:
            return row
    return None


def table_entries(rows: list[Row], reading: Reading) -> tuple[list[Entry], list[Entry]]:
    header = find_header(iter(rows), reading)
    assert header is not None
    with located(f"line {header.line}"):
        keys = _checked_keys(header, reading)
    body = [row for row in rows if row.line > header.line]
    unused = {
        name: [row.cells[place] for row in body if place < len(row.cells)]
        for place, (name, key) in enumerate(zip(header.cells, keys, strict=True))
        if key not in (*_KNOWN, IGNORE, "")
    }
    names = [name for name, key in zip(header.cells, keys, strict=True) if key == "request_rate"]
    vague = [name for name in names if not re.search("request.rate|slot", name, re.IGNORECASE)]
    notes = {GUESSED: vague[0]} if vague and "request_rate" not in reading.columns.values() else {}
    entries = []
    for line, cells in body:
        with located(f"line {line}"):
            entries.append(Entry(f"{reading.file}: line {line}", *_edge(keys, cells), notes))
    reading.warn_unused(unused, "column", EDGE_KEYS)
    return [], entries


def _checked_keys(header: Row, reading: Reading) -> list[str]:
    keys = _keys(header, reading)
    reading.require_used(header.cells)
    for cell, key in zip(header.cells, keys, strict=True):
        if key in NODE_KEYS and (key not in MAPPED_ONLY or key in reading.columns.values()):
            raise InputError(f"column {show(cell)} is a node's value; give it under nodes")
        if key and key not in (*_KNOWN, IGNORE, *MAPPED_ONLY):
            refuse_near_miss("column", cell, _KNOWN, reading)
        if key in _KNOWN and keys.count(key) > 1:
            advice = reading.line(f"columns: {{{cell}: {IGNORE}}}")
            raise InputError(
                f"column {show(cell)} is repeated, as {key}; keep one, or write {advice}"
            )
    for end in (SOURCE, TARGET):
        if (end in keys) == (MEMBERS in keys):
            raise InputError(
                f"the column {end!r} is {'not needed beside members' if end in keys else 'missing'}"
            )
    return keys


def _edge(keys: list[str], cells: list[str]) -> tuple[tuple[str, ...], dict[str, str]]:
    row = dict.fromkeys(keys, "")
    for position, cell in enumerate(cells):
        key = keys[position] if position < len(keys) else ""
        is_row_number = position == 0 and cell.isdigit()  # as pandas writes them
        if cell and not key and not is_row_number:
            raise InputError(
                f"{show(cell)} stands under no header; "
                "a decimal comma needs quotes, or semicolons between the columns"
            )
        row[key] = cell
    for end in row.keys() & {SOURCE, TARGET, MEMBERS}:
        if not row[end]:
            raise InputError(f"{end} is empty; each row needs the names of its nodes")
    values = {key: decimal(key, row[key]) for key in EDGE_KEYS if row.get(key)}
    if row.keys() & _RATES and not values.keys() & _RATES:
        raise InputError("the request rate is empty; write 0 for an edge with no demand")
    if MEMBERS not in row:
        return (label(row[SOURCE]), label(row[TARGET])), values
    written = row[MEMBERS].strip("[]()")
    names = re.split(r"[,;+|]", written) if re.search(r"[,;+|]", written) else written.split()
    return tuple(label(name.strip().strip("'")) for name in names), values


def decimal(key: str, cell: str) -> str:
    # Only a rate in Hz can be large enough for a thousands separator.
    if key == "request_rate_hz" and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(
            f"{key} is {show(cell)}, which may mean thousands or decimals; "
            f"write {re.sub('[.,]', '', cell)} or {cell}0"
        )
    return cell.replace(",", ".") if re.fullmatch(r"\d*,\d+([eE][+-]?\d+)?", cell) else cell


def headless_entries(rows: list[Row], reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """A matrix or a plain list. In ``columns``, their numbers go by the name ``value``."""
    if not any(row.cells[-1].startswith("{") for row in rows):
        reading.require_used(["value"])
    key = reading.columns.get("value", "request_rate")
    if key not in (*EDGE_KEYS, IGNORE):
        raise InputError(f"value is mapped to {key}; it must be an edge's key, or {IGNORE}")
    notes = {} if reading.columns else {GUESSED: "value"}
    rows = [Row(line, _trimmed(cells)) for line, cells in rows]
    if matrix := find_matrix(rows):
        return _matrix(*matrix, key, notes, reading)
    entries = []
    for line, cells in rows:
        with located(f"line {line}"):
            if not (len(cells) == len(rows[0].cells) and len(cells) in (2, 3) and all(cells)):
                raise _no_header(reading)
            values = _data(cells[2], key, reading) if len(cells) == 3 else {}
            if len(cells) == 2 and line == rows[0].line and _is_like_a_header(rows):
                raise _no_header(reading)
            labels = tuple(map(label, cells[:2]))
            entries.append(
                Entry(
                    f"{reading.file}: line {line}",
                    labels,
                    values,
                    notes if values and cells[2][0] != "{" else {},
                )
            )
    if not entries:
        raise _no_header(reading)
    return [], entries


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def _is_like_a_header(rows: list[Row]) -> bool:
    """Two names that no other row has would be a separate pair, which is less likely."""
    others = {cell for row in rows[1:] for cell in row.cells}
    return bool(others) and not set(rows[0].cells) & others and not rows[0].cells[0].isdigit()


def _no_header(reading: Reading) -> InputError:
    return InputError(
        "found no header row, matrix or plain list of edges; give the table a header like "
        f"source,target,request_rate, or write {reading.line('columns: {A: source, B: target}')}"
    )


def _data(cell: str, key: str, reading: Reading) -> dict[str, str]:
    if not cell.startswith("{"):
        if not isinstance(numeric(decimal(key, cell)), float):
            raise _no_header(reading)
        return {} if key == IGNORE else {key: decimal(key, cell)}
    try:
        data = dict(ast.literal_eval(cell))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(f"{show(cell)} is not a dict of plain values") from None
    keys = {name: column_key(str(name), reading) for name in data}
    unused = {str(name): [data[name]] for name in data if keys[name] not in (*EDGE_KEYS, IGNORE)}
    reading.warn_unused(unused, "attribute", EDGE_KEYS)
    return {keys[name]: value for name, value in data.items() if keys[name] in EDGE_KEYS}


def _matrix(
    names: list[str], rows: Rows, key: str, notes: dict[str, str], reading: Reading
) -> tuple[list[Entry], list[Entry]]:
    """A symmetric matrix gives each demand twice. Any other is read as a→b beside b→a."""
    found: dict[tuple[str, str], Entry] = {}
    for line, (first, *cells) in rows:
        with located(f"line {line}"):
            if len(cells) > len(names):
                raise InputError(f"{show(cells[-1])} stands under no node")
            for second, cell in zip(names, cells, strict=False):
                if cell not in ("", "-") and (value := numeric(decimal(key, cell))) != 0:
                    pair, place = (label(first), label(second)), f"{reading.file}: line {line}"
                    found[pair] = Entry(place, pair, {} if key == IGNORE else {key: value}, notes)
    edges = list(found.values())
    if all(
        pair[::-1] in found and found[pair[::-1]].values == each.values
        for pair, each in found.items()
    ):
        order = {pair: place for place, pair in enumerate(found)}
        edges = [each for pair, each in found.items() if order[pair] <= order[pair[::-1]]]
    return [Entry(reading.file, (label(name),), {}) for name in names], edges
