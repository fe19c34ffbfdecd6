"""Tells whether rows of text are a matrix, and whose."""

import itertools
import math
from collections.abc import Iterable, Sequence

from ...support.errors import InputError, show, warn
from ...switch.names import numeric
from .cells import is_number, is_total
from .columns import SOURCE, TARGET, TARGETS, Reading, column_key

Rows = Sequence[tuple[int, list[str]]]  # each with its line

TITLE_ROWS = 20
_ENDS = (SOURCE, TARGET)


def find_matrix(rows: Rows) -> tuple[list[str], Rows] | None:
    """The columns' nodes, and the rows, each of which then starts with its node."""
    # Rows of one length have no title, and the last few of a plain list can look like a matrix.
    has_title = len({len(cells) for _, cells in rows}) > 1
    for start, (line, top) in enumerate(rows[: TITLE_ROWS if has_title else 1]):
        body = rows[start + 1 :]
        if _is_bare(rows[start:]):
            raise InputError(
                f"line {line}: the matrix has no names; put a row of the nodes' names above it"
            )
        if len(top) == len(body) and _is_bare(body):
            return top, [(at, [name, *cells]) for name, (at, cells) in zip(top, body, strict=True)]
        names = {cells[0].casefold(): cells[0] for _, cells in body}
        if len(names) == len(body) > 1:
            has_corner = len(top) >= max(len(cells) for _, cells in body)
            columns = top[has_corner:]
            same_nodes = _nodes_among(columns) == _nodes_among(names)
            if same_nodes and not (has_corner and is_number(top[0])):
                return [names.get(name.casefold(), name) for name in columns], body
        if not top[0] and len(top) > 2 and body and all(top[1:]):
            raise InputError(
                f"line {line}: a matrix needs the same nodes along both sides, once each, but "
                f"the columns are {show(top[1:])} and the rows {show([c[0] for _, c in body])}"
            )
    return None


def _nodes_among(titles: Iterable[str]) -> list[str]:
    return sorted(title.casefold() for title in titles if not is_total(title))


def _is_bare(rows: Rows) -> bool:
    """Square, all numbers, and zero on the diagonal."""
    return len(rows) > 1 and all(
        len(cells) == len(rows)
        and numeric(cells[place].replace(",", ".")) == 0
        and all(map(is_number, cells))
        for place, (_, cells) in enumerate(rows)
    )


def find_pivot(rows: Rows, reading: Reading) -> tuple[list[str], Rows] | None:
    """A table whose rows and columns name different sets of nodes, as ``pandas.pivot`` gives."""
    rows = [(line, trimmed(cells)) for line, cells in rows]
    rows = list(itertools.dropwhile(lambda row: len(row[1]) < 2, rows))  # a title
    if len(rows) < 2:
        return None
    spellings = {cells[0].casefold(): cells[0] for _, cells in rows[1:]}
    corner, *columns = (spellings.get(cell.casefold(), cell) for cell in rows[0][1])
    # pandas may give the name of its index a row of its own.
    body = [(n, c) for n, c in rows[1:] if any(c[1:]) or column_key(c[0], reading) not in _ENDS]
    names = [cells[0] for _, cells in body]
    values = [cell for _, cells in body for cell in cells[1:] if cell not in ("", "-")]
    distinct = all(all(side) and len(set(side)) == len(side) for side in (columns, names))
    keys = any(column_key(name, reading) in TARGETS for name in columns if len(name) > 1)
    fractions = any(is_number(name) and not name.isdigit() for name in [corner, *columns])
    numbers = sum(map(is_number, values))
    if keys or fractions or not (corner and distinct and 2 * numbers > len(values)):
        return None
    # A column of whole numbers would rather be the targets of a table with an unknown header.
    whole = any(
        all(cells[place:][:1] != [] and cells[place].isdigit() for _, cells in body)
        for place in range(1, len(columns) + 1)
    )
    titled = column_key(corner, reading) in _ENDS
    shared = set(columns) & set(names) and not is_number(corner)
    by_title = titled and len(columns) > 1 and not whole and numbers == len(values)
    return (columns, body) if shared or by_title else None


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last that is filled."""
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def without_margins(names: list[str], rows: Rows, reading: Reading) -> tuple[list[str], Rows]:
    """Leave out a last row or column of totals. A title such as All must add up to count as one."""

    def is_margin(title: str, lines: Iterable[Sequence[str]]) -> bool:
        if not is_total(title):
            return False
        numbers = [[float(c.replace(",", ".")) if is_number(c) else 0.0 for c in x] for x in lines]
        adds_up = all(math.isclose(sum(x[:-1]), x[-1], rel_tol=0.01) for x in numbers if x)
        if found := is_total(title, surely=not adds_up):
            warn(f"{reading.file}: {show(title)} is skipped as a row or column of totals")
        return found

    grid = [[*cells[1:], *[""] * (len(names) + 1 - len(cells))] for _, cells in rows]
    if is_margin(rows[-1][1][0], zip(*grid, strict=False)):
        rows = rows[:-1]
    if is_margin(names[-1], grid[: len(rows)]):
        return names[:-1], [(line, cells[: len(names)]) for line, cells in rows]
    return names, rows
