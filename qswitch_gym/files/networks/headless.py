"""Edges from rows of text without a header: a matrix, or a plain list."""

import ast
import re

from ...support.errors import InputError, show
from ...switch.names import numeric
from ..fields import EDGE_KEYS, Entry, located
from .cells import Row, decimal, node_name
from .columns import IGNORE, Reading, column_key
from .matrices import Rows, find_matrix, trimmed, without_margins
from .tables import GUESSED, without_totals

_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)|\bnp\.(True|False)_")  # as NumPy 2 prints one


def headless_entries(rows: list[Row], reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """A matrix or a plain list. In ``columns``, their numbers go by the name ``value``."""
    if not any(row.cells[-1].startswith("{") for row in rows):
        reading.require_used(["value"])
    key, notes = _meaning_of_values(reading)
    rows = [Row(line, trimmed(cells)) for line, cells in rows]
    if matrix := find_matrix(rows):
        return matrix_entries(*matrix, reading)
    if rows and len(rows[0].cells) == 3:  # split at spaces, a row of totals is one cell short
        wide = [
            Row(line, [cells[0], "", cells[1]] if len(cells) == 2 else cells)
            for line, cells in rows
        ]
        kept = {row.line for row in without_totals(wide, [0, 1], reading)}
        rows = [row for row in rows if row.line in kept]
    entries = []
    for line, cells in rows:
        with located(f"line {line}"):
            if not (len(cells) == len(rows[0].cells) and len(cells) in (2, 3) and all(cells)):
                raise _no_header(reading)
            values = _data(cells[2], key, reading) if len(cells) == 3 else {}
            if len(cells) == 2 and line == rows[0].line and _is_like_a_header(rows):
                raise _no_header(reading)
            labels = tuple(map(node_name, cells[:2]))
            has_bare_number = bool(values) and not cells[2].startswith("{")
            place = f"{reading.file}: line {line}"
            entries.append(Entry(place, labels, values, notes if has_bare_number else {}))
    if not entries:
        raise _no_header(reading)
    return [], entries


def _meaning_of_values(reading: Reading) -> tuple[str, dict[str, str]]:
    key = reading.columns.get("value", "request_rate")
    if key not in (*EDGE_KEYS, IGNORE):
        raise InputError(f"value is mapped to {key}; it must be an edge's key, or {IGNORE}")
    return key, {} if reading.columns else {GUESSED: "value"}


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
        data = dict(ast.literal_eval(_NUMPY_SCALAR.sub(r"\1\2", cell)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(f"{show(cell)} is not a dict of plain values") from None
    keys = {name: column_key(str(name), reading) for name in data}
    unused = {str(name): [data[name]] for name in data if keys[name] not in (*EDGE_KEYS, IGNORE)}
    reading.warn_unused(unused, "attribute", EDGE_KEYS)
    return {keys[name]: value for name, value in data.items() if keys[name] in EDGE_KEYS}


def matrix_entries(
    names: list[str], rows: Rows, reading: Reading
) -> tuple[list[Entry], list[Entry]]:
    """A symmetric matrix gives each demand twice. Any other is read as a→b beside b→a."""
    reading.require_used(["value"])
    key, notes = _meaning_of_values(reading)
    names, rows = without_margins(names, rows, reading)
    found: dict[tuple[str, str], Entry] = {}
    for line, (first, *cells) in rows:
        with located(f"line {line}"):
            if len(cells) > len(names):
                raise InputError(f"{show(cells[-1])} stands under no node")
            for second, cell in zip(names, cells, strict=False):
                if cell not in ("", "-") and (value := numeric(decimal(key, cell))) != 0:
                    pair = node_name(first), node_name(second)
                    place = f"{reading.file}: line {line}"
                    found[pair] = Entry(place, pair, {} if key == IGNORE else {key: value}, notes)
    edges = list(found.values())
    if all(
        pair[::-1] in found and found[pair[::-1]].values == each.values
        for pair, each in found.items()
    ):
        order = {pair: place for place, pair in enumerate(found)}
        edges = [each for pair, each in found.items() if order[pair] <= order[pair[::-1]]]
    nodes = dict.fromkeys([*names, *(cells[0] for _, cells in rows)])
    return [Entry(reading.file, (node_name(name),), {}) for name in nodes], edges
