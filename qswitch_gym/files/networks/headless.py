"""Edges from rows of text without a header: a matrix, or a plain list."""

import ast
import functools
from typing import Any

from ...support import limits
from ...support.errors import InputError, show
from ...switch.names import numeric
from ..fields import EDGE_KEYS, Entry, located
from .cells import BLANKS, Row, decimal, has_decimal_commas, node_name, without_numpy
from .columns import GUESSED, IGNORE, Reading, guessed_rates
from .matrices import Rows, find_matrix, trimmed, without_margins
from .tables import without_totals

_Cells = dict[tuple[str, str], tuple[int, Any]]  # for a row's and a column's node: line and value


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
    with_commas = has_decimal_commas(rows)
    for line, cells in rows:
        with located(f"line {line}"):
            if not (len(cells) == len(rows[0].cells) and len(cells) in (2, 3) and all(cells)):
                raise _no_header(reading)
            values: dict[str, Any] = {}
            own_notes = notes
            if len(cells) == 3 and cells[2].startswith("{"):
                values, own_notes = _data(cells[2], reading)
            elif len(cells) == 3:
                values = _number(cells[2], key, reading, with_commas)
            if len(cells) == 2 and line == rows[0].line and _is_like_a_header(rows):
                raise _no_header(reading)
            labels = tuple(map(node_name, cells[:2]))
            place = f"{reading.file}: line {line}"
            entries.append(Entry(place, labels, values, own_notes if values else {}))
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


def _number(cell: str, key: str, reading: Reading, with_commas: bool) -> dict[str, Any]:
    if not isinstance(numeric(decimal(key, cell, with_commas)), float):
        raise _no_header(reading)
    return {} if key == IGNORE else {key: decimal(key, cell, with_commas)}


def _data(cell: str, reading: Reading) -> tuple[dict[str, Any], dict[str, str]]:
    """The values in a dict as networkx writes it, and the attributes of their entry."""
    try:
        data = {str(name): value for name, value in ast.literal_eval(without_numpy(cell)).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(f"{show(cell)} is not a dict of plain values") from None
    meanings = {name: reading.meaning(name) for name in data}
    unused = {
        name: [data[name]] for name, own in meanings.items() if own.key not in (*EDGE_KEYS, IGNORE)
    }
    reading.skip_unused(unused, "attribute", EDGE_KEYS)
    values = {
        own.key: own.converted(data[name]) for name, own in meanings.items() if own.key in EDGE_KEYS
    }
    return values, guessed_rates(meanings)


def matrix_entries(
    names: list[str], rows: Rows, reading: Reading
) -> tuple[list[Entry], list[Entry]]:
    """Two equal cells across the diagonal are one demand, unless the scenario merges repeats."""
    reading.require_used(["value"])
    key, notes = _meaning_of_values(reading)
    names, rows = without_margins(names, rows, reading)
    found = _filled_cells(names, rows, key)
    pairs = list(found)
    if not reading.merges_repeats or key != "request_rate":
        order = {pair: place for place, pair in enumerate(pairs)}
        pairs = [p for p in pairs if not (_mirrors(found, p, key) and order[p[::-1]] < order[p])]
    limits.check_limit("edges", len(pairs), limits.EDGES)
    edges = []
    for pair in pairs:
        line, value = found[pair]
        values = {} if key == IGNORE else {key: value}
        edges.append(Entry(f"{reading.file}: line {line}", pair, values, notes))
    nodes = dict.fromkeys([*names, *(cells[0] for _, cells in rows)])
    return [Entry(reading.file, (node_name(name),), {}) for name in nodes], edges


def _filled_cells(names: list[str], rows: Rows, key: str) -> _Cells:
    name_of = functools.cache(node_name)
    with_commas = has_decimal_commas([Row(*row) for row in rows])
    found = {}
    for line, (first, *cells) in rows:
        with located(f"line {line}"):
            if len(cells) > len(names):
                raise InputError(f"{show(cells[-1])} stands under no node")
            for second, cell in zip(names, cells, strict=False):
                if cell not in BLANKS and (value := numeric(decimal(key, cell, with_commas))) != 0:
                    found[name_of(first), name_of(second)] = line, value
    return found


def _mirrors(found: _Cells, pair: tuple[str, str], key: str) -> bool:
    """Whether the cell across the diagonal says the same."""
    across = found.get(pair[::-1])
    return across is not None and (key == IGNORE or across[1] == found[pair][1])
