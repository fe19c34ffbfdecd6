"""Edges from rows of text: a table with a header.

A title above the header and a row of units below it are fine. Totals are skipped, with a warning.
"""

import itertools
import re
from collections.abc import Iterator

from ...support.errors import InputError, show, warn
from ...switch.names import numeric
from ..fields import EDGE_KEYS, NODE_KEYS, Entry, located
from .attributes import MAPPED_ONLY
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
from .columns import IGNORE, MEMBER, MEMBERS, SOURCE, TARGET, Reading, column_key, refuse_near_miss
from .matrices import TITLE_ROWS
from .members import members_in, warn_of_joints
from .stated_units import converted, unit_factor

_RATES = {"request_rate", "request_rate_hz"}
_KNOWN = (SOURCE, TARGET, MEMBERS, *EDGE_KEYS)
_IN_HZ = ("hz", "1/s", "/s", "per second")
_UNITS = {
    "request_rate": ("per slot", "1/slot", "/slot"),
    "request_rate_hz": ("", *_IN_HZ),
    **dict.fromkeys(("deadline", "burst_length"), ("", "-", "slots")),
    **dict.fromkeys(("deadline_seconds", "burst_seconds"), ("", "s", "seconds")),
}
_UNITLESS = ("", "-", "probability")
GUESSED = "rate without a unit"  # in an entry's attributes: the file does not say per what


def _keys(row: Row, reading: Reading) -> list[str]:
    return [column_key(cell.lstrip("# "), reading) for cell in row.cells]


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
    with located(f"line {header.line}"):
        keys = _checked_keys(header, reading)
    body = [row for row in rows if row.line > header.line]
    ends = [place for place, key in enumerate(keys) if key in (SOURCE, TARGET, MEMBERS)]
    has_units = bool(body) and _holds_units(body[0], header, ends)
    if has_units:
        with located(f"line {body[0].line}"):
            keys = _with_units(keys, body.pop(0).cells)
    body = without_totals(body, ends, reading)
    if not body:
        raise InputError(f"line {header.line} is a header, but no row of edges follows it")
    unused = {
        name: [row.cells[place] for row in body if place < len(row.cells)]
        for place, (name, key) in enumerate(zip(header.cells, keys, strict=True))
        if key not in (*_KNOWN, MEMBER, IGNORE, "")
    }
    names = [name for name, key in zip(header.cells, keys, strict=True) if key == "request_rate"]
    vague = [name for name in names if not re.search("request.rate|slot", name, re.IGNORECASE)]
    stated = has_units or "request_rate" in reading.columns.values()
    notes = {GUESSED: vague[0]} if vague and not stated else {}
    factors = {
        key: unit_factor(name, key, reading.file)
        for name, key in zip(header.cells, keys, strict=True)
        if key in EDGE_KEYS
    }
    entries = []
    with_commas = has_decimal_commas(body)
    for line, cells in body:
        with located(f"line {line}"):
            labels, written = _edge(keys, cells, with_commas)
        values = {key: converted(value, factors[key]) for key, value in written.items()}
        entries.append(Entry(f"{reading.file}: line {line}", labels, values, notes))
    if MEMBERS in keys:
        warn_of_joints([_cell(row, keys.index(MEMBERS)) for row in body], reading.file)
    # A table declares no nodes, so any text could be one.
    reading.warn_unused(unused, "column", EDGE_KEYS, may_be_member=bool)
    return [], entries


def _holds_units(row: Row, header: Row, ends: list[int]) -> bool:
    nameless = all(_cell(row, place) in ("", header.cells[place]) for place in ends)
    return nameless and not any(map(is_number, row.cells))


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _with_units(keys: list[str], units: list[str]) -> list[str]:
    """A row of units below the header says whether a rate is in Hz."""
    stated = list(keys)
    for place, (key, written) in enumerate(zip(keys, units, strict=False)):
        unit = checked(written).strip("()[] ").lower().removeprefix("requests").strip()
        if key == "request_rate" and unit in _IN_HZ:
            stated[place] = "request_rate_hz"
        elif key in EDGE_KEYS and unit not in _UNITS.get(key, _UNITLESS):
            raise InputError(
                f"this is a row of units, but {key} cannot be in {show(written)}; a rate is per "
                "slot or in Hz, a time is in its key's unit, and any other value has none"
            )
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


def _checked_keys(header: Row, reading: Reading) -> list[str]:
    keys = _keys(header, reading)
    reading.require_used(header.cells)
    for cell, key in zip(header.cells, keys, strict=True):
        if key in NODE_KEYS and (key not in MAPPED_ONLY or key in reading.columns.values()):
            raise InputError(f"column {show(cell)} is a node's value; give it under nodes")
        if key and key not in (*_KNOWN, MEMBER, IGNORE, *MAPPED_ONLY):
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
