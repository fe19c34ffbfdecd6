"""Tells whether rows of text are a square matrix, and whose."""

from collections.abc import Sequence

from ...support.errors import InputError, show
from ...switch.names import numeric

Rows = Sequence[tuple[int, list[str]]]  # each with its line

TITLE_ROWS = 20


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
            if sorted(map(str.casefold, columns)) == sorted(names) and not (
                has_corner and _is_number(top[0])
            ):
                return [names[name.casefold()] for name in columns], body
        if not top[0] and len(top) > 2 and body and all(top[1:]):
            raise InputError(
                f"line {line}: a matrix needs the same nodes along both sides, once each, but "
                f"the columns are {show(top[1:])} and the rows {show([c[0] for _, c in body])}"
            )
    return None


def _is_bare(rows: Rows) -> bool:
    """Square, all numbers, and zero on the diagonal."""
    return len(rows) > 1 and all(
        len(cells) == len(rows)
        and numeric(cells[place].replace(",", ".")) == 0
        and all(map(_is_number, cells))
        for place, (_, cells) in enumerate(rows)
    )


def _is_number(cell: str) -> bool:
    return isinstance(numeric(cell.replace(",", ".")), float)
