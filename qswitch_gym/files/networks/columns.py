"""Which of a file's columns or attributes stand for which of our keys."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from ...support.errors import InputError, show, unknown, warn
from ...switch.parameters import SWITCH, keys_of, quantity_of, traffic_defaults
from ..fields import EDGE_KEYS, NODE_KEYS
from ..text import plain_key

IGNORE = "ignore"
SOURCE = "source"
TARGET = "target"
MEMBERS = "members"
MEMBER = "member"  # one more, beside the source and the target
TARGETS = (*NODE_KEYS, *EDGE_KEYS, SOURCE, TARGET, MEMBERS, MEMBER, IGNORE)
_ALL_KEYS = (*NODE_KEYS, *EDGE_KEYS, *keys_of(SWITCH))

_USUAL = {
    SOURCE: "from src u node1 node_1 node_a start origin",
    TARGET: "to dst dest v node2 node_2 node_b end destination",
    MEMBER: "node3 node4 node5 node6 node7 node8 node_3 node_4 node_5 node_6 node_7 node_8 "
    "node_c node_d node_e node_f node_g node_h",
    MEMBERS: "nodes group between",
    "request_rate": "rate demand requests traffic request_rate_per_slot rate_per_slot "
    "demand_per_slot requests_per_slot",
    "request_rate_hz": "rate_hz demand_hz traffic_hz requests_per_second request_rate_per_second",
    "buffer_size": "memories",
    IGNORE: "note notes comment comments remark remarks description",
}
_ALIASES = {alias: key for key, aliases in _USUAL.items() for alias in aliases.split()}
_UNITS = {"hz": "hz", "1/s": "hz", "/s": "hz", "per second": "hz", "s": "seconds", "1/slot": ""}
# What editors and the Topology Zoo add to any network.
_DECORATION = re.compile(
    r"[xyzrgb]|id|key|size|lat(itude)?|lon(gitude)?|internal|hyperedge|edge_id"
    r"|label|name|pos|colou?r|(label_?)?graphics|directed|multigraph|notes?|comments?|description"
)
_VALUE = re.compile(r"\d|\binf(inity)?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """How to read a file of edges: the scenario's ``edges = {file = ..., ...}``."""

    file: str  # as written
    encoding: str | None = None
    label: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # the file's names, to ours
    spelled_out: bool = False  # given as a table, and not as a bare path

    def line(self, more: str) -> str:
        """What to write in the scenario."""
        return f"edges: {{file: {self.file}, {more}}}"

    def require_used(self, found: Iterable[str]) -> None:
        names = list(found)
        for name in self.columns.keys() - set(map(standard, names)):
            raise unknown("name in columns", name, names)

    def warn_unused(
        self,
        unused: dict[str, list[Any]],
        kind: str,
        keys: Collection[str],
        may_be_member: Callable[[str], bool] = lambda text: False,
    ) -> None:
        """Name each of these whose values could be a value of ours, or a node of a group."""
        names = [
            name
            for name, values in unused.items()
            if any(_VALUE.search(text) or may_be_member(text) for text in map(str, values))
            and not _DECORATION.fullmatch(standard(name))
        ]
        if names:
            guess = _ALIASES.get(standard(names[0]), standard(names[0]))
            guess = guess if guess in keys else "KEY"
            mapping = self.line(f"columns: {{{names[0]}: {guess}}}")
            warn(
                f"{self.file}: the {kind} {', '.join(map(repr, names))} is not used. Say which key "
                f"it is, as in {mapping}, or map it to {IGNORE}"
            )

    def warn_of_graph(self, attributes: dict[str, Any]) -> None:
        """Name the attributes of the whole graph that could be values. None of them is read."""
        names = [
            name
            for name, value in attributes.items()
            if (standard(name) in _ALL_KEYS or _VALUE.search(str(value)))
            and not _DECORATION.fullmatch(standard(name))
            and self.columns.get(standard(name)) != IGNORE
        ]
        if names:
            warn(
                f"{self.file}: the graph attribute {', '.join(map(repr, names))} is not used. Give "
                f"it in the scenario, or write {self.line(f'columns: {{{names[0]}: {IGNORE}}}')}"
            )


def standard(name: str) -> str:
    """``Request rate (Hz)`` is ``request_rate_hz``."""
    if unit := re.fullmatch(r"(.+?)\s*[(\[]\s*(.+?)\s*[)\]]\s*", name):
        name = f"{unit[1]} {_UNITS.get(unit[2].lower(), unit[2])}"
    return plain_key(name)


def column_key(name: str, reading: Reading) -> str:
    """The key that a header stands for, by the scenario's ``columns`` or by its usual names."""
    plain = standard(name)
    return reading.columns.get(plain) or _ALIASES.get(plain, plain)


def refuse_near_miss(kind: str, name: str, keys: Collection[str], reading: Reading) -> None:
    """Files carry data of their own, so only what looks like a slip is an error."""
    # Earlier releases passed over a name that is near one of the users' keys, so it still loads.
    keys = [key for key in keys if quantity_of(key) not in traffic_defaults()]
    if difflib.get_close_matches(standard(name), keys, cutoff=0.75):
        advice = reading.line(f"columns: {{{name}: {IGNORE}}}")
        raise InputError(f"{unknown(kind, name, keys)}. To leave {show(name)} out, write {advice}")
