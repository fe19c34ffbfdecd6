"""Edges from rows of text: a table with a header.

A title above the header and a row of units below it are fine. Totals are skipped, with a warning.
"""

import itertools
from collections.abc import Iterator

from ...support.errors import InputError, show, warn
from ...switch.names import numeric
from ...switch.titles import Meaning, meaning_of
from ..fields import EDGE_KEYS, NODE_KEYS, Entry, located
from .cells import (
    UNSAVED,
    Row,
    checked,
    decimal,
    has_decimal_commas,
    is_number,
    is_total,
    node_name,
)
from .columns import IGNORE, MEMBER, MEMBERS, SOURCE, TARGET, Reading, column_key, guessed_rates
from .matrices import TITLE_ROWS
from .members import check_joints, members_in

_RATES = {"request_rate", "request_rate_hz"}
_KNOWN = (SOURCE, TARGET, MEMBERS, *EDGE_KEYS)


def _keys(row: Row, reading: Reading) -> list[str]:
    keys = {cell: column_key(cell.lstrip("# "), reading) for cell in set(row.cells)}
    return [keys[cell] for cell in row.cells]


def find_header(rows: Iterator[Row], reading: Reading) -> Row | None:
    """The first row that names the columns of an edge's nodes, if one is near the top."""
    for count, row in enumerate(itertools.islice(rows, TITLE_ROWS)):
        keys = _keys(row, reading)
        written = {cell.lower() for cell in row.cells}
        numbers = any(isinstance(numeric(cell), float) for cell in row.cells)
        ends = {SOURCE, TARGET} <= set(keys) or (
            written & {SOURCE, TARGET} and len(written - {""}) > 1
        )
        group = MEMBERS in keys and (len(keys) > 1 or count == 0)
        if (ends or group) and not numbers:
            return row
    return None


def is_header_in_full(row: Row, reading: Reading) -> bool:
    """Whether the row has both ends, and no title that we do not know."""
    keys = set(_keys(row, reading))
    return {SOURCE, TARGET} <= keys <= {*_KNOWN, MEMBER, IGNORE}


def table_entries(rows: list[Row], reading: Reading) -> tuple[list[Entry], list[Entry]]:
    """No nodes, and an edge for each row below the header."""
    header = find_header(iter(rows), reading)
    assert header is not None
    body = [row for row in rows if row.line > header.line]
    titles = [cell.lstrip("# ") for cell in header.cells]
    with located(f"line {header.line}"):
        reading.require_used(titles)
        meanings = list(map(reading.meaning, titles))
    ends = [place for place, own in enumerate(meanings) if own.key in (SOURCE, TARGET, MEMBERS)]
    if body and _holds_units(body[0], header, ends):
        with located(f"line {body[0].line}"):
            meanings = _with_units(meanings, body.pop(0))
    keys = [own.key for own in meanings]
    with located(f"line {header.line}"):
        _check_keys(titles, keys, reading)
    body = without_totals(body, ends, reading)
    if not body:
        raise InputError(f"line {header.line} is a header, but no row of edges follows it")

    unused = {
        name: [_cell(row, place) for row in body]
        for place, (name, key) in enumerate(zip(titles, keys, strict=True))
        if key not in (*_KNOWN, MEMBER, IGNORE, "")
    }
    with located(f"line {header.line}"):
        nodes = {_cell(row, place) for row in body for place in ends}
        reading.skip_unused(unused, "column", _KNOWN, nodes)
    notes = guessed_rates(dict(zip(titles, meanings, strict=True)))
    by_key = dict(zip(keys, meanings, strict=True))
    entries = []
    with_commas = has_decimal_commas(body)
    for line, cells in body:
        with located(f"line {line}"):
            labels, written = _edge(keys, cells, with_commas)
        values = {key: by_key[key].converted(value) for key, value in written.items()}
        entries.append(Entry(f"{reading.file}: line {line}", labels, values, notes))
    if MEMBERS in keys:
        check_joints([_cell(row, keys.index(MEMBERS)) for row in body], reading.file)
    return [], entries


def _holds_units(row: Row, header: Row, ends: list[int]) -> bool:
    nameless = all(_cell(row, place) in ("", header.cells[place]) for place in ends)
    return nameless and not any(map(is_number, row.cells))


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _with_units(meanings: list[Meaning], units: Row) -> list[Meaning]:
    """A row of units below the header counts as if each stood in its title."""
    stated = list(meanings)
    for place, own in enumerate(meanings):
        unit = checked(_cell(units, place)).strip("()[] ")
        if own.key in EDGE_KEYS and unit.strip("-"):
            found = meaning_of(f"this row of units ({unit})", own.key) or own
            if own.factor != 1 and found[:2] != own[:2]:
                raise InputError(f"this row has the unit {show(unit)}, and the title another")
            stated[place] = found
    return stated


def without_totals(rows: list[Row], ends: list[int], reading: Reading) -> list[Row]:
    """A row of totals has its title in place of one node, and no other node."""
    kept = []
    for row in rows:
        names = [name for place in ends if (name := _cell(row, place)) not in ("", "-")]
        if names and all(map(is_total, names)):
            warn(f"{reading.file}: line {row.line} is skipped as a row of totals")
        else:
            kept.append(row)
    return kept


def _check_keys(titles: list[str], keys: list[str], reading: Reading) -> None:
    for cell, key in zip(titles, keys, strict=True):
        if key in NODE_KEYS:
            raise reading.refusal(
                cell, f"column {show(cell)} is a node's value; give it under nodes"
            )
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


def _edge(
    keys: list[str], cells: list[str], with_commas: bool
) -> tuple[tuple[str, ...], dict[str, str]]:
    row = dict.fromkeys(keys, "")
    for position, cell in enumerate(cells):
        key = keys[position] if position < len(keys) else ""
        is_row_number = position == 0 and cell.isdigit()  # as pandas writes them
        if cell not in ("", UNSAVED) and not key and not is_row_number:
            raise InputError(
                f"{show(cell)} stands under no header; "
                "a decimal comma needs quotes, or semicolons between the columns"
            )
        row[key] = cell
    for end in row.keys() & {SOURCE, TARGET, MEMBERS}:
        if not row[end]:
            raise InputError(f"{end} is empty; each row needs the names of its nodes")
    values = {key: decimal(key, row[key], with_commas) for key in EDGE_KEYS if row.get(key)}
    if row.keys() & _RATES and not values.keys() & _RATES:
        raise InputError("the request rate is empty; write 0 for an edge with no demand")
    further = [cell for key, cell in zip(keys, cells, strict=False) if key == MEMBER]
    more = tuple(node_name(cell) for cell in further if cell not in ("", "-"))
    if MEMBERS in row:
        return members_in(row[MEMBERS]) + more, values
    return (node_name(row[SOURCE]), node_name(row[TARGET]), *more), values
