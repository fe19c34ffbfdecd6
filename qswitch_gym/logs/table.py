"""From the rows of a log to the edge of each request, and its time as it was written."""

import functools
import itertools
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..files.networks.cells import Row, checked, is_total, node_name
from ..files.networks.columns import IGNORE, MEMBER, MEMBERS, SOURCE, TARGET, Reading, column_key
from ..files.networks.matrices import TITLE_ROWS
from ..files.networks.members import members_in
from ..files.networks.spreadsheet import rows_by_header
from ..files.networks.workbook import sheet_rows
from ..files.text import read_text
from ..support import checks, limits
from ..support.errors import InputError, show, unknown, warn
from ..switch.description import Switch
from ..switch.names import gist, numeric, plain_key, tidy
from ..switch.titles import SECONDS

_TIME_WORDS = {"t", "ts", "time", "timestamp", "datetime", "date", "day", "when", "arrival", "at"}
_TIME_WORDS |= {"slot", "slots", *(unit for unit in SECONDS if len(unit) > 1)}
_USER = re.compile(r"(user|node|party|client)_?(\d|[a-z])?")
_GROUP = (
    "users",
    "pair",
    "edge",
)
_COUNT = ("count", "requests")
_IDLE = re.compile(r"(request_)?(id|no|number)|index|")


class Log(NamedTuple):
    title: str  # of the column of times
    lines: "array[int]"  # each of the others has an entry for each row too
    times: list[str]
    edges: "array[int]"
    counts: "array[int]"


class _Columns(NamedTuple):
    """Their places in a row."""

    times: list[int]  # one, or a date and a time of day
    users: list[int]
    counts: list[int]  # one or none


def words_of(title: str) -> list[str]:
    """Those of a column's title, in small letters."""
    return re.findall(r"[^\W_]+", title.lower())


def _is_for_times(title: str) -> bool:
    return bool(_TIME_WORDS & set(words_of(title)))


def _header_in(rows: Iterator[Row]) -> Row | None:
    """The first row of titles with one for times. If none is for users, a time must follow."""
    top = list(itertools.islice(rows, TITLE_ROWS))
    for row, below in itertools.zip_longest(top, top[1:]):
        titles = [cell.lstrip("# ") for cell in row.cells]
        roles = list(map(_role, titles))
        if "time" not in roles or any(re.match(r"[\d.+-]|.*:", title) for title in titles):
            continue
        is_over_values = below and len(below.cells) == len(titles) > 2
        if {"user", "group"} & set(roles) and max(len(words_of(title)) for title in titles) < 5:
            if not (below and _header_in(iter([below]))):
                return row
        elif is_over_values and below.cells[roles.index("time")][:1].isdigit():
            return row
    return None


def _role(title: str) -> str:
    plain = plain_key(title)
    key = column_key(title, Reading(""))
    if plain in _GROUP or key == MEMBERS:
        return "group"
    if _USER.fullmatch(plain) or key in (SOURCE, TARGET, MEMBER):
        return "user"
    if plain in _COUNT:
        return "count"
    if _is_for_times(title):
        return "time"
    return "idle" if key == IGNORE or _IDLE.fullmatch(plain) else "unknown"


def _rows_of(path: Path, encoding: str | None, sheet: str | None) -> Iterator[Row]:
    is_workbook = path.suffix.lower() == ".xlsx"
    if (encoding if is_workbook else sheet) is not None:
        raise InputError(f"{'encoding' if is_workbook else 'sheet'} has no meaning for this file")
    if is_workbook:
        return iter(sheet_rows(path, sheet, lambda title: f"sheet={title!r}"))
    text = read_text(path, encoding, limits.LOG_BYTES, "pass its encoding, as in encoding='cp1252'")
    rows = rows_by_header(text, _header_in)
    # NumPy writes its header as a comment, which splitting at spaces leaves whole.
    return rows or rows_by_header(re.sub(r"\A#\s*", "", text), _header_in) or iter(())


def read_log(path: Path, switch: Switch, encoding: str | None, sheet: str | None) -> Log:
    """Rows may come in any order, and so may the users in a row."""
    rows = _rows_of(path, encoding, sheet)
    top = list(itertools.islice(rows, 2 * TITLE_ROWS))
    header = _header_in(iter(top))
    if header is None:
        raise InputError("a log needs a row of titles, such as: time, from, to")
    titles = [cell.lstrip("# ") for cell in header.cells]
    body = [row for row in top if row.line > header.line]
    users = _Users(switch)
    columns = _columns_of(titles, body, users)
    edge_of = functools.cache(functools.partial(users.edge_of, len(columns.users) == 1))

    title = " ".join(titles[place] for place in columns.times)
    log = Log(title, array("q"), [], array("q"), array("q"))
    for line, cells in itertools.chain(body, rows):
        try:
            if _is_skipped(cells, header, line, users):
                continue
            cells += [""] * (len(titles) - len(cells))
            if any(cells[len(titles) :]):
                raise InputError(
                    "it has more cells than there are titles; a decimal comma needs quotes, or "
                    "semicolons between the columns"
                )
            log.edges.append(edge_of(*[cells[place] for place in columns.users]))
            log.counts.append(_count(cells[columns.counts[0]]) if columns.counts else 1)
            times = [cells[place] for place in columns.times]
            log.times.append(" ".join(times) if len(times) > 1 else times[0])
            log.lines.append(line)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if not log.lines:
        raise InputError(f"line {header.line} has titles, but no request follows it")
    return log


def _is_skipped(cells: list[str], header: Row, line: int, users: "_Users") -> bool:
    """A comment, the titles again where two logs were joined, or a row of totals."""
    first = cells[0]
    if first[:1].isdigit():
        return False
    if first.startswith("#"):
        return not (users.has(checked(first)) and len(cells) > 1)
    if is_total(first) and not any(map(users.has, cells[1:3])):
        warn(f"line {line} of the log is skipped as a row of totals")
        return True
    return cells == header.cells


def _count(cell: str) -> int:
    return checks.integer("the count", numeric(checked(cell)), 0, limits.TRACE_BATCH)


def _columns_of(titles: list[str], body: list[Row], users: "_Users") -> _Columns:
    """Where no title names users, the columns of unknown titles that hold users do."""
    roles = list(map(_role, titles))

    def places(*wanted: str) -> list[int]:
        return [place for place, role in enumerate(roles) if role in wanted]

    if len(places("user")) < 2 and not places("group"):
        for place in places("unknown"):
            if any(place < len(row.cells) and users.has(row.cells[place]) for row in body):
                roles[place] = "user"
    times = sorted(
        places("time"), key=lambda place: plain_key(titles[place]) not in ("date", "day")
    )
    if len(times) > 1 + (plain_key(titles[times[0]]) in ("date", "day")):
        raise InputError(f"the columns {show([titles[p] for p in times])} all hold times; keep one")
    if (len(places("user")), len(places("group"))) not in [(0, 1), *((n, 0) for n in range(2, 9))]:
        raise InputError(
            f"the titles are {show(titles)}; the users need the columns from and to, or one "
            "column called users"
        )
    if len(places("count")) > 1:
        raise InputError("two columns hold counts; keep one")
    if unused := [titles[place] for place in places("unknown")]:
        warn(f"the column {', '.join(map(repr, unused))} of the log is not used")
    return _Columns(times, places("user", "group"), places("count"))


class _Users:
    """A switch's nodes and edges, by the names that a log may have for them."""

    def __init__(self, switch: Switch) -> None:
        self._nodes = switch.nodes
        names = {tidy(str(node)): node for node in switch.nodes}
        gists = {gist(name): node for name, node in names.items()}
        self._names = names
        self._gists = gists if len(gists) == len(names) else {}
        self._edges = {frozenset(edge): place for place, edge in enumerate(switch.edges)}

    def _find(self, name: str) -> object:
        """pandas writes the node 1 as 1.0 in a column with gaps."""
        for each in (name, name.removesuffix(".0")):
            if (node := self._names.get(each, self._gists.get(gist(each)))) is not None:
                return node
        return None

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def edge_of(self, is_one_cell: bool, *cells: str) -> int:
        if is_one_cell:
            names = list(members_in(cells[0]))
            names = names[0].split("-") if len(names) == 1 else names
        else:
            names = [node_name(cell) for cell in cells if cell not in ("", "-")]
        for name in names:
            if not self.has(name):
                raise unknown("user", name, self._nodes)
        group = frozenset(map(self._find, names))
        if len(group) < len(names) or group not in self._edges:
            raise InputError(f"the switch has no edge for the users {show(names)}")
        return self._edges[group]
